//! Building an index.

use super::store::Store;
use super::texts::Texts;
use super::update::Drift;
use super::{Index, Method};
use crate::error::Result;
use crate::metric::{Metric, Scalar, scales_for};
use crate::parallel::{Execution, is_brief};
use crate::points::Points;
use crate::proven::{Cover, Lp, Plan, Reduction, Settings};
use crate::recall::Calibrator;
use crate::tree::Forest;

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
    pub(super) p: f64,
    pub(super) method: Method,
    pub(super) seed: u64,
    pub(super) execution: Execution<'a>,
    pub(super) ids: Option<&'a [i64]>,
    pub(super) labels: Option<&'a [&'a str]>,
    pub(super) columns: Option<&'a [&'a str]>,
    pub(super) weights: Option<&'a [f64]>,
    pub(super) settings: Settings,
}

impl<'a> Builder<'a> {
    /// For an index in l_p, with p from 0.1 to infinity.
    pub fn new(p: f64) -> Self {
        let (method, execution, ids, labels, columns, weights, settings) = Default::default();
        Self { p, method, seed: 0, execution, ids, labels, columns, weights, settings }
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
    /// bounds memory better and the factor worse. The default is log2 of the exponent that the
    /// recursion starts at, rounded up, and at least 2.
    pub fn beta(self, beta: u32) -> Self {
        Self { settings: Settings { beta: Some(beta), ..self.settings }, ..self }
    }

    /// How [`Method::Mazur`] groups rows. The default is [`Cover::Sparse`].
    pub fn cover(self, cover: Cover) -> Self {
        Self { settings: Settings { cover: Some(cover), ..self.settings }, ..self }
    }

    /// How [`Method::Mazur`] gets to l_2 from p. By default it starts at l_4 instead, by Hölder's
    /// inequality, wherever that proves a smaller factor.
    pub fn step(self, step: Reduction) -> Self {
        Self { settings: Settings { step: Some(step), ..self.settings }, ..self }
    }

    /// Without shortcuts [`Method::Mazur`] runs as the paper has it, and needs a radius: grids,
    /// then every stage of every level from p down to tables in l_2, with no tree and no scan.
    /// That is far slower, and meant for [watching](Index::explain). The default is `true`.
    pub fn shortcuts(self, shortcuts: bool) -> Self {
        Self { settings: Settings { shortcuts: Some(shortcuts), ..self.settings }, ..self }
    }

    /// For [`Method::Sketch`], between 0 and 1: the factor falls as 1 / eta, and the space grows
    /// exponentially in p eta. The default stores a row about five times a tree, at most.
    pub fn eta(self, eta: f64) -> Self {
        Self { settings: Settings { eta: Some(eta), ..self.settings }, ..self }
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
        let plan = self.plan(&metric, dim)?;
        plan.as_ref().map_or(Ok(()), |plan| plan.charge(other_bytes))?;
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
            answered_by_graph: 0.into(),
        };
        let ids = index.store.ids.admit(self.ids, rows, |_| false)?;
        let labels = Texts::admit("labels", self.labels, rows, "row")?;
        // A tree reads each row about 16 times, and other methods may compare every pair.
        let passes = if method == Method::Exact { 16 } else { rows };
        execution.run(is_brief(&[rows, dim, passes]), |work| {
            let store = index.store.rewritten(&[], "data", data, &ids, labels, work)?;
            index.rebuild(store, None, work)?;
            let (space, forest) = (index.store.space(&index.metric), Some(&index.forest));
            let build = |plan: Plan| plan.build(space, forest, index.p(), self.seed, work);
            index.proven = plan.map(build).transpose()?;
            Ok(index)
        })
    }

    /// None unless the method is a proven one.
    fn plan<T: Scalar>(&self, metric: &Metric<T>, dim: usize) -> Result<Option<Plan>> {
        let Self { p, method, settings, .. } = *self;
        self.refuse_idle_options()?;
        match method {
            Method::Mazur => Plan::mazur(&Lp::new(metric.backend(), p, dim), settings).map(Some),
            Method::Indyk => Plan::indyk(p, self.needed_radius()?, settings).map(Some),
            Method::Sketch => Plan::sketch(p, settings).map(Some),
            Method::Auto | Method::Exact | Method::Graph => Ok(None),
        }
    }

    pub(super) fn needed_radius(&self) -> Result<f64> {
        self.settings
            .radius
            .ok_or_else(|| self.method.refuses("an index without a radius", "pass radius"))
    }

    /// An option that the method would ignore is a mistake.
    pub(super) fn refuse_idle_options(&self) -> Result<()> {
        use Method::{Indyk, Mazur, Sketch};
        let Settings { radius, failure, max_memory, beta, cover, step, shortcuts, eta } =
            self.settings;
        let mazur = (&[Mazur][..], "use method \"mazur\"");
        let with_radius = (&[Mazur, Indyk][..], "use method \"mazur\" or \"indyk\"");
        let proven = (&[Mazur, Indyk, Sketch][..], "use method \"mazur\", \"indyk\" or \"sketch\"");
        let options = [
            ("beta", beta.is_some(), mazur),
            ("cover", cover.is_some(), mazur),
            ("step", step.is_some(), mazur),
            ("shortcuts", shortcuts.is_some(), mazur),
            ("eta", eta.is_some(), (&[Sketch], "use method \"sketch\"")),
            ("radius", radius.is_some(), with_radius),
            ("failure", failure.is_some(), proven),
            ("max_memory", max_memory.is_some(), proven),
        ];
        let idle = options
            .into_iter()
            .find(|(_, is_given, (takers, _))| *is_given && !takers.contains(&self.method));
        idle.map_or(Ok(()), |(name, _, (_, instead))| Err(self.method.refuses(name, instead)))
    }
}
