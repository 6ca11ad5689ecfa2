//! Checking a call's answers exactly, when its queries look unlike those that it was calibrated on.

use super::calibration::Calibration;
use super::tally::{ALLOWANCE, Tally};
use crate::error::Result;
use crate::graph::Attempt;
use crate::random;

/// Smaller calls say too little.
const LEAST_QUERIES: usize = 100;
/// Queries are unlike the sample's if their walks typically take this many times the work.
const UNUSUAL_WORK: f64 = 1.2;
/// This many are checked first, and then twice as many for as long as the verdict is open.
const CHECKED: (usize, usize) = (32, 256);
/// A call so large that the first check costs less than this share of it is always checked.
const FREE_SHARE: f64 = 0.005;

/// The finding that a call's queries got less recall than it asked for, because they are unlike
/// those that the index was calibrated on. [`Index::tune`](crate::Index::tune) is the remedy.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shortfall {
    /// The recall asked for.
    pub asked: f64,
    /// The recall of the queries that were checked.
    pub measured: f64,
    /// How many were checked, by exact search.
    pub checked: usize,
}

impl std::fmt::Display for Shortfall {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { asked, measured, checked } = self;
        write!(
            formatter,
            "recall was {measured:.3} on {checked} of these queries, below the {asked} asked for, \
             because they are unlike those that the index was calibrated on; call tune with a \
             few hundred such queries, or ask for a higher recall"
        )
    }
}

pub(crate) struct Audit {
    calibration: Calibration,
    /// How much more work a filter is expected to cause.
    rarity: f64,
    walks: usize,
    excess: f64,
}

impl Audit {
    pub fn new(calibration: Calibration, rarity: f64) -> Self {
        Self { calibration, rarity, walks: 0, excess: 0.0 }
    }

    pub fn note(&mut self, attempts: &[Attempt]) {
        let Some(bands) = &self.calibration.bands else { return };
        for attempt in attempts.iter().filter(|attempt| attempt.answer.is_some()) {
            self.walks += 1;
            self.excess += f64::from(bands.excess(attempt));
        }
    }

    /// [`check`]s the call if it is unusual, or too large to feel it.
    pub fn shortfall(
        &self,
        distances: &[f64],
        exactly: impl Fn(&[usize]) -> Result<Vec<f64>>,
    ) -> Result<Option<Shortfall>> {
        let Calibration { k, recall: asked, graph_cost, exact_cost, .. } = self.calibration;
        let is_unusual = self.excess > self.walks as f64 * (UNUSUAL_WORK * self.rarity).ln();
        let is_free = CHECKED.0 as f64 * exact_cost <= FREE_SHARE * self.walks as f64 * graph_cost;
        if !(is_unusual || is_free) {
            return Ok(None);
        }
        check(distances, k, asked, exactly)
    }
}

/// Compares a sample of a call's answers with the true ones, until the verdict is clear.
/// `distances` has k for each query, and `exactly` gives the true ones for these queries.
pub(crate) fn check<E>(
    distances: &[f64],
    k: usize,
    asked: f64,
    exactly: impl Fn(&[usize]) -> Result<Vec<f64>, E>,
) -> Result<Option<Shortfall>, E> {
    let count = distances.len() / k;
    if count < LEAST_QUERIES {
        return Ok(None);
    }
    let sample = random::shuffled_sample(count, CHECKED.1, &mut random::stream(0, 0));
    let mut recalls = Vec::new();
    loop {
        let more = &sample[recalls.len()..sample.len().min(CHECKED.0.max(2 * recalls.len()))];
        for (&number, truth) in more.iter().zip(exactly(more)?.chunks(k)) {
            // Judging by distance counts a tie as right.
            let right = distances[number * k..][..k].iter().filter(|&&own| own <= truth[k - 1]);
            recalls.push(right.count() as f64 / k as f64);
        }
        let (tally, is_last) =
            (Tally::of(recalls.iter().copied(), k), recalls.len() == sample.len());
        let is_short = match is_last {
            true => tally.mean < asked - ALLOWANCE && tally.plus(2.0) < asked,
            false => tally.plus(3.0) < asked - ALLOWANCE,
        };
        if is_short || is_last || tally.less(1.0) >= asked - ALLOWANCE {
            return Ok(is_short.then_some(Shortfall {
                asked,
                measured: tally.mean,
                checked: recalls.len(),
            }));
        }
    }
}
