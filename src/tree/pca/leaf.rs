//! Encoding a leaf: its box, and the cell of that box in which each coordinate lies.

use super::fast_scan::{CELLS, STRIP_COLUMNS, Tile};
use crate::metric::{Scalar, widen};
use crate::points::Points;
use crate::search::Space;
use crate::tree::BLOCK_ROWS;

/// One leaf's share of the tree's arrays.
pub(super) struct LeafMut<'a, T> {
    pub corners: &'a mut [T],
    pub columns: &'a mut [u32],
    pub rulers: &'a mut [T],
    pub tiles: &'a mut [Tile],
}

impl<T: Scalar> LeafMut<'_, T> {
    /// Returns the number of columns that matter among these rows.
    pub fn fill(self, space: Space<T>, rows: &[u32]) -> f64 {
        let (points, dim) = (space.points, space.points.dim());
        let (low, high) = self.corners.split_at_mut(dim);
        low.copy_from_slice(points.row(rows[0] as usize));
        high.copy_from_slice(low);
        for &row in rows {
            for ((low, high), &x) in low.iter_mut().zip(&mut *high).zip(points.row(row as usize)) {
                (*low, *high) = (low.lesser(x), high.greater(x));
            }
        }

        let mut spreads = spreads(points, rows);
        space.metric.apply_scales(&mut spreads);
        // The columns that vary most rule out most rows, so they are read first.
        let mut columns: Vec<u32> = (0..dim as u32).collect();
        columns.sort_by(|&a, &b| spreads[b as usize].total_cmp(&spreads[a as usize]));
        self.columns[..dim].copy_from_slice(&columns);
        let (starts, widths) = self.rulers.split_at_mut(self.columns.len());
        widths.fill(T::narrow(f64::INFINITY));
        let mut cells_per_unit = vec![T::default(); dim];
        for (at, column) in columns.iter().map(|&column| column as usize).enumerate() {
            starts[at] = low[column];
            (widths[at], cells_per_unit[column]) = ruler(high[column] - low[column]);
        }

        let blocks = rows.len().div_ceil(BLOCK_ROWS);
        let mut cells = vec![0_u8; dim];
        for (block, rows) in rows.chunks(BLOCK_ROWS).enumerate() {
            for lane in 0..BLOCK_ROWS {
                // Padding repeats a row, so that it never keeps its block alive alone.
                let point = points.row(rows[lane.min(rows.len() - 1)] as usize);
                for (((cell, &x), &low), &scale) in
                    cells.iter_mut().zip(point).zip(&*low).zip(&cells_per_unit)
                {
                    *cell = cell_number((x - low) * scale);
                }
                for (strip, columns) in self.columns.chunks_exact(STRIP_COLUMNS).enumerate() {
                    let tile = &mut self.tiles[strip * blocks + block];
                    for (bytes, pair) in tile.iter_mut().zip(columns.chunks_exact(2)) {
                        bytes[lane] = cells[pair[0] as usize] | cells[pair[1] as usize] << 4;
                    }
                }
            }
        }
        let widest = spreads[columns[0] as usize];
        spreads.iter().map(|spread| (spread / widest).powi(2)).sum::<f64>().max(1.0)
    }
}

/// The width of a cell, and its inverse, for a column whose values span `range`.
fn ruler<T: Scalar>(range: T) -> (T, T) {
    if range.wide() > T::LARGEST / 4.0 {
        (T::narrow(f64::INFINITY), T::default())
    } else if range.wide() < T::SMALLEST_NORMAL * CELLS as f64 {
        // Too narrow to divide: the first cell holds everything.
        (range, T::default())
    } else {
        (range / T::narrow(CELLS as f64), T::narrow(CELLS as f64) / range)
    }
}

/// Rounds a position down to a cell, or at a boundary to either side. Unlike a cast, it vectorises.
#[inline(always)]
fn cell_number<T: Scalar>(position: T) -> u8 {
    let centred = position.lesser(T::narrow(CELLS as f64 - 0.5)).wide() as f32 - 0.5;
    (centred + 12_582_912.0).to_bits() as u8
}

/// How much each column varies, in any one unit.
fn spreads<T: Scalar>(points: Points<T>, rows: &[u32]) -> Vec<f64> {
    let mut spreads = vec![T::default(); points.dim()];
    let (first_half, second_half) = rows.split_at(rows.len() / 2);
    for (&a, &b) in first_half.iter().zip(second_half).step_by(4) {
        for ((spread, &a), &b) in
            spreads.iter_mut().zip(points.row(a as usize)).zip(points.row(b as usize))
        {
            *spread += (a - b).greater(b - a);
        }
    }
    widen(&spreads)
}
