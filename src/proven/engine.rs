//! The proven methods as the index sees them.

use std::sync::Arc;

use super::indyk::Indyk;
use super::ladder::Ladder;
use super::norm::Norm;
use super::recursion::probe::Wanted;
use super::recursion::schedule::Schedule;
use super::recursion::scheme::Ground;
use super::report::Guarantee;
use super::settings::{Budget, Settings};
use super::sketch::Sketch;
use crate::error::{Result, require};
use crate::file::Writer;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::{Found, Goal, Query, Sink, Space};
use crate::tree::Forest;

/// Queries that go through a ladder together, so that their cache misses can overlap.
const RUN: usize = 32;

pub(crate) enum Proven {
    Mazur(Ladder),
    Indyk(Indyk),
    Sketch(Sketch),
}

/// Settings that have been checked, before any memory is spent on them.
pub(crate) struct Plan {
    settings: Settings,
    kind: Kind,
    budget: Budget,
}

enum Kind {
    Mazur(Arc<Schedule>),
    Indyk { radius: f64 },
    Sketch,
}

impl Plan {
    pub fn mazur(norm: &dyn Norm, settings: Settings) -> Result<Self> {
        Self::new(Kind::Mazur(Arc::new(Schedule::new(norm, &settings)?)), settings)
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

    /// Matrices have no `forest`, and their exponent `p` is not that of `space`.
    pub fn build<T: Scalar>(
        self,
        space: Space<T>,
        forest: Option<&Forest<T>>,
        p: f64,
        seed: u64,
        work: Work,
    ) -> Result<Proven> {
        let (settings, budget) = (&self.settings, &self.budget);
        Ok(match &self.kind {
            Kind::Mazur(schedule) => {
                let ground = Ground { rows: &space, p, terrain: None, schedule, budget, work };
                Proven::Mazur(Ladder::build(ground, space, forest, settings, seed)?)
            }
            &Kind::Indyk { radius } => {
                Proven::Indyk(Indyk::build(space, radius, settings.failure(), seed, budget, work)?)
            }
            Kind::Sketch => Proven::Sketch(Sketch::build(&space, p, settings, seed, budget, work)?),
        })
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
        // A ladder looks within the radius itself, and only then settles for less.
        let factor = if matches!(self, Self::Mazur(_)) { 1.0 } else { self.guarantee().factor };
        let goal = Goal { radius: factor * radius, ..Goal::nearest(1) };
        self.answer(rows, queries, Wanted::One, goal, work, sink)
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
        self.answer(rows, queries, Wanted::All, goal, work, sink)
    }

    /// The method answers what it can, and the tree the rest. Only a ladder takes several at once.
    fn answer<T: Scalar>(
        &self,
        (space, forest): (Space<T>, &Forest<T>),
        queries: &[Query<T>],
        wanted: Wanted,
        goal: Goal,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        let size = if matches!(self, Self::Mazur(_)) { RUN } else { 1 };
        let runs = work.map(queries.chunks(size).enumerate(), |(number, run)| {
            let first = number * size;
            let sink: Sink = &|at, found| sink(first + at, found);
            let alone = |found: Option<Found>| {
                found.iter().for_each(|found| sink(0, found));
                if found.is_some() { vec![] } else { vec![0] }
            };
            let mut declined = match self {
                Self::Mazur(ladder) => ladder.attempt(space, run, wanted, goal, sink)?,
                Self::Indyk(_) if wanted == Wanted::All => vec![0],
                Self::Indyk(indyk) => alone(Some(indyk.near(space, run[0], goal)?)),
                Self::Sketch(sketch) => alone(sketch.attempt(space, run[0], goal)?),
            };
            work.advance(run.len() - declined.len());
            declined.iter_mut().for_each(|at| *at += first);
            Ok(declined)
        })?;
        forest.search_declined(space, (queries, &runs.concat()), goal, work, sink)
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
