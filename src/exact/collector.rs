//! What a search looks for, and the rows that it has found so far.

use std::collections::BinaryHeap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::cost;
use crate::error::{Error, Result};
use crate::metric::{Distance, Limit, Metric, Scalar, prefetch};
use crate::points::{MAX_RESULTS, Points};
use crate::row_set::RowSet;

/// Rows fetched ahead of the one being measured.
const LOOKAHEAD: usize = 3;
/// The most bytes of a row fetched ahead. The hardware streams the rest.
const PREFETCH_BYTES: usize = 1024;

/// Ordered by distance, then by id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hit {
    pub distance: Distance,
    /// The id, or anything that sorts as the ids do.
    rank: i64,
    pub row: u32,
}

/// The rows to search and the metric to search them in.
#[derive(Clone, Copy)]
pub(crate) struct Space<'a, T> {
    pub points: Points<'a, T>,
    pub metric: &'a Metric<T>,
    /// If given, only these rows can be found.
    pub admitted: Option<&'a RowSet>,
    /// Each row's id, unless ids rise with the rows.
    pub ids: Option<&'a [i64]>,
}

impl<'a, T: Scalar> Space<'a, T> {
    pub fn new(points: Points<'a, T>, metric: &'a Metric<T>) -> Self {
        Self { points, metric, admitted: None, ids: None }
    }

    pub fn hit(&self, row: u32, distance: Distance) -> Hit {
        Hit { distance, rank: self.ids.map_or(row.into(), |ids| ids[row as usize]), row }
    }

    #[inline]
    pub fn row(&self, row: u32) -> &'a [T] {
        self.points.row(row as usize)
    }

    #[inline]
    pub fn admits(&self, row: u32) -> bool {
        self.admitted.is_none_or(|admitted| admitted.contains(row))
    }

    /// Goes through `rows`, fetching each one's coordinates a little before its turn.
    #[inline]
    pub fn fetching<R: Copy>(
        &self,
        rows: &[R],
        row_of: impl Fn(R) -> u32,
    ) -> impl Iterator<Item = R> {
        let head = self.points.dim().min(PREFETCH_BYTES / size_of::<T>());
        let fetch = move |item: &R| prefetch(&self.row(row_of(*item))[..head]);
        rows.iter().take(LOOKAHEAD).for_each(&fetch);
        rows.iter().enumerate().map(move |(at, &item)| {
            rows.get(at + LOOKAHEAD).map(&fetch);
            item
        })
    }
}

/// A point to search from, with what holds for it alone.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a, T> {
    pub point: &'a [T],
    /// Rows beyond this are not found, whatever the goal's own radius.
    pub radius: f64,
}

impl<'a, T: Scalar> Query<'a, T> {
    pub fn new(point: &'a [T]) -> Self {
        Self { point, radius: f64::INFINITY }
    }

    pub fn all(points: &[&'a [T]]) -> Vec<Self> {
        points.iter().copied().map(Self::new).collect()
    }
}

/// A cap on the rows found by all the queries of a batch together.
pub(crate) struct Quota {
    cap: usize,
    used: AtomicUsize,
}

impl Quota {
    pub fn new(cap: usize) -> Self {
        Self { cap, used: AtomicUsize::new(0) }
    }

    fn charge(&self, rows: usize) -> Result<()> {
        if self.used.fetch_add(rows, Relaxed) + rows > self.cap {
            let fix = "use a smaller radius, fewer queries at a time, or count_within";
            return Err(Error::ResultTooLarge { limit: MAX_RESULTS, fix });
        }
        Ok(())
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

    /// Whether it keeps the nearest few, and not all or none.
    pub fn keeps_some(&self) -> bool {
        ![0, usize::MAX].contains(&self.keep)
    }

    pub fn count(radius: f64) -> Self {
        Self { radius, ..Self::nearest(0) }
    }
}

/// One query's answer in the making.
pub(crate) struct Collector<'a, T> {
    pub space: Space<'a, T>,
    pub query: &'a [T],
    pub goal: Goal<'a>,
    limit: Limit,
    /// The farthest kept row is on top.
    kept: BinaryHeap<Hit>,
    count: usize,
    charged: usize,
    measured: usize,
    /// Of the search, apart from measuring rows.
    pub cost: f64,
}

impl<'a, T: Scalar> Collector<'a, T> {
    pub fn new(space: Space<'a, T>, query: Query<'a, T>, goal: Goal<'a>) -> Self {
        let (query, goal) = (query.point, Goal { radius: goal.radius.min(query.radius), ..goal });
        let kept = BinaryHeap::with_capacity(if goal.keep <= 1024 { goal.keep } else { 0 });
        let limit = space.metric.limit(goal.radius);
        Self { space, query, goal, limit, kept, count: 0, charged: 0, measured: 0, cost: 0.0 }
    }

    /// Rows farther than this may be skipped.
    #[inline]
    pub fn bound(&self) -> f64 {
        let full = self.goal.eps > 0.0 && self.kept.len() == self.goal.keep;
        if full { self.limit.distance / (1.0 + self.goal.eps) } else { self.limit.distance }
    }

    #[inline]
    pub fn admits(&self, row: u32) -> bool {
        self.space.admits(row)
    }

    /// Measures an admitted row that has not been offered before.
    #[inline]
    pub fn offer(&mut self, row: u32) {
        self.measured += 1;
        let (metric, point) = (self.space.metric, self.space.row(row));
        if let Some(distance) = metric.distance_within(self.query, point, self.limit) {
            self.accept(self.space.hit(row, distance));
        }
    }

    /// As [`offer`](Self::offer), but finds the distance even of a row that is not kept.
    pub fn measure(&mut self, row: u32) -> f64 {
        self.measured += 1;
        let distance =
            self.space.metric.distance_within(self.query, self.space.row(row), Limit::NONE);
        let distance = distance.unwrap_or(Distance::new(f64::INFINITY));
        if distance.value() <= self.limit.distance {
            self.accept(self.space.hit(row, distance));
        }
        distance.value()
    }

    /// Offers the admitted ones among `rows`.
    pub fn scan(&mut self, rows: &[u32]) {
        let space = self.space;
        space
            .fetching(rows, |row| row)
            .filter(|&row| space.admits(row))
            .for_each(|row| self.offer(row));
    }

    /// Takes a row that is known to be within the radius.
    fn accept(&mut self, hit: Hit) {
        self.count += 1;
        if self.kept.len() < self.goal.keep {
            self.kept.push(hit);
        } else if let Some(mut farthest) = self.kept.peek_mut().filter(|farthest| hit < **farthest)
        {
            *farthest = hit;
        } else {
            return;
        }
        if let Some(farthest) = self.kept.peek().filter(|_| self.kept.len() == self.goal.keep) {
            self.limit = self.space.metric.limit(farthest.distance.value());
        }
    }

    /// Counts rows that are known to be within the radius, for a goal that keeps none.
    pub fn add_count(&mut self, rows: usize) {
        self.count += rows;
    }

    /// Charges the goal's quota for the rows found since the last call.
    pub fn settle(&mut self) -> Result<()> {
        let new = self.count - std::mem::replace(&mut self.charged, self.count);
        self.goal.quota.filter(|_| new > 0).map_or(Ok(()), |quota| quota.charge(new))
    }

    pub fn finish(self) -> Found {
        let mut hits = self.kept.into_vec();
        hits.sort_unstable();
        Found {
            hits,
            count: self.count,
            cost: self.cost + cost::rows(self.query.len(), self.measured),
        }
    }
}

/// One query's answer.
#[derive(Clone, Default)]
pub(crate) struct Found {
    /// Nearest first.
    pub hits: Vec<Hit>,
    /// The number of rows within the radius, if the goal kept none or all of them.
    pub count: usize,
    pub cost: f64,
}
