//! The calls that search an index.

use super::options::Accuracy;
use super::{Index, Neighbors, Options};
use crate::error::{Error, Result, require};
use crate::exact::{Found, Goal, Quota, Space};
use crate::graph::{Graph, Request};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{MAX_RESULTS, Points, check_result_size};
use crate::proven::Step;

/// Queries answered at a time, which bounds the memory beside the result's own.
const BATCH_QUERIES: usize = 1 << 14;
/// A listing that grows past this many entries is counted before it is given more memory.
const UNCOUNTED_RESULTS: usize = 1 << 23;

impl<T: Scalar> Index<T> {
    /// The `k` nearest rows to each query, padded with missing neighbours if there are fewer.
    ///
    /// [`Method::Mazur`](super::Method::Mazur) looks only within its radius.
    pub fn search(&self, queries: Points<T>, k: usize, options: Options) -> Result<Neighbors> {
        require(k >= 1, "k", "at least 1", k)?;
        let accuracy = options.accuracy(self.method)?;
        check_result_size(queries.len().max(1), k, "use a smaller k or fewer queries at a time")?;
        let call = self.call(queries, options)?;
        let walk = self.graph_for(&call, k, accuracy)?;
        let goal = Goal { radius: self.largest_radius(), eps: options.eps, ..Goal::nearest(k) };
        call.run(|space, work| {
            let mut neighbors = Neighbors::with_capacity(queries.len(), queries.len() * k);
            let find = |batch: &[&[T]]| match walk {
                Some((graph, request)) => graph.search(space, &self.tree, batch, request, work),
                None => self.find(space, batch, goal, work),
            };
            in_batches(queries, work, find, |found| neighbors.push(&found, k))?;
            Ok(neighbors)
        })
    }

    /// The rows at most `radius` from each query.
    pub fn within(&self, queries: Points<T>, radius: f64, options: Options) -> Result<Neighbors> {
        self.check_radius(radius)?;
        self.call(queries, options)?.run(|space, work| {
            let gather = |goal: Goal, cap| {
                let (quota, mut neighbors) =
                    (Quota::new(cap), Neighbors::with_capacity(queries.len(), 0));
                let find = |batch: &[&[T]]| {
                    self.find(space, batch, Goal { quota: Some(&quota), ..goal }, work)
                };
                in_batches(queries, work, find, |found| neighbors.push(&found, 0))
                    .map(|()| neighbors)
            };
            match gather(Goal::within(radius), UNCOUNTED_RESULTS) {
                Err(Error::ResultTooLarge { .. }) => {
                    gather(Goal::count(radius), MAX_RESULTS)?;
                    gather(Goal::within(radius), MAX_RESULTS)
                }
                listed => listed,
            }
        })
    }

    /// How many rows [`within`](Self::within) would list for each query.
    pub fn count_within(
        &self,
        queries: Points<T>,
        radius: f64,
        options: Options,
    ) -> Result<Vec<usize>> {
        self.check_radius(radius)?;
        self.call(queries, options)?.run(|space, work| {
            let mut counts = Vec::with_capacity(queries.len());
            let find = |batch: &[&[T]]| self.find(space, batch, Goal::count(radius), work);
            in_batches(queries, work, find, |found| counts.push(found.count))?;
            Ok(counts)
        })
    }

    /// The (c, r) query: for each query one row within the [guarantee](Self::guarantee)'s factor
    /// times its radius, or a missing neighbour if none was found.
    pub fn near(&self, queries: Points<T>, options: Options) -> Result<Neighbors> {
        let scheme = self.scheme("near")?;
        self.call(queries, options)?.run(|space, work| {
            let mut neighbors = Neighbors::with_capacity(queries.len(), queries.len());
            let find = |batch: &[&[T]]| scheme.near(space, &self.tree, batch, work);
            in_batches(queries, work, find, |found| neighbors.push(&found, 1))?;
            Ok(neighbors)
        })
    }

    /// The steps that [`near`](Self::near) takes for a query, or if `within` is set, those of
    /// [`within`](Self::within) and [`search`](Self::search).
    pub fn explain(&self, query: &[T], within: bool) -> Result<Vec<Step>> {
        let scheme = self.scheme("explain")?;
        Points::new(query, query.len())?.check("query", self.dim)?;
        Ok(scheme.explain(Space::new(self.points(), &self.metric), query, within))
    }

    fn largest_radius(&self) -> f64 {
        self.scheme.as_ref().map_or(f64::INFINITY, |scheme| scheme.guarantee().radius)
    }

    fn check_radius(&self, radius: f64) -> Result<()> {
        require(radius >= 0.0, "radius", "at least 0", radius)?;
        let largest = self.largest_radius();
        require(
            radius <= largest,
            "radius",
            format_args!("at most the index's own, {largest}"),
            radius,
        )
    }

    fn find(
        &self,
        space: Space<T>,
        queries: &[&[T]],
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        match &self.scheme {
            Some(scheme) => scheme.report(space, &self.tree, queries, goal, work),
            None => self.tree.search(space, queries, goal, work),
        }
    }

    /// The graph and what to ask of it, unless the call is better answered exactly.
    fn graph_for(
        &self,
        call: &Call<T>,
        k: usize,
        accuracy: Accuracy,
    ) -> Result<Option<(&Graph, Request)>> {
        let Some(approximate) = &self.approximate else { return Ok(None) };
        let effort = match accuracy {
            Accuracy::Exact => None,
            Accuracy::Effort(effort) => Some(effort),
            Accuracy::Recall(recall) => match approximate.known(call.space(), k, recall) {
                Some(known) => known.effort,
                None => {
                    let calibrate = |work: Work| {
                        approximate.calibrate(call.space(), &self.tree, k, recall, work)
                    };
                    call.execution.run(false, calibrate)?.effort
                }
            },
        };
        Ok(effort.map(|effort| (&approximate.graph, Request { k, effort })))
    }

    /// Checks what all calls share.
    fn call<'a>(&'a self, queries: Points<T>, options: Options<'a>) -> Result<Call<'a, T>> {
        queries.check("queries", self.dim)?;
        let other_metric = options.p.filter(|&p| p != self.p()).map(Metric::new).transpose()?;
        if other_metric.is_some() && self.scheme.is_some() {
            return Err(self.method.refuses("another p", "use method \"exact\" or \"auto\""));
        }
        let mut execution = options.execution;
        execution.threads = execution.threads.or(self.threads);
        let brief = queries.len() == 1 || is_brief(&[queries.len(), self.len(), self.dim]);
        Ok(Call { index: self, other_metric, execution, brief })
    }
}

/// Where and how one call searches.
struct Call<'a, T: Scalar> {
    index: &'a Index<T>,
    other_metric: Option<Metric<T>>,
    execution: Execution<'a>,
    brief: bool,
}

impl<T: Scalar> Call<'_, T> {
    fn space(&self) -> Space<'_, T> {
        Space::new(self.index.points(), self.other_metric.as_ref().unwrap_or(&self.index.metric))
    }

    fn run<R: Send>(&self, task: impl FnOnce(Space<T>, Work) -> Result<R> + Send) -> Result<R> {
        self.execution.run(self.brief, |work| task(self.space(), work))
    }
}

fn in_batches<T>(
    queries: Points<T>,
    work: Work,
    find: impl Fn(&[&[T]]) -> Result<Vec<Found>>,
    mut take: impl FnMut(Found),
) -> Result<()> {
    work.begin("search", queries.len());
    let mut rows = queries.rows();
    while rows.len() > 0 {
        let batch: Vec<&[T]> = rows.by_ref().take(BATCH_QUERIES).collect();
        find(&batch)?.into_iter().for_each(&mut take);
    }
    Ok(())
}
