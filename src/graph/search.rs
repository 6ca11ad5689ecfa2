//! Answering a query: a walk on codes, an exact rerank, and a check that the answer is credible.

use super::Graph;
use super::beam::{Beam, Candidate, Course};
use super::codes::HALF_TURN;
use super::twins::MOST_TWINS;
use crate::cost;
use crate::error::Result;
use crate::exact::{Collector, Forest, Found, Goal, Space};
use crate::metric::Scalar;
use crate::metric::bytes::Scorer;
use crate::parallel::Work;

/// Rerank at least this many vertices beyond k.
const EXTRA_RERANKS: usize = 2;
const LEAST_WIDTH: usize = 12;
/// The multiple of the effort that a query of unusual reach gets.
const HARD_EFFORT: usize = 3;
/// Distances below this many steps in each coordinate are mostly rounding.
const RESOLUTION: f64 = 1.0;
/// A query this many times farther from its best row than the other rows found are is not among
/// them: the walk is stuck in the wrong cluster, or the query is far from all data.
const STRANDED: f64 = 2.0;

/// What a call asks of the graph.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub k: usize,
    /// The width of the beam.
    pub effort: usize,
    /// A walk that has cost this much is given up.
    pub budget: f64,
    pub reach: Reach,
}

/// What the distance to an answer's k-th row says about the query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reach {
    /// Beyond this it is probably a hard one, and is walked again with more effort.
    pub usual: f64,
    /// Beyond this the graph is not trusted with it.
    pub known: f64,
}

impl Reach {
    pub const ANY: Self = Self { usual: f64::INFINITY, known: f64::INFINITY };
}

/// A query, and the rows that its search must do without.
#[derive(Clone, Copy)]
pub(crate) struct Probe<'a, T> {
    pub query: &'a [T],
    pub hidden: &'a [u32],
}

impl Graph {
    /// Answers each query, through `exactly` where the graph's answer is not credible.
    pub fn search<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[&[T]],
        request: Request,
        work: Work,
        exactly: impl FnOnce(&[&[T]]) -> Result<Vec<Found>>,
    ) -> Result<Vec<Found>> {
        let probes: Vec<_> = queries.iter().map(|&query| Probe { query, hidden: &[] }).collect();
        let attempts = self.attempt(space, forest, &probes, request, work)?;
        let doubtful = queries.iter().zip(&attempts).filter(|(_, found)| found.hits.is_empty());
        let doubtful: Vec<&[T]> = doubtful.map(|(&query, _)| query).collect();
        let mut exact = exactly(&doubtful)?.into_iter();
        let settle = |found: Found| {
            if found.hits.is_empty() { exact.next().unwrap_or(found) } else { found }
        };
        Ok(attempts.into_iter().map(settle).collect())
    }

    /// The graph's own answers. One that is not credible has its cost but no hits.
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        probes: &[Probe<T>],
        request: Request,
        work: Work,
    ) -> Result<Vec<Found>> {
        let scorer = Scorer::near(space.metric.backend(), space.metric.p());
        let resolution =
            RESOLUTION * self.codes.step * (space.points.dim() as f64).powf(1.0 / space.metric.p());
        let searcher = Searcher { graph: self, space, scorer, request, resolution };
        // In the tree's order, each walk finds in the cache much of what the last one read.
        let mut starts = work.map(probes.iter().enumerate(), |(number, probe)| {
            Ok((forest.rows_like(space, probe.query, false), number))
        })?;
        starts.sort_unstable_by_key(|&((place, _), number)| (place, number));
        let answers = work.map(starts, |((_, mut entries), number)| {
            work.advance(1);
            Ok((number, searcher.answer(probes[number], &mut entries)))
        })?;
        let mut in_order = vec![Found::default(); probes.len()];
        answers.into_iter().for_each(|(number, found)| in_order[number] = found);
        Ok(in_order)
    }
}

struct Searcher<'a, T> {
    graph: &'a Graph,
    space: Space<'a, T>,
    scorer: Scorer,
    request: Request,
    resolution: f64,
}

impl<T: Scalar> Searcher<'_, T> {
    fn answer(&self, probe: Probe<T>, entries: &mut [u32]) -> Found {
        let first = self.walk(probe, entries);
        if first.hits.last().is_none_or(|worst| worst.distance.value() <= self.request.reach.usual)
        {
            return first;
        }
        let effort = self.request.effort.saturating_mul(HARD_EFFORT);
        let harder = Self { request: Request { effort, ..self.request }, ..*self };
        let second =
            harder.walk(probe, &mut first.hits.iter().map(|hit| hit.row).collect::<Vec<_>>());
        Found { cost: first.cost + second.cost, ..second }
    }

    fn walk(&self, probe: Probe<T>, entries: &mut [u32]) -> Found {
        let Self { graph, space, scorer, request, .. } = *self;
        let code = &graph.codes.encode(space.metric, probe.query);
        let most_scored = (request.budget / cost::code(graph.codes.width)) as usize;
        Beam::with(graph.links.len(), |beam| {
            probe.hidden.iter().for_each(|&row| beam.hide(graph.twins.vertex(row)));
            let least_width = (request.k + EXTRA_RERANKS).max(LEAST_WIDTH);
            let width = request.effort.clamp(least_width, usize::MAX / 2);
            beam.walk(
                graph,
                &Course { scorer, code, width, admitted: space.admitted, most_scored },
                entries,
            );
            let mut collector = Collector::new(space, probe.query, Goal::nearest(request.k));
            collector.cost = cost::walk(graph.codes.width, beam.hops, beam.touched());
            let is_complete = self.rerank(beam, &mut collector);
            let mut found = collector.finish();
            if !(is_complete
                && self.is_credible(
                    probe.query,
                    &found,
                    &beam.best[..least_width.min(beam.best.len())],
                ))
            {
                found.hits.clear();
            }
            found
        })
    }

    /// Measures the beam's rows in order, until the next could not enter the answer even if its
    /// code overstated its distance as much as any so far. False if a group of twins is too large.
    fn rerank(&self, beam: &Beam, collector: &mut Collector<T>) -> bool {
        let Self { graph, space, request, .. } = *self;
        let at_least = (request.k + EXTRA_RERANKS).max(request.effort / 8);
        let mut least_ratio = f64::INFINITY;
        for (done, candidate) in space.fetching(&beam.best, Candidate::vertex).enumerate() {
            let estimate = f64::from(self.scorer.root(candidate.score()));
            if done >= at_least && estimate * least_ratio > collector.bound() {
                break;
            }
            for (twin, row) in graph.twins.group(candidate.vertex()).enumerate() {
                if twin == MOST_TWINS {
                    return false;
                }
                if space.admits(row) {
                    least_ratio = least_ratio.min(collector.measure(row) / estimate);
                }
            }
        }
        true
    }

    fn is_credible(&self, query: &[T], found: &Found, nearby: &[Candidate]) -> bool {
        let (Some(best), Some(worst)) = (found.hits.first(), found.hits.get(self.request.k - 1))
        else {
            return false;
        };
        let from_best =
            |row| self.space.metric.distance(self.space.row(best.row), self.space.row(row));
        let is_beside =
            |other: &Candidate| best.distance.value() <= STRANDED * from_best(other.vertex());
        // Codes must be fine enough to rank these rows, and must not have wrapped round on the way.
        let gap = self.space.metric.largest_gap(query, self.space.row(worst.row));
        (self.resolution..=self.request.reach.known).contains(&worst.distance.value())
            && gap <= (HALF_TURN + 1.0) * self.graph.codes.step
            && nearby.iter().rev().take(4).any(is_beside)
    }
}
