//! The average-distortion sketch of one point, about a centre c.
//!
//! Divide each coordinate of x - c by the p-th root of its own exponential variable. A key is a
//! column and a sign. A query has the key of its largest coordinate, and a row has the keys of all
//! that are at least 1/L of its largest, where L = (1 + eta) / (1 - eta).
//!
//! Column i then wins with probability |x_i - c_i|^p / |x - c|^p, from which it follows that
//!
//! - a row has at most L^p keys on average;
//! - it lacks the query's key with probability at most (|q - x| / (eta |q - c|))^p;
//! - if c is the rows' median, no key belongs to more than half of them.

use rand::RngExt;
use rand_distr::Exp1;

use crate::random::Rng;

/// One draw of the exponential variables, as a multiplier of at most 1 for each column.
pub(super) fn draw(dim: usize, p: f64, rng: &mut Rng) -> Vec<f64> {
    let draws: Vec<f64> = (0..dim).map(|_| rng.sample(Exp1)).collect();
    let least = draws.iter().copied().fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE);
    draws.into_iter().map(|draw| (least / draw).min(1.0).powf(1.0 / p)).collect()
}

#[derive(Clone, Copy)]
pub(super) struct Sketcher<'a> {
    pub center: &'a [f64],
    pub multipliers: &'a [f64],
}

impl Sketcher<'_> {
    /// Writes the scaled coordinates, halved so that none overflows, and returns the largest size.
    fn scale(&self, point: &[f64], scaled: &mut [f64]) -> f64 {
        for (((z, x), c), multiplier) in
            scaled.iter_mut().zip(point).zip(self.center).zip(self.multipliers)
        {
            *z = (0.5 * x - 0.5 * c) * multiplier;
        }
        scaled.iter().map(|z| z.abs().to_bits()).max().map_or(0.0, f64::from_bits)
    }

    /// None for the centre itself.
    pub fn query_key(&self, point: &[f64], scaled: &mut [f64]) -> Option<u32> {
        let largest = self.scale(point, scaled);
        keys_from(scaled, largest).next()
    }

    pub fn row_keys(
        &self,
        point: &[f64],
        eta: f64,
        scaled: &mut [f64],
    ) -> impl Iterator<Item = u32> {
        let largest = self.scale(point, scaled);
        keys_from(scaled, largest * ((1.0 - eta) / (1.0 + eta) * (1.0 - 1e-14)))
    }
}

fn keys_from(scaled: &[f64], least: f64) -> impl Iterator<Item = u32> {
    let large = scaled.iter().zip(0..).filter(move |&(z, _)| z.abs() >= least && *z != 0.0);
    large.map(|(&z, column): (_, u32)| 2 * column + u32::from(z < 0.0))
}
