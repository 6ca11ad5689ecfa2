//! The scheme at rising radii, with exact search above the top one. An index that was given a
//! radius is a ladder of one rung.
//!
//! A search climbs until k verified rows lie within a rung's radius. A true neighbour is then
//! within that radius too, and is missed only if that rung misses it, so the rungs share the
//! failure probability. The argument holds for any set of rungs, even an empty one.

mod build;
mod climb;
mod rung;

use std::sync::Arc;

use super::base::net::Net;
use super::norm::Norm;
use super::recursion::level::EXACT;
use super::recursion::schedule::{HIGHEST_START, PADDING, Schedule};
use super::recursion::scheme::Scheme;
use super::report::{self, Guarantee, StageStats};
use super::settings::{Cover, Reduction};
use crate::error::{Error, Result};
use crate::file::{Reader, Writer};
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
    /// omits stages can exceed it. The power allows for a plan's padding of radii and factors.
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

    /// Whether hashing answers every call, so that sorting the queries by place would gain nothing.
    pub fn is_one_net(&self) -> bool {
        self.ceiling.is_finite()
            && matches!(self.rungs[..], [BuiltRung { strategy: Strategy::Net(_), .. }])
    }

    /// The lowest rung that reaches `radius`.
    fn fitting(&self, radius: f64) -> Option<&BuiltRung> {
        self.rungs.iter().find(|rung| rung.radius() >= radius)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let Schedule { beta, cover, step, .. } = *self.schedule;
        let [ceiling, failure, top] =
            [self.ceiling, self.failure, self.schedule.norm(0).p()].map(f64::to_bits);
        let [has_balls, is_direct] =
            [cover == Cover::Balls, step == Reduction::Direct].map(u64::from);
        let words =
            [ceiling, failure, top, beta.into(), has_balls, is_direct, self.rungs.len() as u64];
        file.words(b"MAZR", &words);
        if !self.schedule.shortcuts {
            file.words(b"FULL", &[]);
        }
        let has_strategies =
            self.rungs.iter().any(|rung| !matches!(rung.strategy, Strategy::Recursion));
        for BuiltRung { scheme, strategy, is_climbed } in &self.rungs {
            scheme.write(*is_climbed, file);
            match strategy {
                _ if !has_strategies => {}
                Strategy::Recursion => file.words(b"WAYS", &[0]),
                Strategy::Tree => file.words(b"WAYS", &[1]),
                Strategy::Net(net) => {
                    file.words(b"WAYS", &[2]);
                    net.write(file);
                }
            }
        }
    }

    pub fn read(file: &mut Reader, rows: usize, norm: &dyn Norm) -> Result<Self> {
        let [ceiling, failure, top, beta, has_balls, is_direct, rungs] = file.words(b"MAZR")?;
        let [ceiling, failure, top] = [ceiling, failure, top].map(f64::from_bits);
        let cover = if has_balls == 0 { Cover::Sparse } else { Cover::Balls };
        let step = if is_direct == 0 { Reduction::Halve } else { Reduction::Direct };
        let schedule = (2.0..=HIGHEST_START)
            .contains(&top)
            .then(|| Schedule::starting_at(norm, top, beta as u32, cover, step));
        let impossible =
            || Error::Damaged { problem: "its scheme's exponent is impossible".into() };
        let mut schedule = schedule.flatten().ok_or_else(impossible)?;
        schedule.shortcuts =
            file.has(b"FULL").then(|| file.words::<0>(b"FULL")).transpose()?.is_none();
        let schedule = Arc::new(schedule);
        let rung = |_| {
            let (scheme, is_climbed) = Scheme::read(file, &schedule, rows)?;
            let strategy = match file.has(b"WAYS").then(|| file.words(b"WAYS")).transpose()? {
                None | Some([0]) => Strategy::Recursion,
                Some([1]) => Strategy::Tree,
                Some(_) => Strategy::Net(Net::read(file, rows, norm.dim())?),
            };
            Ok(BuiltRung { scheme, strategy, is_climbed })
        };
        Ok(Self { rungs: (0..rungs).map(rung).collect::<Result<_>>()?, schedule, ceiling, failure })
    }
}
