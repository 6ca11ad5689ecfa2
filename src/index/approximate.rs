//! Whether an index should have a graph.

use super::Method;
use crate::error::Result;
use crate::graph::{Attempt, Graph, GraphQuery, Request, Stop};
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::random;
use crate::recall::{Calibrator, Change, Kind, Knowledge, Subject};
use crate::search::{Found, Goal, Hit, Query, Space};
use crate::tree::Forest;

pub(super) const DEFAULT_RECALL: f64 = 0.95;
/// The k that builds calibrate, and at which "auto" judges whether a graph would be used.
const TYPICAL_K: usize = 10;
/// "auto" tries a graph only if exact search costs this many times the easiest walk.
const WORTH_TRYING: f64 = 3.0;
/// Below this many rows a sample says too little, and exact search is quick anyway.
const LEAST_ROWS: usize = 1000;
const SAMPLE_QUERIES: usize = 64;
/// A stored row looks this far, which is past its near-copies.
const SAMPLE_RANK: usize = 100;
/// From this local intrinsic dimension on, a walk may have to see much of the index.
const DOUBTFUL_DIMENSION: f64 = 28.0;
/// A trial's graph has one row in this many.
const TRIAL_SHARE: usize = 8;

pub(super) fn default_call(p: f64) -> Kind {
    Kind { p, k: TYPICAL_K, recall: DEFAULT_RECALL, exclude: None }
}

pub(super) fn may_have_graph<T: Scalar>(method: Method, space: Space<T>) -> bool {
    let least_rows = match method {
        Method::Auto => LEAST_ROWS,
        Method::Graph => 1,
        Method::Exact | Method::Mazur | Method::Indyk | Method::Sketch => return false,
    };
    space.points.len() >= least_rows && space.points.dim() <= Graph::MOST_COLUMNS
}

/// Decided from a few exact queries, and where those leave doubt, from a small graph.
pub(super) fn is_worth_trying<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    method: Method,
    calibrator: &Calibrator<T>,
    work: Work,
) -> Result<bool> {
    if method != Method::Auto || !may_have_graph(method, space) {
        return Ok(may_have_graph(method, space));
    }
    let (dim, tuning) = (space.points.dim(), calibrator.tuning(space.points.dim()));
    let points = if tuning.is_empty() { space.points } else { tuning };
    let sample =
        random::sample(points.len(), SAMPLE_QUERIES, &mut random::stream(calibrator.seed, 0));
    let queries = Vec::from_iter(sample.into_iter().map(|row| Query::new(points.row(row))));
    let answers = forest.search(space, &queries, Goal::costed(SAMPLE_RANK), work.quiet())?;
    // Looking so far made these about twice as dear.
    let exact_cost =
        answers.iter().map(|found| found.cost).sum::<f64>() / (2 * answers.len()) as f64;
    if exact_cost < WORTH_TRYING * Graph::least_cost(dim, TYPICAL_K) {
        return Ok(false);
    }
    let mut dimensions =
        Vec::from_iter(answers.iter().map(|found| intrinsic_dimension(&found.hits)));
    dimensions.sort_by(f64::total_cmp);
    // Both costs are rough here, so the graph must promise much.
    Ok(dimensions[dimensions.len() / 2] < DOUBTFUL_DIMENSION
        || 2.0 * Graph::typical_cost(dim, scored_by_trial(space, &queries, work.quiet())?)
            < exact_cost)
}

/// From how the distance grows between a quarter of the rows and all of them.
fn intrinsic_dimension(hits: &[Hit]) -> f64 {
    let distance = |rank: usize| hits.get(rank).map_or(0.0, |hit| hit.distance.value());
    4_f64.ln() / (distance(hits.len().saturating_sub(1)) / distance(hits.len() / 4)).ln().max(0.0)
}

/// The vertices that a default walk would score, judged from a graph over a part of the rows.
fn scored_by_trial<T: Scalar>(whole: Space<T>, queries: &[Query<T>], work: Work) -> Result<f64> {
    let (dim, count) = (whole.points.dim(), whole.points.len() / TRIAL_SHARE);
    let rows = random::sample(whole.points.len(), count, &mut random::stream(0, 1));
    let values = memory::collect(
        count * dim,
        rows.into_iter().flat_map(|row| whole.points.row(row)).copied(),
    )?;
    let space = Space::new(Points::trusted(&values, dim), whole.metric);
    let (forest, goal) = (Forest::build(space, work)?, Goal::nearest(TYPICAL_K));
    let (graph, truths) =
        (Graph::build(space, &forest, work)?, forest.search(space, queries, goal, work)?);
    let queries = Vec::from_iter(queries.iter().copied().map(GraphQuery::new));
    let mut width = TYPICAL_K;
    loop {
        let attempts = graph.attempt(
            space,
            &forest,
            &queries,
            Request::new(goal, Stop::Width(width)),
            work,
        )?;
        let missed = |(attempt, truth): (&Attempt, &Found)| {
            let is_missed =
                |hit: &&Hit| truth.hits.last().is_some_and(|kth| hit.distance > kth.distance);
            attempt.answer.as_ref().map_or(0, |found| found.hits.iter().filter(is_missed).count())
        };
        let recall = 1.0
            - attempts.iter().zip(&truths).map(missed).sum::<usize>() as f64
                / (TYPICAL_K * queries.len()) as f64;
        if recall >= DEFAULT_RECALL || width > count {
            // The larger the share of the rows that a walk must see, the faster it grows with them.
            let scored = attempts.iter().map(|attempt| attempt.scored).sum::<usize>() as f64
                / queries.len() as f64;
            return Ok(scored * (TRIAL_SHARE as f64).powf((2.0 * scored / count as f64).min(0.8)));
        }
        width += width / 2;
    }
}

/// A graph and its calibration, unless the index is better off without.
pub(super) fn build<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    method: Method,
    calibrator: &Calibrator<T>,
    work: Work,
) -> Result<Option<(Graph, Knowledge)>> {
    if !is_worth_trying(space, forest, method, calibrator, work)? {
        return Ok(None);
    }
    let (graph, call) = (Graph::build(space, forest, work)?, default_call(space.metric.p()));
    let change = Change { share: 1.0, kept: None, has_new_tree: true };
    let known = calibrator.renewed(Subject { space, forest, graph: &graph }, change, call, work)?;
    Ok((method == Method::Graph || known.walks(call)).then_some((graph, known)))
}
