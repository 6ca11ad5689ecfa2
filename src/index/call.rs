//! One call's metric, rows and threads, and the choice of what answers it.

use super::audit::Audit;
use super::calibration::Calibration;
use super::options::Accuracy;
use super::trial::{PATIENCE, Subject};
use super::{Index, Options};
use crate::cost;
use crate::error::{Result, require};
use crate::exact::{self, Found, Goal, Query, Space};
use crate::graph::{Graph, Probe, Request, Stop};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::Points;
use crate::row_set::RowSet;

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

/// How a call goes through the graph.
pub(super) enum Walk {
    Width(usize),
    Calibrated { calibration: Calibration, budget: f64 },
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
    pub fn find(&self, queries: &[Query<T>], goal: Goal, work: Work) -> Result<Vec<Found>> {
        match self.index.ladder().filter(|_| self.short_list().is_none()) {
            Some(ladder) => ladder.report(self.space(), &self.index.forest, queries, goal, work),
            None => self.find_exactly(queries, goal, work),
        }
    }

    pub fn find_exactly(&self, queries: &[Query<T>], goal: Goal, work: Work) -> Result<Vec<Found>> {
        match self.short_list() {
            Some(rows) => exact::scan(self.space(), rows, queries, goal, work),
            None => self.index.forest.search(self.space(), queries, goal, work),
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

    /// What to ask of the graph, unless the call is better answered exactly.
    pub fn walk(&self, k: usize, accuracy: Accuracy) -> Result<Option<Walk>> {
        let (Index { graph, calibrator, forest, .. }, space) = (self.index, self.unfiltered());
        let (graph, recall) = match (graph, accuracy) {
            (None, _) | (_, Accuracy::Exact | Accuracy::Proven) => return Ok(None),
            (Some(_), Accuracy::Effort(effort)) => return Ok(Some(Walk::Width(effort))),
            (Some(graph), Accuracy::Recall(recall)) => (graph, recall),
        };
        let (dim, rarity) = (self.index.dim(), self.rarity());
        let by_scan =
            self.filter.as_ref().map_or(f64::INFINITY, |filter| cost::scan(dim, filter.count));
        if Graph::least_cost(dim, k) * rarity >= by_scan {
            return Ok(None);
        }
        let calibration = calibrator.known(space, k, recall).map_or_else(
            || {
                let subject = Subject { space, forest, graph };
                let calibrate = |work: Work| calibrator.calibrate(subject, k, recall, work);
                self.execution.run(false, calibrate).inspect(|&made| calibrator.remember(made))
            },
            Ok,
        )?;
        // The tree also slows as admitted rows get rarer, though far less.
        let exact_cost = by_scan.min(calibration.exact_cost * rarity.powf(0.25));
        let pays = calibration.effort.is_some() && calibration.graph_cost * rarity < exact_cost;
        Ok(pays.then_some(Walk::Calibrated { calibration, budget: PATIENCE * exact_cost }))
    }

    pub fn audit(&self, walk: &Walk) -> Option<Audit> {
        match walk {
            Walk::Width(_) => None,
            Walk::Calibrated { calibration, .. } => Some(Audit::new(*calibration, self.rarity())),
        }
    }

    /// Answers through the graph, and exactly where its answer is not credible.
    pub fn find_by_walk(
        &self,
        queries: &[Query<T>],
        k: usize,
        walk: &Walk,
        audit: Option<&mut Audit>,
        work: Work,
    ) -> Result<Vec<Found>> {
        let (stop, budget, reach) = match walk {
            Walk::Width(width) => (Stop::Width(*width), f64::INFINITY, f64::INFINITY),
            Walk::Calibrated { calibration: Calibration { bands, reach, .. }, budget } => {
                (Stop::Margins(bands.as_ref().map_or(&[], |bands| &bands.margins)), *budget, *reach)
            }
        };
        let Index { graph: Some(graph), forest, .. } = self.index else {
            return self.find_exactly(queries, Goal::nearest(k), work);
        };
        let probes: Vec<_> = queries.iter().map(|&query| Probe { query, hidden: &[] }).collect();
        let attempts = graph.attempt(
            self.space(),
            forest,
            &probes,
            Request { k, stop, budget, reach },
            work,
        )?;
        if let Some(audit) = audit {
            audit.note(&attempts);
        }
        let mut answers: Vec<Found> = attempts.into_iter().map(|attempt| attempt.found).collect();
        let doubtful = queries.iter().zip(&mut answers).filter(|(_, found)| found.hits.is_empty());
        let (doubtful, places): (Vec<Query<T>>, Vec<&mut Found>) =
            doubtful.map(|(&query, found)| (query, found)).unzip();
        if !doubtful.is_empty() {
            let exact = self.find_exactly(&doubtful, Goal::nearest(k), work.quiet())?;
            places.into_iter().zip(exact).for_each(|(place, found)| *place = found);
        }
        Ok(answers)
    }
}
