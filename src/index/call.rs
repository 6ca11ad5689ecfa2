//! One call's metric, rows and threads, and the choice of what answers it.

use super::options::Accuracy;
use super::{Index, Options};
use crate::cost;
use crate::error::{Result, require};
use crate::exact::{self, Found, Goal, Space};
use crate::graph::{Graph, Reach, Request};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::Points;
use crate::row_set::RowSet;

/// A filtered walk is given up at this many times the cost of exact search.
const PATIENCE: f64 = 2.0;

pub(super) struct Call<'a, T: Scalar> {
    index: &'a Index<T>,
    other_metric: Option<Metric<T>>,
    filter: Option<Filter>,
    execution: Execution<'a>,
    brief: bool,
}

struct Filter {
    rows: RowSet,
    count: usize,
    /// The rows again, if they are so few that scanning them beats the tree.
    short_list: Option<Vec<u32>>,
}

impl<'a, T: Scalar> Call<'a, T> {
    pub fn new(index: &'a Index<T>, queries: Points<T>, options: Options<'a>) -> Result<Self> {
        queries.check("queries", index.dim())?;
        let other_metric = options.p.filter(|&p| p != index.p()).map(Metric::new).transpose()?;
        if let Some(other) = &other_metric {
            if index.method.is_proven() {
                return Err(index.method.refuses("another p", "use method \"exact\" or \"auto\""));
            }
            let own = format_args!("{}, because the index has weights", index.p());
            require(index.metric.scales().is_none(), "p", own, other.p())?;
        }
        let filter = options.allow.map(|ids| {
            let rows: RowSet = ids.iter().filter_map(|&id| index.store.row(id)).collect();
            let count = rows.len();
            let is_short =
                cost::scan(index.dim(), count) <= cost::sift_all(index.dim(), index.len());
            Filter { short_list: is_short.then(|| rows.iter().collect()), rows, count }
        });
        let brief = queries.len() == 1 || is_brief(&[queries.len(), index.len(), index.dim()]);
        Ok(Self {
            index,
            other_metric,
            filter,
            execution: index.on_own_threads(options.execution),
            brief,
        })
    }

    fn unfiltered(&self) -> Space<'_, T> {
        self.index.store.space(self.other_metric.as_ref().unwrap_or(&self.index.metric))
    }

    pub fn space(&self) -> Space<'_, T> {
        let space = self.unfiltered();
        Space {
            admitted: self.filter.as_ref().map(|filter| &filter.rows).or(space.admitted),
            ..space
        }
    }

    pub fn run<R: Send>(&self, task: impl FnOnce(Work) -> Result<R> + Send) -> Result<R> {
        self.execution.run(self.brief, task)
    }

    /// Answers through the ladder if there is one, and otherwise exactly.
    pub fn find(&self, queries: &[&[T]], goal: Goal, work: Work) -> Result<Vec<Found>> {
        match self.index.ladder().filter(|_| self.short_list().is_none()) {
            Some(ladder) => ladder.report(self.space(), &self.index.forest, queries, goal, work),
            None => self.find_exactly(queries, goal, work),
        }
    }

    pub fn find_exactly(&self, queries: &[&[T]], goal: Goal, work: Work) -> Result<Vec<Found>> {
        match self.short_list() {
            Some(rows) => exact::scan(self.space(), rows, queries, goal, work),
            None => self.index.forest.search(self.space(), queries, goal, work),
        }
    }

    fn short_list(&self) -> Option<&[u32]> {
        self.filter.as_ref()?.short_list.as_deref()
    }

    /// The graph and what to ask of it, unless the call is better answered exactly.
    pub fn walk(&self, k: usize, accuracy: Accuracy) -> Result<Option<(&'a Graph, Request)>> {
        let (Index { graph, calibrator, forest, .. }, space) = (self.index, self.unfiltered());
        let (graph, recall) = match (graph, accuracy) {
            (None, _) | (_, Accuracy::Exact | Accuracy::Proven) => return Ok(None),
            (Some(graph), Accuracy::Effort(effort)) => {
                return Ok(Some((
                    graph,
                    Request { k, effort, budget: f64::INFINITY, reach: Reach::ANY },
                )));
            }
            (Some(graph), Accuracy::Recall(recall)) => (graph, recall),
        };
        // A filtered walk goes on until its beam is full of admitted rows, which keeps the recall
        // and multiplies the cost by about this much.
        let dim = self.index.dim();
        let rarity = self
            .filter
            .as_ref()
            .map_or(1.0, |filter| self.index.len() as f64 / filter.count as f64);
        let by_scan =
            self.filter.as_ref().map_or(f64::INFINITY, |filter| cost::scan(dim, filter.count));
        if Graph::least_cost(dim, k) * rarity >= by_scan {
            return Ok(None);
        }
        let calibration = calibrator.known(space, k, recall).map_or_else(
            || {
                let calibrate = |work: Work| {
                    calibrator.trial(space, forest, k, work)?.calibrate(graph, recall, work)
                };
                self.execution.run(false, calibrate).inspect(|&made| calibrator.remember(made))
            },
            Ok,
        )?;
        // The tree also slows as admitted rows get rarer, though far less.
        let exact_cost = by_scan.min(calibration.exact_cost * rarity.powf(0.25));
        let budget = if self.filter.is_some() { PATIENCE * exact_cost } else { f64::INFINITY };
        let effort = calibration.effort.filter(|_| calibration.graph_cost * rarity < exact_cost);
        Ok(effort.map(|effort| (graph, Request { k, effort, budget, reach: calibration.reach })))
    }
}
