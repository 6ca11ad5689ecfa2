//! The index: rows, the structures over them, and the choice between those for each call.

mod approximate;
mod builder;
mod calibration;
mod neighbors;
mod options;
mod query;

pub use builder::{Builder, Method};
pub use calibration::Calibration;
pub use neighbors::Neighbors;
pub use options::Options;

use crate::buffer::Buffer;
use crate::error::{Result, require};
use crate::exact::Tree;
use crate::metric::{Metric, Scalar};
use crate::points::Points;
use crate::proven::{Guarantee, Scheme, StageStats};
use approximate::Approximate;

/// Rows that can be searched in an l_p metric. A [`Builder`] makes one.
pub struct Index<T: Scalar> {
    rows: Buffer<T>,
    dim: usize,
    metric: Metric<T>,
    method: Method,
    threads: Option<usize>,
    tree: Tree<T>,
    approximate: Option<Approximate<T>>,
    scheme: Option<Scheme>,
}

/// What an index is made of.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The instruction set in use: `avx512`, `avx2`, `neon` or `scalar`.
    pub backend: &'static str,
    /// The memory held, the rows included.
    pub bytes: usize,
    /// Whether there is a graph.
    pub graph: bool,
    /// How the graph has been calibrated so far.
    pub calibrations: Vec<Calibration>,
    /// The stages of [`Method::Mazur`], level by level.
    pub stages: Vec<StageStats>,
}

impl<T: Scalar> Index<T> {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.points().len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of columns.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The exponent of calls that name none.
    pub fn p(&self) -> f64 {
        self.metric.p()
    }

    /// The method that it was built with.
    pub fn method(&self) -> Method {
        self.method
    }

    /// What [`Method::Mazur`] proves. Other methods have none.
    pub fn guarantee(&self) -> Option<Guarantee> {
        self.scheme.as_ref().map(Scheme::guarantee)
    }

    /// Calibrates recall on these queries from now on, and not on stored rows. A few hundred are
    /// enough; the fewer, the wider the margin that the index keeps.
    pub fn tune(&mut self, queries: Points<T>) -> Result<()> {
        if self.scheme.is_some() {
            return Err(self.method.refuses("tune", "use method \"graph\" or \"auto\""));
        }
        queries.check("queries", self.dim)?;
        require(!queries.is_empty(), "the number of queries", "at least 1", 0)?;
        if let Some(approximate) = &mut self.approximate {
            approximate.tune(queries);
        }
        Ok(())
    }

    /// What the index is made of.
    pub fn stats(&self) -> Stats {
        Stats {
            backend: self.metric.backend().name(),
            bytes: self.rows.bytes()
                + self.tree.bytes()
                + self.approximate.as_ref().map_or(0, Approximate::bytes)
                + self.scheme.as_ref().map_or(0, Scheme::bytes),
            graph: self.approximate.is_some(),
            calibrations: self
                .approximate
                .as_ref()
                .map_or(Vec::new(), |approximate| approximate.cache.all()),
            stages: self.scheme.as_ref().map_or(Vec::new(), Scheme::stages),
        }
    }

    fn points(&self) -> Points<'_, T> {
        Points::trusted(&self.rows, self.dim)
    }

    fn scheme(&self, call: &'static str) -> Result<&Scheme> {
        self.scheme.as_ref().ok_or_else(|| self.method.refuses(call, "use method \"mazur\""))
    }
}

impl<T: Scalar> std::fmt::Debug for Index<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Index");
        fields.field("rows", &self.len()).field("dim", &self.dim);
        fields.field("p", &self.p()).field("method", &self.method).finish()
    }
}
