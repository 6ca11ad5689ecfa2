//! The rows that a search has found so far.

use super::query::{Barred, Goal, Query};
use super::space::{Hit, Space};
use crate::error::Result;
use crate::memory;
use crate::metric::{Distance, Limit, Scalar};
use crate::search::cost;

/// Up to this many kept rows stay sorted. More pile up, and are cut back now and then.
const MOST_SORTED: usize = 64;

/// Up to this many barred rows are measured, to save looking for them in every box.
const MOST_SURPLUS: usize = 2 * 256 + 1;

/// One query's answer.
#[derive(Clone, Default)]
pub(crate) struct Found {
    /// Nearest first.
    pub hits: Vec<Hit>,
    /// The number of rows within the radius, if the goal kept none or all of them.
    pub count: usize,
    pub cost: f64,
}

/// Takes each query's number and answer, on any thread and in any order.
pub(crate) type Sink<'a> = &'a (dyn Fn(usize, &Found) + Sync);

/// One query's answer in the making.
pub(crate) struct Collector<'a, T> {
    pub space: Space<'a, T>,
    pub query: &'a [T],
    pub goal: Goal<'a>,
    barred: Barred,
    limit: Limit,
    found: Found,
    /// The barred rows that the count will include.
    surplus: usize,
    charged: usize,
    measured: usize,
    /// Of the search, apart from measuring rows.
    pub cost: f64,
}

impl<'a, T: Scalar> Collector<'a, T> {
    pub fn new(space: Space<'a, T>, query: Query<'a, T>, goal: Goal<'a>) -> Self {
        let hits = Vec::with_capacity(if goal.keep <= MOST_SORTED { goal.keep } else { 0 });
        Self {
            space,
            query: query.point,
            goal,
            barred: query.barred,
            limit: space.metric.limit(goal.radius.min(query.radius)),
            found: Found { hits, count: 0, cost: 0.0 },
            surplus: 0,
            charged: 0,
            measured: 0,
            cost: 0.0,
        }
    }

    /// Turns to another query, without allocating.
    #[inline]
    pub fn restart(&mut self, query: Query<'a, T>) {
        self.found.hits.clear();
        (self.query, self.barred) = (query.point, query.barred);
        self.limit = self.space.metric.limit(self.goal.radius.min(query.radius));
        (self.found.count, self.surplus, self.charged, self.measured, self.cost) =
            (0, 0, 0, 0, 0.0);
    }

    /// Whether a count can take in so wide a bar's rows, and cheaply take them off again.
    #[inline]
    pub fn can_count_past(&self, bar_width: usize) -> bool {
        let most = if self.space.ids.is_some() { 1 } else { MOST_SURPLUS };
        self.goal.only_counts() && self.space.admitted.is_none() && bar_width <= most
    }

    /// Prepares a tree's count to take whole boxes by their size alone, if it can: barred rows are
    /// then counted like any others, and taken off at the end.
    #[inline]
    pub fn count_barred_too(&mut self) {
        let (Barred { low, high }, space) = (self.barred, self.space);
        if !self.can_count_past(self.barred.width()) {
            return;
        }
        let is_within = |&row: &i64| {
            space.metric.distance_within(self.query, space.row(row as u32), self.limit).is_some()
        };
        self.surplus = if low == high { 1 } else { (low..=high).filter(is_within).count() };
        self.barred = Barred::NONE;
    }

    /// Rows farther than this may be skipped.
    #[inline]
    pub fn bound(&self) -> f64 {
        let full = self.goal.eps > 0.0 && self.found.hits.len() >= self.goal.keep;
        if full { self.limit.distance / (1.0 + self.goal.eps) } else { self.limit.distance }
    }

    #[inline]
    pub fn admits(&self, row: u32) -> bool {
        self.space.admits(row)
            && (self.barred.is_empty() || !self.barred.contains(self.space.id_order(row)))
    }

    /// Whether enough copies of the query have been found that no row from this one on can enter.
    #[inline]
    pub fn is_closed_from(&self, row: u32) -> bool {
        let last = self.found.hits.get(self.goal.keep.wrapping_sub(1));
        self.limit.distance == 0.0
            && self.space.ids.is_none()
            && last.is_some_and(|last| last.row < row)
    }

    /// Measures an admitted row that has not been offered before.
    #[inline]
    pub fn offer(&mut self, row: u32) {
        self.offer_copy(row, self.space.row(row));
    }

    /// The same from a copy of the row that is nearer to hand.
    #[inline]
    pub fn offer_copy(&mut self, row: u32, point: &[T]) {
        self.measured += 1;
        if let Some(distance) = self.space.metric.distance_within(self.query, point, self.limit) {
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
        for row in space.fetching(rows, |row| row) {
            if self.admits(row) {
                self.offer(row);
            }
        }
    }

    /// The same for ascending `rows` that all equal `point`, which is measured once.
    pub fn offer_equal(&mut self, rows: &[u32], point: &[T]) {
        let space = self.space;
        self.measured += 1;
        let Some(distance) = space.metric.distance_within(self.query, point, self.limit) else {
            return;
        };
        if self.goal.only_counts() {
            return self.count_all(rows);
        }
        for &row in rows {
            if self.admits(row) && !self.accept(space.hit(row, distance)) && space.ids.is_none() {
                break;
            }
        }
    }

    /// Takes, in place of a search, the answer to an equal query that had no bar and kept enough
    /// extra rows to cover this one's.
    #[inline]
    pub fn adopt(&mut self, answer: &Found) {
        self.cost = answer.cost;
        if self.goal.only_counts() {
            return self.add_count(answer.count);
        }
        for &hit in &answer.hits {
            if self.admits(hit.row) && !self.accept(hit) {
                break;
            }
        }
    }

    /// Takes a row that is known to be within the limit. False if it came too late to be kept.
    #[inline]
    fn accept(&mut self, hit: Hit) -> bool {
        let (Found { hits, count, .. }, keep) = (&mut self.found, self.goal.keep);
        *count += 1;
        if self.goal.only_counts() {
            return true;
        }
        // The row at `keep - 1` is the farthest of the best `keep` when the limit was last set.
        if hits.get(keep - 1).is_some_and(|farthest| hit > *farthest) {
            return false;
        }
        if keep <= MOST_SORTED {
            hits.truncate(keep - 1);
            let mut at = hits.len();
            hits.push(hit);
            while at > 0 && hit < hits[at - 1] {
                hits[at] = hits[at - 1];
                at -= 1;
            }
            hits[at] = hit;
        } else {
            match self.goal.quota {
                Some(quota) => quota.note(memory::push(hits, hit)),
                None => hits.push(hit),
            }
            if hits.len() == keep || hits.len() == keep.saturating_add(keep / 8) {
                hits.select_nth_unstable(keep - 1);
                hits.truncate(keep);
            }
        }
        if hits.len() == keep {
            self.limit = self.space.metric.limit(hits[keep - 1].distance.value());
        }
        true
    }

    #[inline]
    pub fn admits_all(&self) -> bool {
        self.space.admitted.is_none() && self.barred.is_empty()
    }

    /// Counts the admitted ones among rows that are known to be within the radius.
    #[inline]
    pub fn count_all(&mut self, rows: &[u32]) {
        self.found.count += if self.admits_all() {
            rows.len()
        } else {
            rows.iter().filter(|&&row| self.admits(row)).count()
        };
    }

    /// The same for so many rows, if all are admitted.
    #[inline]
    pub fn add_count(&mut self, rows: usize) {
        self.found.count += rows;
    }

    /// Charges the goal's quota for the rows found since the last call.
    #[inline]
    pub fn settle(&mut self) -> Result<()> {
        let count = self.found.count.saturating_sub(self.surplus);
        let new = count - std::mem::replace(&mut self.charged, count);
        self.goal.quota.filter(|_| new > 0).map_or(Ok(()), |quota| quota.charge(new))
    }

    /// Ends the search.
    #[inline]
    pub fn found(&mut self) -> &Found {
        if self.goal.keep > MOST_SORTED {
            self.found.hits.sort_unstable();
            self.found.hits.truncate(self.goal.keep);
        }
        self.found.count = self.found.count.saturating_sub(std::mem::take(&mut self.surplus));
        self.found.cost = self.cost + cost::rows(self.query.len(), self.measured);
        &self.found
    }

    pub fn finish(mut self) -> Found {
        self.found();
        self.found
    }
}
