//! What a search looks for.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::space::{Hit, Space};
use crate::error::{Error, Result};
use crate::memory;
use crate::metric::Scalar;
use crate::points::MAX_RESULTS;

/// About what a search holds for each query, beside its hits.
const ANSWER_BYTES: usize = 256;

/// A point to search from, with what holds for it alone.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a, T> {
    pub point: &'a [T],
    /// Rows beyond this are not found, whatever the goal's own radius.
    pub radius: f64,
    pub barred: Barred,
    /// Its block in the largest tree, if that is known.
    pub place: Option<u32>,
}

/// Rows that one query may not find: those whose [order by id](super::Space::id_order) is in this
/// range. If there are any, the query is one of them.
#[derive(Clone, Copy)]
pub(crate) struct Barred {
    pub low: i64,
    pub high: i64,
}

impl Barred {
    pub const NONE: Self = Self { low: 1, high: 0 };

    #[inline]
    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    /// At least the number of rows.
    #[inline]
    pub fn width(self) -> usize {
        if self.is_empty() { 0 } else { (self.high.abs_diff(self.low) as usize).saturating_add(1) }
    }

    #[inline]
    pub fn contains(self, order: i64) -> bool {
        (self.low <= order) & (order <= self.high)
    }
}

impl<'a, T: Scalar> Query<'a, T> {
    pub fn new(point: &'a [T]) -> Self {
        Self { point, radius: f64::INFINITY, barred: Barred::NONE, place: None }
    }

    pub fn all(points: &[&'a [T]]) -> Vec<Self> {
        points.iter().copied().map(Self::new).collect()
    }
}

/// A cap on the rows found by all the queries of a batch together.
pub(crate) struct Quota {
    cap: usize,
    used: AtomicUsize,
    /// Why some row could not be kept.
    refusal: OnceLock<Error>,
}

impl Quota {
    pub fn new(cap: usize) -> Self {
        Self { cap, used: AtomicUsize::new(0), refusal: OnceLock::new() }
    }

    /// Takes the outcome of an allocation made where no error can be returned.
    #[inline]
    pub fn note(&self, outcome: Result<()>) {
        if let Err(refusal) = outcome {
            self.refusal.get_or_init(|| refusal);
        }
    }

    /// Fails if one of those did.
    pub fn check(&self) -> Result<()> {
        self.refusal.get().cloned().map_or(Ok(()), Err)
    }

    pub fn charge(&self, rows: usize) -> Result<()> {
        if self.used.fetch_add(rows, Relaxed) + rows > self.cap {
            let fix = "use a smaller radius, fewer queries at a time, or count_within";
            return Err(Error::ResultTooLarge { limit: MAX_RESULTS, fix });
        }
        self.check()
    }
}

/// Asks for the `keep` nearest rows within `radius`.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    /// Zero asks only how many there are.
    pub keep: usize,
    pub radius: f64,
    /// Rows that would improve the answer by less than a factor 1 + eps may be missed.
    pub eps: f64,
    pub quota: Option<&'a Quota>,
    /// Whether the cost, and not only the answer, must be the same at any number of threads.
    pub steady_cost: bool,
}

impl Goal<'_> {
    pub fn nearest(keep: usize) -> Self {
        Self { keep, radius: f64::INFINITY, eps: 0.0, quota: None, steady_cost: false }
    }

    /// For a search whose cost will decide something.
    pub fn costed(keep: usize) -> Self {
        Self { steady_cost: true, ..Self::nearest(keep) }
    }

    pub fn within(radius: f64) -> Self {
        Self { radius, ..Self::nearest(usize::MAX) }
    }

    #[inline]
    pub fn only_counts(&self) -> bool {
        self.keep == 0
    }

    /// Whether it keeps the nearest few, and not all or none.
    #[inline]
    pub fn keeps_some(&self) -> bool {
        !self.only_counts() && self.keep != usize::MAX
    }

    /// Fails unless so many answers can be held at once. Lists are left to their quota.
    pub fn expect_answers<T: Scalar>(&self, count: usize, space: Space<T>) -> Result<()> {
        let hits = if self.keeps_some() { self.keep.min(space.points.len()) } else { 0 };
        memory::expect(count.saturating_mul(ANSWER_BYTES + 2 * hits * size_of::<Hit>()))
    }

    /// Within each query's own radius.
    pub fn count() -> Self {
        Self::nearest(0)
    }
}
