//! The proven methods as the index sees them.

use super::report::Guarantee;
use super::settings::Settings;
use crate::error::{Result, require};
use crate::exact::{Forest, Found, Query, Space};
use crate::file::Writer;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::proven::budget::Budget;
use crate::proven::ladder::climb::Ladder;
use crate::proven::others::indyk::Indyk;
use crate::proven::recursion::schedule::Schedule;
use crate::proven::recursion::scheme::Ground;

pub(crate) enum Proven {
    Mazur(Ladder),
    Indyk(Indyk),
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
}

impl Blueprint {
    pub fn mazur(p: f64, dim: usize, settings: Settings) -> Result<Self> {
        Self::new(Kind::Mazur(Schedule::new(p, dim, &settings)?), settings)
    }

    pub fn indyk(p: f64, radius: f64, settings: Settings) -> Result<Self> {
        require(p >= 1.0, "p", "from 1 to inf for method \"indyk\"", p)?;
        Self::new(Kind::Indyk { radius }, settings)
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
        space: Space<T>,
        forest: &Forest<T>,
        seed: u64,
        work: Work,
    ) -> Result<Proven> {
        let (failure, budget) = (self.settings.failure(), &self.budget);
        Ok(match self.kind {
            Kind::Mazur(schedule) => {
                let ground = Ground { space, forest, budget, work };
                Proven::Mazur(Ladder::build(ground, schedule, self.settings.radius, failure, seed)?)
            }
            Kind::Indyk { radius } => {
                Proven::Indyk(Indyk::build(space, radius, failure, seed, budget, work)?)
            }
        })
    }
}

impl Proven {
    pub fn guarantee(&self) -> Guarantee {
        match self {
            Self::Mazur(ladder) => ladder.guarantee(),
            Self::Indyk(indyk) => indyk.guarantee,
        }
    }

    /// The (c, r) query: at most one row each, within the guarantee's factor times `radius`.
    pub fn near<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[Query<T>],
        radius: f64,
        work: Work,
    ) -> Result<Vec<Found>> {
        match self {
            Self::Mazur(ladder) => ladder.near(space, forest, queries, radius, work),
            Self::Indyk(indyk) => indyk.near(space, queries, work),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Mazur(ladder) => ladder.bytes(),
            Self::Indyk(indyk) => indyk.bytes(),
        }
    }

    pub fn stored_points(&self) -> usize {
        match self {
            Self::Mazur(ladder) => ladder.stages().iter().map(|stage| stage.sparsity).sum(),
            Self::Indyk(indyk) => indyk.stored_points(),
        }
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        match self {
            Self::Mazur(ladder) => ladder.write(file),
            Self::Indyk(indyk) => indyk.write(file),
        }
    }
}
