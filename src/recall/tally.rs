//! What a sample of queries says about their recall.

use crate::search::Hit;

/// A group's recall may fall this far below the target.
pub(crate) const ALLOWANCE: f64 = 0.01;

/// The share of `k` rows that an answer has within `reach`, the true k-th distance. Judging by
/// distance counts a tie as right.
pub(crate) fn recall(distances: impl Iterator<Item = f64>, reach: f64, k: usize) -> f64 {
    distances.filter(|&distance| distance <= reach).count() as f64 / k as f64
}

pub(crate) fn distance(hit: Option<&Hit>) -> f64 {
    hit.map_or(f64::INFINITY, |hit| hit.distance.value())
}

pub(crate) fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len().max(1) as f64;
    values.sum::<f64>() / count
}

#[derive(Clone, Copy)]
pub(crate) struct Tally {
    pub mean: f64,
    /// The standard error of the mean.
    pub error: f64,
}

impl Tally {
    /// The error counts one miss that was not seen, or a flawless sample would vouch for anything.
    pub fn of(recalls: &[f64], k: usize) -> Self {
        let (count, mean) = (recalls.len().max(1), mean(recalls.iter().copied()));
        let squares: f64 = recalls.iter().map(|recall| (recall - mean).powi(2)).sum();
        Self { mean, error: (squares + 1.0 / k as f64).sqrt() / count as f64 }
    }

    pub fn less(self, errors: f64) -> f64 {
        self.mean - errors * self.error
    }

    pub fn plus(self, errors: f64) -> f64 {
        self.less(-errors)
    }
}
