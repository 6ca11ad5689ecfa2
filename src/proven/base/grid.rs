//! The initial structure: randomly shifted grids, which find a point within 2d radii.
//! Below four columns that is 4 d^(1/p), since a side is at least two radii.
//!
//! A grid of side w separates two points along axis i with probability |q_i - x_i| / w. For points
//! within r these gaps are each at most r and add up to at most d^(1-1/p) r, so the two share a
//! cell with probability at least (1 - r/w)^(d^(1-1/p)). Any row of the query's cell is within
//! w d^(1/p) of it.

use rand::RngExt;

use super::buckets::Buckets;
use super::lattice::cell_key;
use crate::error::Result;
use crate::file::{Reader, Writer};
use crate::metric::Backend;
use crate::parallel::Work;
use crate::proven::mapped_rows::MappedRows;
use crate::proven::norm::{Norm, Start};
use crate::random::Rng;

pub(crate) struct Grid {
    dim: usize,
    side: f64,
    /// The diameter of a cell, in radii.
    pub factor: f64,
    pub tables: usize,
    shifts: Vec<f64>,
    cells: Vec<Buckets>,
}

impl Grid {
    /// Sizes the grids and allocates nothing.
    pub fn plan(norm: &dyn Norm, radius: f64, failure: f64) -> Self {
        let Start { metric, stretch } = norm.start();
        let (dim, p, radius) = (norm.dim(), metric.p(), radius * stretch);
        let spread = spread(norm);
        // A power of two, so that finding a cell involves no rounding.
        let widest = (2.0 * spread * radius).log2().floor();
        let side = 2_f64.powi(widest.max((2.0 * radius).log2().ceil()) as i32);
        let tables = tables_for(radius / side, spread, failure);
        let factor = side * (dim as f64).powf(1.0 / p) / radius * stretch;
        Self { dim, side, factor, tables, shifts: Vec::new(), cells: Vec::new() }
    }

    pub fn bytes(&self, rows: usize) -> usize {
        bytes_for(rows, self.dim, self.tables)
    }

    /// At the radius that rounds to the widest cells, and so needs the fewest grids.
    pub fn least_bytes(norm: &dyn Norm, rows: usize, failure: f64) -> usize {
        let spread = spread(norm);
        bytes_for(rows, norm.dim(), tables_for(0.5 / spread.max(2.0), spread, failure))
    }

    pub fn fill(
        &mut self,
        mapped: &MappedRows,
        rows: &[u32],
        backend: Backend,
        rng: &mut Rng,
        work: Work,
    ) -> Result<()> {
        self.shifts = (0..self.tables * self.dim).map(|_| rng.random()).collect();
        self.cells = Buckets::fill(rows, self.tables, work, &|run| {
            let mut keys = vec![0; run.len() * self.tables];
            let mut image = vec![0.0; self.dim];
            for (at, &row) in run.iter().enumerate() {
                mapped.write_image(row, &mut image);
                (0..self.tables).for_each(|table| {
                    keys[table * run.len() + at] = self.key(table, &image, backend)
                });
            }
            keys
        })?;
        Ok(())
    }

    fn key(&self, table: usize, point: &[f64], backend: Backend) -> u64 {
        cell_key(backend, point, 1.0 / self.side, &self.shifts[table * self.dim..][..self.dim])
    }

    /// The rows in the point's cell of one grid, and perhaps some others.
    pub fn cell(
        &self,
        table: usize,
        point: &[f64],
        backend: Backend,
    ) -> impl Iterator<Item = u32> + use<'_> {
        self.cells[table].get(self.key(table, point, backend))
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"GRID", &[self.side.to_bits(), self.factor.to_bits(), self.tables as u64]);
        file.array(b"GSHF", &self.shifts);
        self.cells.iter().for_each(|cells| cells.write(file));
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Self> {
        let [side, factor, tables] = file.words(b"GRID")?;
        let cells = Buckets::read_all(file, tables, rows)?;
        let shifts = file.shaped(b"GSHF", &[cells.len(), dim])?.to_vec();
        let [side, factor] = [side, factor].map(f64::from_bits);
        Ok(Self { dim, side, factor, tables: cells.len(), shifts, cells })
    }
}

/// The most that the gaps between two points add up to, over their distance.
fn spread(norm: &dyn Norm) -> f64 {
    (norm.dim() as f64).powf(1.0 - 1.0 / norm.start().metric.p())
}

/// The grids needed if the radius is this `share` of a cell's side.
fn tables_for(share: f64, spread: f64, failure: f64) -> usize {
    let together = (1.0 - share).powf(spread);
    (failure.ln() / (-together).ln_1p()).ceil() as usize
}

fn bytes_for(rows: usize, dim: usize, tables: usize) -> usize {
    Buckets::bytes_for(rows, tables) + tables * dim * size_of::<f64>()
}
