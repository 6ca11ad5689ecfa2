//! The rows as codes, and the choice of their step and grain.

use super::score::{Grain, Listed, Scorer};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::metric::{Backend, Metric, Scalar, widen};
use crate::parallel::Work;
use crate::random;
use crate::search::{Goal, Query, Space};
use crate::tree::Forest;

const SAMPLE_ROWS: usize = 160;
/// The neighbour whose distance stands for the scale at which searches end.
const NEIGHBOUR_RANK: usize = 10;
/// Nearly all such neighbours differ by at most this many steps in any coordinate. With bytes that
/// leaves a walk room to look three times as far before codes wrap round.
const BYTE_STEPS: f64 = 40.0;
const NIBBLE_STEPS: f64 = 6.2;
/// Nibbles are fine enough if nearly all neighbours' typical gap is this many steps. That holds
/// where a distance is spread evenly over the columns, as between embeddings.
const TYPICAL_NIBBLE_GAP: f64 = 1.25;
/// Nibbles save nothing if bytes fit one cache line.
const LEAST_NIBBLE_COLUMNS: usize = 65;
const MOST_HALF_TURNS: f64 = 3.0;
const STEP_ROWS: usize = 1024;

pub(super) struct Codes {
    pub grain: Grain,
    pub step: f64,
    pub width: usize,
    pub bytes: Buffer<u8>,
}

impl Codes {
    pub fn empty(grain: Grain, step: f64, dim: usize) -> Self {
        Self { grain, step, width: grain.width(dim), bytes: Buffer::default() }
    }

    pub fn len(&self) -> usize {
        self.bytes.len() / self.width
    }

    /// The step that byte codes would have.
    pub fn fine_step(&self) -> f64 {
        if self.grain == Grain::Byte { self.step } else { self.step * NIBBLE_STEPS / BYTE_STEPS }
    }

    pub fn scorer(&self, backend: Backend, p: f64) -> Scorer {
        Scorer::for_exponent(backend, p, self.grain, self.width)
    }

    /// Links chosen at a high exponent serve every p worse, that one included.
    pub fn linking_scorer<T: Scalar>(&self, metric: &Metric<T>) -> Scorer {
        self.scorer(metric.backend(), metric.p().clamp(2.0, 4.0))
    }

    /// Encodes the rows that `space` has gained.
    pub fn extend<T: Scalar>(&mut self, space: Space<T>, work: Work) -> Result<()> {
        let (first, width) = (self.len(), self.width);
        let coder = Self::empty(self.grain, self.step, space.points.dim());
        let new = self.bytes.grow((space.points.len() - first) * width, 0)?;
        work.for_each(new.chunks_mut(STEP_ROWS * width).enumerate(), |(run, codes)| {
            for (row, code) in (first + run * STEP_ROWS..).zip(codes.chunks_exact_mut(width)) {
                coder.encode(space.metric, space.points.row(row), code);
            }
            Ok(())
        })
    }

    pub fn truncate(&mut self, rows: usize) {
        self.bytes.truncate(rows * self.width);
    }

    /// Leaves the padding of `code` as it is.
    pub fn encode<T: Scalar>(&self, metric: &Metric<T>, point: &[T], code: &mut [u8]) {
        if metric.scales().is_none() {
            return self.grain.encode(metric.backend(), point, self.step, code);
        }
        let mut scaled = widen(point);
        metric.apply_scales(&mut scaled);
        self.grain.encode(metric.backend(), &scaled, self.step, code);
    }

    pub fn of(&self, row: u32) -> &[u8] {
        &self.bytes[row as usize * self.width..][..self.width]
    }

    pub fn listed<'a>(&'a self, numbers: &'a [u32]) -> Listed<'a> {
        Listed { codes: &self.bytes, numbers }
    }

    /// No codes yet, but a step fitted to neighbours: no coarser than one at which typical rows
    /// never wrap round, and not so fine that they wrap many times. All from a sample, in which
    /// rare outliers have no say.
    pub fn fitted<T: Scalar>(space: Space<T>, forest: &Forest<T>, work: Work) -> Result<Self> {
        let (points, dim) = (space.points, space.points.dim());
        let sample = random::sample(points.len(), SAMPLE_ROWS, &mut random::stream(0, 0));
        let sample: Vec<&[T]> = sample.into_iter().map(|row| points.row(row)).collect();
        let (mut widest, mut usual) = (0.0_f64, 0.0_f64);
        for column in 0..dim {
            let scale = space.metric.scales().map_or(1.0, |scales| scales[column]);
            // Halved, so that a range cannot overflow.
            let mut values: Vec<f64> =
                sample.iter().map(|row| row[column].wide() / 2.0 * scale).collect();
            values.sort_unstable_by(f64::total_cmp);
            let range = |trimmed: usize| values[values.len() - 1 - trimmed] - values[trimmed];
            (widest, usual) = (widest.max(range(0)), usual.max(range(values.len() / 32)));
        }

        let (fourth, second) = (space.metric.with_p(4.0)?, space.metric.with_p(2.0)?);
        let (queries, goal) = (Query::all(&sample), Goal::nearest(NEIGHBOUR_RANK + 1));
        let found =
            forest.search(Space { metric: &fourth, ..space }, &queries, goal, work.quiet())?;
        let pairs = sample.iter().zip(&found).filter_map(|(&row, found)| {
            let last = found.hits.last().filter(|hit| hit.distance.value() > 0.0)?;
            Some((row, space.row(last.row)))
        });
        let (mut largest, mut typical): (Vec<f64>, Vec<f64>) = pairs
            .map(|(a, b)| (second.largest_gap(a, b), second.distance(a, b) / (dim as f64).sqrt()))
            .unzip();
        largest.sort_by(f64::total_cmp);
        typical.sort_by(f64::total_cmp);
        let largest = largest.get(largest.len() * 19 / 20).copied().unwrap_or(f64::INFINITY);
        let typical = typical.get(typical.len() / 20).copied().unwrap_or(0.0);

        let step = |grain: Grain, steps: f64| {
            let per_half_range = 2.0 / grain.half_turn();
            let finest = (usual * per_half_range / MOST_HALF_TURNS).max(f64::MIN_POSITIVE);
            (largest / steps).min(widest * per_half_range).max(finest)
        };
        let coarse = step(Grain::Nibble, NIBBLE_STEPS);
        Ok(if dim >= LEAST_NIBBLE_COLUMNS && typical >= TYPICAL_NIBBLE_GAP * coarse {
            Self::empty(Grain::Nibble, coarse, dim)
        } else {
            Self::empty(Grain::Byte, step(Grain::Byte, BYTE_STEPS), dim)
        })
    }
}
