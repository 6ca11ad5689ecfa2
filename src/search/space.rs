//! The rows to search, and a row that was found.

use crate::metric::{Distance, Metric, Scalar, prefetch};
use crate::points::Points;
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
    id_order: i64,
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

    /// The row's id, or if ids rise with the rows, its number.
    #[inline]
    pub fn id_order(&self, row: u32) -> i64 {
        self.ids.map_or(row.into(), |ids| ids[row as usize])
    }

    #[inline]
    pub fn hit(&self, row: u32, distance: Distance) -> Hit {
        Hit { distance, id_order: self.id_order(row), row }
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
