//! The cell of a shifted cubic lattice that a point falls in.

use super::backend::{vectorized, with_token};
use super::{Backend, Scalar};

/// The cell's number along one axis. With `scale` a power of two no step here rounds, so the
/// cells are true cubes however far from the origin, and the same on every backend.
#[inline(always)]
pub(crate) fn cell(x: f64, scale: f64, shift: f64) -> f64 {
    let position = x * scale;
    let whole = position.floor();
    whole + if position - whole > shift { 1.0 } else { 0.0 }
}

/// A hash of the point's cell. Different cells may share one.
pub(crate) fn cell_key<T: Scalar>(
    backend: Backend,
    point: &[T],
    scale: f64,
    shifts: &[f64],
) -> u64 {
    with_token!(backend, simd => vectorized!(simd, {
        let mut key = 0_u64;
        for (x, &shift) in point.iter().zip(shifts) {
            // Adding 1.5 * 2^52 moves a whole number into the low bits.
            let number = (cell(x.wide(), scale, shift) + 6_755_399_441_055_744.0).to_bits() as u32;
            // The shift's low bits are as random as a multiplier needs to be.
            let multiplier = shift.to_bits() as u32;
            key = key.wrapping_add(u64::from(number) * u64::from(multiplier));
        }
        key
    }))
}
