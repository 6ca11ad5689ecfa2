//! An index of matrices under a Schatten norm: building, saving and loading it.

mod query;

use std::io::{Read, Seek, Write};
use std::path::Path;

use super::store::Store;
use super::{Builder, Loader, Method};
use crate::error::{Error, Result, require};
use crate::file::{Reader, Writer, ensure};
use crate::metric::Backend;
use crate::parallel::{Execution, is_brief};
use crate::points::Points;
use crate::proven::{Guarantee, Ladder, Plan, Proven, StageStats};
use crate::schatten::{Schatten, SchattenBounds, Shape};

/// Matrices that can be searched in the Schatten-p norm, the l_p norm of a difference's singular
/// values: p = 2 is the Frobenius norm, and infinity the spectral one. It is static.
///
/// ```
/// use lpann::{Builder, Options, Points};
///
/// // Two matrices of 2 x 2, row by row.
/// let matrices = Points::new(&[3.0, 0.0, 0.0, 3.0, 2.0, 2.0, 2.0, 2.0], 4)?;
/// let index = Builder::new(f64::INFINITY).build_matrices(matrices, 2)?;
/// let found = index.search(Points::new(&[0.0; 4], 4)?, 2, Options::new())?;
/// assert_eq!(found.ids, [0, 1]);
/// assert!((found.distances[1] - 4.0).abs() < 1e-12);
/// # Ok::<(), lpann::Error>(())
/// ```
pub struct MatrixIndex {
    norm: Schatten,
    threads: Option<usize>,
    store: Store<f64>,
    lower_bounds: SchattenBounds,
    ladder: Option<Ladder>,
}

impl Builder<'_> {
    /// Builds a [`MatrixIndex`] on a copy of `matrices`, each a point that lists rows of `columns`
    /// entries. It needs p >= 2, and is exact unless the method is [`Method::Mazur`], which here
    /// needs a radius.
    pub fn build_matrices(&self, matrices: Points<f64>, columns: usize) -> Result<MatrixIndex> {
        let (Self { p, method, execution, .. }, count, dim) =
            (*self, matrices.len(), matrices.dim());
        check_p(p)?;
        let divisor = format_args!("a divisor of {dim}");
        require(dim.is_multiple_of(columns), "columns", divisor, columns)?;
        let are_plain = self.weights.is_none() && self.labels.is_none() && self.columns.is_none();
        let some = format_args!("some");
        require(are_plain, "weights, labels and columns", "left out for matrices", some)?;
        let is_offered = [Method::Auto, Method::Exact, Method::Mazur].contains(&method);
        require(is_offered, "method", "\"exact\" or \"mazur\" for matrices", method.name())?;
        self.refuse_idle_options()?;
        require(self.settings.shortcuts(), "shortcuts", "left on for matrices", false)?;
        let shape = Shape { rows: dim / columns, columns };
        let norm = Schatten::new(Backend::active()?, p, shape);
        let plan = (method == Method::Mazur)
            .then(|| self.needed_radius().and_then(|_| Plan::mazur(&norm, self.settings)));
        let plan = plan.transpose()?;
        let other_bytes = Store::bytes_for(matrices) + SchattenBounds::bytes_for(count, shape);
        plan.as_ref().map_or(Ok(()), |plan| plan.charge(other_bytes))?;
        let empty = Store::empty(dim);
        let ids = empty.ids.admit(self.ids, count, |_| false)?;
        let passes = if plan.is_some() { count } else { shape.short_side() };
        execution.run(is_brief(&[count, dim, passes]), |work| {
            let store = empty.rewritten(&[], "matrices", matrices, &ids, &[], work)?;
            let lower_bounds = SchattenBounds::build(store.points(), shape, work)?;
            let space = store.space(&norm.frobenius);
            let build = |plan: Plan| plan.build(space, None, p, self.seed, work);
            let ladder = match plan.map(build).transpose()? {
                Some(Proven::Mazur(ladder)) => Some(ladder),
                _ => None,
            };
            Ok(MatrixIndex { norm, threads: execution.threads, store, lower_bounds, ladder })
        })
    }
}

fn check_p(p: f64) -> Result<()> {
    require(p >= 2.0, "p", "from 2 to inf for matrices", p)
}

impl MatrixIndex {
    /// The number of matrices.
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each matrix's rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.norm.shape.rows, self.norm.shape.columns)
    }

    /// The exponent of calls that name none.
    pub fn p(&self) -> f64 {
        self.norm.p
    }

    /// [`Method::Exact`] or [`Method::Mazur`].
    pub fn method(&self) -> Method {
        if self.ladder.is_some() { Method::Mazur } else { Method::Exact }
    }

    /// The matrices' ids, in their order.
    pub fn ids(&self) -> &[i64] {
        self.store.ids.all()
    }

    /// What [`Method::Mazur`] proves.
    pub fn guarantee(&self) -> Option<Guarantee> {
        self.ladder.as_ref().map(Ladder::guarantee)
    }

    /// The stages of [`Method::Mazur`], level by level.
    pub fn stages(&self) -> Vec<StageStats> {
        self.ladder.as_ref().map_or(Vec::new(), Ladder::stages)
    }

    /// The memory held, the matrices included.
    pub fn bytes(&self) -> usize {
        let lower_bounds = SchattenBounds::bytes_for(self.len(), self.norm.shape);
        self.store.bytes() + lower_bounds + self.ladder.as_ref().map_or(0, Ladder::bytes)
    }

    /// Saves the index to one file, as [`Index::save`](crate::Index::save) does.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Ok(self.sections()?.save(path.as_ref())?)
    }

    /// Writes the bytes that [`save`](Self::save) would.
    pub fn write(&self, out: impl Write) -> Result<()> {
        Ok(self.sections()?.write(out)?)
    }

    /// Reads a saved index into memory and verifies it. A [`Loader`] offers other ways.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Loader::new().load_matrices(path)
    }

    pub(crate) fn sections(&self) -> Result<Writer<'_>> {
        let mut file = Writer::default();
        let words = [self.p().to_bits(), self.shape().1 as u64, self.ladder.is_some().into()];
        file.words(b"MTRX", &words);
        self.store.write(&mut file);
        self.ladder.iter().for_each(|ladder| ladder.write(&mut file));
        Ok(file)
    }
}

impl std::fmt::Debug for MatrixIndex {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("MatrixIndex");
        fields.field("matrices", &self.len()).field("shape", &self.shape());
        fields.field("p", &self.p()).field("method", &self.method()).finish()
    }
}

impl Loader {
    /// Opens the file of a [`MatrixIndex`].
    pub fn load_matrices(&self, path: impl AsRef<Path>) -> Result<MatrixIndex> {
        self.assemble_matrices(self.open(path.as_ref())?)
    }

    /// Reads a stream that holds one [`MatrixIndex`] and nothing else, into memory.
    pub fn read_matrices(&self, stream: impl Read + Seek) -> Result<MatrixIndex> {
        self.assemble_matrices(Reader::new(stream, self.verify)?)
    }

    fn assemble_matrices(&self, mut file: Reader) -> Result<MatrixIndex> {
        if file.has(b"INDX") {
            return Err(Error::OtherIndex { stored: "Index" });
        }
        let [p, columns, has_scheme] = file.words(b"MTRX")?;
        let (p, store) = (f64::from_bits(p), Store::<f64>::read(&mut file)?);
        let (count, dim, columns) = (store.points().len(), store.dim, columns as usize);
        ensure(p >= 2.0 && dim.is_multiple_of(columns), "its p or shape is impossible")?;
        let shape = Shape { rows: dim / columns, columns };
        let norm = Schatten::new(Backend::active()?, p, shape);
        let ladder =
            (has_scheme != 0).then(|| Ladder::read(&mut file, count, &norm)).transpose()?;
        file.finish()?;
        // The lower bounds are not saved, since they are quick to compute again.
        let execution =
            self.threads.map_or(Execution::new(), |threads| Execution::new().threads(threads));
        let is_brief = is_brief(&[count, dim, shape.short_side()]);
        let lower_bounds =
            execution.run(is_brief, |work| SchattenBounds::build(store.points(), shape, work))?;
        Ok(MatrixIndex { norm, threads: self.threads, store, lower_bounds, ladder })
    }
}
