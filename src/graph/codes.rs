//! The rows as byte codes, and the choice of their step.

use crate::buffer::Buffer;
use crate::error::Result;
use crate::exact::{Forest, Goal, Space};
use crate::metric::bytes::{CODE_ALIGNMENT, encode};
use crate::metric::{Metric, Scalar, widen};
use crate::parallel::Work;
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

    pub fn empty(step: f64, dim: usize) -> Self {
        Self { step, width: Self::width_for(dim), bytes: Buffer::default() }
    }

    pub fn len(&self) -> usize {
        self.bytes.len() / self.width
    }

    /// Encodes the rows that `space` has gained.
    pub fn extend<T: Scalar>(&mut self, space: Space<T>, work: Work) -> Result<()> {
        let (first, width, step) = (self.len(), self.width, self.step);
        let new = self.bytes.grow((space.points.len() - first) * width, 0)?;
        work.for_each(new.chunks_mut(STEP_ROWS * width).enumerate(), |(run, codes)| {
            for (row, code) in (first + run * STEP_ROWS..).zip(codes.chunks_exact_mut(width)) {
                write_code(space.metric, space.points.row(row), step, code);
            }
            Ok(())
        })
    }

    pub fn truncate(&mut self, rows: usize) {
        self.bytes.truncate(rows * self.width);
    }

    pub fn encode<T: Scalar>(&self, metric: &Metric<T>, point: &[T]) -> Vec<u8> {
        let mut code = vec![0; self.width];
        write_code(metric, point, self.step, &mut code);
        code
    }

    pub fn of(&self, row: u32) -> &[u8] {
        &self.bytes[row as usize * self.width..][..self.width]
    }

    /// A step fitted to neighbours, but no coarser than one at which typical rows never wrap round,
    /// and not so fine that they wrap many times. All from a sample, in which rare outliers have no say.
    pub fn step_for<T: Scalar>(space: Space<T>, forest: &Forest<T>, work: Work) -> Result<f64> {
        let points = space.points;
        let sample = random::sample(points.len(), SAMPLE_ROWS, &mut random::stream(0, 0));
        let sample: Vec<&[T]> = sample.into_iter().map(|row| points.row(row)).collect();
        let (mut coarsest, mut finest) = (0.0_f64, f64::MIN_POSITIVE);
        for column in 0..points.dim() {
            let scale = space.metric.scales().map_or(1.0, |scales| scales[column]) / HALF_TURN;
            let mut values: Vec<f64> =
                sample.iter().map(|row| row[column].wide() * scale).collect();
            values.sort_unstable_by(f64::total_cmp);
            let range = |trimmed: usize| values[values.len() - 1 - trimmed] - values[trimmed];
            (coarsest, finest) =
                (coarsest.max(range(0)), finest.max(range(values.len() / 32) / MOST_HALF_TURNS));
        }

        let largest_gap = space.metric.with_p(f64::INFINITY)?;
        let goal = Goal::nearest(NEIGHBOUR_RANK + 1);
        let found =
            forest.search(Space { metric: &largest_gap, ..space }, &sample, goal, work.quiet())?;
        let gaps =
            found.iter().filter_map(|found| found.hits.last()).map(|hit| hit.distance.value());
        let mut gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
        gaps.sort_by(f64::total_cmp);
        let by_neighbours =
            gaps.get(gaps.len() * 19 / 20).map_or(f64::INFINITY, |gap| gap / NEIGHBOUR_STEPS);
        Ok(by_neighbours.min(coarsest).max(finest))
    }
}

fn write_code<T: Scalar>(metric: &Metric<T>, point: &[T], step: f64, code: &mut [u8]) {
    if metric.scales().is_none() {
        return encode(metric.backend(), point, 1.0 / step, code);
    }
    let mut scaled = widen(point);
    metric.apply_scales(&mut scaled);
    encode(metric.backend(), &scaled, 1.0 / step, code);
}
