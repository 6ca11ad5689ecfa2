//! Whether an index should have a graph.

use super::Method;
use super::calibrator::{Calibration, Calibrator};
use super::trial::Trial;
use crate::error::Result;
use crate::exact::{Forest, Space};
use crate::graph::Graph;
use crate::metric::Scalar;
use crate::parallel::Work;

pub(super) const DEFAULT_RECALL: f64 = 0.95;
/// The k at which "auto" judges whether a graph would be used.
const TYPICAL_K: usize = 10;
/// "auto" tries a graph only if exact search costs this many times the easiest walk.
const WORTH_TRYING: f64 = 3.0;
/// Below this many rows a sample says too little, and exact search is quick anyway.
const LEAST_ROWS: usize = 1000;

pub(super) enum Verdict<'a, T> {
    NoGraph,
    /// With the trial to calibrate it on.
    TryGraph(Trial<'a, T>),
}

pub(super) fn may_have_graph<T: Scalar>(method: Method, space: Space<T>) -> bool {
    let least_rows = match method {
        Method::Auto => LEAST_ROWS,
        Method::Graph => 1,
        Method::Exact | Method::Mazur | Method::Indyk => return false,
    };
    space.points.len() >= least_rows && space.points.dim() <= Graph::MOST_COLUMNS
}

pub(super) fn judge<'a, T: Scalar>(
    space: Space<'a, T>,
    forest: &'a Forest<T>,
    method: Method,
    calibrator: &'a Calibrator<T>,
    work: Work,
) -> Result<Verdict<'a, T>> {
    if !may_have_graph(method, space) {
        return Ok(Verdict::NoGraph);
    }
    let trial = calibrator.trial(space, forest, TYPICAL_K, work)?;
    let could_pay =
        trial.exact_cost() >= WORTH_TRYING * Graph::least_cost(space.points.dim(), TYPICAL_K);
    Ok(if could_pay || method == Method::Graph {
        Verdict::TryGraph(trial)
    } else {
        Verdict::NoGraph
    })
}

/// A graph and its first calibration, unless the index is better off without.
pub(super) fn build<T: Scalar>(
    space: Space<T>,
    forest: &Forest<T>,
    method: Method,
    calibrator: &Calibrator<T>,
    work: Work,
) -> Result<Option<(Graph, Calibration)>> {
    let Verdict::TryGraph(trial) = judge(space, forest, method, calibrator, work)? else {
        return Ok(None);
    };
    let graph = Graph::build(space, forest, work)?;
    let calibration = trial.calibrate(&graph, DEFAULT_RECALL, work)?;
    Ok((method == Method::Graph || calibration.effort.is_some()).then_some((graph, calibration)))
}
