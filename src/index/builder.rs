//! Choosing a method and building an index.

use std::str::FromStr;

use super::Index;
use super::approximate::Approximate;
use crate::buffer::Buffer;
use crate::error::{Error, Result};
use crate::exact::{Space, Tree};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{Points, all_finite};
use crate::proven::{Blueprint, Settings};

const DEFAULT_FAILURE: f64 = 0.01;
/// Coordinates copied in one parallel step.
const STEP_VALUES: usize = 1 << 19;

/// The kind of promise that an index gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// As [`Graph`](Self::Graph), but builds a graph only where it beats exact search.
    #[default]
    Auto,
    /// The true neighbours.
    Exact,
    /// A recall that the caller names, met by whichever of a graph and exact search does less work.
    Graph,
    /// The paper's scheme: a proven factor and failure probability, at one p >= 2 and one radius.
    Mazur,
}

impl Method {
    const ALL: [Self; 4] = [Self::Auto, Self::Exact, Self::Graph, Self::Mazur];

    /// The name in lower case, which `parse` reads back.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Graph => "graph",
            Self::Mazur => "mazur",
        }
    }

    pub(super) fn refuses(self, what: &'static str, instead: &'static str) -> Error {
        Error::Unsupported { what, method: self.name(), instead }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name() == name).ok_or_else(|| Error::Argument {
            name: "method",
            expected: format!("one of {:?}", Self::ALL.map(Self::name)),
            received: format!("{name:?}"),
        })
    }
}

/// The options of an [`Index`].
///
/// ```
/// use lpann::{Builder, Method, Points};
///
/// let data = Points::new(&[0.0_f32, 0.0, 3.0, 4.0], 2)?;
/// let index = Builder::new(4.0).method(Method::Mazur).radius(0.5).build(data)?;
/// assert_eq!(index.guarantee().map(|proven| proven.failure), Some(0.01));
/// # Ok::<(), lpann::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Builder<'a> {
    p: f64,
    method: Method,
    seed: u64,
    execution: Execution<'a>,
    radius: Option<f64>,
    failure: Option<f64>,
    beta: Option<u32>,
    max_memory: Option<usize>,
}

impl<'a> Builder<'a> {
    /// For an index in l_p, with p from 0.1 to infinity.
    pub fn new(p: f64) -> Self {
        let (method, execution) = Default::default();
        Self {
            p,
            method,
            seed: 0,
            execution,
            radius: None,
            failure: None,
            beta: None,
            max_memory: None,
        }
    }

    /// The default is [`Method::Auto`].
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// The same rows, options and seed give the same answers. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How the build runs. Its number of threads becomes the default of the index's calls.
    pub fn execution(self, execution: Execution<'a>) -> Self {
        Self { execution, ..self }
    }

    /// The r of the (c, r) query. [`Method::Mazur`] needs it.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// The probability with which a query of [`Method::Mazur`] may fail. The default is 0.01.
    pub fn failure(self, failure: f64) -> Self {
        Self { failure: Some(failure), ..self }
    }

    /// The parameter of the [covers](crate::sparse_cover) of [`Method::Mazur`]: a larger one
    /// bounds memory better and the factor worse. The default is log2 p, rounded up.
    pub fn beta(self, beta: u32) -> Self {
        Self { beta: Some(beta), ..self }
    }

    /// The bytes that [`Method::Mazur`] may plan for, the rows included. The default is half of
    /// the machine's memory.
    pub fn max_memory(self, bytes: usize) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Builds the index on a copy of `data`. A row's id is its number.
    pub fn build<T: Scalar>(&self, data: Points<T>) -> Result<Index<T>> {
        let (metric, dim) = (Metric::new(self.p)?, data.dim());
        let blueprint =
            self.settings()?.map(|settings| Blueprint::new(data, self.p, settings)).transpose()?;
        let passes = if self.method == Method::Exact { 16 } else { data.len() };
        self.execution.run(is_brief(&[data.len(), dim, passes]), |work| {
            let rows = checked_copy(data, work)?;
            let points = Points::trusted(&rows, dim);
            let tree = Tree::build(points, work)?;
            let scheme =
                blueprint.map(|blueprint| blueprint.build(points, &tree, work)).transpose()?;
            let approximate = Approximate::build(
                Space::new(points, &metric),
                &tree,
                self.method,
                self.seed,
                work,
            )?;
            Ok(Index {
                approximate,
                rows,
                dim,
                metric,
                method: self.method,
                threads: self.execution.threads,
                tree,
                scheme,
            })
        })
    }

    /// The scheme's settings, if the method is the scheme.
    fn settings(&self) -> Result<Option<Settings>> {
        let Self { method, seed, radius, failure, beta, max_memory, .. } = *self;
        if method != Method::Mazur {
            let given = [
                ("radius", radius.is_some()),
                ("failure", failure.is_some()),
                ("beta", beta.is_some()),
                ("max_memory", max_memory.is_some()),
            ];
            let stray = given.into_iter().find(|&(_, is_given)| is_given);
            return stray
                .map_or(Ok(None), |(name, _)| Err(method.refuses(name, "use method \"mazur\"")));
        }
        let radius =
            radius.ok_or_else(|| method.refuses("an index without a radius", "pass radius"))?;
        Ok(Some(Settings {
            radius,
            failure: failure.unwrap_or(DEFAULT_FAILURE),
            beta,
            max_memory,
            seed,
        }))
    }
}

/// Checks the copy and not the original, which a Python thread could change meanwhile.
fn checked_copy<T: Scalar>(data: Points<T>, work: Work) -> Result<Buffer<T>> {
    let mut rows = Buffer::zeroed(data.values().len())?;
    let steps = rows.chunks_mut(STEP_VALUES).zip(data.values().chunks(STEP_VALUES));
    let finite = work.map(steps, |(copy, original)| {
        copy.copy_from_slice(original);
        Ok(all_finite(copy))
    })?;
    if finite.contains(&false) {
        Points::trusted(&rows, data.dim()).check("data", data.dim())?;
    }
    Ok(rows)
}
