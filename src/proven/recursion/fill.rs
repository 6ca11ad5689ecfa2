//! The second half of a build: drawing the hash functions and filling the planned tables.

use std::sync::Arc;

use super::level::{Level, Structure};
use super::schedule::{PADDING, Schedule};
use crate::error::Result;
use crate::parallel::Work;
use crate::proven::base::lsh::{Lsh, Projections};
use crate::proven::mapped_rows::MappedRows;
use crate::random;

pub(crate) struct Filler<'a> {
    pub schedule: &'a Schedule,
    pub seed: u64,
    /// By call. A query enters one cluster a stage, so a stage's clusters can share them.
    pub projections: &'a [Arc<Projections>],
    pub work: Work<'a>,
}

impl<'a> Filler<'a> {
    pub fn fill(
        &self,
        level: &mut Level,
        mapped: &MappedRows<'a>,
        rows: &[u32],
        call: usize,
    ) -> Result<()> {
        let tier = &self.schedule.tiers[mapped.depth()];
        if let Some(grid) = &mut level.grid {
            let mut rng = random::stream(self.seed, call as u64);
            grid.fill(mapped, rows, tier.norm.start().metric.backend(), &mut rng, self.work)?;
        }
        for (number, stage) in level.stages.iter_mut().enumerate() {
            let call = self.schedule.first_call_of_stage(mapped.depth(), call, number);
            self.work.for_each(&mut stage.inners, |(&cluster, inner)| {
                let mapped = mapped.about(stage.cover.centers()[cluster], inner.map, &tier.map);
                let rows = stage.cover.cluster(cluster);
                match &mut inner.structure {
                    Structure::Level(level) => self.fill(level, &mapped, rows, call)?,
                    &mut Structure::Planned(size) => {
                        let radius = inner.map.inner_radius * PADDING;
                        let projections = self.projections[call].clone();
                        let lsh = Lsh::build(&mapped, rows, radius, size, projections, self.work)?;
                        inner.structure = Structure::Tables(lsh);
                    }
                    Structure::Tables(_) => {}
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
