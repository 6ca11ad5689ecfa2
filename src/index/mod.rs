//! The index: rows, the structures over them, and the choice between those for each call.

mod approximate;
mod builder;
mod call;
mod ids;
mod matrix;
mod method;
mod neighbors;
mod options;
mod persist;
mod queries;
mod query;
mod store;
#[cfg(test)]
mod tests;
mod texts;
mod update;

pub use builder::Builder;
pub use matrix::MatrixIndex;
pub use method::Method;
pub use neighbors::Neighbors;
pub use options::Options;
pub use persist::Loader;

use std::sync::atomic::AtomicUsize;

use crate::error::{Result, require};
use crate::graph::Graph;
use crate::memory;
use crate::metric::{Metric, Scalar};
use crate::parallel::Execution;
use crate::points::{Points, check_result_size};
use crate::proven::{Guarantee, Ladder, Proven, Rung, StageStats};
use crate::recall::{Calibration, Calibrator};
use crate::tree::Forest;
use call::Call;
use options::Accuracy;
use store::Store;
use texts::Texts;
use update::Drift;

/// Rows that can be searched in an l_p metric. A [`Builder`] makes one.
///
/// It is `Send` and `Sync`: any number of threads may search it at once. To update it beside them,
/// put it in a `RwLock`.
pub struct Index<T: Scalar> {
    method: Method,
    metric: Metric<T>,
    threads: Option<usize>,
    columns: Texts,
    store: Store<T>,
    forest: Forest<T>,
    graph: Option<Graph>,
    calibrator: Calibrator<T>,
    proven: Option<Proven>,
    drift: Drift,
    /// How many queries the graph has answered. Tests of recall read it.
    pub(crate) answered_by_graph: AtomicUsize,
}

/// What an index is made of.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The instruction set in use: `avx512`, `avx2`, `sse4.2`, `neon` or `scalar`.
    pub backend: &'static str,
    /// The memory held, the rows included.
    pub bytes: usize,
    /// Whether there is a graph.
    pub graph: bool,
    /// How the graph has been calibrated so far.
    pub calibrations: Vec<Calibration>,
    /// The row numbers that a proven method's clusters or leaves hold, with repeats.
    pub stored_points: usize,
    /// The factor that a rung of [`Method::Mazur`] would prove on the worst data with all its
    /// stages. Only the [`Guarantee`] is a promise.
    pub limit: Option<f64>,
    /// The radii of [`Method::Mazur`].
    pub rungs: Vec<Rung>,
    /// The stages of [`Method::Mazur`], rung by rung and level by level.
    pub stages: Vec<StageStats>,
}

impl<T: Scalar> Index<T> {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of columns.
    pub fn dim(&self) -> usize {
        self.store.dim
    }

    /// The exponent of calls that name none.
    pub fn p(&self) -> f64 {
        self.metric.p()
    }

    /// The method that it was built with.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The rows' ids, in the order in which the rows were added.
    pub fn ids(&self) -> impl Iterator<Item = i64> {
        self.store.live().map(|row| self.store.ids.all()[row as usize])
    }

    /// Whether a row has this id.
    pub fn contains(&self, id: i64) -> bool {
        self.store.row(id).is_some()
    }

    /// A copy of the rows with these ids, one after another.
    pub fn get(&self, ids: &[i64]) -> Result<Vec<T>> {
        let (rows, points) = (self.store.rows(ids)?, self.store.points());
        check_result_size(rows.len().saturating_sub(self.len()), self.dim(), "repeat fewer ids")?;
        let mut values = memory::with_capacity(rows.len() * self.dim())?;
        rows.into_iter().for_each(|row| values.extend_from_slice(points.row(row as usize)));
        Ok(values)
    }

    /// The labels of the rows with these ids. That of a row which was given none is empty.
    ///
    /// ```
    /// use lpann::{Builder, Options, Points};
    ///
    /// let index = Builder::new(4.0).labels(&["cold", "warm"]).build(Points::new(&[3.0, 25.0], 1)?)?;
    /// let found = index.search(Points::new(&[20.0], 1)?, 1, Options::new())?;
    /// assert_eq!(index.labels(&found.ids)?, ["warm"]);
    /// # Ok::<(), lpann::Error>(())
    /// ```
    pub fn labels(&self, ids: &[i64]) -> Result<Vec<&str>> {
        let rows = self.store.rows(ids)?;
        memory::collect(rows.len(), rows.iter().map(|&row| self.store.labels.get(row as usize)))
    }

    /// Whether any stored row was given a label.
    pub fn has_labels(&self) -> bool {
        !self.store.labels.is_empty()
    }

    /// The columns' names, if it was given them.
    pub fn columns(&self) -> Option<Vec<&str>> {
        (!self.columns.is_empty()).then(|| (0..self.dim()).map(|at| self.columns.get(at)).collect())
    }

    /// The columns' weights, if it has any. It keeps their p-th roots, so they come back rounded,
    /// and at an infinite p as 0 or 1.
    pub fn weights(&self) -> Option<Vec<f64>> {
        Some(self.metric.scales()?.iter().map(|scale| scale.powf(self.p())).collect())
    }

    /// What a proven method proves. Other methods have none.
    pub fn guarantee(&self) -> Option<Guarantee> {
        self.proven.as_ref().map(Proven::guarantee)
    }

    /// Calibrates recall on these queries from now on, and not on stored rows. A few hundred are
    /// enough; the fewer, the wider the margin that the index keeps.
    pub fn tune(&mut self, queries: Points<T>) -> Result<()> {
        if self.method.is_proven() {
            return Err(self.method.refuses("tune", "use method \"graph\" or \"auto\""));
        }
        queries.check("queries", self.dim())?;
        require(!queries.is_empty(), "the number of queries", "at least 1", 0)?;
        self.calibrator.tune(queries)
    }

    /// Calibrates ahead for every k up to this one and every recall, at the p of `options`.
    ///
    /// A build does so for k = 10 at the index's own p. Without this call, searches at another p or a
    /// larger k are answered exactly, at about half speed, until they have paid for the same. An index
    /// with no graph has nothing to calibrate.
    pub fn calibrate(&self, k: usize, options: Options) -> Result<()> {
        if self.method.is_proven() {
            return Err(self.method.refuses("calibrate", "use method \"graph\" or \"auto\""));
        }
        require(k >= 1, "k", "at least 1", k)?;
        let recall = match options.accuracy(self.method)? {
            Accuracy::Recall(recall) => recall,
            _ => approximate::DEFAULT_RECALL,
        };
        let call = Call::new(self, Some(Points::trusted(&[], self.dim())), options)?;
        call.calibration(k, recall, usize::MAX).map(drop)
    }

    /// What the index is made of.
    pub fn stats(&self) -> Stats {
        Stats {
            backend: self.metric.backend().name(),
            bytes: self.store.bytes()
                + self.forest.bytes(self.dim())
                + self.calibrator.bytes()
                + self.graph.as_ref().map_or(0, Graph::bytes)
                + self.proven.as_ref().map_or(0, Proven::bytes),
            graph: self.graph.is_some(),
            calibrations: self.calibrator.rules(),
            stored_points: self.proven.as_ref().map_or(0, Proven::stored_points),
            limit: self.ladder().map(|ladder| ladder.limit(self.p())),
            rungs: self.ladder().map_or(Vec::new(), Ladder::rungs),
            stages: self.ladder().map_or(Vec::new(), Ladder::stages),
        }
    }

    fn on_own_threads<'a>(&self, mut execution: Execution<'a>) -> Execution<'a> {
        execution.threads = execution.threads.or(self.threads);
        execution
    }

    fn ladder(&self) -> Option<&Ladder> {
        match &self.proven {
            Some(Proven::Mazur(ladder)) => Some(ladder),
            _ => None,
        }
    }
}

impl<T: Scalar> std::fmt::Debug for Index<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Index");
        fields.field("rows", &self.len()).field("dim", &self.dim());
        fields.field("p", &self.p()).field("method", &self.method).finish()
    }
}
