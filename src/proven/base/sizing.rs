//! How many LSH tables to build, and of how many hashes.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The bucket widths tried, in radii.
const WIDTHS: [f64; 9] = [2.0, 3.0, 4.0, 5.0, 6.5, 8.0, 12.0, 16.0, 24.0];

/// Costs, in units of measuring one row. A hash and a table count for more than a query spends on
/// them, because every stored row also pays for them, in build time and in memory.
const HASH_COST: f64 = 2.0;
const TABLE_COST: f64 = 8.0;
/// A fitted table finds a near point at least this often, times the number of clusters that a
/// row is in. That caps a stage's entries for each row at about ln(1 / failure) over this share.
const LEAST_SUCCESS: f64 = 1.0 / 12.0;
/// Sampled distances are grouped in bins, this many to a doubling.
const BINS_PER_OCTAVE: f64 = 4.0;

/// The probability that one hash agrees on two points, where `ratio` is the bucket width over
/// their distance (Datar, Immorlica, Indyk and Mirrokni).
pub(crate) fn collision_probability(ratio: f64) -> f64 {
    if ratio <= 0.0 {
        return 0.0;
    }
    libm::erf(ratio * FRAC_1_SQRT_2) + 2.0 * (-ratio * ratio / 2.0).exp_m1() / (TAU.sqrt() * ratio)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Size {
    /// In radii.
    pub width: f64,
    /// In each table's key.
    pub hashes: usize,
    pub tables: usize,
}

impl Size {
    /// The fewest tables that all miss a point within the radius with probability at most
    /// `failure`. This alone carries the guarantee: the width and the hashes only decide the work.
    fn new(width: f64, hashes: usize, failure: f64) -> Self {
        let success = collision_probability(width).powi(hashes as i32);
        let tables = (failure.ln() / (-success).ln_1p()).ceil() as usize;
        Self { width, hashes, tables: tables.max(1) }
    }

    /// For the worst data: each table returns at most one row beyond `factor` radii on average.
    /// So a single row needs no hash.
    fn worst_case_at(width: f64, rows: usize, factor: f64, failure: f64) -> Self {
        let hashes = (rows.max(1) as f64).ln() / -collision_probability(width / factor).ln();
        Self::new(width, hashes.ceil() as usize, failure)
    }

    pub fn worst_case(rows: usize, factor: f64, failure: f64) -> Self {
        let sizes = WIDTHS.map(|width| Self::worst_case_at(width, rows, factor, failure));
        sizes.into_iter().min_by_key(|size| size.projections()).unwrap_or(sizes[0])
    }

    /// The cheapest size for rows whose mutual distances, in radii, are like `distances`, or none
    /// if that would not halve the cost of a scan. `overlap` is the number of clusters a row is in.
    pub fn fitted(rows: usize, distances: &[f64], overlap: f64, failure: f64) -> Option<Self> {
        let mut bins = [0.0; 96];
        for distance in distances {
            let bin = (distance.log2() * BINS_PER_OCTAVE) as usize;
            bins[bin.min(bins.len() - 1)] += rows as f64 / distances.len() as f64;
        }
        let (mut best, mut least_cost) = (None, rows as f64 / 2.0);
        for width in WIDTHS {
            let collides =
                |bin: usize| collision_probability(width / (bin as f64 / BINS_PER_OCTAVE).exp2());
            let occupied = bins.iter().enumerate().filter(|&(_, &rows)| rows > 0.0);
            let mut colliding: Vec<(f64, f64)> =
                occupied.map(|(bin, &rows)| (rows, collides(bin))).collect();
            let most_hashes = ((LEAST_SUCCESS * overlap).min(0.5).ln()
                / collision_probability(width).ln()) as usize;
            for hashes in 1..=most_hashes {
                colliding.iter_mut().for_each(|(rows, probability)| *rows *= *probability);
                let bucket: f64 = colliding.iter().map(|(rows, _)| rows).sum();
                let size = Self::new(width, hashes, failure);
                let cost = size.tables as f64 * (HASH_COST * hashes as f64 + TABLE_COST + bucket);
                if cost < least_cost {
                    (best, least_cost) = (Some(size), cost);
                }
            }
        }
        best
    }

    pub fn projections(self) -> usize {
        self.hashes.saturating_mul(self.tables)
    }
}
