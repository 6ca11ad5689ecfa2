//! The options of one call.

use crate::parallel::Execution;

/// The options of one call on an [`Index`](crate::Index). None of them outlasts the call.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub(super) p: Option<f64>,
    pub(super) eps: f64,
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

    /// Lets exact search return an i-th neighbour up to 1 + eps times as far as the true one.
    pub fn eps(self, eps: f64) -> Self {
        Self { eps, ..self }
    }

    /// How the call runs.
    pub fn execution(self, execution: Execution<'a>) -> Self {
        Self { execution, ..self }
    }
}
