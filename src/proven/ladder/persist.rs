//! Writing and reading a ladder.

use std::sync::Arc;

use super::Ladder;
use super::rung::{BuiltRung, Strategy};
use crate::error::{Error, Result};
use crate::file::{Reader, Writer};
use crate::proven::base::net::Net;
use crate::proven::norm::Norm;
use crate::proven::recursion::schedule::Schedule;
use crate::proven::recursion::scheme::Scheme;
use crate::proven::settings::{Cover, Reduction};

impl Ladder {
    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let Schedule { beta, cover, step, .. } = *self.schedule;
        let [ceiling, failure, top] =
            [self.ceiling, self.failure, self.schedule.norm(0).p()].map(f64::to_bits);
        let [has_balls, is_direct] =
            [cover == Cover::Balls, step == Reduction::Direct].map(u64::from);
        file.words(
            b"MAZR",
            &[ceiling, failure, top, beta.into(), has_balls, is_direct, self.rungs.len() as u64],
        );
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
        let schedule = (2.0..=64.0)
            .contains(&top)
            .then(|| Schedule::starting_at(norm, top, beta as u32, cover, step));
        let impossible =
            || Error::Damaged { problem: "its scheme's exponent is impossible".into() };
        let schedule = Arc::new(schedule.flatten().ok_or_else(impossible)?);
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
