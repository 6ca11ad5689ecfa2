//! The options of one call.

use super::Method;
use super::approximate::DEFAULT_RECALL;
use crate::error::{Result, require};
use crate::parallel::Execution;

/// The options of one call on an [`Index`](crate::Index). None of them outlasts the call.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub(super) p: Option<f64>,
    pub(super) recall: Option<f64>,
    pub(super) effort: Option<usize>,
    pub(super) eps: f64,
    pub(super) allow: Option<&'a [i64]>,
    pub(super) exclude: Option<u64>,
    pub(super) execution: Execution<'a>,
}

impl<'a> Options<'a> {
    /// The index's own p and threads.
    pub fn new() -> Self {
        Self::default()
    }

    /// Measures in this exponent instead of the index's.
    pub fn p(self, p: f64) -> Self {
        Self { p: Some(p), ..self }
    }

    /// The share of the true neighbours that `search` must find, on average over queries. The
    /// default is 0.95 on [`Graph`](crate::Method::Graph) and [`Auto`](crate::Method::Auto), and 1
    /// asks for exact search on any method.
    pub fn recall(self, recall: f64) -> Self {
        Self { recall: Some(recall), ..self }
    }

    /// Walks the graph with a beam of this width, in place of a recall. For benchmarks.
    pub fn effort(self, effort: usize) -> Self {
        Self { effort: Some(effort), ..self }
    }

    /// Asks for exact search, but lets it return an i-th neighbour up to 1 + eps times as far as
    /// the true one.
    pub fn eps(self, eps: f64) -> Self {
        Self { eps, ..self }
    }

    /// Finds only rows with these ids. Ids that are not in the index are ignored.
    pub fn allow(self, ids: &'a [i64]) -> Self {
        Self { allow: Some(ids), ..self }
    }

    /// Where the queries are the stored rows, each also leaves out the rows whose id is within this
    /// of its own, such as the windows that overlap it.
    pub fn exclude(self, ids: u64) -> Self {
        Self { exclude: Some(ids), ..self }
    }

    /// How the call runs.
    pub fn execution(self, execution: Execution<'a>) -> Self {
        Self { execution, ..self }
    }

    /// Checks the three ways of trading accuracy for speed, of which a call may use one.
    pub(super) fn accuracy(&self, method: Method) -> Result<Accuracy> {
        let Self { recall, effort, eps, .. } = *self;
        require(eps >= 0.0 && eps.is_finite(), "eps", "finite and at least 0", eps)?;
        let target = recall.unwrap_or(if eps > 0.0 { 1.0 } else { DEFAULT_RECALL });
        require(target > 0.0 && target <= 1.0, "recall", "above 0 and at most 1", target)?;
        require(
            eps == 0.0 || (target == 1.0 && effort.is_none()),
            "eps",
            "0 with effort or a recall below 1",
            eps,
        )?;
        let instead = "use method \"graph\" or \"auto\"";
        match (method, recall, effort) {
            (_, Some(..1.0), _) if method.is_proven() => {
                Err(method.refuses("a recall below 1", instead))
            }
            (_, _, Some(_)) if method.is_proven() || method == Method::Exact => {
                Err(method.refuses("effort", instead))
            }
            (_, None, None) if method.is_proven() && eps == 0.0 => Ok(Accuracy::Proven),
            (_, _, Some(effort)) => {
                require(recall.is_none(), "recall", "left out with effort", target)?;
                require(effort >= 1, "effort", "at least 1", effort)
                    .map(|()| Accuracy::Effort(effort))
            }
            _ if target == 1.0 => Ok(Accuracy::Exact),
            _ => Ok(Accuracy::Recall(target)),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Accuracy {
    Exact,
    /// What the index's own guarantee says.
    Proven,
    Recall(f64),
    Effort(usize),
}
