//! Lower and upper bounds on the distances to rows and boxes, from the block scan's scores.
//!
//! A score is the sum of the gaps' powers, with gaps in units of the bound, so that no p and no
//! scale of data can overflow it into a wrong verdict. It only sorts rows into those that are
//! surely too far, those surely near enough, and those that must be measured.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, mask32x16};

use super::block_scan::{self, BlockScan, Column, LANES, LOG_ERROR, Scores, Scoring};
use crate::metric::{LARGEST_SUMMED_P, Metric, Scalar};
use crate::tree::KD_COLUMNS;

/// Covers the rounding of a score, and that of the distance which it stands for.
const MARGIN: f64 = 1e-4;
/// Below this, a distance may have lost its precision to underflow.
const TINY: f64 = 1e-290;

/// Scores for one metric, in units of the last bound that it was fitted to.
pub(super) struct LowerBounds<'a, T> {
    metric: &'a Metric<T>,
    scoring: Scoring,
    block_scan: Box<dyn BlockScan<T>>,
    /// What underflow can add to a score, or take from it.
    floor: f32,
    /// From this bound on, a gap that overflows could still be within it.
    huge: f64,
    /// The scores above which a row is surely beyond the unit, and up to which it is within.
    verdicts: (f32, f32),
    bound: f64,
    unit: f64,
    scales: [T; KD_COLUMNS],
    /// The same two scores for the current bound.
    outer: f32,
    inner: f32,
}

impl<'a, T: Scalar> LowerBounds<'a, T> {
    pub fn new(metric: &'a Metric<T>) -> Self {
        let p = metric.p();
        let (scoring, understated) = match p {
            1.0 | 2.0 | 3.0 | 4.0 => (Scoring::Whole(p as u32), 1.0),
            ..=LARGEST_SUMMED_P => (Scoring::Rough(p as f32), (-LOG_ERROR * (p + 1.0)).exp2()),
            _ => (Scoring::Largest, (KD_COLUMNS as f64).powf(-1.0 / p)),
        };
        let floor = KD_COLUMNS as f32 * f32::MIN_POSITIVE.powf(p.min(0.9) as f32);
        let weights = metric.scales().unwrap_or_default().iter().filter(|&&weight| weight > 0.0);
        let huge = T::LARGEST * weights.fold(1.0, |least, &weight| weight.min(least));
        let (verdicts, scales) = ((0.0, 0.0), [T::default(); KD_COLUMNS]);
        let mut bounds = Self {
            metric,
            scoring,
            block_scan: block_scan::select(metric.backend(), scoring),
            floor,
            huge,
            verdicts,
            bound: 0.0,
            unit: 1.0,
            scales,
            outer: 0.0,
            inner: 0.0,
        };
        let inner = (understated * bounds.raised(1.0 - MARGIN) * (1.0 - MARGIN)) as f32 - floor;
        bounds.verdicts = (bounds.limit(1.0, 1.0), inner);
        bounds.fit(1.0);
        bounds
    }

    #[inline(always)]
    fn raised(&self, x: f64) -> f64 {
        match self.scoring {
            Scoring::Whole(1) | Scoring::Largest => x,
            Scoring::Whole(2) => x * x,
            _ => self.metric.power(x),
        }
    }

    /// The score, in this unit, above which a row is surely beyond the bound.
    #[inline(always)]
    fn limit(&self, bound: f64, unit: f64) -> f32 {
        if bound >= self.huge && unit != bound {
            return f32::INFINITY;
        }
        (self.raised(bound.max(TINY) / unit * (1.0 + MARGIN)) * (1.0 + MARGIN)) as f32 + self.floor
    }

    /// Rescales scores to units of `bound`. A tiny or huge bound keeps the previous unit.
    #[inline(always)]
    pub fn fit(&mut self, bound: f64) {
        if bound == self.bound {
            return;
        }
        self.bound = bound;
        if !(bound >= TINY && bound < self.huge) && self.scales[0] != T::default() {
            (self.outer, self.inner) = (self.limit(bound, self.unit), -1.0);
        } else {
            self.rescale();
        }
    }

    #[inline]
    fn rescale(&mut self) {
        let is_usual = self.bound >= TINY && self.bound < self.huge;
        self.unit = if is_usual { self.bound } else { 1.0 };
        // A scale out of range is lowered, and then shows nothing to be within the bound.
        let (inverse, mut is_true) = (1.0 / self.unit, is_usual);
        let mut usable = |scale: f64| {
            is_true &= (T::SMALLEST_NORMAL..=T::LARGEST).contains(&scale);
            T::narrow(if scale >= T::SMALLEST_NORMAL { scale.min(T::LARGEST) } else { 0.0 })
        };
        match self.metric.scales() {
            None => self.scales = [usable(inverse); KD_COLUMNS],
            Some(weights) => {
                for (scale, &weight) in self.scales.iter_mut().zip(weights) {
                    *scale = if weight > 0.0 { usable(weight / self.unit) } else { T::default() };
                }
            }
        }
        self.outer = if is_usual { self.verdicts.0 } else { self.limit(self.bound, self.unit) };
        self.inner = if is_true { self.verdicts.1 } else { -1.0 };
    }

    #[inline(always)]
    pub fn rows(&self, query: &[T], columns: &[Column<T>]) -> [Scores; 2] {
        self.block_scan.rows(query, &self.scales, columns)
    }

    #[inline(always)]
    pub fn nearest_corners(&self, query: &[T], boxes: &[Column<T>]) -> [Scores; 1] {
        self.block_scan.nearest_corners(query, &self.scales, boxes)
    }

    #[inline(always)]
    pub fn farthest_corners(&self, query: &[T], boxes: &[Column<T>]) -> [Scores; 1] {
        self.block_scan.farthest_corners(query, &self.scales, boxes)
    }

    /// A bit for each score that does not rule its row out.
    #[inline(always)]
    pub fn maybe_within<S: Simd, const N: usize>(&self, simd: S, scores: &[Scores; N]) -> u32 {
        !lanes_where(
            simd,
            scores,
            #[inline(always)]
            |scores| scores.simd_gt(self.outer),
        )
    }

    #[inline(always)]
    pub fn surely_within<S: Simd, const N: usize>(&self, simd: S, scores: &[Scores; N]) -> u32 {
        lanes_where(
            simd,
            scores,
            #[inline(always)]
            |scores| scores.simd_le(self.inner),
        )
    }
}

#[inline(always)]
fn lanes_where<S: Simd>(
    simd: S,
    scores: &[Scores],
    holds: impl Fn(f32x16<S>) -> mask32x16<S>,
) -> u32 {
    let mut lanes = 0;
    for (at, &scores) in scores.iter().enumerate() {
        lanes |= (holds(f32x16::load_array(simd, scores)).to_bitmask() as u32) << (LANES * at);
    }
    lanes
}

/// Some of `N` vectors' lanes, to be taken one at a time: if `is_ordered`, least score first, and
/// only while they may be within the bound.
#[derive(Clone, Copy)]
pub(super) struct Ranking<const N: usize> {
    lanes: u32,
    is_ordered: bool,
    /// A score's bits, with the lane in the lowest five.
    keys: [[i32; LANES]; N],
    unit: f64,
    /// The bound when the lanes were chosen.
    bound: f64,
}

impl<const N: usize> Default for Ranking<N> {
    fn default() -> Self {
        Self { lanes: 0, is_ordered: false, keys: [[0; LANES]; N], unit: 0.0, bound: 0.0 }
    }
}

impl<const N: usize> Ranking<N> {
    #[inline(always)]
    pub fn new<S: Simd, T>(
        simd: S,
        bounds: &LowerBounds<T>,
        scores: &[Scores; N],
        lanes: u32,
        is_ordered: bool,
    ) -> Self {
        let mut ranking =
            Self { lanes, is_ordered, unit: bounds.unit, bound: bounds.bound, ..Self::default() };
        if is_ordered && lanes != 0 {
            for (at, (keys, &scores)) in ranking.keys.iter_mut().zip(scores).enumerate() {
                let scores = f32x16::load_array(simd, scores);
                let numbers = i32x16::load_array(
                    simd,
                    std::array::from_fn(|lane| (LANES * at + lane) as i32),
                );
                let chosen =
                    mask32x16::from_bitmask(simd, u64::from(lanes >> (LANES * at) & 0xffff));
                // A score that is not a number goes first, since it rules nothing out.
                let bits: i32x16<S> =
                    scores.simd_eq(scores).select(scores, f32x16::splat(simd, 0.0)).bitcast();
                *keys =
                    chosen.select(bits & !31 | numbers, i32x16::splat(simd, i32::MAX)).to_array();
            }
        }
        ranking
    }

    #[inline(always)]
    pub fn next<S: Simd, T: Scalar>(
        &mut self,
        simd: S,
        bounds: &LowerBounds<T>,
        bound: f64,
    ) -> Option<usize> {
        if self.lanes == 0 {
            return None;
        }
        let mut lane = self.lanes.trailing_zeros() as usize;
        if self.is_ordered {
            let mut least = i32x16::splat(simd, i32::MAX);
            self.keys.iter().for_each(
                #[inline(always)]
                |&keys| least = least.min(i32x16::load_array(simd, keys)),
            );
            let least = least.reduce_min();
            if bound < self.bound
                && f32::from_bits(least as u32 & !31) > bounds.limit(bound, self.unit)
            {
                return None;
            }
            for keys in &mut self.keys {
                let old = i32x16::load_array(simd, *keys);
                *keys = old.simd_eq(least).select(i32x16::splat(simd, i32::MAX), old).to_array();
            }
            lane = least as usize & 31;
        }
        self.lanes &= !(1 << lane);
        Some(lane)
    }
}
