//! The cover of the earlier schemes: each point's own ball.

use super::clusters::{Draft, Extent, SparseCover};
use super::terrain::Terrain;
use crate::error::Result;
use crate::parallel::Work;
use crate::proven::budget::Budget;
use crate::row_set::RowSet;

/// Balls found at a time. A cover that cannot fit is refused after at most this many too many.
const BATCH: usize = 64;

pub(crate) fn balls(
    terrain: &dyn Terrain,
    radius: f64,
    budget: &Budget,
    work: Work,
) -> Result<SparseCover> {
    let centers = Vec::from_iter(0..terrain.len() as u32);
    let everything = RowSet::full(terrain.len());
    let (mut starts, mut members, mut extents) = (vec![0], Vec::new(), Vec::new());
    budget.charge(SparseCover::bytes_for(centers.len(), centers.len()))?;
    work.begin("cover", centers.len());
    // Scattered, so that the first batch predicts the whole.
    let sample: Vec<u32> = centers.iter().copied().step_by(centers.len().div_ceil(BATCH)).collect();
    let sampled: usize =
        terrain.balls(&sample, radius, &everything, work.quiet())?.iter().map(Vec::len).sum();
    budget.foresee(SparseCover::bytes_for(0, sampled / sample.len() * centers.len() / 2))?;
    for batch in centers.chunks(BATCH) {
        for ball in terrain.balls(batch, radius, &everything, work.quiet())? {
            budget.charge(SparseCover::bytes_for(0, ball.len()))?;
            let first = members.len();
            members.extend(ball.iter().map(|&(row, _)| row));
            members[first..].sort_unstable();
            starts.push(members.len() as u64);
            let farthest = ball.iter().map(|&(_, distance)| distance).fold(0.0, f64::max);
            extents.push(Extent { members: farthest, balls: radius });
        }
        work.advance(batch.len());
    }
    Ok(Draft { starts, members, home: centers.clone(), centers, extents }.into())
}
