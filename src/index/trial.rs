//! Turning a recall target into an effort, by measuring the graph against exact search.

use super::calibrator::Calibration;
use crate::error::Result;
use crate::exact::{Forest, Found, Goal, Hit, Space};
use crate::graph::{Graph, Probe, Reach, Request};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::random;

/// Stored rows are sampled until they have about this many neighbours between them, within limits.
const SAMPLED_NEIGHBOURS: usize = 4000;
const SAMPLE_ROWS: (usize, usize) = (200, 1500);
/// A stored row's neighbour of this rank shows how far away unrelated rows begin.
const BACKGROUND_RANK: usize = 100;
/// Neighbours nearer than this share of that distance may be the row's own kin: its near-copies,
/// or windows that overlap it. A new query would have none, so they are hidden with the row.
const KIN: f64 = 0.75;
/// The measured recall, less this many standard errors, must meet the target.
const STANDARD_ERRORS: f64 = 2.0;
/// This share of the sample has its k-th neighbour at a usual distance.
const USUAL_PERCENT: usize = 88;
/// The graph answers only queries whose k-th distance is within this factor of nearly all sampled.
const KNOWN: f64 = 1.25;
const EFFORT_GROWTH: f64 = 1.2;

/// Queries with known answers.
pub(super) struct Trial<'a, T> {
    space: Space<'a, T>,
    forest: &'a Forest<T>,
    k: usize,
    cases: Vec<Case<'a, T>>,
}

struct Case<'a, T> {
    query: &'a [T],
    hidden: Vec<u32>,
    /// The distance of the k-th row that is not hidden.
    reach: f64,
    exact_cost: f64,
}

impl<'a, T: Scalar> Trial<'a, T> {
    pub fn of_queries(
        space: Space<'a, T>,
        forest: &'a Forest<T>,
        queries: &[&'a [T]],
        k: usize,
        work: Work,
    ) -> Result<Self> {
        work.begin("calibration", queries.len());
        let answers = forest.search(space, queries, Goal::costed(k), work)?;
        let case = |(&query, found): (&&'a [T], Found)| Case {
            query,
            hidden: Vec::new(),
            reach: distance(found.hits.last()),
            exact_cost: found.cost,
        };
        Ok(Self { space, forest, k, cases: queries.iter().zip(answers).map(case).collect() })
    }

    /// Stored rows, each made to look like a new query.
    pub fn of_stored_rows(
        space: Space<'a, T>,
        forest: &'a Forest<T>,
        k: usize,
        seed: u64,
        work: Work,
    ) -> Result<Self> {
        let count = (SAMPLED_NEIGHBOURS / k).clamp(SAMPLE_ROWS.0, SAMPLE_ROWS.1);
        let mut rows = random::sample(space.points.len(), count, &mut random::stream(seed, 0));
        rows.retain(|&row| space.admits(row as u32));
        let queries: Vec<&[T]> = rows.iter().map(|&row| space.points.row(row)).collect();
        work.begin("calibration", queries.len());
        let answers =
            forest.search(space, &queries, Goal::costed(BACKGROUND_RANK + k + 1), work)?;
        let cases = rows.into_iter().zip(answers).map(|(row, Found { hits, cost, .. })| {
            let background = distance(hits.get(BACKGROUND_RANK).or(hits.last()));
            let is_kin =
                |hit: &&Hit| hit.row as usize == row || hit.distance.value() < KIN * background;
            let (kin, others): (Vec<&Hit>, Vec<&Hit>) = hits.iter().partition(is_kin);
            let reach = distance(others.get(k - 1).or(others.last()).copied());
            // Looking past the kin made this search about twice as dear as a real query's.
            let exact_cost = cost * (0.5 + 0.5 * k as f64 / hits.len() as f64);
            Case {
                query: space.points.row(row),
                hidden: kin.iter().map(|hit| hit.row).collect(),
                reach,
                exact_cost,
            }
        });
        Ok(Self { space, forest, k, cases: cases.collect() })
    }

    pub fn exact_cost(&self) -> f64 {
        mean(self.cases.iter().map(|case| case.exact_cost))
    }

    /// Finds the least effort that meets `recall`, unless exact search costs no more.
    pub fn calibrate(&self, graph: &Graph, recall: f64, work: Work) -> Result<Calibration> {
        let (p, k, exact_cost) = (self.space.metric.p(), self.k, self.exact_cost());
        let exact = Calibration {
            p,
            k,
            recall,
            effort: None,
            graph_cost: exact_cost,
            exact_cost,
            reach: self.reach(),
        };
        let probes: Vec<_> = self
            .cases
            .iter()
            .map(|case| Probe { query: case.query, hidden: &case.hidden })
            .collect();
        let mut effort = self.k.max(10) + 2;
        let is_provable = self.assured(&vec![1.0; probes.len()]) >= recall;
        while is_provable && effort < self.space.points.len() {
            let answers = graph.attempt(
                self.space,
                self.forest,
                &probes,
                Request { k, effort, budget: f64::INFINITY, reach: exact.reach },
                work.quiet(),
            )?;
            let (recalls, costs): (Vec<f64>, Vec<f64>) = self
                .cases
                .iter()
                .zip(&answers)
                .map(|(case, found)| self.judge(case, found))
                .unzip();
            let graph_cost = mean(costs.into_iter());
            if graph_cost >= exact_cost {
                break;
            }
            if self.assured(&recalls) >= recall {
                return Ok(Calibration { effort: Some(effort), graph_cost, ..exact });
            }
            effort = (effort as f64 * EFFORT_GROWTH).ceil() as usize;
        }
        Ok(exact)
    }

    /// The trial says little about queries whose neighbours are farther than its own were. Treating
    /// those apart keeps it from being fooled by rows with more kin than it hid.
    fn reach(&self) -> Reach {
        let mut reaches: Vec<f64> = self.cases.iter().map(|case| case.reach).collect();
        reaches.sort_by(f64::total_cmp);
        let percentile =
            |share: usize| reaches.get(reaches.len() * share / 100).copied().unwrap_or(0.0);
        Reach { usual: percentile(USUAL_PERCENT), known: KNOWN * percentile(99) }
    }

    /// An answer's recall and cost. One without hits would be handed to the tree.
    fn judge(&self, case: &Case<T>, found: &Found) -> (f64, f64) {
        if found.hits.is_empty() {
            return (1.0, found.cost + case.exact_cost);
        }
        let right = found.hits.iter().filter(|hit| hit.distance.value() <= case.reach).count();
        (right as f64 / self.k as f64, found.cost)
    }

    /// A recall that the sample supports with a margin. The last term is one unseen miss, without
    /// which a flawless sample would vouch for any target.
    fn assured(&self, recalls: &[f64]) -> f64 {
        let (count, average) = (recalls.len() as f64, mean(recalls.iter().copied()));
        let variance = mean(recalls.iter().map(|recall| (recall - average).powi(2)));
        average
            - STANDARD_ERRORS * (variance / count).sqrt()
            - 1.0 / (count * (self.k as f64).sqrt())
    }
}

fn distance(hit: Option<&Hit>) -> f64 {
    hit.map_or(f64::INFINITY, |hit| hit.distance.value())
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len().max(1) as f64;
    values.sum::<f64>() / count
}
