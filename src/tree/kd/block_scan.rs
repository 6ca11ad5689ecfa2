//! The block scan: scoring sixteen rows or boxes at once, from their values column by column.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};

use crate::metric::{Backend, Float, vectorized, with_token};

pub(super) const LANES: usize = 16;
/// A float's bits are its logarithm, or up to this much less.
pub(super) const LOG_ERROR: f64 = 0.087;

/// One column of 32 rows, or the low and the high ends of 16 boxes in it.
pub(super) type Column<T> = [[T; LANES]; 2];
pub(super) type Scores = [f32; LANES];

/// How scaled gaps make a score.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scoring {
    /// The sum of their first to fourth powers.
    Whole(u32),
    /// Scales each one's bits, which gives a little less than its power.
    Rough(f32),
    Largest,
}

/// Each takes a query, and a scale for the gaps of each column.
pub(super) trait BlockScan<T>: Send + Sync {
    fn rows(&self, query: &[T], scales: &[T], columns: &[Column<T>]) -> [Scores; 2];
    fn nearest_corners(&self, query: &[T], scales: &[T], boxes: &[Column<T>]) -> [Scores; 1];
    fn farthest_corners(&self, query: &[T], scales: &[T], boxes: &[Column<T>]) -> [Scores; 1];
}

const ROUGH: u32 = 0;
const LARGEST: u32 = u32::MAX;

pub(super) fn select<T: Float>(backend: Backend, scoring: Scoring) -> Box<dyn BlockScan<T>> {
    with_token!(backend, simd => match scoring {
        Scoring::Whole(1) => Box::new(SimdBlockScan::<_, 1> { simd, p: 1.0 }),
        Scoring::Whole(2) => Box::new(SimdBlockScan::<_, 2> { simd, p: 2.0 }),
        Scoring::Whole(3) => Box::new(SimdBlockScan::<_, 3> { simd, p: 3.0 }),
        Scoring::Whole(_) => Box::new(SimdBlockScan::<_, 4> { simd, p: 4.0 }),
        Scoring::Rough(p) => Box::new(SimdBlockScan::<_, ROUGH> { simd, p }),
        Scoring::Largest => Box::new(SimdBlockScan::<_, LARGEST> { simd, p: f32::INFINITY }),
    })
}

struct SimdBlockScan<S, const P: u32> {
    simd: S,
    p: f32,
}

impl<T: Float, S: Simd, const P: u32> BlockScan<T> for SimdBlockScan<S, P> {
    fn rows(&self, query: &[T], scales: &[T], columns: &[Column<T>]) -> [Scores; 2] {
        self.scores(query, scales, columns, |x, halves, half, lane| x - halves[half][lane])
    }

    fn nearest_corners(&self, query: &[T], scales: &[T], boxes: &[Column<T>]) -> [Scores; 1] {
        self.scores(query, scales, boxes, |x, [low, high], _, lane| {
            x - x.greater(low[lane]).lesser(high[lane])
        })
    }

    fn farthest_corners(&self, query: &[T], scales: &[T], boxes: &[Column<T>]) -> [Scores; 1] {
        self.scores(query, scales, boxes, |x, [low, high], _, lane| {
            (x - low[lane]).greater(high[lane] - x)
        })
    }
}

impl<S: Simd, const P: u32> SimdBlockScan<S, P> {
    /// `difference` is of the query's value, a column, the number of a vector and a lane.
    #[inline(always)]
    fn scores<T: Float, const N: usize>(
        &self,
        query: &[T],
        scales: &[T],
        columns: &[Column<T>],
        difference: impl Fn(T, &Column<T>, usize, usize) -> T,
    ) -> [Scores; N] {
        vectorized!(self.simd, {
            let mut sums = [f32x16::splat(self.simd, 0.0); N];
            for ((&value, &scale), column) in query.iter().zip(scales).zip(columns) {
                for (vector, sum) in sums.iter_mut().enumerate() {
                    let mut scaled = [0.0; LANES];
                    for (lane, scaled) in scaled.iter_mut().enumerate() {
                        *scaled = (difference(value, column, vector, lane) * scale).wide() as f32;
                    }
                    let x = f32x16::load_array(self.simd, scaled);
                    *sum = match P {
                        1 => *sum + x.abs(),
                        2 => x.mul_add(x, *sum),
                        3 => (x * x).mul_add(x.abs(), *sum),
                        4 => (x * x).mul_add(x * x, *sum),
                        ROUGH => *sum + rough_power(x.abs(), self.p),
                        _ => x.abs().max(*sum),
                    };
                }
            }
            let mut scores = [[0.0; LANES]; N];
            for (scores, sum) in scores.iter_mut().zip(sums) {
                *scores = sum.to_array();
            }
            scores
        })
    }
}

/// At most x^p, unless that underflows. What is not a number counts as zero.
#[inline(always)]
fn rough_power<S: Simd>(x: f32x16<S>, p: f32) -> f32x16<S> {
    const ONE: i32 = 1_f32.to_bits() as i32;
    const UNIT: f32 = (1 << 23) as f32;
    let x = x.simd_eq(x).select(x, f32x16::splat(x.token(), 0.0));
    let logarithm: f32x16<S> = (x.bitcast::<i32x16<S>>() - ONE).to_float();
    let scaled =
        logarithm.mul_add(p, -LOG_ERROR as f32 * UNIT).max(-126.0 * UNIT).min(120.0 * UNIT);
    (scaled.to_int::<i32x16<S>>() + ONE).bitcast()
}
