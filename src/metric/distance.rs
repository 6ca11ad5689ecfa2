//! A distance that keeps its order past the largest `f64`.

/// The bits of a non-negative `f64`, with the idle sign bit serving as a twelfth exponent bit.
/// Distances between finite `f64` rows can exceed `f64::MAX`; these still compare rightly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Distance(u64);

impl Distance {
    pub fn new(value: f64) -> Self {
        Self(value.to_bits())
    }

    /// The product of two finite non-negative numbers, the second below 2^512.
    pub fn product(a: f64, b: f64) -> Self {
        if (a * b).is_finite() {
            return Self::new(a * b);
        }
        Self((a * 2_f64.powi(-512) * b).to_bits().saturating_add(512 << 52))
    }

    /// Infinite if too large for an `f64`.
    pub fn value(self) -> f64 {
        f64::from_bits(self.0.min(f64::INFINITY.to_bits()))
    }
}
