//! The cell of a shifted cubic lattice that a point falls in.

use crate::metric::{Backend, Scalar, vectorized, with_token};

/// The cell's number along one axis. With `scale` a power of two no step here rounds, so the
/// cells are true cubes however far from the origin, and the same on every backend.
#[inline(always)]
pub(super) fn cell(x: f64, scale: f64, shift: f64) -> f64 {
    let position = x * scale;
    let whole = position.floor();
    whole + if position - whole > shift { 1.0 } else { 0.0 }
}

/// A hash of the point's cell. Different cells may share one.
pub(super) fn cell_key<T: Scalar>(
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

/// A cell of a fixed-point lattice is 2^this units wide.
pub(super) const UNIT_BITS: u32 = 20;

/// Hashes of the point's cells in several lattices, one for each row of `shifts`.
///
/// A coordinate times its scale is rounded to whole `units`, once for all the lattices. That needs
/// a product below 2^51. Units wrap around, so cells 4,096 apart on every axis share a hash.
pub(super) fn cell_keys<T: Scalar>(
    backend: Backend,
    point: &[T],
    scales: &[f64],
    shifts: &[u32],
    units: &mut [u32],
    keys: &mut [u64],
) {
    with_token!(backend, simd => vectorized!(simd, {
        for ((unit, x), scale) in units.iter_mut().zip(point).zip(scales) {
            *unit = (x.wide() * scale + 6_755_399_441_055_744.0).to_bits() as u32;
        }
        for (key, shifts) in keys.iter_mut().zip(shifts.chunks_exact(units.len())) {
            let mut sum = 0_u32;
            for (unit, shift) in units.iter().zip(shifts) {
                let cell = unit.wrapping_add(*shift) >> UNIT_BITS;
                sum = sum.wrapping_add(cell.wrapping_mul(shift | 1));
            }
            *key = sum.into();
        }
    }))
}
