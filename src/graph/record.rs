//! Walks for calibration, recorded so that they can be replayed under any stopping rule.
//!
//! A best-first walk takes the same path whatever its margin, and only stops sooner or later. So
//! one long walk shows what every shorter one would have found, and at what cost.

use std::collections::BinaryHeap;

use super::beam::VisitedList;
use super::score::Scorer;
use super::search::Finished;
use super::{Graph, GraphQuery, Request, Stop};
use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::{Goal, Hit, Space, cost};
use crate::tree::Forest;

/// One walk, with its final answer.
pub(crate) struct RecordedWalk<'a> {
    /// None if the graph would decline the query even now.
    pub hits: Option<&'a [Hit]>,
    graph: &'a Graph,
    scorer: Scorer,
    visited: &'a VisitedList,
    /// The scores in the order seen. Those of rows that may not be found are infinite.
    scores: Vec<f32>,
}

/// A walk as one that stops by some rank would see it.
pub(crate) struct Replay {
    scorer: Scorer,
    /// For each number of hops, the least ratio of scores at which the walk takes so many.
    ratios: Vec<f32>,
    /// As [`Attempt::kth`](super::Attempt::kth).
    pub kth: f32,
}

impl RecordedWalk<'_> {
    pub fn hops(&self) -> usize {
        self.visited.hops.len()
    }

    /// Whether the walk was cut short by its budget.
    pub fn gave_up(&self) -> bool {
        self.visited.gave_up
    }

    /// The vertices scored after so many hops.
    pub fn scored(&self, hops: usize) -> usize {
        self.visited.hops.get(hops).map_or(self.scores.len(), |hop| hop.scored as usize)
    }

    /// The hops that it took to see a row.
    pub fn hops_to(&self, row: u32) -> usize {
        let place = self.visited.place_of(self.graph.twins.vertex(row));
        self.visited.hops.partition_point(|hop| hop.scored as usize <= place)
    }

    pub fn replay(&self, rank: usize) -> Replay {
        // Scores are not negative, so their bits order as they do.
        let mut best = BinaryHeap::from(vec![f32::INFINITY.to_bits(); rank]);
        let mut kth_after = |hops: usize| {
            let first = hops.checked_sub(1).map_or(0, |earlier| self.scored(earlier));
            let mut kth = best.peek().copied().unwrap_or(0);
            for score in self.scores[first..self.scored(hops)].iter().map(|score| score.to_bits()) {
                if score < kth {
                    best.pop();
                    best.push(score);
                    kth = best.peek().copied().unwrap_or(0);
                }
            }
            f32::from_bits(kth)
        };
        let mut ratios = vec![0.0_f32];
        for (taken, hop) in self.visited.hops.iter().enumerate() {
            ratios.push(ratios[taken].max(hop.score / kth_after(taken)));
        }
        Replay { scorer: self.scorer, ratios, kth: self.scorer.root(kth_after(self.hops())) }
    }
}

impl Replay {
    /// The least 1 + margin at which a walk takes so many hops.
    pub fn ratio_for(&self, hops: usize) -> f32 {
        self.scorer.root(self.ratios[hops])
    }
}

impl Graph {
    /// Walks until each query's targets have been seen, or the budget is spent. `summarise` gets
    /// each query's number and walk.
    pub fn record<T: Scalar, R: Send>(
        &self,
        (space, forest): (Space<T>, &Forest<T>),
        queries: &[GraphQuery<T>],
        (rank, budget): (usize, f64),
        work: Work,
        summarise: impl Fn(usize, &RecordedWalk) -> R + Sync,
    ) -> Result<Vec<R>> {
        let request = Request { budget, ..Request::new(Goal::nearest(rank), Stop::Targets) };
        self.attempt_each((space, forest), queries, request, work, &|walk: Finished| {
            let Finished { number, attempt, scorer, visited, wants } = walk;
            let score = |(vertex, score)| if wants(vertex) { score } else { f32::INFINITY };
            // A row that shares its code with a hidden one is no test of the graph.
            let (GraphQuery { hidden, targets, .. }, vertex) =
                (queries[number], |&row| self.twins.vertex(row));
            let is_fair = targets
                .iter()
                .map(vertex)
                .all(|target| hidden.iter().map(vertex).all(|gone| gone != target));
            let hits = attempt.answer.as_ref().filter(|_| is_fair).map(|found| &found.hits[..]);
            let scores = visited.iter().map(score).collect();
            summarise(number, &RecordedWalk { hits, graph: self, scorer, visited, scores })
        })
    }

    /// For each query about its `count` nearest rows, from a walk of this width, each with its
    /// distance in the codes' unit.
    pub fn surroundings<T: Scalar>(
        &self,
        (space, forest): (Space<T>, &Forest<T>),
        queries: &[GraphQuery<T>],
        (count, width): (usize, usize),
        work: Work,
    ) -> Result<Vec<Vec<(f32, u32)>>> {
        let request = Request::new(Goal::nearest(1), Stop::Width(width));
        self.attempt_each((space, forest), queries, request, work, &|walk: Finished| {
            let mut nearest = Vec::from_iter(
                walk.visited.candidates().filter(|seen| (walk.wants)(seen.vertex())),
            );
            if nearest.len() > count {
                nearest.select_nth_unstable(count);
                nearest.truncate(count);
            }
            nearest.sort_unstable();
            let rows = nearest.into_iter().flat_map(|seen| {
                let rows = self.twins.group(seen.vertex()).filter(|&row| space.admits(row));
                rows.map(move |row| (walk.scorer.root(seen.score()), row))
            });
            rows.take(count).collect()
        })
    }

    /// What a search for k rows costs, if it takes so many hops and scores so many vertices.
    pub fn cost(&self, dim: usize, k: usize, hops: f64, scored: f64) -> f64 {
        cost::walk(self.codes.width, hops as usize, scored as usize)
            + cost::rows(dim, super::search::least_reranked(k, hops as usize))
    }

    /// The unit in which a recorded distance is of a modest size, whatever the rows' scale.
    pub fn unit(&self) -> f64 {
        self.codes.step
    }
}
