//! One radius of a ladder, and its strategy for listing the rows within that radius.

use crate::error::Result;
use crate::metric::{Distance, Scalar};
use crate::proven::base::net::Net;
use crate::proven::mapped_rows::plain;
use crate::proven::recursion::level::EXACT;
use crate::proven::recursion::probe::{Asker, Wanted};
use crate::proven::recursion::scheme::Scheme;
use crate::proven::report::{self, Action, Step};
use crate::search::{Collector, Found, Goal, Query, Space, cost};

pub(super) struct BuiltRung {
    pub scheme: Scheme,
    pub strategy: Strategy,
    /// Whether a search for the nearest rows tries this rung.
    pub is_climbed: bool,
}

/// What lists the rows. Beside the tree or a net, the rung's scheme is either a recursion for
/// `near`, which wants only one row, or a placeholder of one cluster.
pub(super) enum Strategy {
    Recursion,
    Tree,
    Net(Net),
}

/// Takes a query's place in its run and its answer, or none if the tree should answer it.
pub(super) type Outcome<'a> = &'a mut dyn FnMut(usize, Option<&Found>);

impl BuiltRung {
    pub fn radius(&self) -> f64 {
        self.scheme.radius
    }

    pub fn describe(&self) -> report::Rung {
        let way = match self.strategy {
            Strategy::Recursion => "recursion",
            Strategy::Tree => "tree",
            Strategy::Net(_) => "grids",
        };
        let Scheme { radius, factor, .. } = self.scheme;
        report::Rung { radius, factor, climbed: self.is_climbed, way }
    }

    pub fn bytes(&self) -> usize {
        let rows = self.scheme.top.last_stage().cover.home().len();
        self.scheme.bytes()
            + if let Strategy::Net(net) = &self.strategy { net.bytes(rows) } else { 0 }
    }

    /// A scheme that may settle for a farther row is the quickest way to one.
    fn strategy_for(&self, wanted: Wanted) -> &Strategy {
        let may_settle = wanted == Wanted::One && self.scheme.factor != EXACT;
        if may_settle { &Strategy::Recursion } else { &self.strategy }
    }

    /// Meets a goal for queries whose radii are at most the rung's. If one row is wanted and none
    /// is found within the radius, it settles for one within the factor.
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        queries: &[Query<T>],
        wanted: Wanted,
        goal: Goal,
        outcome: Outcome,
    ) -> Result<()> {
        let Some(&first) = queries.first() else { return Ok(()) };
        let mut collector = Collector::new(space, first, goal);
        let mut measure = |at: usize, list: Option<(&[u32], f64)>, stand_in: Option<(u32, f64)>| {
            let Some((rows, cost)) = list else {
                outcome(at, None);
                return Ok(());
            };
            collector.restart(queries[at]);
            collector.cost = cost;
            collector.scan(rows);
            collector.settle()?;
            match (collector.found(), stand_in) {
                (found, Some((row, distance))) if found.hits.is_empty() => {
                    let hits = vec![space.hit(row, Distance::new(distance))];
                    outcome(at, Some(&Found { hits, ..*found }));
                }
                (found, _) => outcome(at, Some(found)),
            }
            Ok(())
        };
        match self.strategy_for(wanted) {
            Strategy::Net(net) => {
                let cost = cost::grids(space.points.dim(), net.grids());
                net.catch(space, queries.iter().map(|query| query.point), |at, rows| {
                    measure(at, rows.map(|rows| (rows, cost)), None)
                })
            }
            Strategy::Tree => (0..queries.len()).try_for_each(|at| measure(at, None, None)),
            Strategy::Recursion => queries.iter().enumerate().try_for_each(|(at, &query)| {
                ask(space, query, wanted, |asker| match self.scheme.shortlist(asker)? {
                    Some(list) => measure(at, Some((list.rows(), list.cost)), list.stand_in),
                    None => measure(at, None, None),
                })
            }),
        }
    }

    pub fn explain<T: Scalar>(
        &self,
        space: Space<T>,
        query: Query<T>,
        wanted: Wanted,
    ) -> Result<Vec<Step>> {
        let exactly = || exact_step(space, query.point, self.radius());
        match self.strategy_for(wanted) {
            Strategy::Net(net) => {
                let mut steps = Vec::new();
                net.catch(space, [query.point].into_iter(), |_, rows| {
                    let measured = rows.unwrap_or_default().iter().copied();
                    steps.push(step(Action::Grid, space, query.point, self.radius(), measured));
                    steps.extend(rows.is_none().then(exactly));
                    Ok(())
                })?;
                Ok(steps)
            }
            Strategy::Tree => Ok(vec![exactly()]),
            Strategy::Recursion => ask(space, query, wanted, |asker| self.scheme.explain(asker)),
        }
    }
}

/// Puts a query in the recursion's terms.
fn ask<T: Scalar, R>(
    space: Space<T>,
    query: Query<T>,
    wanted: Wanted,
    task: impl FnOnce(Asker) -> R,
) -> R {
    let point = &plain(space, query.point);
    let distance = &|row| space.metric.distance(query.point, space.row(row));
    task(Asker { rows: &space, point, p: space.metric.p(), distance, radius: query.radius, wanted })
}

/// Exact search of all the rows.
pub(super) fn exact_step<T: Scalar>(space: Space<T>, query: &[T], radius: f64) -> Step {
    let rows = space.points.len();
    Step { rows, ..step(Action::Scan, space, query, radius, 0..rows as u32) }
}

fn step<T: Scalar>(
    action: Action,
    space: Space<T>,
    query: &[T],
    radius: f64,
    rows: impl ExactSizeIterator<Item = u32>,
) -> Step {
    let (p, measured) = (space.metric.p(), rows.len());
    let distance =
        rows.map(|row| space.metric.distance(query, space.row(row))).fold(f64::INFINITY, f64::min);
    Step { measured, ..Step::new(action, radius, 0, p, distance) }
}
