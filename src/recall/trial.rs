//! Queries with known answers, on which the graph is measured.

use super::tally::{distance, mean, recall};
use crate::error::Result;
use crate::graph::{Attempt, Graph, GraphQuery, Request, Stop};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::random;
use crate::search::{Found, Goal, Hit, Query, Space};
use crate::tree::Forest;

/// A stored row's neighbour of this rank shows how far away unrelated rows begin.
const BACKGROUND_RANK: usize = 100;
/// If distances went on shrinking as they do from that rank to half of it, this many halvings
/// would leave a fifth of a row. So rows nearer still are the row's own kin: its near-copies, or
/// windows that overlap it. A new query would have none, and they are hidden with the row.
const KIN_HALVINGS: i32 = 9;
/// Where rows were removed, a query's neighbours lie all round a hole and far from each other,
/// which no stored row's do. So one case in this many loses this many neighbours too.
const HOLES: (usize, usize) = (16, 20);
/// The graph answers only queries whose k-th distance is within this factor of nearly all tried.
const KNOWN: f64 = 1.25;
const LEAST_SAMPLE: usize = 400;
/// A walk is given up at this many times the cost of exact search.
pub(crate) const PATIENCE: f64 = 2.0;

/// The rows that a trial wants. Each query's recall varies less, the more neighbours it has.
pub(crate) fn sample_size(k: usize) -> usize {
    ((2048.0 * (10.0 / k as f64).sqrt()) as usize).clamp(LEAST_SAMPLE, 4096)
}

/// The index that is on trial.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a, T> {
    pub space: Space<'a, T>,
    pub forest: &'a Forest<T>,
    pub graph: &'a Graph,
}

pub(crate) struct Trial<'a, T> {
    pub subject: Subject<'a, T>,
    pub k: usize,
    /// In the order in which the rows or the queries came.
    pub cases: Vec<Case<'a, T>>,
    /// The number of cases that was wanted.
    pub intended: usize,
    pub exact_cost: f64,
    /// The trial says little about queries whose neighbours are farther than its own were. Leaving
    /// those to the tree keeps it from being fooled by rows with more kin than it hid.
    pub reach: f64,
}

pub(crate) struct Case<'a, T> {
    pub query: Query<'a, T>,
    pub is_in_hole: bool,
    hidden: Vec<u32>,
    /// The distance of the k-th row that is not hidden.
    true_kth: f64,
    exact_cost: f64,
}

/// How one case went.
#[derive(Clone)]
pub(crate) struct CaseResult {
    pub recall: f64,
    /// With that of the tree, if the graph gave no answer.
    pub cost: f64,
    pub attempt: Attempt,
}

impl CaseResult {
    /// The recall, if it was the graph that answered.
    pub fn own_recall(&self) -> Option<f64> {
        self.attempt.answer.as_ref().map(|_| self.recall)
    }
}

/// Rows that are there, spread evenly over the order of their arrival.
pub(crate) fn sample_rows<T: Scalar>(space: Space<T>, count: usize, seed: u64) -> Vec<u32> {
    let rows = random::sample(space.points.len(), count, &mut random::stream(seed, 0));
    rows.into_iter().map(|row| row as u32).filter(|&row| space.admits(row)).collect()
}

/// About what exact search costs a new query, from a few stored rows and without a graph.
pub(crate) fn exact_cost_like_rows<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    seed: u64,
    work: Work,
) -> Result<f64> {
    let rows = sample_rows(space, 64, seed);
    let queries: Vec<_> = rows.into_iter().map(|row| Query::new(space.row(row))).collect();
    let answers = forest.search(space, &queries, Goal::costed(BACKGROUND_RANK), work)?;
    // Looking past the kin made these about twice as dear.
    Ok(mean(answers.iter().map(|found| found.cost)) / 2.0)
}

/// The distance within which a stored row's neighbours are its kin.
fn kinship(hits: &[Hit]) -> f64 {
    let rank = BACKGROUND_RANK.min(hits.len().saturating_sub(1));
    let (half, whole) = (distance(hits.get(rank / 2)), distance(hits.get(rank)));
    (whole * (half / whole).powi(KIN_HALVINGS)).max(0.0)
}

impl<'a, T: Scalar> Trial<'a, T> {
    pub fn of_queries(
        subject: Subject<'a, T>,
        queries: &[Query<'a, T>],
        k: usize,
        work: Work,
    ) -> Result<Self> {
        work.begin("calibration", queries.len());
        let answers = subject.forest.search(subject.space, queries, Goal::costed(k), work)?;
        let case = |(&query, found): (&Query<'a, T>, Found)| Case {
            query,
            is_in_hole: false,
            hidden: Vec::new(),
            true_kth: distance(found.hits.last()),
            exact_cost: found.cost,
        };
        Ok(Self::new(subject, k, sample_size(k), queries.iter().zip(answers).map(case).collect()))
    }

    /// Stored rows, each made to look like a new query.
    pub fn of_stored_rows(
        subject: Subject<'a, T>,
        k: usize,
        has_holes: bool,
        seed: u64,
        work: Work,
    ) -> Result<Self> {
        let Subject { space, forest, graph } = subject;
        // Most of a small index would say no more about new queries than a quarter of it.
        let count = sample_size(k).min(space.points.len() / 4).max(LEAST_SAMPLE);
        let (rows, keep) = (sample_rows(space, count, seed), BACKGROUND_RANK + k + 1);
        let mut queries: Vec<_> = rows.iter().map(|&row| Query::new(space.row(row))).collect();
        work.begin("calibration", queries.len());
        let is_in_hole = |number: usize| has_holes && number.is_multiple_of(HOLES.0);
        let hiding = |number: usize, hits: &[Hit]| {
            let hole = hits.get(HOLES.1).filter(|_| is_in_hole(number));
            kinship(hits).max(hole.map_or(0.0, |hit| hit.distance.value()))
        };
        let kth_beyond = |hits: &[Hit], hiding: f64| {
            hits.iter()
                .map(|hit| hit.distance.value())
                .filter(|&distance| distance > hiding)
                .nth(k - 1)
        };

        // A walk finds the background, and bounds the exact search that follows.
        let probes: Vec<_> =
            queries.iter().map(|&query| GraphQuery { query, hidden: &[] }).collect();
        let (budget, reach) = (f64::INFINITY, f64::INFINITY);
        let request = Request { goal: Goal::nearest(keep), stop: Stop::Width(keep), budget, reach };
        let rough = graph.attempt(space, forest, &probes, request, work.quiet())?;
        let rough =
            |number: usize| rough[number].answer.as_ref().map_or(&[][..], |found| &found.hits);
        for (number, query) in queries.iter_mut().enumerate() {
            let kth = kth_beyond(rough(number), hiding(number, rough(number)));
            query.radius = kth.unwrap_or(f64::INFINITY);
        }
        let answers = forest.search(space, &queries, Goal::costed(keep), work)?;
        let case = |(number, (query, found)): (usize, (&Query<'a, T>, Found))| {
            let is_whole = found.hits.len() == keep || query.radius == f64::INFINITY;
            let hiding = hiding(number, if is_whole { &found.hits } else { rough(number) });
            let hidden = found.hits.iter().take_while(|hit| hit.distance.value() <= hiding);
            Some(Case {
                query: Query::new(query.point),
                is_in_hole: is_in_hole(number),
                hidden: hidden.map(|hit| hit.row).collect(),
                // A row that is all but lost among its copies is no test of the graph.
                true_kth: kth_beyond(&found.hits, hiding)?,
                exact_cost: found.cost,
            })
        };
        let cases = queries.iter().zip(answers).enumerate().filter_map(case).collect();
        Ok(Self::new(subject, k, count, cases))
    }

    fn new(subject: Subject<'a, T>, k: usize, intended: usize, cases: Vec<Case<'a, T>>) -> Self {
        let mut reaches: Vec<f64> = cases.iter().map(|case| case.true_kth).collect();
        reaches.sort_by(f64::total_cmp);
        let reach = KNOWN * reaches.get(reaches.len() * 99 / 100).unwrap_or(&0.0);
        Self {
            subject,
            k,
            intended,
            exact_cost: mean(cases.iter().map(|case| case.exact_cost)),
            reach,
            cases,
        }
    }

    /// Runs the cases with these numbers, as a call would.
    pub fn run(&self, numbers: &[usize], stop: Stop, work: Work) -> Result<Vec<CaseResult>> {
        let (Subject { space, forest, graph }, k) = (self.subject, self.k);
        let cases = || numbers.iter().map(|&number| &self.cases[number]);
        let probes: Vec<_> =
            cases().map(|case| GraphQuery { query: case.query, hidden: &case.hidden }).collect();
        let request = Request {
            goal: Goal::nearest(k),
            stop,
            budget: PATIENCE * self.exact_cost,
            reach: self.reach,
        };
        let judge = |(case, attempt): (&Case<T>, Attempt)| {
            let cost = attempt.cost;
            let Some(Found { hits, .. }) = &attempt.answer else {
                return CaseResult { recall: 1.0, cost: cost + case.exact_cost, attempt };
            };
            let recall = recall(hits.iter().map(|hit| hit.distance.value()), case.true_kth, k);
            CaseResult { recall, cost, attempt }
        };
        Ok(cases()
            .zip(graph.attempt(space, forest, &probes, request, work.quiet())?)
            .map(judge)
            .collect())
    }
}
