//! The graph as part of an index: whether to have one, and whether a call should use it.

use super::Method;
use super::calibration::{Cache, Calibration, Trial};
use crate::error::Result;
use crate::exact::{Space, Tree};
use crate::graph::Graph;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::random;

pub(super) const DEFAULT_RECALL: f64 = 0.95;
/// The k at which "auto" judges whether a graph would be used.
const TYPICAL_K: usize = 10;
/// "auto" tries a graph only if exact search costs this many times the easiest walk.
const WORTH_TRYING: f64 = 3.0;
/// Below this many rows a sample says too little, and exact search is quick anyway.
const LEAST_ROWS: usize = 1000;
/// Past this dimension a sum of squared byte gaps could overflow.
const MOST_COLUMNS: usize = 1 << 15;
const MOST_TUNING_QUERIES: usize = 2000;

pub(super) struct Approximate<T> {
    pub graph: Graph,
    seed: u64,
    /// The user's own queries, which replace stored rows in calibration. May be empty.
    tuning: Vec<T>,
    pub cache: Cache,
}

impl<T: Scalar> Approximate<T> {
    /// None if the index is better off without a graph.
    pub fn build(
        space: Space<T>,
        tree: &Tree<T>,
        method: Method,
        seed: u64,
        work: Work,
    ) -> Result<Option<Self>> {
        let (points, p) = (space.points, space.metric.p());
        let least_rows = if method == Method::Auto { LEAST_ROWS } else { 1 };
        if !matches!(method, Method::Auto | Method::Graph)
            || points.len() < least_rows
            || points.dim() > MOST_COLUMNS
        {
            return Ok(None);
        }
        let trial = Trial::of_stored_rows(space, tree, TYPICAL_K, seed, work)?;
        if method == Method::Auto
            && trial.exact_cost() < WORTH_TRYING * Graph::least_cost(points.dim(), TYPICAL_K)
        {
            return Ok(None);
        }
        let graph = Graph::build(points, tree, p, work)?;
        let effort = trial.effort_for(&graph, DEFAULT_RECALL, work)?;
        let cache = Cache::default();
        cache.insert(Calibration { p, k: TYPICAL_K, recall: DEFAULT_RECALL, effort });
        Ok((method == Method::Graph || effort.is_some()).then_some(Self {
            graph,
            seed,
            tuning: Vec::new(),
            cache,
        }))
    }

    pub fn tune(&mut self, queries: Points<T>) {
        let sample =
            random::sample(queries.len(), MOST_TUNING_QUERIES, &mut random::stream(self.seed, 0));
        self.tuning = sample.into_iter().flat_map(|row| queries.row(row)).copied().collect();
        self.cache = Cache::default();
    }

    /// The calibration if it takes no measuring to know it.
    pub fn known(&self, space: Space<T>, k: usize, recall: f64) -> Option<Calibration> {
        let (p, points) = (space.metric.p(), space.points);
        let is_hopeless = Graph::least_cost(points.dim(), k.min(points.len()))
            >= crate::cost::rows(points.dim(), points.len()) / 4.0;
        if is_hopeless {
            Some(Calibration { p, k, recall, effort: None })
        } else {
            self.cache.get(p, k, recall)
        }
    }

    pub fn calibrate(
        &self,
        space: Space<T>,
        tree: &Tree<T>,
        k: usize,
        recall: f64,
        work: Work,
    ) -> Result<Calibration> {
        let queries: Vec<&[T]> = Points::trusted(&self.tuning, space.points.dim()).rows().collect();
        let trial = match queries.is_empty() {
            true => Trial::of_stored_rows(space, tree, k, self.seed, work)?,
            false => Trial::of_queries(space, tree, &queries, k, work)?,
        };
        let effort = trial.effort_for(&self.graph, recall, work)?;
        let made = Calibration { p: space.metric.p(), k, recall, effort };
        self.cache.insert(made);
        Ok(made)
    }

    pub fn bytes(&self) -> usize {
        self.graph.bytes() + size_of_val(&*self.tuning)
    }
}
