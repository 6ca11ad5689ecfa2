//! The built structure: a level is a grid and stages, and a stage's clusters hold further levels.

use std::collections::BTreeMap;

use crate::proven::base::grid::Grid;
use crate::proven::base::lsh::Lsh;
use crate::proven::base::sizing::Size;
use crate::proven::cover::clusters::SparseCover;
use crate::proven::mazur::Localised;

/// The factor of a cluster that is scanned. Reaching one ends a query with the exact answer.
pub(crate) const EXACT: f64 = 1.0;

/// A near-neighbour structure for one set of rows in one exponent.
pub(crate) struct Level {
    pub radius: f64,
    /// Absent if the first stage is one cluster, which a query needs no help to find.
    pub grid: Option<Grid>,
    /// Never empty.
    pub stages: Vec<Stage>,
}

/// Turns a row within `premise` radii of the query into one within `factor` radii.
pub(crate) struct Stage {
    pub premise: f64,
    pub factor: f64,
    pub cover: SparseCover,
    /// By cluster. A cluster without one is scanned.
    pub inners: BTreeMap<usize, Inner>,
}

/// A structure over the images of one cluster.
pub(crate) struct Inner {
    pub map: Localised,
    pub structure: Structure,
}

pub(crate) enum Structure {
    /// Tables that have been sized but not yet allocated.
    Planned(Size),
    Tables(Lsh),
    Level(Box<Level>),
}

impl Level {
    pub fn last_stage(&self) -> &Stage {
        &self.stages[self.stages.len() - 1]
    }

    pub fn factor(&self) -> f64 {
        self.last_stage().factor
    }
}
