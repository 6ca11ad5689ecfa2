//! The facts about `f32` and `f64` that kernels rely on.

use fearless_simd::SimdFloatElement;

/// Public only so that it can bound a public trait. It is not exported.
pub trait Float: SimdFloatElement + bytemuck::Pod + Into<f64> + Send + Sync {
    const LARGEST: f64;
    const SMALLEST_NORMAL: f64;
    const ROUNDING: f64;
    const MANTISSA_BITS: u32;
    const EXPONENT_BIAS: f64;
    /// The terms that the series for the logarithm and the exponential need at this precision.
    const SERIES_TERMS: (usize, usize);

    fn narrow(value: f64) -> Self;

    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }

    // Unlike `f32::min` and `max`, these two are one instruction each.
    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        if self < other { self } else { other }
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if self > other { self } else { other }
    }
}

macro_rules! float {
    ($type:ty, $series_terms:expr) => {
        impl Float for $type {
            const LARGEST: f64 = <$type>::MAX as f64;
            const SMALLEST_NORMAL: f64 = <$type>::MIN_POSITIVE as f64;
            const ROUNDING: f64 = <$type>::EPSILON as f64;
            const MANTISSA_BITS: u32 = <$type>::MANTISSA_DIGITS - 1;
            const EXPONENT_BIAS: f64 = (<$type>::MAX_EXP - 1) as f64;
            const SERIES_TERMS: (usize, usize) = $series_terms;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $type
            }
        }
    };
}

float!(f32, (4, 7));
float!(f64, (10, 13));
