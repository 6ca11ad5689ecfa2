//! The proven methods as the index sees them.

use std::sync::Arc;

use super::budget::Budget;
use super::interface::report::Guarantee;
use super::interface::settings::Settings;
use super::ladder::Ladder;
use super::norm::Norm;
use super::others::indyk::Indyk;
use super::others::sketch::Sketch;
use super::recursion::probe::Wanted;
use super::recursion::schedule::Schedule;
use super::recursion::scheme::Ground;
use crate::error::{Result, require};
use crate::exact::{Forest, Goal, Query, Sink, Space};
use crate::file::Writer;
use crate::metric::Scalar;
use crate::parallel::Work;

pub(crate) enum Proven {
    Mazur(Ladder),
    Indyk(Indyk),
    Sketch(Sketch),
}

/// Settings that have been checked, before any memory is spent on them.
pub(crate) struct Blueprint {
    settings: Settings,
    kind: Kind,
    budget: Budget,
}

enum Kind {
    Mazur(Schedule),
    Indyk { radius: f64 },
    Sketch,
}

impl Blueprint {
    pub fn mazur(norm: &dyn Norm, settings: Settings) -> Result<Self> {
        Self::new(Kind::Mazur(Schedule::new(norm, &settings)?), settings)
    }

    pub fn indyk(p: f64, radius: f64, settings: Settings) -> Result<Self> {
        require(p >= 1.0, "p", "from 1 to inf for method \"indyk\"", p)?;
        Self::new(Kind::Indyk { radius }, settings)
    }

    pub fn sketch(p: f64, settings: Settings) -> Result<Self> {
        Sketch::check(p, settings.eta)?;
        Self::new(Kind::Sketch, settings)
    }

    fn new(kind: Kind, settings: Settings) -> Result<Self> {
        settings.check()?;
        Ok(Self { settings, kind, budget: Budget::new(settings.max_memory) })
    }

    /// Counts what the index takes beside this structure against the limit.
    pub fn charge(&self, bytes: usize) -> Result<()> {
        self.budget.charge(bytes)
    }

    pub fn build<T: Scalar>(
        self,
        (space, forest): (Space<T>, &Forest<T>),
        seed: u64,
        work: Work,
    ) -> Result<Proven> {
        let (settings, budget) = (&self.settings, &self.budget);
        match self.kind {
            Kind::Mazur(schedule) => {
                Ladder::build((space, forest), schedule, settings, seed, budget, work)
                    .map(Proven::Mazur)
            }
            Kind::Indyk { radius } => {
                Indyk::build(space, radius, settings.failure(), seed, budget, work)
                    .map(Proven::Indyk)
            }
            Kind::Sketch => Sketch::build(&space, space.metric.p(), settings, seed, budget, work)
                .map(Proven::Sketch),
        }
    }
}

/// The recursion at one radius, over points of any norm that have no tree.
pub(crate) struct NormedBlueprint {
    schedule: Arc<Schedule>,
    p: f64,
    radius: f64,
    failure: f64,
    pub budget: Budget,
}

impl NormedBlueprint {
    pub fn new(norm: &dyn Norm, radius: f64, settings: Settings) -> Result<Self> {
        let schedule = Arc::new(Schedule::new(norm, &settings)?);
        settings.check()?;
        let (failure, budget) = (settings.failure(), Budget::new(settings.max_memory));
        Ok(Self { schedule, p: norm.p(), radius, failure, budget })
    }

    pub fn build(&self, space: Space<f64>, seed: u64, work: Work) -> Result<Ladder> {
        let Self { ref schedule, p, radius, failure, ref budget } = *self;
        let largest = space.points.values().iter().fold(0.0, |largest, x| x.abs().max(largest));
        let ground = Ground { rows: &space, p, terrain: None, schedule, budget, work };
        Ladder::of_one_rung(ground, largest, radius, failure, seed)
    }
}

impl Proven {
    pub fn guarantee(&self) -> Guarantee {
        match self {
            Self::Mazur(ladder) => ladder.guarantee(),
            Self::Indyk(indyk) => indyk.guarantee,
            Self::Sketch(sketch) => sketch.guarantee,
        }
    }

    /// The (c, r) query: at most one row each, within the guarantee's factor times `radius`.
    pub fn near<T: Scalar>(
        &self,
        rows: (Space<T>, &Forest<T>),
        queries: &[Query<T>],
        radius: f64,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        let one = |radius| Goal { radius, ..Goal::nearest(1) };
        match self {
            Self::Mazur(ladder) => ladder.answer(
                rows,
                queries,
                (ladder.wanted_by_near(radius), one(radius)),
                work,
                sink,
            ),
            Self::Indyk(indyk) => indyk.near(rows.0, queries, work, sink),
            Self::Sketch(sketch) => {
                sketch.find(rows, queries, one(sketch.guarantee.factor * radius), work, sink)
            }
        }
    }

    /// Meets a goal as the method promises to, and exactly where it promises nothing.
    pub fn find<T: Scalar>(
        &self,
        rows: (Space<T>, &Forest<T>),
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        match self {
            Self::Mazur(ladder) => ladder.answer(rows, queries, (Wanted::All, goal), work, sink),
            Self::Indyk(_) => rows.1.search_into(rows.0, queries, goal, work, sink),
            Self::Sketch(sketch) => sketch.find(rows, queries, goal, work, sink),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Mazur(ladder) => ladder.bytes(),
            Self::Indyk(indyk) => indyk.bytes(),
            Self::Sketch(sketch) => sketch.bytes(),
        }
    }

    pub fn stored_points(&self) -> usize {
        match self {
            Self::Mazur(ladder) => ladder.stages().iter().map(|stage| stage.sparsity).sum(),
            Self::Indyk(indyk) => indyk.stored_points(),
            Self::Sketch(sketch) => sketch.stored_points(),
        }
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        match self {
            Self::Mazur(ladder) => ladder.write(file),
            Self::Indyk(indyk) => indyk.write(file),
            Self::Sketch(sketch) => sketch.write(file),
        }
    }
}
