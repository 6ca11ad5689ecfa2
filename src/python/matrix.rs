//! The class of an index of matrices, which come flattened.

use std::io::Cursor;
use std::path::PathBuf;

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::arrays::{Flat, Lists, PyIds, PyQueries, PyRows, Table, lists, slice};
use super::options::{configured, set_given};
use super::reports::{self, Dict};
use super::watch::watched;
use crate::{Builder, Execution, Loader, Options};

#[pyclass(frozen, name = "MatrixIndex", module = "lpann._native")]
pub struct PyMatrixIndex {
    index: crate::MatrixIndex,
    new_bar: Option<Py<PyAny>>,
}

#[pymethods]
impl PyMatrixIndex {
    #[new]
    #[pyo3(signature = (matrices, shape, p, *, ids, threads, new_bar, **options))]
    fn new(
        matrices: &Bound<PyAny>,
        shape: (usize, usize),
        p: f64,
        ids: Option<PyIds>,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Self> {
        let (ids, rows) = (slice(&ids)?, PyRows::new(matrices)?);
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
        allow: Option<PyIds>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Table<'py>> {
        let (rows, allow) = (PyQueries::new(queries)?, slice(&allow)?);
        let (points, options) = (rows.points()?, set_given!(Options::new(), p, allow, exclude));
        let search =
            |execution: Execution| self.index.search(points, k, options.execution(execution));
        let found = watched(queries.py(), threads, self.new_bar.as_ref(), search)?;
        rows.table(&[k], found)
    }

    fn within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: f64,
        p: Option<f64>,
        allow: Option<PyIds>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Lists<'py>> {
        let (py, rows, allow) = (queries.py(), PyQueries::new(queries)?, slice(&allow)?);
        let (points, options) = (rows.points()?, set_given!(Options::new(), p, allow, exclude));
        let within =
            |execution: Execution| self.index.within(points, radius, options.execution(execution));
        Ok(lists(py, watched(py, threads, self.new_bar.as_ref(), within)?))
    }

    fn near<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: Option<f64>,
        threads: Option<usize>,
    ) -> PyResult<Table<'py>> {
        let rows = PyRows::new(queries)?;
        let points = rows.points()?;
        let near = |execution: Execution| {
            self.index.near(points, radius, Options::new().execution(execution))
        };
        let found = watched(queries.py(), threads, self.new_bar.as_ref(), near)?;
        Ok((rows.each(&[], found.distances)?, rows.each(&[], found.ids)?))
    }
}
