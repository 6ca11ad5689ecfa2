//! The vertices in at most 128 coordinates, on which leaves propose links.
//!
//! A proposal may be wrong, so here l_2 and a rotation are allowed. Like codes, the coordinates are
//! whole steps and wrap round, but at 16 bits.

use nalgebra::DMatrix;

use crate::buffer::Buffer;
use crate::error::Result;
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::random;
use crate::search::Space;

const MOST_COLUMNS: usize = 128;
/// So few are taken as they are.
const FEW_COLUMNS: usize = 64;
/// Fewer axes will do if they hold this share of the differences between nearby rows.
const ENOUGH: f32 = 0.9;
const SAMPLE_PAIRS: usize = 1024;
/// Rows this far apart in the tree's order are near each other, but seldom near-copies.
const PAIR_SPACING: usize = 16;
const POWER_ITERATIONS: usize = 2;
const STEP_POINTS: usize = 256;

pub(super) struct Projection {
    pub width: usize,
    values: Buffer<i16>,
}

impl Projection {
    /// Point i is row `rows[i]`, in units of `step`. The rows are in a tree's order.
    pub fn of_rows<T: Scalar>(
        space: Space<T>,
        rows: &[u32],
        step: f64,
        work: Work,
    ) -> Result<Self> {
        let dim = space.points.dim();
        let scales = space.metric.scales().map_or(vec![1.0; dim], <[f64]>::to_vec);
        let units = Vec::from_iter(scales.into_iter().map(|scale| scale / step));
        let offset = |row: u32, origin: u32, gaps: &mut [f32]| {
            let pairs = space.row(row).iter().zip(space.row(origin)).zip(&units);
            for (gap, ((x, origin), unit)) in gaps.iter_mut().zip(pairs) {
                // An overflow would spread to every axis.
                let steps = (x.wide() - origin.wide()) * unit;
                *gap = if steps.abs() < 1e15 { steps as f32 } else { 0.0 };
            }
        };
        memory::expect(8 * dim * (SAMPLE_PAIRS.min(rows.len()) + STEP_POINTS * work.threads()))?;
        let axes = (dim > FEW_COLUMNS)
            .then(|| principal_axes(rows, dim, offset))
            .filter(|axes| axes.nrows() < dim);
        let width = axes.as_ref().map_or(dim, DMatrix::nrows).next_multiple_of(8);
        let origin = typical_row(rows, dim, offset);
        let mut values = Buffer::zeroed(rows.len() * width)?;
        let steps = rows.chunks(STEP_POINTS).zip(values.chunks_mut(STEP_POINTS * width));
        work.for_each(steps, |(rows, values)| {
            let mut points = DMatrix::zeros(dim, rows.len());
            for (row, point) in
                space.fetching(rows, |row| row).zip(points.as_mut_slice().chunks_mut(dim))
            {
                offset(row, origin, point);
            }
            let points = axes.as_ref().map(|axes| axes * &points).unwrap_or(points);
            for (values, point) in
                values.chunks_mut(width).zip(points.as_slice().chunks(points.nrows()))
            {
                // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
                values
                    .iter_mut()
                    .zip(point)
                    .for_each(|(value, x)| *value = (x + 12_582_912.0).to_bits() as i16);
            }
            Ok(())
        })?;
        Ok(Self { width, values })
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn mean(&self, points: &[u32]) -> Vec<i16> {
        let (first, mut sums) = (self.of(points[0]), vec![0_i32; self.width]);
        for &point in points {
            sums.iter_mut()
                .zip(gaps(self.of(point), first))
                .for_each(|(sum, gap)| *sum += i32::from(gap));
        }
        let share = 1.0 / points.len() as f32;
        first.iter().zip(sums).map(|(x, sum)| x.wrapping_add((sum as f32 * share) as i16)).collect()
    }

    pub fn of(&self, point: u32) -> &[i16] {
        &self.values[point as usize * self.width..][..self.width]
    }
}

#[inline(always)]
pub(super) fn gaps(point: &[i16], centre: &[i16]) -> impl Iterator<Item = i16> {
    point.iter().zip(centre).map(|(x, &centre)| x.wrapping_sub(centre))
}

/// The most central of a few rows, as an origin that is no outlier.
fn typical_row(rows: &[u32], dim: usize, offset: impl Fn(u32, u32, &mut [f32])) -> u32 {
    let (few, mut scratch) = (rows.iter().copied().step_by(rows.len().div_ceil(7)), vec![0.0; dim]);
    let remoteness = |&origin: &u32| {
        let distance = |row| {
            offset(row, origin, &mut scratch);
            scratch.iter().map(|gap| gap.abs()).sum::<f32>()
        };
        few.clone().map(distance).sum::<f32>().to_bits()
    };
    few.clone().min_by_key(remoteness).unwrap_or(0)
}

/// Orthonormal rows that span about the directions in which nearby rows differ most, by subspace
/// iteration. Each pair counts the same, so outliers have no more say than others.
fn principal_axes(rows: &[u32], dim: usize, offset: impl Fn(u32, u32, &mut [f32])) -> DMatrix<f32> {
    let sample = random::sample(rows.len(), SAMPLE_PAIRS, &mut random::stream(0, 0));
    let mut pairs = DMatrix::zeros(dim, sample.len());
    for (&at, pair) in sample.iter().zip(pairs.as_mut_slice().chunks_mut(dim)) {
        offset(rows[at], rows[(at + PAIR_SPACING) % rows.len()], pair);
    }
    pairs.column_iter_mut().for_each(|mut pair| _ = pair.try_normalize_mut(1e-9));
    let count = dim.min(MOST_COLUMNS);
    let transposed = pairs.transpose();
    let mut axes =
        DMatrix::from_fn(dim, count, |column, axis| pairs[(column, axis * sample.len() / count)]);
    for _ in 0..POWER_ITERATIONS {
        axes = (&pairs * (&transposed * axes)).qr().q();
    }
    // The iteration leaves the axes about in order of strength.
    let (shares, mut left) = (&transposed * &axes, ENOUGH * pairs.norm_squared());
    let needed = shares.column_iter().take_while(|share| {
        left -= share.norm_squared();
        left > 0.0
    });
    axes.columns(0, (needed.count() + 1).next_multiple_of(32).min(count)).transpose()
}
