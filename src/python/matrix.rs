//! The class of an index of matrices, which come flattened.

use std::io::Cursor;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::arrays::{Array, Queries, Rows, int64, slice};
use super::options::{configured, set_given};
use super::reports::{self, Dict};
use super::watch::watched;
use crate::{Builder, Execution, Loader, Neighbors, Options};

type Ids<'py> = PyReadonlyArray1<'py, i64>;
type Pair<'py> = (Array<'py, f64>, Array<'py, i64>);
type Flat<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "lpann._native")]
pub struct MatrixIndex {
    index: crate::MatrixIndex,
    new_bar: Option<Py<PyAny>>,
}

impl MatrixIndex {
    fn run(
        &self,
        py: Python,
        options: Options,
        threads: Option<usize>,
        task: impl FnOnce(Options) -> crate::Result<Neighbors> + Send,
    ) -> PyResult<Neighbors> {
        watched(py, threads, self.new_bar.as_ref(), |execution| task(options.execution(execution)))
    }
}

#[pymethods]
impl MatrixIndex {
    #[new]
    #[pyo3(signature = (matrices, shape, p, *, ids, threads, new_bar, **options))]
    fn new(
        matrices: &Bound<PyAny>,
        shape: (usize, usize),
        p: f64,
        ids: Option<Ids>,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Self> {
        let (ids, rows) = (slice(&ids)?, Rows::new(matrices)?);
        let (builder, points) =
            (set_given!(configured(Builder::new(p), options)?, ids), rows.points()?);
        let build =
            |execution: Execution| builder.execution(execution).build_matrices(points, shape.1);
        Ok(Self { index: watched(matrices.py(), threads, new_bar.as_ref(), build)?, new_bar })
    }

    #[staticmethod]
    fn load(
        py: Python,
        path: PathBuf,
        mmap: bool,
        verify: bool,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let loader = set_given!(Loader::new().mmap(mmap).verify(verify), threads);
        Ok(Self { index: py.detach(|| loader.load_matrices(path))?, new_bar })
    }

    #[staticmethod]
    fn from_bytes(
        py: Python,
        bytes: &[u8],
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let loader = set_given!(Loader::new(), threads);
        Ok(Self { index: py.detach(|| loader.read_matrices(Cursor::new(bytes)))?, new_bar })
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        Ok(py.detach(|| self.index.save(path))?)
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let file = self.index.sections();
        PyBytes::new_with(py, file.bytes(), |bytes| Ok(py.detach(|| file.write(bytes))?))
    }

    fn __len__(&self) -> usize {
        self.index.len()
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.index.shape()
    }

    #[getter]
    fn p(&self) -> f64 {
        self.index.p()
    }

    #[getter]
    fn method(&self) -> &'static str {
        self.index.method().name()
    }

    fn ids<'py>(&self, py: Python<'py>) -> Flat<'py, i64> {
        PyArray1::from_slice(py, self.index.ids())
    }

    fn guarantee<'py>(&self, py: Python<'py>) -> PyResult<Option<Dict<'py>>> {
        self.index.guarantee().map(|guarantee| reports::guarantee(py, guarantee)).transpose()
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<(usize, Vec<Dict<'py>>)> {
        Ok((self.index.bytes(), reports::stages(py, &self.index.stages())?))
    }

    fn search<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: usize,
        p: Option<f64>,
        allow: Option<Ids>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Pair<'py>> {
        let (rows, allow) = (Queries::new(queries)?, slice(&allow)?);
        let (points, options) = (rows.points()?, set_given!(Options::new(), p, allow, exclude));
        let found = self
            .run(queries.py(), options, threads, |options| self.index.search(points, k, options))?;
        Ok((rows.each(&[k], found.distances)?, rows.each(&[k], found.ids)?))
    }

    fn within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: f64,
        p: Option<f64>,
        allow: Option<Ids>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<(Flat<'py, f64>, Flat<'py, i64>, Flat<'py, i64>)> {
        let (py, rows, allow) = (queries.py(), Queries::new(queries)?, slice(&allow)?);
        let (points, options) = (rows.points()?, set_given!(Options::new(), p, allow, exclude));
        let found =
            self.run(py, options, threads, |options| self.index.within(points, radius, options))?;
        Ok((
            found.distances.into_pyarray(py),
            found.ids.into_pyarray(py),
            int64(found.offsets).into_pyarray(py),
        ))
    }

    fn near<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: Option<f64>,
        threads: Option<usize>,
    ) -> PyResult<Pair<'py>> {
        let rows = Rows::new(queries)?;
        let points = rows.points()?;
        let found = self.run(queries.py(), Options::new(), threads, |options| {
            self.index.near(points, radius, options)
        })?;
        Ok((rows.each(&[], found.distances)?, rows.each(&[], found.ids)?))
    }
}
