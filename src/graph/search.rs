//! Answering a query: a walk on codes, an exact rerank, and a check that the answer is credible.

use bytemuck::{Pod, Zeroable};

use super::Graph;
use super::beam::{BeamQueries, Ratio, SPARE, StoppingRule, Terms, VisitedList};
use super::prune::Candidate;
use super::score::Scorer;
use super::twins::MOST_TWINS;
use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::cost;
use crate::search::{Barred, Collector, Found, Goal, Query, Space};
use crate::tree::Forest;

/// The most queries in one parallel step.
const STEP_QUERIES: usize = 256;
/// Narrower beams than this save no time.
const LEAST_WIDTH: usize = 12;
/// A rerank grows by a row for this many hops, so that a longer walk gets a more careful one.
const HOPS_PER_RERANK: usize = 32;
/// Distances below this many steps in each coordinate are mostly rounding.
const RESOLUTION: f64 = 0.5;
/// A query this many times farther from its best row than the other rows found are is not among
/// them: the walk is stuck in the wrong cluster, or the query is far from all data.
const STRANDED: f64 = 2.0;

/// What a call asks of the graph.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// It must keep some rows, and not all.
    pub goal: Goal<'a>,
    pub stop: Stop<'a>,
    /// A walk that has cost this much is given up.
    pub budget: f64,
    /// An answer whose k-th row is farther than this is not trusted.
    pub reach: f64,
}

impl<'a> Request<'a> {
    pub fn new(goal: Goal<'a>, stop: Stop<'a>) -> Self {
        Self { goal, stop, budget: f64::INFINITY, reach: f64::INFINITY }
    }
}

/// A walk follows the nearest vertex that it has not followed yet, until that is too far.
#[derive(Clone, Copy)]
pub(crate) enum Stop<'a> {
    /// Farther than the best so many.
    Width(usize),
    /// More than 1 + margin times as far as the best of this rank, times its region's factor.
    Margins { rank: usize, margins: &'a [Margin], regions: &'a [Region] },
    /// Farther than the k-th best, once the query's targets have been seen. A walk that spends its
    /// budget first still answers.
    Targets,
}

/// A run of the largest tree's blocks. They are listed in order.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Region {
    pub last_place: u32,
    pub factor: f32,
}

/// The margin for walks whose k-th best is at most `below`, as [`Attempt::kth`] measures it. They
/// are listed by ascending `below`, and beyond the last the margin is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Margin {
    pub below: f32,
    pub margin: f32,
}

/// A query, with what a trial may add.
#[derive(Clone, Copy)]
pub(crate) struct GraphQuery<'a, T> {
    pub query: Query<'a, T>,
    /// Rows to walk without, as if they had been removed.
    pub hidden: &'a [u32],
    /// For [`Stop::Targets`]: the rows to see, and the cost to reach in any case.
    pub targets: &'a [u32],
    pub least_cost: f64,
}

impl<'a, T> GraphQuery<'a, T> {
    pub fn new(query: Query<'a, T>) -> Self {
        Self { query, hidden: &[], targets: &[], least_cost: 0.0 }
    }
}

/// A walk that has just ended.
pub(super) struct Finished<'a> {
    pub number: usize,
    pub attempt: Attempt,
    pub scorer: Scorer,
    pub visited: &'a VisitedList,
    /// Whether a vertex has a row that the query may find.
    pub wants: &'a dyn Fn(u32) -> bool,
}

/// The rows that a search measures in any case.
pub(super) fn least_reranked(k: usize, hops: usize) -> usize {
    k + SPARE + hops / HOPS_PER_RERANK
}

/// The graph's answer to one query.
pub(crate) struct Attempt {
    /// None if the graph declines the query, which is then better left to the tree.
    pub answer: Option<Found>,
    /// The distance to the k-th best vertex, in the codes' own unit.
    pub kth: f32,
    pub scored: usize,
}

impl Graph {
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[GraphQuery<T>],
        request: Request,
        work: Work,
    ) -> Result<Vec<Attempt>> {
        self.attempt_each((space, forest), queries, request, work, &|walk| walk.attempt)
    }

    /// Returns what `summarise` makes of each walk.
    pub(super) fn attempt_each<T: Scalar, R: Send>(
        &self,
        (space, forest): (Space<T>, &Forest<T>),
        queries: &[GraphQuery<T>],
        request: Request,
        work: Work,
        summarise: &(dyn Fn(Finished) -> R + Sync),
    ) -> Result<Vec<R>> {
        request.goal.expect_answers(queries.len(), space)?;
        let scorer = self.codes.scorer(space.metric.backend(), space.metric.p());
        let (rank, ratios) = request.stop.rank_and_ratios(request.goal.keep, scorer);
        let most_scored = self.scored_for(request.budget);
        let rule =
            StoppingRule { scorer, rank: rank.min(self.links.len()), ratios: &ratios, most_scored };
        let resolution =
            RESOLUTION * self.codes.step * (space.points.dim() as f64).powf(1.0 / space.metric.p());

        // In the tree's order, each walk finds in the cache much of what the last ones read.
        let turns = forest.in_order(space, queries.len(), |number| queries[number].query, work)?;
        // Regions differ in difficulty, so threads need many steps to end together.
        let steps = if work.threads() == 1 { 1 } else { 12 * work.threads() };
        let step = queries.len().div_ceil(steps).clamp(32, STEP_QUERIES);
        let steps = work.map(turns.chunks(step), |turns| {
            let mut results = Vec::with_capacity(turns.len());
            let mut searcher = Searcher {
                graph: self,
                forest,
                space,
                rule: &rule,
                request,
                resolution,
                queries,
                turns,
                candidates: Vec::new(),
                finished: &mut |walk| results.push((walk.number, summarise(walk))),
            };
            self.walk(&rule, &mut searcher, work)?;
            work.advance(turns.len());
            Ok(results)
        })?;
        let mut results = Vec::from_iter(queries.iter().map(|_| None));
        steps.into_iter().flatten().for_each(|(number, result)| results[number] = Some(result));
        Ok(results.into_iter().flatten().collect())
    }

    /// The vertices that a walk scores for a cost, at about ten a hop.
    fn scored_for(&self, budget: f64) -> usize {
        (budget / (cost::code(self.codes.width) + cost::HOP / 10.0)) as usize
    }

    /// A group too large to look through counts as having one, so that the rerank finds it too large.
    #[inline]
    fn has_row_for<T: Scalar>(&self, space: Space<T>, barred: Barred, vertex: u32) -> bool {
        self.twins.group(vertex).enumerate().any(|(twin, row)| {
            twin == MOST_TWINS || (space.admits(row) && !barred.contains(space.id_order(row)))
        })
    }
}

impl Stop<'_> {
    fn rank_and_ratios(self, k: usize, scorer: Scorer) -> (usize, Vec<Ratio>) {
        let (rank, margins) = match self {
            Self::Width(width) => {
                return (width.max(k + SPARE).max(LEAST_WIDTH), vec![Ratio::constant(1.0)]);
            }
            Self::Targets => return (k, vec![Ratio::constant(1.0)]),
            Self::Margins { rank, margins, .. } => (rank, margins),
        };
        let mut ratios: Vec<Ratio> = Vec::with_capacity(margins.len());
        for &Margin { below, margin } in margins {
            let (below, follow) = (scorer.power(below), scorer.power(1.0 + margin));
            match ratios.last_mut() {
                Some(last) if last.follow == follow => last.below = below,
                last => {
                    let keep = last.map_or(1.0, |last| last.keep).max(follow);
                    ratios.push(Ratio { below, follow, keep });
                }
            }
        }
        if let Some(&last) = ratios.last().filter(|last| last.below < f32::INFINITY) {
            ratios.push(Ratio { below: f32::INFINITY, follow: 1.0, ..last });
        }
        (rank, ratios)
    }
}

struct Searcher<'a, T> {
    graph: &'a Graph,
    forest: &'a Forest<T>,
    space: Space<'a, T>,
    rule: &'a StoppingRule<'a>,
    request: Request<'a>,
    resolution: f64,
    queries: &'a [GraphQuery<'a, T>],
    /// For each query, its place in the tree and the number of its asked.
    turns: &'a [(usize, usize)],
    candidates: Vec<Candidate>,
    finished: &'a mut dyn FnMut(Finished),
}

impl<T: Scalar> BeamQueries for Searcher<'_, T> {
    fn count(&self) -> usize {
        self.turns.len()
    }

    fn prepare(&mut self, query: usize, code: &mut [u8], entries: &mut Vec<u32>) {
        let (place, number) = self.turns[query];
        let asked = self.queries[number];
        self.graph.codes.encode(self.space.metric, asked.query.point, code);
        self.forest.rows_like(self.space, asked.query.point, place, false, entries);
    }

    fn terms(&self, query: usize) -> Terms<'_> {
        let (place, number) = self.turns[query];
        let GraphQuery { hidden, targets, least_cost, .. } = self.queries[number];
        let regions =
            if let Stop::Margins { regions, .. } = self.request.stop { regions } else { &[] };
        let region = regions.iter().find(|region| place <= region.last_place as usize);
        let slack = region.map_or(1.0, |region| self.rule.scorer.power(region.factor));
        Terms { hidden, targets, least_scored: self.graph.scored_for(least_cost), slack }
    }

    fn is_filtered(&self) -> bool {
        self.space.admitted.is_some() || !self.queries[0].query.barred.is_empty()
    }

    fn wants(&self, query: usize, vertex: u32) -> bool {
        self.graph.has_row_for(self.space, self.queries[self.turns[query].1].query.barred, vertex)
    }

    fn finish(&mut self, query: usize, visited: &VisitedList) {
        let asked = self.queries[self.turns[query].1].query;
        // The radius is applied last: credibility is judged on the k nearest, however far.
        let (goal, unbounded) = (self.request.goal, Query { radius: f64::INFINITY, ..asked });
        let mut collector = Collector::new(self.space, unbounded, Goal::nearest(goal.keep));
        let beside = if visited.gave_up && !matches!(self.request.stop, Stop::Targets) {
            None
        } else {
            self.rerank(query, visited, &mut collector)
        };
        let mut found = collector.finish();
        let is_credible =
            beside.is_some_and(|beside| self.is_credible(asked.point, &found, beside));
        found.hits.retain(|hit| hit.distance.value() <= goal.radius.min(asked.radius));
        let answer = is_credible.then_some(found);
        let kth = self.rule.scorer.root(visited.at_rank(self.rule.rank));
        let (number, attempt) =
            (self.turns[query].1, Attempt { answer, kth, scored: visited.scored() });
        let (graph, space, is_filtered) = (self.graph, self.space, self.is_filtered());
        let wants = &|vertex| !is_filtered || graph.has_row_for(space, asked.barred, vertex);
        (self.finished)(Finished { number, attempt, scorer: self.rule.scorer, visited, wants });
    }
}

impl<T: Scalar> Searcher<'_, T> {
    /// Measures the rows seen in the order of their scores, until the next could not enter the
    /// answer even if its code overstated its distance a little more than any so far. Returns a few
    /// of the last that it had to measure, or nothing if a group of twins is too large.
    fn rerank(
        &mut self,
        query: usize,
        visited: &VisitedList,
        collector: &mut Collector<T>,
    ) -> Option<[u32; 4]> {
        let (StoppingRule { scorer, rank, .. }, space, k) =
            (*self.rule, self.space, self.request.goal.keep);
        let at_least = least_reranked(k, visited.hops.len());
        let (mut done, mut beside) = (0, None);
        // True distances over estimates: the least, the greatest, and one that no row should pass.
        let (mut least, mut most, mut safe) = (f64::INFINITY, 0.0_f64, f64::INFINITY);
        let (mut low, mut high) = (-1.0, visited.bar.max(visited.at_rank(rank + SPARE)));
        let mut candidates = std::mem::take(&mut self.candidates);
        'widening: while high > low {
            visited.between(low, high, &mut candidates);
            if self.is_filtered() {
                candidates.retain(|candidate| self.wants(query, candidate.vertex()));
            }
            for candidate in space.fetching(&candidates, Candidate::vertex) {
                let estimate = f64::from(scorer.root(candidate.score()));
                if done >= at_least && estimate * safe > collector.bound() {
                    break 'widening;
                }
                if done < at_least {
                    beside.get_or_insert([candidate.vertex(); 4])[done % 4] = candidate.vertex();
                }
                for (twin, row) in self.graph.twins.group(candidate.vertex()).enumerate() {
                    if twin == MOST_TWINS {
                        return None;
                    }
                    if collector.admits(row) {
                        let ratio = collector.measure(row) / estimate;
                        // The nearest rows' codes err the most, and say little about the others'.
                        (least, most) = if done <= k / 2 {
                            (ratio, ratio)
                        } else {
                            (least.min(ratio), most.max(ratio))
                        };
                        safe = (least - (most - least) / 4.0).max(least / 2.0);
                    }
                }
                done += 1;
            }
            (low, high) = (high, scorer.power((collector.bound() / safe) as f32));
        }
        self.candidates = candidates;
        beside
    }

    fn is_credible(&self, query: &[T], found: &Found, beside: [u32; 4]) -> bool {
        let (Some(best), Some(worst)) =
            (found.hits.first(), found.hits.get(self.request.goal.keep - 1))
        else {
            return false;
        };
        let (space, codes) = (self.space, &self.graph.codes);
        let from_best = |row| space.metric.distance(space.row(best.row), space.row(row));
        // Codes must be fine enough to rank these rows, and must not have wrapped round on the way.
        let gap = space.metric.largest_gap(query, space.row(worst.row));
        (self.resolution..=self.request.reach).contains(&worst.distance.value())
            && gap <= (codes.grain.half_turn() + 1.0) * codes.step
            && beside.into_iter().any(|row| best.distance.value() <= STRANDED * from_best(row))
    }
}
