//! Raising a vector of non-negative numbers to the power p.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use fearless_simd::prelude::*;

use super::float::Float;

/// A vector of one of our coordinate types.
pub(super) trait Vector<S: Simd>: SimdFloat<S, Element: Float> {
    #[inline(always)]
    fn constant(simd: S, value: f64) -> Self {
        Self::splat(simd, Self::Element::narrow(value))
    }
}

impl<S: Simd, V: SimdFloat<S, Element: Float>> Vector<S> for V {}

/// One way to compute x^p for x >= 0.
pub(super) trait Power: Copy + Send + Sync + 'static {
    fn of<S: Simd, V: Vector<S>>(self, x: V) -> V;

    #[inline(always)]
    fn add_to<S: Simd, V: Vector<S>>(self, x: V, sum: V) -> V {
        sum + self.of(x)
    }
}

/// x^n for n >= 1, by squaring.
#[inline(always)]
fn whole_power<S: Simd, V: Vector<S>>(x: V, n: u32) -> V {
    let mut power = x;
    for bit in (0..n.ilog2()).rev() {
        power *= power;
        if n >> bit & 1 == 1 {
            power *= x;
        }
    }
    power
}

/// A common whole exponent, unrolled at compile time.
#[derive(Clone, Copy)]
pub(super) struct Whole<const P: u32>;

impl<const P: u32> Power for Whole<P> {
    #[inline(always)]
    fn of<S: Simd, V: Vector<S>>(self, x: V) -> V {
        whole_power(x, P)
    }

    #[inline(always)]
    fn add_to<S: Simd, V: Vector<S>>(self, x: V, sum: V) -> V {
        if P == 1 { sum + x } else { whole_power(x, P / 2).mul_add(whole_power(x, P - P / 2), sum) }
    }
}

/// A whole or half-whole exponent, held as 2p.
#[derive(Clone, Copy)]
pub(super) struct Halves(pub u32);

impl Halves {
    /// Past p = 4096 the multiplications cost more than [`Real`].
    pub fn of_exponent(p: f64) -> Option<Self> {
        let halves = (2.0 * p) as u32;
        (f64::from(halves) == 2.0 * p && halves <= 8192).then_some(Self(halves))
    }
}

impl Power for Halves {
    #[inline(always)]
    fn of<S: Simd, V: Vector<S>>(self, x: V) -> V {
        match (self.0 / 2, self.0 % 2) {
            (0, _) => x.sqrt(),
            (whole, 0) => whole_power(x, whole),
            (whole, _) => whole_power(x, whole) * x.sqrt(),
        }
    }
}

/// Any exponent, as 2^(p log2 x). Exact at 0 and 1; a subnormal x counts as about the smallest
/// normal number.
#[derive(Clone, Copy)]
pub(super) struct Real(pub f64);

impl Power for Real {
    #[inline(always)]
    fn of<S: Simd, V: Vector<S>>(self, x: V) -> V {
        let zero = V::constant(x.token(), 0.0);
        let p = V::constant(x.token(), self.0.min(V::Element::LARGEST));
        x.simd_gt(zero).select(exp2(p * log2(x)), zero)
    }
}

/// log2 m = 2 atanh(t) / ln 2 for t = (m - 1) / (m + 1): the coefficients of t, t^3, t^5, ...
const LOG2_SERIES: [f64; 10] = {
    let (mut series, mut i) = ([0.0; 10], 0);
    while i < series.len() {
        series[i] = 2.0 / (LN_2 * (2 * i + 1) as f64);
        i += 1;
    }
    series
};

/// The Taylor coefficients of 2^f.
const EXP2_SERIES: [f64; 13] = {
    let (mut series, mut i) = ([1.0; 13], 1);
    while i < series.len() {
        series[i] = series[i - 1] * LN_2 / i as f64;
        i += 1;
    }
    series
};

#[inline(always)]
fn polynomial<S: Simd, V: Vector<S>>(x: V, coefficients: &[f64]) -> V {
    let last = coefficients.len() - 1;
    let mut value = V::constant(x.token(), coefficients[last]);
    for &coefficient in coefficients[..last].iter().rev() {
        value = value.mul_add(x, V::constant(x.token(), coefficient));
    }
    value
}

/// Splits x into 2^e m with m within a factor sqrt 2 of one, where the series converges fast.
#[inline(always)]
fn log2<S: Simd, V: Vector<S>>(x: V) -> V {
    let (simd, shift) = (x.token(), V::Element::MANTISSA_BITS);
    let one = V::constant(simd, 1.0);
    let lowest = V::constant(simd, FRAC_1_SQRT_2);
    let biased = (x.to_bits() + (one.to_bits() - lowest.to_bits())) >> shift;
    let mantissa = V::from_bits(x.to_bits() - (biased << shift) + one.to_bits());
    // The low bits of 2^shift count ones, so this converts the exponent without an instruction
    // that AVX2 lacks for 64-bit lanes.
    let unit = V::constant(simd, (1_u64 << shift) as f64);
    let bias = V::constant(simd, V::Element::EXPONENT_BIAS);
    let exponent = V::from_bits(biased | unit.to_bits()) - (unit + bias);
    let t = (mantissa - one) / (mantissa + one);
    polynomial(t * t, &LOG2_SERIES[..V::Element::SERIES_TERMS.0]).mul_add(t, exponent)
}

/// Gives zero in place of subnormal results.
#[inline(always)]
fn exp2<S: Simd, V: Vector<S>>(y: V) -> V {
    let (simd, shift, bias) = (y.token(), V::Element::MANTISSA_BITS, V::Element::EXPONENT_BIAS);
    let y = y.max(V::constant(simd, -bias)).min(V::constant(simd, bias + 1.0));
    // Adding this rounds y and leaves the biased exponent in the low bits.
    let rounder = V::constant(simd, (1_u64 << shift) as f64 + bias);
    let rounded = y + rounder;
    let fraction = y - (rounded - rounder);
    polynomial(fraction, &EXP2_SERIES[..V::Element::SERIES_TERMS.1])
        * V::from_bits(rounded.to_bits() << shift)
}
