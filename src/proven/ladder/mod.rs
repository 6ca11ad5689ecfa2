//! The scheme at rising radii, with exact search above the top one. An index that was given a
//! radius is a ladder of one rung.
//!
//! A search climbs until k verified rows lie within a rung's radius. A true neighbour is then
//! within that radius too, and is missed only if that rung misses it, so the rungs share the
//! failure probability. This holds for any set of rungs, and so for none.

mod build;
mod climb;
mod persist;
mod rung;

use std::sync::Arc;

use super::recursion::level::EXACT;
use super::recursion::schedule::{PADDING, Schedule};
use super::report::{self, Guarantee, StageStats};
use rung::{BuiltRung, Strategy};

pub(crate) struct Ladder {
    schedule: Arc<Schedule>,
    rungs: Vec<BuiltRung>,
    /// The largest radius that a call may ask for: the user's, or infinity.
    ceiling: f64,
    failure: f64,
}

impl Ladder {
    /// The factor holds at every radius up to the ceiling.
    pub fn guarantee(&self) -> Guarantee {
        let factor = |(at, rung): (usize, &BuiltRung)| match rung.scheme.factor {
            EXACT => EXACT,
            factor => factor * (rung.radius() / self.rungs[at.saturating_sub(1)].radius()),
        };
        let factor = self.rungs.iter().enumerate().map(factor).fold(EXACT, f64::max);
        Guarantee { radius: self.ceiling, factor, failure: self.failure }
    }

    /// The factor after a full set of stages at the user's `p`, on the worst data. A plan that
    /// leaves some out can pass it. The power allows for a plan's padding of radii and factors.
    pub fn limit(&self, p: f64) -> f64 {
        self.schedule.limit(p) * PADDING.powi(8)
    }

    pub fn rungs(&self) -> Vec<report::Rung> {
        self.rungs.iter().map(BuiltRung::describe).collect()
    }

    pub fn stages(&self) -> Vec<StageStats> {
        self.rungs.iter().flat_map(|rung| rung.scheme.stages()).collect()
    }

    pub fn bytes(&self) -> usize {
        self.rungs.iter().map(BuiltRung::bytes).sum()
    }

    /// Whether every call is answered by hashing, which gains nothing from similar queries in a row.
    pub fn is_one_net(&self) -> bool {
        self.ceiling.is_finite()
            && matches!(self.rungs[..], [BuiltRung { strategy: Strategy::Net(_), .. }])
    }

    /// The lowest rung that reaches `radius`.
    fn fitting(&self, radius: f64) -> Option<&BuiltRung> {
        self.rungs.iter().find(|rung| rung.radius() >= radius)
    }
}
