//! A scheme's size, and its stages summed over its clusters.

use std::collections::BTreeMap;

use super::level::Structure;
use super::scheme::Scheme;
use crate::proven::base::buckets::Buckets;
use crate::proven::report::StageStats;

impl Scheme {
    pub fn bytes(&self) -> usize {
        let projections = self.projections.iter().map(|projections| projections.bytes());
        projections.chain(self.stages().iter().map(|stage| stage.bytes)).sum()
    }

    pub fn stages(&self) -> Vec<StageStats> {
        let mut totals = BTreeMap::new();
        let mut pending = vec![(0, &self.top)];
        while let Some((depth, level)) = pending.pop() {
            for (number, stage) in level.stages.iter().enumerate() {
                let total: &mut StageStats = totals.entry((depth, number)).or_default();
                (total.radius, total.level, total.stage) = (self.radius, depth, number);
                total.p = self.schedule.norm(depth).p();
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
                            let rows = stage.cover.cluster(cluster).len();
                            total.bytes += Buckets::bytes_for(rows, lsh.tables());
                        }
                        Structure::Planned(_) => {}
                    }
                }
            }
        }
        totals.into_values().collect()
    }
}
