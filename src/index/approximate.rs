//! Whether an index should have a graph.

use super::Method;
use crate::error::Result;
use crate::graph::Graph;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::recall::Calibration;
use crate::recall::Calibrator;
use crate::recall::Subject;
use crate::search::Space;
use crate::tree::Forest;

pub(super) const DEFAULT_RECALL: f64 = 0.95;
/// The k at which "auto" judges whether a graph would be used.
const TYPICAL_K: usize = 10;
/// "auto" tries a graph only if exact search costs this many times the easiest walk.
const WORTH_TRYING: f64 = 3.0;
/// Below this many rows a sample says too little, and exact search is quick anyway.
const LEAST_ROWS: usize = 1000;

pub(super) fn may_have_graph<T: Scalar>(method: Method, space: Space<T>) -> bool {
    let least_rows = match method {
        Method::Auto => LEAST_ROWS,
        Method::Graph => 1,
        Method::Exact | Method::Mazur | Method::Indyk | Method::Sketch => return false,
    };
    space.points.len() >= least_rows && space.points.dim() <= Graph::MOST_COLUMNS
}

pub(super) fn is_worth_trying<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    method: Method,
    calibrator: &Calibrator<T>,
    work: Work,
) -> Result<bool> {
    let easiest = Graph::least_cost(space.points.dim(), TYPICAL_K);
    Ok(may_have_graph(method, space)
        && (method == Method::Graph
            || calibrator.exact_cost(space, forest, TYPICAL_K, work)? >= WORTH_TRYING * easiest))
}

/// A graph and its first calibration, unless the index is better off without.
pub(super) fn build<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    method: Method,
    calibrator: &Calibrator<T>,
    work: Work,
) -> Result<Option<(Graph, Calibration)>> {
    if !is_worth_trying(space, forest, method, calibrator, work)? {
        return Ok(None);
    }
    let graph = Graph::build(space, forest, work)?;
    let subject = Subject { space, forest, graph: &graph };
    let calibration = calibrator.calibrate(subject, TYPICAL_K, DEFAULT_RECALL, work)?;
    Ok((method == Method::Graph || calibration.effort.is_some()).then_some((graph, calibration)))
}
