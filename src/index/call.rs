//! One call's queries, metric, rows and threads, and the choice of what answers it.

use std::sync::atomic::Ordering::Relaxed;

use super::options::Accuracy;
use super::queries::Queries;
use super::{Index, Options};
use crate::error::{Result, require};
use crate::graph::{Graph, GraphQuery, Request, Stop};
use crate::memory;
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::Points;
use crate::proven::Ladder;
use crate::recall::{Audit, Calibration, Join, Kind, PATIENCE, Subject};
use crate::row_set::RowSet;
use crate::search::cost;
use crate::search::{self, Found, Goal, Query, Sink, Space};

/// Queries are answered in batches of about this many hits, which bounds the memory beside the
/// result's own, but of at least this many queries.
const BATCH_HITS: usize = 1 << 21;
const BATCH_QUERIES: usize = 1 << 14;

/// Hands a batch's answers to a sink.
fn pour(sink: Sink) -> impl FnOnce(Vec<Found>) {
    move |answers| answers.iter().enumerate().for_each(|(number, found)| sink(number, found))
}

pub(super) struct Call<'a, T: Scalar> {
    index: &'a Index<T>,
    pub queries: Queries<'a, T>,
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

impl Filter {
    fn of<T: Scalar>(ids: &[i64], index: &Index<T>) -> Result<Self> {
        index.store.ids.prepare_lookups()?;
        let rows: RowSet = ids.iter().filter_map(|&id| index.store.row(id)).collect();
        let count = rows.len();
        let is_short =
            cost::scan(index.dim(), count) <= cost::fast_scan_all(index.dim(), index.len());
        let short_list = is_short.then(|| memory::collect(count, rows.iter())).transpose()?;
        Ok(Self { rows, count, short_list })
    }
}

/// How a call goes through the graph.
#[expect(
    clippy::large_enum_variant,
    reason = "a call has one, and a single query would feel a box"
)]
pub(super) enum GraphPlan {
    Width(usize),
    Calibrated { calibration: Calibration, budget: f64 },
}

impl<'a, T: Scalar> Call<'a, T> {
    pub fn new(
        index: &'a Index<T>,
        queries: Option<Points<'a, T>>,
        options: Options<'a>,
    ) -> Result<Self> {
        let queries = Queries::new(&index.store, queries, options.exclude)?;
        let other_metric = options.p.filter(|&p| p != index.p()).map(Metric::new).transpose()?;
        if let Some(other) = &other_metric {
            if index.method.is_proven() {
                return Err(index.method.refuses("another p", "use method \"exact\" or \"auto\""));
            }
            let own = format_args!("{}, because the index has weights", index.p());
            require(index.metric.scales().is_none(), "p", own, other.p())?;
        }
        let filter = options.allow.map(|ids| Filter::of(ids, index)).transpose()?;
        let brief = queries.len() == 1 || is_brief(&[queries.len(), index.len(), index.dim()]);
        Ok(Self {
            index,
            queries,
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

    /// Has `find` answer the queries a batch at a time, and gives `sink` their numbers in the call.
    pub fn in_batches(
        &self,
        keep: usize,
        work: Work,
        sink: Sink,
        mut find: impl FnMut(&[Query<T>], Sink) -> Result<()>,
    ) -> Result<()> {
        work.begin("search", self.queries.len());
        let size = (BATCH_HITS / keep.max(16)).max(BATCH_QUERIES);
        let is_hashed = self.index.ladder().is_some_and(Ladder::is_one_net);
        self.queries.in_batches(
            (!is_hashed).then_some(&self.index.forest),
            size,
            |batch, numbers| find(batch, &|at, found| sink(numbers[at] as usize, found)),
        )
    }

    /// Answers through the proven method if there is one, and otherwise exactly.
    pub fn find(&self, queries: &[Query<T>], goal: Goal, work: Work, sink: Sink) -> Result<()> {
        match self.index.proven.as_ref().filter(|_| self.short_list().is_none()) {
            Some(proven) => {
                proven.find((self.space(), &self.index.forest), queries, goal, work, sink)
            }
            None => self.find_exactly(queries, goal, work, sink),
        }
    }

    pub fn find_exactly(
        &self,
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        match self.short_list() {
            Some(rows) => search::scan(self.space(), rows, queries, goal, work).map(pour(sink)),
            None => self.index.forest.search_into(self.space(), queries, goal, work, sink),
        }
    }

    fn short_list(&self) -> Option<&[u32]> {
        self.filter.as_ref()?.short_list.as_deref()
    }

    /// How many times rarer a filter makes the rows. A walk goes on until it has enough admitted
    /// ones, which keeps the recall and multiplies the cost by about this much.
    fn rarity(&self) -> f64 {
        self.filter.as_ref().map_or(1.0, |filter| self.index.len() as f64 / filter.count as f64)
    }

    /// The graph and what to ask of it, unless the call is better answered exactly.
    pub fn walk(&self, k: usize, accuracy: Accuracy) -> Result<Option<(&'a Graph, GraphPlan)>> {
        let (graph, recall) = match (&self.index.graph, accuracy) {
            (None, _) | (_, Accuracy::Exact | Accuracy::Proven) => return Ok(None),
            (Some(graph), Accuracy::Effort(effort)) => {
                return Ok(Some((graph, GraphPlan::Width(effort))));
            }
            (Some(graph), Accuracy::Recall(recall)) => (graph, recall),
        };
        let (dim, rarity) = (self.index.dim(), self.rarity());
        let by_scan =
            self.filter.as_ref().map_or(f64::INFINITY, |filter| cost::scan(dim, filter.count));
        if Graph::least_cost(dim, k) * rarity >= by_scan {
            return Ok(None);
        }
        let Some(calibration) = self.calibration(k, recall, self.queries.len())? else {
            return Ok(None);
        };
        // The tree also slows as admitted rows get rarer, though far less.
        let exact_cost = by_scan.min(calibration.exact_cost * rarity.powf(0.25));
        let pays = calibration.effort.is_some() && calibration.graph_cost * rarity < exact_cost;
        Ok(pays.then_some((
            graph,
            GraphPlan::Calibrated { calibration, budget: PATIENCE * exact_cost },
        )))
    }

    /// None until its sample is complete, on which this spends what so many exact queries cost.
    pub fn calibration(
        &self,
        k: usize,
        recall: f64,
        queries: usize,
    ) -> Result<Option<Calibration>> {
        let (Index { graph, calibrator, forest, .. }, space) = (self.index, self.unfiltered());
        let (rows, dim) = (space.points.len(), space.points.dim());
        let may_pay = k < rows && Graph::least_cost(dim, k) < cost::scan(dim, rows);
        let Some(graph) = graph.as_ref().filter(|_| may_pay) else { return Ok(None) };
        let (subject, exclude) = (Subject { space, forest, graph }, self.queries.exclude());
        let kind = Kind { p: space.metric.p(), k, recall, exclude };
        let query = |number| self.queries.get(number);
        let join = exclude.map(|_| -> Join<T> { (self.queries.len(), &query) });
        if let Some(rule) = calibrator.rule(subject, kind, join) {
            return Ok(Some(rule));
        }
        self.execution
            .run(queries == 1, |work| calibrator.advance(subject, kind, join, queries, work))?;
        Ok(calibrator.rule(subject, kind, join))
    }

    pub fn audit(&self, walk: &GraphPlan) -> Option<Audit> {
        match walk {
            GraphPlan::Width(_) => None,
            GraphPlan::Calibrated { calibration, .. } => {
                Some(Audit::new(*calibration, self.rarity()))
            }
        }
    }

    /// Answers through the graph, and exactly where its answer is not credible.
    pub fn find_by_walk(
        &self,
        queries: &[Query<T>],
        goal: Goal,
        (graph, walk): &(&Graph, GraphPlan),
        audit: Option<&mut Audit>,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        let (stop, budget, reach) = match walk {
            GraphPlan::Width(width) => (Stop::Width(*width), f64::INFINITY, f64::INFINITY),
            GraphPlan::Calibrated { calibration, budget } => {
                (calibration.stop(), *budget, calibration.reach)
            }
        };
        let asked = queries.iter().map(|&query| GraphQuery::new(query));
        let asked = memory::collect(queries.len(), asked)?;
        let attempts = graph.attempt(
            self.space(),
            &self.index.forest,
            &asked,
            Request { goal, stop, budget, reach },
            work,
        )?;
        if let Some(audit) = audit {
            audit.note(&attempts);
        }
        let mut declined = Vec::new();
        for (number, attempt) in attempts.iter().enumerate() {
            match &attempt.answer {
                Some(found) => sink(number, found),
                None => declined.push(number),
            }
        }
        self.index.answered_by_graph.fetch_add(queries.len() - declined.len(), Relaxed);
        self.index.forest.search_declined(
            self.space(),
            (queries, &declined),
            goal,
            work.quiet(),
            sink,
        )
    }
}
