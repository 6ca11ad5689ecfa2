//! Trees of average-distortion sketches, after Bao, Baweja, Menand, Waingarten, White and Zhang.
//!
//! Let the nearest row be at distance r, and take a node that holds it. If the query is within b r
//! of the centre, the row nearest the centre is within (2b + 1) r of the query. If not, the step to
//! a child loses the nearest row with probability at most (eta b)^-p. So T trees of depth H find a
//! row within
//!
//! ```text
//! 1 + (2 / eta) (H / failure^(1/T))^(1/p)
//! ```
//!
//! times r. H and the exponential variables must be fixed before the rows are looked at.

mod keys;
#[cfg(test)]
mod tests;
mod tree;

use crate::error::{Result, require};
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Metric, Scalar};
use crate::parallel::Work;
use crate::proven::mapped_rows::{MappedRows, Rows, plain};
use crate::proven::recursion::schedule::PADDING;
use crate::proven::report::Guarantee;
use crate::proven::settings::{Budget, Settings};
use crate::random;
use crate::search::{Collector, Found, Goal, Query, Space};
use tree::{LEAF_ROWS, SketchGrower, SketchTree};

/// There are enough trees for each to fail this often.
const TREE_FAILURE: f64 = 0.2;
/// By default a tree stores a row at most about this many times, on average.
const COPIES: f64 = 5.0;
const LEAST_ETA: f64 = 1e-9;

pub(crate) struct Sketch {
    pub guarantee: Guarantee,
    trees: Vec<SketchTree>,
}

impl Sketch {
    pub fn check(p: f64, eta: Option<f64>) -> Result<()> {
        require(p >= 1.0 && p.is_finite(), "p", "finite and at least 1 for method \"sketch\"", p)?;
        let (eta, range) =
            (eta.unwrap_or(LEAST_ETA), format_args!("at least {LEAST_ETA:e} and below 1"));
        require((LEAST_ETA..1.0).contains(&eta), "eta", range, eta)
    }

    pub fn build(
        rows: &dyn Rows,
        p: f64,
        settings: &Settings,
        seed: u64,
        budget: &Budget,
        work: Work,
    ) -> Result<Self> {
        let (failure, mapped, metric) =
            (settings.failure(), &MappedRows::new(rows), &Metric::new(p)?);
        let count = (failure.ln() / TREE_FAILURE.ln()).ceil() as usize;
        // A child holds at most half its parent's rows, and in practice under a quarter.
        let depth = ((rows.len() as f64 / LEAF_ROWS as f64).log(4.0).ceil() as usize).max(1);
        // Each level multiplies the copies by L^p at most, and ln L = 2 artanh eta.
        let usual = (COPIES.ln() / (2.0 * p * depth as f64)).tanh().max(LEAST_ETA);
        let eta = settings.eta.unwrap_or(usual);
        let reach = (depth as f64 / failure.powf(1.0 / count as f64)).powf(1.0 / p) / eta;

        budget.foresee(count * SketchGrower::least_bytes(rows.len(), rows.dim(), depth))?;
        let grower =
            SketchGrower { mapped, metric, eta, depth, allowance: budget.left() / count, work };
        work.begin("trees", count * depth);
        let grow = |number| grower.grow(rows.len(), &mut random::stream(seed, number + 1));
        let guarantee =
            Guarantee { radius: f64::INFINITY, factor: (1.0 + 2.0 * reach) * PADDING, failure };
        Ok(Self { guarantee, trees: (0..count as u64).map(grow).collect::<Result<_>>()? })
    }

    /// The nearest rows on the query's paths. It declines if they hold fewer rows than are wanted,
    /// or if the query leaves some rows out, because the proof is about the nearest of all.
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        query: Query<T>,
        goal: Goal,
    ) -> Result<Option<Found>> {
        if space.admitted.is_some() || !query.barred.is_empty() || !goal.keeps_some() {
            return Ok(None);
        }
        let point = plain(space, query.point);
        let (mut seen, mut scaled) = (Vec::new(), vec![0.0; point.len()]);
        let is_sound =
            self.trees.iter().all(|tree| tree.walk(&point, &mut scaled, &mut seen).is_some());
        seen.sort_unstable();
        seen.dedup();
        let exist = seen.last().is_none_or(|&row| (row as usize) < space.points.len());
        ensure(is_sound && exist, "a tree's node is out of range")?;
        Ok((seen.len() >= goal.keep).then(|| {
            let mut collector = Collector::new(space, query, goal);
            collector.scan(&seen);
            collector.finish()
        }))
    }

    pub fn bytes(&self) -> usize {
        self.trees.iter().map(SketchTree::bytes).sum()
    }

    pub fn stored_points(&self) -> usize {
        self.trees.iter().map(|tree| tree.rows.len()).sum()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let Guarantee { factor, failure, .. } = self.guarantee;
        file.words(b"SKCH", &[factor.to_bits(), failure.to_bits(), self.trees.len() as u64]);
        self.trees.iter().for_each(|tree| tree.write(file));
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        let [factor, failure, count] = file.words(b"SKCH")?;
        let [factor, failure] = [factor, failure].map(f64::from_bits);
        let trees = (0..count).map(|_| SketchTree::read(file)).collect::<Result<_>>()?;
        Ok(Self { guarantee: Guarantee { radius: f64::INFINITY, factor, failure }, trees })
    }
}
