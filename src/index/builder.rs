//! Choosing a method and building an index.

use std::str::FromStr;

use super::Index;
use super::calibrator::Calibrator;
use super::store::Store;
use super::update::Drift;
use crate::error::{Error, Result};
use crate::exact::Forest;
use crate::metric::{Metric, Scalar, scales_for};
use crate::parallel::{Execution, is_brief};
use crate::points::Points;
use crate::proven::{Blueprint, Settings};

const DEFAULT_FAILURE: f64 = 0.01;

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
    ids: Option<&'a [i64]>,
    weights: Option<&'a [f64]>,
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
            ids: None,
            weights: None,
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

    /// An id for each row: distinct, and at least 0. By default a row's id is its number.
    pub fn ids(self, ids: &'a [i64]) -> Self {
        Self { ids: Some(ids), ..self }
    }

    /// A weight w >= 0 for each column, for the distance (sum w_i |x_i - y_i|^p)^(1/p). It fixes p.
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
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

    /// Builds the index on a copy of `data`.
    pub fn build<T: Scalar>(&self, data: Points<T>) -> Result<Index<T>> {
        let (Self { p, method, execution, .. }, rows, dim) = (*self, data.len(), data.dim());
        let metric = Metric::new(p)?;
        let metric =
            metric.scaled_by(self.weights.map(|weights| scales_for(weights, p, dim)).transpose()?);
        let other_bytes = Store::<T>::bytes_for(rows, dim) + Forest::<T>::bytes_for(rows, dim);
        let blueprint = self
            .settings()?
            .map(|settings| Blueprint::new(p, dim, other_bytes, settings))
            .transpose()?;
        let mut index = Index {
            method,
            metric,
            threads: execution.threads,
            store: Store::empty(dim),
            forest: Forest::default(),
            graph: None,
            calibrator: Calibrator::new(self.seed),
            scheme: None,
            drift: Drift::default(),
        };
        let ids = index.store.ids.admit(self.ids, rows, |_| false)?;
        let passes = if method == Method::Exact { 16 } else { rows };
        execution.run(is_brief(&[rows, dim, passes]), |work| {
            index.replace(index.store.rewritten(&[], "data", data, &ids, work)?, None, work)?;
            let space = index.store.space(&index.metric);
            index.scheme = blueprint
                .map(|blueprint| blueprint.build(space, &index.forest, work))
                .transpose()?;
            Ok(index)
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
