//! The calls that search an index of matrices.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{MatrixIndex, check_p};
use crate::error::{Result, require};
use crate::index::options::Accuracy;
use crate::index::queries::Queries;
use crate::index::{Method, Neighbors, Options};
use crate::memory;
use crate::metric::{Distance, TOLERANCE};
use crate::parallel::{Work, is_brief};
use crate::points::{MAX_RESULTS, Points, check_result_size};
use crate::proven::{Asker, Ladder, Norm, Wanted};
use crate::row_set::RowSet;
use crate::schatten::Schatten;
use crate::search::{Found, Goal, Hit, Query, Quota, Sink, Space};

/// Measuring a matrix costs about as much as this many lower bounds.
const BOUNDS_PER_DISTANCE: usize = 32;

/// One query's part in a call.
#[derive(Clone, Copy)]
struct Search<'a> {
    norm: &'a Schatten,
    space: Space<'a, f64>,
    query: Query<'a, f64>,
    goal: Goal<'a>,
    work: Work<'a>,
}

impl MatrixIndex {
    /// The `k` nearest matrices to each query, as in [`Index::search`](crate::Index::search).
    pub fn search<'a>(
        &self,
        queries: impl Into<Option<Points<'a, f64>>>,
        k: usize,
        options: Options,
    ) -> Result<Neighbors> {
        self.table(queries.into(), k, None, options)
    }

    /// The matrices at most `radius` from each query, as in [`Index::within`](crate::Index::within).
    pub fn within<'a>(
        &self,
        queries: impl Into<Option<Points<'a, f64>>>,
        radius: f64,
        options: Options,
    ) -> Result<Neighbors> {
        let queries = Queries::new(&self.store, queries.into(), options.exclude)?;
        let quota = Quota::new(MAX_RESULTS);
        let goal = Goal { quota: Some(&quota), ..Goal::within(radius) };
        Neighbors::lists(queries.len(), &self.store.ids, &quota, |sink| {
            self.answer(&queries, Wanted::All, goal, options, sink)
        })
    }

    /// For each query one matrix within the [guarantee](Self::guarantee)'s factor times `radius`,
    /// which defaults to the index's own. An exact index gives the nearest within the radius.
    pub fn near(
        &self,
        queries: Points<f64>,
        radius: Option<f64>,
        options: Options,
    ) -> Result<Neighbors> {
        let radius = radius.or(self.guarantee().map(|guarantee| guarantee.radius));
        let radius =
            radius.ok_or_else(|| self.method().refuses("near without a radius", "pass radius"))?;
        if options.allow.is_some() {
            return Err(self.method().refuses("near with allow", "use search"));
        }
        self.table(Some(queries), 1, Some(radius), options)
    }

    /// `near` is the call that names a radius.
    fn table(
        &self,
        queries: Option<Points<f64>>,
        k: usize,
        radius: Option<f64>,
        options: Options,
    ) -> Result<Neighbors> {
        require(k >= 1, "k", "at least 1", k)?;
        let queries = Queries::new(&self.store, queries, options.exclude)?;
        check_result_size(queries.len().max(1), k, "use a smaller k or fewer queries at a time")?;
        let largest = largest_radius(self.ladder_for(options)?);
        let wanted = if radius.is_some() { Wanted::One } else { Wanted::All };
        let goal = Goal { radius: radius.unwrap_or(largest), ..Goal::nearest(k) };
        Neighbors::table(queries.len(), k, &self.store.ids, |sink| {
            self.answer(&queries, wanted, goal, options, sink)
        })
    }

    /// None if the call is exact.
    fn ladder_for(&self, options: Options) -> Result<Option<&Ladder>> {
        let is_proven = options.accuracy(self.method())? == Accuracy::Proven;
        Ok(self.ladder.as_ref().filter(|_| is_proven))
    }

    fn answer(
        &self,
        queries: &Queries<f64>,
        wanted: Wanted,
        goal: Goal,
        options: Options,
        sink: Sink,
    ) -> Result<()> {
        let (ladder, p) = (self.ladder_for(options)?, options.p.unwrap_or(self.p()));
        let largest = largest_radius(ladder);
        require(goal.radius >= 0.0, "radius", "at least 0", goal.radius)?;
        let own = format_args!("at most the index's own, {largest}");
        require(goal.radius <= largest, "radius", own, goal.radius)?;
        check_p(p)?;
        if ladder.is_some() && p != self.p() {
            return Err(Method::Mazur.refuses("another p", "use method \"exact\""));
        }
        let norm = &Schatten::new(self.norm.frobenius.backend(), p, self.norm.shape);
        options.allow.map_or(Ok(()), |_| self.store.ids.prepare_lookups())?;
        let allowed = options
            .allow
            .map(|ids| RowSet::from_iter(ids.iter().filter_map(|&id| self.store.row(id))));
        let space = Space { admitted: allowed.as_ref(), ..self.store.space(&norm.frobenius) };
        let mut execution = options.execution;
        execution.threads = execution.threads.or(self.threads);
        execution.run(is_brief(&[queries.len(), self.len(), norm.dim(), norm.terms()]), |work| {
            work.begin("search", queries.len());
            work.for_each(0..queries.len(), |number| {
                let search = Search { norm, space, query: queries.get(number), goal, work };
                let hits = self.find(ladder, wanted, search)?;
                goal.quota.map_or(Ok(()), |quota| quota.charge(hits.len()))?;
                sink(number, &Found { hits, ..Found::default() });
                work.advance(1);
                Ok(())
            })
        })
    }

    fn find(&self, ladder: Option<&Ladder>, wanted: Wanted, search: Search) -> Result<Vec<Hit>> {
        let Search { norm, space, query, goal, .. } = search;
        let distance = &|row| norm.distance(query.point, space.row(row));
        let (point, radius) = (query.point, goal.radius);
        let asker = Asker { rows: &space, point, p: norm.p, distance, radius, wanted };
        let shortlist = ladder.map(|ladder| ladder.shortlist(asker)).transpose()?.flatten();
        let Some(list) =
            shortlist.filter(|list| list.rows().len() * BOUNDS_PER_DISTANCE <= self.len())
        else {
            memory::expect(self.len() * (size_of::<f64>() + 2 * size_of::<Hit>()))?;
            let bounds = self.lower_bounds.bounds(norm.frobenius.backend(), query.point, norm.p);
            return nearest(search, bounds.into_iter().zip(0..space.points.len() as u32));
        };
        let mut hits = nearest(search, list.rows().iter().map(|&row| (0.0, row)))?;
        let stand_in = list.stand_in.filter(|_| hits.is_empty());
        hits.extend(stand_in.map(|(row, distance)| space.hit(row, Distance::new(distance))));
        Ok(hits)
    }
}

fn largest_radius(ladder: Option<&Ladder>) -> f64 {
    ladder.map_or(f64::INFINITY, |ladder| ladder.guarantee().radius)
}

/// Measures matrices in the order of their lower bounds, until none of the rest could be kept.
fn nearest(search: Search, bounded: impl Iterator<Item = (f64, u32)>) -> Result<Vec<Hit>> {
    let Search { norm, space, query, goal, work } = search;
    let (mut kept, mut limit) = (BinaryHeap::<Hit>::new(), goal.radius);
    let may_enter = |&(bound, row): &(f64, u32)| {
        bound <= goal.radius * (1.0 + TOLERANCE)
            && space.admits(row)
            && !query.barred.contains(space.id_order(row))
    };
    let mut waiting: BinaryHeap<_> = bounded
        .filter(may_enter)
        .map(|(bound, row)| Reverse((Distance::new(bound), row)))
        .collect();
    while let Some(Reverse((bound, row))) = waiting.pop()
        && bound.value() <= limit * (1.0 + TOLERANCE)
    {
        work.check()?;
        kept.extend(
            norm.distance_within(query.point, space.row(row), limit)
                .map(|distance| space.hit(row, distance)),
        );
        if kept.len() > goal.keep {
            kept.pop();
        }
        if let Some(farthest) = kept.peek().filter(|_| kept.len() == goal.keep) {
            limit = farthest.distance.value();
        }
    }
    Ok(kept.into_sorted_vec())
}
