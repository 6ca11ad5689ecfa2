//! Building an index.

use super::calibrator::Calibrator;
use super::store::Store;
use super::texts::Texts;
use super::update::Drift;
use super::{Index, Method};
use crate::error::Result;
use crate::exact::Forest;
use crate::metric::{Metric, Scalar, scales_for};
use crate::parallel::{Execution, is_brief};
use crate::points::Points;
use crate::proven::{Blueprint, Cover, Reduction, Settings};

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
    labels: Option<&'a [&'a str]>,
    columns: Option<&'a [&'a str]>,
    weights: Option<&'a [f64]>,
    settings: Settings,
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
            labels: None,
            columns: None,
            weights: None,
            settings: Settings::default(),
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

    /// A text for each row, which [`Index::labels`] gives back.
    pub fn labels(self, labels: &'a [&'a str]) -> Self {
        Self { labels: Some(labels), ..self }
    }

    /// A name for each column, which [`Index::columns`] gives back.
    pub fn columns(self, names: &'a [&'a str]) -> Self {
        Self { columns: Some(names), ..self }
    }

    /// A weight w >= 0 for each column, for the distance (sum w_i |x_i - y_i|^p)^(1/p). It fixes p.
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// The r of the (c, r) query. [`Method::Indyk`] needs it. Without it [`Method::Mazur`] builds
    /// a ladder of radii, and finds the nearest rows at any distance.
    pub fn radius(self, radius: f64) -> Self {
        Self { settings: Settings { radius: Some(radius), ..self.settings }, ..self }
    }

    /// The probability with which a query of a proven method may fail. The default is 0.01.
    pub fn failure(self, failure: f64) -> Self {
        Self { settings: Settings { failure: Some(failure), ..self.settings }, ..self }
    }

    /// The parameter of the [covers](crate::sparse_cover) of [`Method::Mazur`]: a larger one
    /// bounds memory better and the factor worse. The default is log2 p, rounded up.
    pub fn beta(self, beta: u32) -> Self {
        Self { settings: Settings { beta: Some(beta), ..self.settings }, ..self }
    }

    /// How [`Method::Mazur`] groups rows. The default is [`Cover::Sparse`].
    pub fn cover(self, cover: Cover) -> Self {
        Self { settings: Settings { cover: Some(cover), ..self.settings }, ..self }
    }

    /// How [`Method::Mazur`] gets to l_2. The default is [`Reduction::Halve`].
    pub fn step(self, step: Reduction) -> Self {
        Self { settings: Settings { step: Some(step), ..self.settings }, ..self }
    }

    /// The bytes that a proven method may plan for, the rows included. The default is half of
    /// the machine's memory, or of the process's limit if that is less.
    pub fn max_memory(self, bytes: usize) -> Self {
        Self { settings: Settings { max_memory: Some(bytes), ..self.settings }, ..self }
    }

    /// Builds the index on a copy of `data`.
    pub fn build<T: Scalar>(&self, data: Points<T>) -> Result<Index<T>> {
        let (Self { p, method, execution, .. }, rows, dim) = (*self, data.len(), data.dim());
        let metric = Metric::new(p)?;
        let metric =
            metric.scaled_by(self.weights.map(|weights| scales_for(weights, p, dim)).transpose()?);
        let other_bytes = Store::bytes_for(data) + Forest::<T>::bytes_for(rows, dim);
        let blueprint = self.blueprint(dim)?;
        blueprint.as_ref().map_or(Ok(()), |blueprint| blueprint.charge(other_bytes))?;
        let mut index = Index {
            method,
            metric,
            threads: execution.threads,
            columns: Texts::of(Texts::admit("columns", self.columns, dim, "column")?)?,
            store: Store::empty(dim),
            forest: Forest::default(),
            graph: None,
            calibrator: Calibrator::new(self.seed),
            proven: None,
            drift: Drift::default(),
        };
        let ids = index.store.ids.admit(self.ids, rows, |_| false)?;
        let labels = Texts::admit("labels", self.labels, rows, "row")?;
        let passes = if method == Method::Exact { 16 } else { rows };
        execution.run(is_brief(&[rows, dim, passes]), |work| {
            let store = index.store.rewritten(&[], "data", data, &ids, labels, work)?;
            index.replace(store, None, work)?;
            let space = index.store.space(&index.metric);
            index.proven = blueprint
                .map(|blueprint| blueprint.build(space, &index.forest, self.seed, work))
                .transpose()?;
            Ok(index)
        })
    }

    /// None unless the method is a proven one. Refuses options that the method would ignore.
    fn blueprint(&self, dim: usize) -> Result<Option<Blueprint>> {
        let Self { p, method, settings, .. } = *self;
        let Settings { radius, failure, max_memory, beta, cover, step } = settings;
        let for_both = [
            ("radius", radius.is_some()),
            ("failure", failure.is_some()),
            ("max_memory", max_memory.is_some()),
        ];
        let for_mazur =
            [("beta", beta.is_some()), ("cover", cover.is_some()), ("step", step.is_some())];
        let refuse = |options: [(&'static str, bool); 3], instead| {
            options
                .into_iter()
                .find(|&(_, is_given)| is_given)
                .map_or(Ok(()), |(name, _)| Err(method.refuses(name, instead)))
        };
        if method == Method::Mazur {
            return Blueprint::mazur(p, dim, settings).map(Some);
        }
        refuse(for_mazur, "use method \"mazur\"")?;
        if method == Method::Indyk {
            let radius =
                radius.ok_or_else(|| method.refuses("an index without a radius", "pass radius"))?;
            return Blueprint::indyk(p, radius, settings).map(Some);
        }
        refuse(for_both, "use method \"mazur\" or \"indyk\"").map(|()| None)
    }
}
