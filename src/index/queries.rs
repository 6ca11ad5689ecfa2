//! The queries of a call: the caller's points or the stored rows, each with its own radius.

use super::store::Store;
use crate::error::{Result, require};
use crate::memory;
use crate::metric::Scalar;
use crate::points::Points;
use crate::search::Query;
use crate::tree::Forest;

/// A radius for all the queries of a call, or one for each.
#[derive(Clone, Copy)]
pub(super) enum Radius<'a> {
    Common(f64),
    Each(&'a [f64]),
}

pub(super) struct Queries<'a, T> {
    source: Source<'a, T>,
    len: usize,
    pub radius: Radius<'a>,
}

enum Source<'a, T> {
    Given(Points<'a, T>),
    Stored {
        query: Box<dyn Fn(u32) -> Query<'a, T> + Sync + 'a>,
        exclude: u64,
        /// The rows that are there, ascending, unless all are.
        live: Option<Vec<u32>>,
    },
}

impl<'a, T: Scalar> Queries<'a, T> {
    pub fn new(
        store: &'a Store<T>,
        given: Option<Points<'a, T>>,
        exclude: Option<u64>,
    ) -> Result<Self> {
        let source = match given {
            Some(points) => {
                let expected = "left out unless the queries are the stored rows (None)";
                require(exclude.is_none(), "exclude", expected, exclude.unwrap_or(0))?;
                points.check("queries", store.dim).map(|()| Source::Given(points))?
            }
            None => {
                let live =
                    (store.len() < store.points().len()).then(|| store.live_rows()).transpose()?;
                let exclude = exclude.unwrap_or(0);
                Source::Stored { query: Box::new(store.querier(exclude)), exclude, live }
            }
        };
        let len = given.map_or(store.len(), |points| points.len());
        Ok(Self { source, len, radius: Radius::Common(f64::INFINITY) })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// How many ids on each side a stored row leaves out. None for the caller's own queries.
    pub fn exclude(&self) -> Option<u64> {
        match self.source {
            Source::Given(_) => None,
            Source::Stored { exclude, .. } => Some(exclude),
        }
    }

    #[inline]
    pub fn get(&self, number: usize) -> Query<'a, T> {
        let radius = match self.radius {
            Radius::Common(radius) => radius,
            Radius::Each(radii) => radii[number],
        };
        match &self.source {
            Source::Given(points) => Query { radius, ..Query::new(points.row(number)) },
            Source::Stored { query, live, .. } => {
                let row = live.as_ref().map_or(number as u32, |live| live[number]);
                Query { radius, ..query(row) }
            }
        }
    }

    /// Hands out the queries and their numbers, `size` at a time: stored rows in the order of
    /// the forest, if there is one.
    pub fn in_batches(
        &self,
        forest: Option<&Forest<T>>,
        size: usize,
        mut answer: impl FnMut(&[Query<'a, T>], &[u32]) -> Result<()>,
    ) -> Result<()> {
        let size = size.min(self.len());
        let (mut queries, mut numbers) =
            (memory::with_capacity(size)?, memory::with_capacity(size)?);
        let mut take = |number: Option<(usize, Option<u32>)>| {
            if let Some((number, place)) = number {
                queries.push(Query { place, ..self.get(number) });
                numbers.push(number as u32);
            }
            if !queries.is_empty() && (queries.len() == size || number.is_none()) {
                answer(&queries, &numbers)?;
                queries.clear();
                numbers.clear();
            }
            Ok(())
        };
        match (&self.source, forest) {
            (Source::Given(_), _) | (_, None) => {
                (0..self.len).try_for_each(|number| take(Some((number, None))))
            }
            (Source::Stored { live, .. }, Some(forest)) => {
                let place_at = forest.place_at();
                forest.order().enumerate().try_for_each(|(position, row)| {
                    let number =
                        live.as_ref().map_or(Ok(row as usize), |live| live.binary_search(&row));
                    number.map_or(Ok(()), |number| take(Some((number, place_at(position)))))
                })
            }
        }
        .and_then(|()| take(None))
    }
}
