//! Answering a query: a walk on codes, an exact rerank, and a check that the answer is credible.

use super::Graph;
use super::beam::{BeamQueries, Ratio, SPARE, StoppingRule, VisitedList};
use super::prune::Candidate;
use super::score::Scorer;
use super::twins::MOST_TWINS;
use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::cost;
use crate::search::{Collector, Found, Goal, Query, Space};
use crate::tree::Forest;

/// The most queries in one parallel step.
const STEP_QUERIES: usize = 256;
/// Narrower beams than this save no time.
const LEAST_WIDTH: usize = 12;
/// A rerank grows by a row for this many hops, so that a longer walk gets a more careful one.
const HOPS_PER_RERANK: usize = 8;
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

/// A walk follows the nearest vertex that it has not followed yet, until that is too far.
#[derive(Clone, Copy)]
pub(crate) enum Stop<'a> {
    /// Farther than the best so many.
    Width(usize),
    /// More than 1 + margin times as far as the k-th best.
    Margins(&'a [Margin]),
}

/// The margin for walks whose k-th best is at most `below`, as [`Attempt::kth`] measures it. They
/// are listed by ascending `below`, and the last holds beyond it too.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Margin {
    pub below: f32,
    pub margin: f32,
}

/// A query, and the rows that its walk must do without.
#[derive(Clone, Copy)]
pub(crate) struct GraphQuery<'a, T> {
    pub query: Query<'a, T>,
    pub hidden: &'a [u32],
}

/// The graph's answer to one query.
#[derive(Clone, Default)]
pub(crate) struct Attempt {
    /// None if the graph declines the query, which is then better left to the tree.
    pub answer: Option<Found>,
    pub cost: f64,
    /// The distance to the k-th best vertex, in the codes' own unit.
    pub kth: f32,
    pub hops: usize,
    pub scored: usize,
}

impl Graph {
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        probes: &[GraphQuery<T>],
        request: Request,
        work: Work,
    ) -> Result<Vec<Attempt>> {
        request.goal.expect_answers(probes.len(), space)?;
        let scorer = self.codes.scorer(space, space.metric.p());
        let (rank, ratios) = request.stop.rank_and_ratios(request.goal.keep, scorer);
        let most_scored = (request.budget / cost::code(self.codes.width)) as usize;
        let rule =
            StoppingRule { scorer, rank: rank.min(self.links.len()), ratios: &ratios, most_scored };
        let resolution =
            RESOLUTION * self.codes.step * (space.points.dim() as f64).powf(1.0 / space.metric.p());

        // In the tree's order, each walk finds in the cache much of what the last ones read.
        let turns = forest.in_order(space, probes.len(), |number| probes[number].query, work)?;
        let step = probes.len().div_ceil(4 * work.threads()).clamp(32, STEP_QUERIES);
        let steps = work.map(turns.chunks(step), |turns| {
            let mut searcher = Searcher {
                graph: self,
                forest,
                space,
                rule: &rule,
                request,
                resolution,
                probes,
                turns,
                candidates: Vec::new(),
                attempts: vec![Attempt::default(); turns.len()],
            };
            self.walk(&rule, &mut searcher, work)?;
            work.advance(turns.len());
            Ok(searcher.attempts)
        })?;
        let mut attempts = vec![Attempt::default(); probes.len()];
        for (&(_, number), attempt) in turns.iter().zip(steps.into_iter().flatten()) {
            attempts[number] = attempt;
        }
        Ok(attempts)
    }
}

impl Stop<'_> {
    fn rank_and_ratios(self, k: usize, scorer: Scorer) -> (usize, Vec<Ratio>) {
        let margins = match self {
            Self::Width(width) => {
                return (width.max(k + SPARE).max(LEAST_WIDTH), vec![Ratio::constant(1.0)]);
            }
            Self::Margins(margins) => margins,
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
        (k, ratios)
    }
}

struct Searcher<'a, T> {
    graph: &'a Graph,
    forest: &'a Forest<T>,
    space: Space<'a, T>,
    rule: &'a StoppingRule<'a>,
    request: Request<'a>,
    resolution: f64,
    probes: &'a [GraphQuery<'a, T>],
    /// For each query, its place in the tree and the number of its probe.
    turns: &'a [(usize, usize)],
    candidates: Vec<Candidate>,
    attempts: Vec<Attempt>,
}

impl<T: Scalar> BeamQueries for Searcher<'_, T> {
    fn count(&self) -> usize {
        self.turns.len()
    }

    fn prepare(&mut self, query: usize, code: &mut [u8], entries: &mut Vec<u32>) {
        let (place, number) = self.turns[query];
        let probe = self.probes[number];
        self.graph.codes.encode(self.space.metric, probe.query.point, code);
        self.forest.rows_like(self.space, probe.query.point, place, false, entries);
    }

    fn hidden(&self, query: usize) -> &[u32] {
        self.probes[self.turns[query].1].hidden
    }

    fn is_filtered(&self) -> bool {
        self.space.admitted.is_some() || !self.probes[0].query.barred.is_empty()
    }

    /// A group too large to look through is wanted, so that the rerank finds it too large.
    fn wants(&self, query: usize, vertex: u32) -> bool {
        let (space, barred) = (&self.space, self.probes[self.turns[query].1].query.barred);
        let mut group = self.graph.twins.group(vertex).enumerate();
        group.any(|(twin, row)| {
            twin == MOST_TWINS || (space.admits(row) && !barred.contains(space.id_order(row)))
        })
    }

    fn finish(&mut self, query: usize, visited: &VisitedList) {
        let asked = self.probes[self.turns[query].1].query;
        // The radius is applied last: credibility is judged on the k nearest, however far.
        let (goal, unbounded) = (self.request.goal, Query { radius: f64::INFINITY, ..asked });
        let mut collector = Collector::new(self.space, unbounded, Goal::nearest(goal.keep));
        collector.cost = cost::walk(self.graph.codes.width, visited.hops, visited.scored());
        let beside =
            if visited.gave_up { None } else { self.rerank(query, visited, &mut collector) };
        let mut found = collector.finish();
        let is_credible =
            beside.is_some_and(|beside| self.is_credible(asked.point, &found, beside));
        found.hits.retain(|hit| hit.distance.value() <= goal.radius.min(asked.radius));
        let (cost, answer) = (found.cost, is_credible.then_some(found));
        let kth = self.rule.scorer.root(visited.at_rank(self.rule.rank));
        self.attempts[query] =
            Attempt { answer, cost, kth, hops: visited.hops, scored: visited.scored() };
    }
}

impl<T: Scalar> Searcher<'_, T> {
    /// Measures the rows seen in the order of their scores, until the next could not enter the
    /// answer even if its code overstated its distance as much as any so far. Returns a few of
    /// the last that it had to measure, or nothing if a group of twins is too large.
    fn rerank(
        &mut self,
        query: usize,
        visited: &VisitedList,
        collector: &mut Collector<T>,
    ) -> Option<[u32; 4]> {
        let (StoppingRule { scorer, rank, .. }, space) = (*self.rule, self.space);
        let at_least = self.request.goal.keep + SPARE + visited.hops / HOPS_PER_RERANK;
        let (mut done, mut least_ratio, mut beside) = (0, f64::INFINITY, None);
        let (mut low, mut high) = (-1.0, visited.bar.max(visited.at_rank(rank + SPARE)));
        let mut candidates = std::mem::take(&mut self.candidates);
        'widening: while high > low {
            visited.between(low, high, &mut candidates);
            if self.is_filtered() {
                candidates.retain(|candidate| self.wants(query, candidate.vertex()));
            }
            for candidate in space.fetching(&candidates, Candidate::vertex) {
                let estimate = f64::from(scorer.root(candidate.score()));
                if done >= at_least && estimate * least_ratio > collector.bound() {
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
                        least_ratio = least_ratio.min(collector.measure(row) / estimate);
                    }
                }
                done += 1;
            }
            (low, high) = (high, scorer.power((collector.bound() / least_ratio) as f32));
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
