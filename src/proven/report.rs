//! What the scheme says about itself: its guarantee, its stages and the steps of a query.

/// What is proven for each query that was chosen without knowledge of the seed.
///
/// If a row is within `radius`, `near` returns one within `factor * radius`; and `within` reports
/// any one row that is within `radius`. Each fails with probability at most `failure`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Guarantee {
    /// The r of the (c, r) query. A ladder and a sketch have infinity here: their promise holds at every r.
    pub radius: f64,
    /// The c of the (c, r) query, for the plan that was built.
    pub factor: f64,
    /// A bound on the probability of failure.
    pub failure: f64,
}

/// The scheme at one radius. An index that was given a radius has just this one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rung {
    /// It serves radii above the rung below, up to this.
    pub radius: f64,
    /// It proves a row within this many times its own radius.
    pub factor: f64,
    /// Whether searches for the nearest rows try it before exact search.
    pub climbed: bool,
    /// What lists the rows within its radius: `grids` alone, the `recursion`, or the exact `tree`.
    pub way: &'static str,
}

/// One stage of one level. Below level 0 it sums over all the clusters above.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StageStats {
    /// The radius of the stage's rung.
    pub radius: f64,
    /// The number of Mazur maps between the rows and this stage's points.
    pub level: usize,
    /// The stage's place in its level, from 0.
    pub stage: usize,
    /// The exponent that the level works in.
    pub p: f64,
    /// The clusters of the cover.
    pub clusters: usize,
    /// Those that have LSH tables or a further level. The rest are scanned.
    pub mapped_clusters: usize,
    /// The sum of the clusters' sizes.
    pub sparsity: usize,
    /// The factor proven after the stage, in the level's own exponent and radius.
    pub factor: f64,
    /// The cover and its clusters' tables; for a level's first stage also the grid.
    pub bytes: usize,
}

/// What a query does in a [`Step`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Looks in its cells of the shifted grids.
    Grid,
    /// Enters a home cluster and goes through the Mazur map about its centre.
    Map,
    /// Looks up its image in a cluster's LSH tables.
    Tables,
    /// Enters a home cluster and searches it exactly.
    Scan,
}

impl Action {
    /// The name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grid => "grid",
            Self::Map => "map",
            Self::Tables => "tables",
            Self::Scan => "scan",
        }
    }
}

/// One step of a query, as [`Index::explain`](crate::Index::explain) lists them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// What was done.
    pub action: Action,
    /// The radius of the step's rung.
    pub radius: f64,
    /// The number of Mazur maps that the query had been through.
    pub level: usize,
    /// The exponent at that level.
    pub p: f64,
    /// For a step that enters a cluster, the stage's place in its level.
    pub stage: Option<usize>,
    /// For a step that enters a cluster, its number in the stage's cover.
    pub cluster: Option<usize>,
    /// The size of the cluster, or 0 for a grid.
    pub rows: usize,
    /// The candidates that the step produced for measuring.
    pub measured: usize,
    /// The true distance to the nearest row seen so far.
    pub distance: f64,
    /// For [`Action::Map`], the stage starts from a row within this many radii of the query. Below
    /// level 0 the rows are images, and the radius is the one that the maps above give them.
    pub premise: Option<f64>,
    /// For [`Action::Map`], the stage ends with a row within this many radii, if any is within one.
    pub factor: Option<f64>,
}

impl Step {
    /// One that enters no cluster and has measured nothing yet.
    pub(super) fn new(action: Action, radius: f64, level: usize, p: f64, distance: f64) -> Self {
        let (stage, cluster, rows, measured, premise, factor) = Default::default();
        Self { action, radius, level, p, stage, cluster, rows, measured, distance, premise, factor }
    }
}
