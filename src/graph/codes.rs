//! The rows as byte codes, and the choice of their step.

use crate::buffer::Buffer;
use crate::error::Result;
use crate::exact::{Goal, Space, Tree};
use crate::metric::bytes::{CODE_ALIGNMENT, encode};
use crate::metric::{Backend, Metric, Scalar};
use crate::parallel::Work;
use crate::points::Points;
use crate::random;

const SAMPLE_ROWS: usize = 256;
/// The neighbour whose distance stands for the scale at which searches end.
const NEIGHBOUR_RANK: usize = 10;
/// Nearly all such neighbours differ by at most this many steps in any coordinate, which leaves
/// a walk room to look four times as far before codes wrap round.
const NEIGHBOUR_STEPS: f64 = 32.0;
/// The largest gap, in steps, that codes are sure to show rightly.
pub(super) const HALF_TURN: f64 = 127.0;
const MOST_HALF_TURNS: f64 = 3.0;
const STEP_ROWS: usize = 1024;

pub(super) struct Codes {
    pub step: f64,
    pub width: usize,
    pub bytes: Buffer<u8>,
}

impl Codes {
    pub fn width_for(dim: usize) -> usize {
        dim.next_multiple_of(CODE_ALIGNMENT)
    }

    pub fn new<T: Scalar>(points: Points<T>, tree: &Tree<T>, work: Work) -> Result<Self> {
        let (width, backend) = (Self::width_for(points.dim()), Backend::active()?);
        let step = choose_step(points, tree, work)?;
        let mut bytes = Buffer::zeroed(points.len() * width)?;
        work.for_each(bytes.chunks_mut(STEP_ROWS * width).enumerate(), |(run, codes)| {
            for (row, code) in (run * STEP_ROWS..).zip(codes.chunks_exact_mut(width)) {
                encode(backend, points.row(row), 1.0 / step, code);
            }
            Ok(())
        })?;
        Ok(Self { step, width, bytes })
    }

    pub fn of(&self, row: u32) -> &[u8] {
        &self.bytes[row as usize * self.width..][..self.width]
    }
}

/// A step fitted to neighbours, but no coarser than one at which typical rows never wrap round,
/// and not so fine that they wrap many times. All from a sample, in which rare outliers have no say.
fn choose_step<T: Scalar>(points: Points<T>, tree: &Tree<T>, work: Work) -> Result<f64> {
    let sample = random::sample(points.len(), SAMPLE_ROWS, &mut random::stream(0, 0));
    let sample: Vec<&[T]> = sample.into_iter().map(|row| points.row(row)).collect();
    let (mut coarsest, mut finest) = (0.0_f64, f64::MIN_POSITIVE);
    for column in 0..points.dim() {
        let mut values: Vec<f64> =
            sample.iter().map(|row| row[column].wide() / HALF_TURN).collect();
        values.sort_unstable_by(f64::total_cmp);
        let range = |trimmed: usize| values[values.len() - 1 - trimmed] - values[trimmed];
        (coarsest, finest) =
            (coarsest.max(range(0)), finest.max(range(values.len() / 32) / MOST_HALF_TURNS));
    }

    let largest_gap = Metric::new(f64::INFINITY)?;
    let goal = Goal::nearest(NEIGHBOUR_RANK + 1);
    let found = tree.search(Space::new(points, &largest_gap), &sample, goal, work.quiet())?;
    let gaps = found.iter().filter_map(|found| found.hits.last()).map(|hit| hit.distance.value());
    let mut gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    let by_neighbours =
        gaps.get(gaps.len() * 19 / 20).map_or(f64::INFINITY, |gap| gap / NEIGHBOUR_STEPS);
    Ok(by_neighbours.min(coarsest).max(finest))
}
