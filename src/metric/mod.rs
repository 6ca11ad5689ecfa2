//! The l_p distance, and the vector kernels that compute it.

mod backend;
mod distance;
mod float;
mod kernel;
mod power;
mod scalar;
#[cfg(test)]
pub(crate) mod tests;
mod weights;

pub(crate) use backend::{Backend, prefetch, prefetch_line, vectorized, with_token};
pub(crate) use distance::Distance;
pub(crate) use float::Float;
pub use scalar::Scalar;
pub(crate) use scalar::widen;
pub(crate) use weights::scales_for;

use std::sync::Arc;

use crate::error::{Result, require};
use kernel::Kernel;
use power::Halves;
use weights::Weights;

/// The smallest exponent. Below it the root of a sum of a million terms overflows.
pub(crate) const MIN_P: f64 = 0.1;

/// A computed distance is within this share of the true one. Whatever prunes must allow for it.
pub(crate) const TOLERANCE: f64 = 1e-5;

/// Above this exponent the largest gap alone is nearly as good a bound as the sum.
pub(crate) const LARGEST_SUMMED_P: f64 = 64.0;

/// Up to this many columns, a plain loop is done before a vector kernel would have begun.
const SHORT_ROW: usize = 7;

/// The sum of the gaps' powers, and the largest gap.
#[inline(always)]
fn short_sum<T: Scalar>(a: &[T], b: &[T], power: impl Fn(T) -> T) -> (f64, f64) {
    let (mut sum, mut largest) = (T::default(), T::default());
    for (&a, &b) in a.iter().zip(b) {
        let gap = a.greater(b) - a.lesser(b);
        (sum, largest) = (sum + power(gap), largest.greater(gap));
    }
    (sum.wide(), largest.wide().abs())
}

/// The l_p distance between rows of `T`.
///
/// Every distance that the crate reports comes from here, so a pair of rows has one distance
/// whichever method found it.
pub(crate) struct Metric<T> {
    p: f64,
    backend: Backend,
    kernel: Box<dyn Kernel<T>>,
    /// Whether unscaled powers are worth a try: accurate, and seldom out of range.
    unscaled: bool,
    /// Ratios to the largest gap below this have powers too small to matter.
    negligible: T,
    weights: Option<Box<Weights>>,
}

/// A distance to stay within, and its p-th power, which rejects a row without taking a root.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    pub distance: f64,
    power: f64,
}

impl Limit {
    pub const NONE: Self = Self { distance: f64::INFINITY, power: f64::INFINITY };
}

impl<T: Scalar> Metric<T> {
    /// Sums below this may have lost terms to underflow.
    const SMALLEST_SAFE_SUM: f64 = T::SMALLEST_NORMAL / T::ROUNDING / T::ROUNDING;

    pub fn new(p: f64) -> Result<Self> {
        require(p >= MIN_P, "p", format_args!("from {MIN_P} to inf"), p)?;
        Ok(Self::on(Backend::active()?, p))
    }

    pub fn on(backend: Backend, p: f64) -> Self {
        Self {
            p,
            backend,
            kernel: T::kernel(backend, p),
            unscaled: p <= 32.0 && Halves::of_exponent(p).is_some(),
            negligible: T::narrow(Self::SMALLEST_SAFE_SUM.powf(1.0 / p)),
            weights: None,
        }
    }

    /// With each column's gap multiplied by its scale.
    pub fn scaled_by(self, scales: Option<Arc<[f64]>>) -> Self {
        Self {
            weights: scales.map(|scales| Box::new(Weights::new(self.backend, self.p, scales))),
            ..self
        }
    }

    /// Another exponent on the same scaled columns.
    pub fn with_p(&self, p: f64) -> Result<Self> {
        Ok(Self::new(p)?.scaled_by(self.weights.as_ref().map(|weights| weights.scales.clone())))
    }

    pub fn scales(&self) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| &*weights.scales)
    }

    /// Multiplies a row's coordinates by their scales, if there are any.
    pub fn apply_scales<U: Scalar>(&self, row: &mut [U]) {
        let scales = self.scales().unwrap_or_default();
        row.iter_mut().zip(scales).for_each(|(x, scale)| *x = U::narrow(x.wide() * scale));
    }

    pub fn p(&self) -> f64 {
        self.p
    }

    pub fn backend(&self) -> Backend {
        self.backend
    }

    #[inline]
    pub fn limit(&self, distance: f64) -> Limit {
        let power = match self.unscaled {
            true => self.power(distance * (1.0 + TOLERANCE)),
            false => f64::INFINITY,
        };
        Limit { distance, power }
    }

    /// x^p for one number.
    #[inline]
    pub fn power(&self, x: f64) -> f64 {
        match self.p {
            2.0 => x * x,
            4.0 => (x * x) * (x * x),
            p if f64::from(p as i32) == p => x.powi(p as i32),
            p => x.powf(p),
        }
    }

    pub fn distance(&self, a: &[T], b: &[T]) -> f64 {
        self.distance_within(a, b, Limit::NONE).map_or(f64::INFINITY, Distance::value)
    }

    /// The distance, if it is at most the limit.
    #[inline]
    pub fn distance_within(&self, a: &[T], b: &[T], limit: Limit) -> Option<Distance> {
        if let Some(weights) = &self.weights {
            return weights.plain.distance_within(&weights.gaps(a, b), &weights.origin, limit);
        }
        let largest = if self.unscaled {
            let (sum, largest) = self.power_sum(a, b);
            if (Self::SMALLEST_SAFE_SUM..=T::LARGEST).contains(&sum) {
                if sum > limit.power {
                    return None;
                }
                let distance = self.root(sum, largest);
                return (distance <= limit.distance).then_some(Distance::new(distance));
            }
            largest
        } else {
            let is_short = a.len() <= SHORT_ROW;
            if is_short {
                short_sum(a, b, |_| T::default()).1
            } else {
                self.kernel.largest_gap(a, b)
            }
        };
        if largest > limit.distance && largest.is_finite() {
            return None;
        }
        if self.p == f64::INFINITY && largest.is_finite() {
            return Some(Distance::new(largest));
        }
        Some(self.rescaled(a, b, largest)).filter(|found| found.value() <= limit.distance)
    }

    #[inline(always)]
    fn power_sum(&self, a: &[T], b: &[T]) -> (f64, f64) {
        match self.p {
            _ if a.len() > SHORT_ROW => self.kernel.power_sum(a, b),
            1.0 => short_sum(a, b, |gap| gap),
            2.0 => short_sum(a, b, |gap| gap * gap),
            4.0 => short_sum(a, b, |gap| (gap * gap) * (gap * gap)),
            _ => self.kernel.power_sum(a, b),
        }
    }

    /// False only if the distance exceeds `bound`. It takes no root where it can avoid one.
    #[inline]
    pub fn may_be_within(&self, a: &[T], b: &[T], bound: f64) -> bool {
        if self.unscaled && self.weights.is_none() {
            let (sum, _) = self.power_sum(a, b);
            if (Self::SMALLEST_SAFE_SUM..=T::LARGEST).contains(&sum) {
                return sum <= self.limit(bound).power;
            }
        }
        self.distance_within(a, b, self.limit(bound)).is_some()
    }

    /// The distance in `f64` arithmetic, whatever `T` is.
    pub fn precise_distance(&self, a: &[T], b: &[T]) -> f64 {
        match self.weights {
            Some(_) => self.distance(a, b),
            None => Metric::on(self.backend, self.p).distance(&widen(a), &widen(b)),
        }
    }

    pub fn largest_gap(&self, a: &[T], b: &[T]) -> f64 {
        match &self.weights {
            Some(weights) => weights.plain.largest_gap(&weights.gaps(a, b), &weights.origin),
            None => self.kernel.largest_gap(a, b),
        }
    }

    pub fn dot(&self, a: &[T], b: &[T]) -> f64 {
        self.kernel.dot(a, b)
    }

    /// Replaces each x by sign(x) |x|^p.
    pub fn signed_power(&self, values: &mut [T]) {
        self.kernel.signed_power(values);
    }

    /// The p-th root of a sum, exact where a user could tell, because radii are inclusive.
    #[inline]
    fn root(&self, sum: f64, largest: f64) -> f64 {
        let root = match self.p {
            1.0 => return sum,
            2.0 => sum.sqrt(),
            4.0 => sum.sqrt().sqrt(),
            8.0 => sum.sqrt().sqrt().sqrt(),
            p => {
                let root = sum.powf(1.0 / p);
                // 1 / p is rounded, which would make the fifth root of 3125 exceed 5.
                let short = f64::from(root as f32);
                let close = (short - root).abs() <= root * 1e-14;
                if close && self.power(short) == sum { short } else { root }
            }
        };
        // Rows that differ in one coordinate are exactly that far apart. The second term allows
        // for the rounded 1 / p, whose effect grows with the logarithm of the sum.
        let rounding = 2.0 * T::ROUNDING + 1e-13;
        if root <= largest * (1.0 + rounding) { largest } else { root }
    }

    /// Divides the gaps by the largest, so that the sum lies between 1 and the dimension.
    fn rescaled(&self, a: &[T], b: &[T], largest: f64) -> Distance {
        if largest == 0.0 {
            return Distance::new(0.0);
        }
        // Below p = 1 even ratios too small for an `f32` count, and the root magnifies errors.
        if self.p < 1.0 && size_of::<T>() < size_of::<f64>() {
            return Distance::new(self.precise_distance(a, b));
        }
        if largest.is_finite() {
            return Distance::product(largest, self.norm_of_ratios(a, b, largest));
        }
        let halve = |row: &[T]| row.iter().map(|&x| x * T::narrow(0.5)).collect::<Vec<_>>();
        let (a, b) = (halve(a), halve(b));
        let largest = self.kernel.largest_gap(&a, &b);
        Distance::product(largest, 2.0 * self.norm_of_ratios(&a, &b, largest))
    }

    fn norm_of_ratios(&self, a: &[T], b: &[T], largest: f64) -> f64 {
        if self.p == f64::INFINITY {
            return 1.0;
        }
        self.kernel.scaled_power_sum(a, b, T::narrow(largest), self.negligible).powf(1.0 / self.p)
    }
}
