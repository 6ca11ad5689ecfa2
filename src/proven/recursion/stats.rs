//! A scheme's stages, summed over its clusters.

use std::collections::BTreeMap;

use super::level::{Level, Structure};
use super::schedule::Schedule;
use crate::proven::base::buckets::Buckets;
use crate::proven::interface::report::StageStats;

pub(crate) fn stage_stats(top: &Level, schedule: &Schedule, radius: f64) -> Vec<StageStats> {
    let mut totals = BTreeMap::new();
    let mut pending = vec![(0, top)];
    while let Some((depth, level)) = pending.pop() {
        for (number, stage) in level.stages.iter().enumerate() {
            let total: &mut StageStats = totals.entry((depth, number)).or_default();
            (total.level, total.stage, total.p) = (depth, number, schedule.norm(depth).p());
            total.radius = radius;
            total.clusters += stage.cover.centers().len();
            total.mapped_clusters += stage.inners.len();
            total.sparsity += stage.cover.sparsity();
            total.factor = total.factor.max(stage.factor);
            total.bytes += stage.cover.bytes();
            if let Some(grid) = level.grid.as_ref().filter(|_| number == 0) {
                total.bytes += grid.bytes(stage.cover.home().len());
            }
            for (&cluster, inner) in &stage.inners {
                match &inner.structure {
                    Structure::Level(below) => pending.push((depth + 1, below)),
                    Structure::Tables(lsh) => {
                        total.bytes +=
                            Buckets::bytes_for(stage.cover.cluster(cluster).len(), lsh.tables());
                    }
                    Structure::Planned(_) => {}
                }
            }
        }
    }
    totals.into_values().collect()
}
