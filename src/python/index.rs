//! The index class, over either coordinate type.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::sync::RwLockExt;
use pyo3::types::{PyBytes, PyDict, PyList};

use super::arrays::{
    Array, Flat, Lists, PyIds, PyQueries, PyRows, Table, int64, lists, radii, slice, with_rows,
};
use super::options::{configured, set_given};
use super::reports::{self, Dict};
use super::strings::{Strings, borrowed, listed};
use super::typed::{Typed, of_either_type, with_index};
use super::watch::watched;
use crate::{Builder, Execution, Loader, Options, Shortfall, memory};

/// A shortfall's message and its fields.
type Finding = (String, f64, f64, usize);

fn finding(shortfall: Shortfall) -> Finding {
    (shortfall.to_string(), shortfall.asked, shortfall.measured, shortfall.checked)
}

#[pyclass(frozen, name = "Index", module = "lpann._native")]
pub struct PyIndex {
    typed: RwLock<Typed>,
    new_bar: Option<Py<PyAny>>,
}

impl PyIndex {
    fn read(&self, py: Python) -> RwLockReadGuard<'_, Typed> {
        self.typed.read_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, py: Python) -> RwLockWriteGuard<'_, Typed> {
        self.typed.write_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    fn run<R: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        task: impl FnOnce(Execution) -> crate::Result<R> + Send,
    ) -> PyResult<R> {
        watched(py, threads, self.new_bar.as_ref(), task)
    }
}

#[pymethods]
#[expect(clippy::too_many_arguments, reason = "these mirror Python's keyword arguments")]
impl PyIndex {
    #[new]
    #[pyo3(signature = (data, p, *, ids, labels, columns, weights, threads, new_bar, **options))]
    fn new(
        data: &Bound<PyAny>,
        p: f64,
        ids: Option<PyIds>,
        labels: Strings,
        columns: Strings,
        weights: Option<PyReadonlyArray1<f64>>,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Self> {
        let (ids, weights) = (slice(&ids)?, slice(&weights)?);
        let (labels, columns) = (borrowed(&labels)?, borrowed(&columns)?);
        let (labels, columns) = (labels.as_deref(), columns.as_deref());
        let builder = configured(Builder::new(p), options)?;
        let builder = set_given!(builder, ids, labels, columns, weights);
        let typed = with_rows!(data, rows => {
            let points = rows.points()?;
            let build = |execution: Execution| builder.execution(execution).build(points);
            watched(data.py(), threads, new_bar.as_ref(), build)?.into()
        });
        Ok(Self { typed: RwLock::new(typed), new_bar })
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
        Ok(Self { typed: RwLock::new(py.detach(|| of_either_type!(loader.load(&path)))?), new_bar })
    }

    #[staticmethod]
    fn from_bytes(
        py: Python,
        bytes: &[u8],
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let loader = set_given!(Loader::new(), threads);
        Ok(Self {
            typed: RwLock::new(py.detach(|| of_either_type!(loader.read(Cursor::new(bytes))))?),
            new_bar,
        })
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        with_index!(&*self.read(py), index => Ok(py.detach(|| index.save(path))?))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let typed = self.read(py);
        let file = with_index!(&*typed, index => index.sections()?);
        PyBytes::new_with(py, file.bytes(), |bytes| Ok(py.detach(|| file.write(bytes))?))
    }

    fn add<'py>(
        &self,
        rows: &Bound<'py, PyAny>,
        ids: Option<PyIds>,
        labels: Strings,
        threads: Option<usize>,
    ) -> PyResult<Array<'py, i64>> {
        let (py, ids, labels) = (rows.py(), slice(&ids)?, borrowed(&labels)?);
        with_index!(&mut *self.write(py), index => {
            let rows = PyRows::new(rows)?;
            let points = rows.points()?;
            let labels = labels.as_deref();
            let add = |execution: Execution| index.add_with_labels(points, ids, labels, execution);
            rows.each(&[], self.run(py, threads, add)?)
        })
    }

    fn remove(&self, py: Python, ids: PyIds, threads: Option<usize>) -> PyResult<()> {
        let ids = ids.as_slice()?;
        with_index!(&mut *self.write(py), index => {
            self.run(py, threads, |execution| index.remove(ids, execution))
        })
    }

    fn get<'py>(&self, py: Python<'py>, ids: PyIds) -> PyResult<Bound<'py, PyAny>> {
        let ids = ids.as_slice()?;
        with_index!(&*self.read(py), index => {
            Ok(index.get(ids)?.into_pyarray(py).reshape([ids.len(), index.dim()])?.into_any())
        })
    }

    fn labels<'py>(&self, py: Python<'py>, ids: PyIds) -> PyResult<Bound<'py, PyList>> {
        with_index!(&*self.read(py), index => listed(py, &index.labels(ids.as_slice()?)?))
    }

    #[getter]
    fn has_labels(&self, py: Python) -> bool {
        with_index!(&*self.read(py), index => index.has_labels())
    }

    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyList>>> {
        with_index!(&*self.read(py), index => index.columns().map(|names| listed(py, &names)))
            .transpose()
    }

    fn weights(&self, py: Python) -> Option<Vec<f64>> {
        with_index!(&*self.read(py), index => index.weights())
    }

    fn __contains__(&self, py: Python, id: i64) -> bool {
        with_index!(&*self.read(py), index => index.contains(id))
    }

    #[getter]
    fn dtype(&self, py: Python) -> &'static str {
        match *self.read(py) {
            Typed::Single(_) => "float32",
            Typed::Double(_) => "float64",
        }
    }

    fn ids<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py, i64>> {
        let ids = with_index!(&*self.read(py), index => memory::collect(index.len(), index.ids()));
        Ok(ids?.into_pyarray(py))
    }

    fn __len__(&self, py: Python) -> usize {
        with_index!(&*self.read(py), index => index.len())
    }

    #[getter]
    fn dim(&self, py: Python) -> usize {
        with_index!(&*self.read(py), index => index.dim())
    }

    #[getter]
    fn p(&self, py: Python) -> f64 {
        with_index!(&*self.read(py), index => index.p())
    }

    #[getter]
    fn method(&self, py: Python) -> &'static str {
        with_index!(&*self.read(py), index => index.method().name())
    }

    fn search<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: usize,
        p: Option<f64>,
        recall: Option<f64>,
        effort: Option<usize>,
        eps: f64,
        allow: Option<PyIds>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<(Table<'py>, Option<Finding>)> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let options = set_given!(Options::new().eps(eps), p, recall, effort, allow, exclude);
        with_index!(&*self.read(py), index => {
            let rows = PyQueries::new(queries)?;
            let points = rows.points()?;
            let search = |execution: Execution| index.search(points, k, options.execution(execution));
            let found = self.run(py, threads, search)?;
            let finding = found.shortfall.map(finding);
            Ok((rows.table(&[k], found)?, finding))
        })
    }

    fn within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: &Bound<'py, PyAny>,
        p: Option<f64>,
        allow: Option<PyIds>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Lists<'py>> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let (radius, each) = radii(radius)?;
        let each = slice(&each)?;
        let options = set_given!(Options::new(), p, allow, exclude);
        let found = with_index!(&*self.read(py), index => {
            let rows = PyQueries::new(queries)?;
            let points = rows.points()?;
            self.run(py, threads, |execution| match each {
                Some(radii) => index.within_each(points, radii, options.execution(execution)),
                None => index.within(points, radius, options.execution(execution)),
            })?
        });
        Ok(lists(py, found))
    }

    fn count_within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: &Bound<'py, PyAny>,
        p: Option<f64>,
        allow: Option<PyIds>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Array<'py, i64>> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let (radius, each) = radii(radius)?;
        let each = slice(&each)?;
        let options = set_given!(Options::new(), p, allow, exclude);
        with_index!(&*self.read(py), index => {
            let rows = PyQueries::new(queries)?;
            let points = rows.points()?;
            let counts = self.run(py, threads, |execution| match each {
                Some(radii) => index.count_within_each(points, radii, options.execution(execution)),
                None => index.count_within(points, radius, options.execution(execution)),
            })?;
            rows.each(&[], int64(counts))
        })
    }

    fn near<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: Option<f64>,
        threads: Option<usize>,
    ) -> PyResult<Table<'py>> {
        let py = queries.py();
        with_index!(&*self.read(py), index => {
            let rows = PyRows::new(queries)?;
            let points = rows.points()?;
            let near = |execution: Execution| index.near(points, radius, Options::new().execution(execution));
            let found = self.run(py, threads, near)?;
            Ok((rows.each(&[], found.distances)?, rows.each(&[], found.ids)?))
        })
    }

    fn explain<'py>(
        &self,
        query: &Bound<'py, PyAny>,
        radius: Option<f64>,
        within: bool,
    ) -> PyResult<Vec<Dict<'py>>> {
        let py = query.py();
        let steps = with_index!(&*self.read(py), index => index.explain(PyRows::new(query)?.points()?.values(), radius, within)?);
        steps.into_iter().map(|step| reports::step(py, step)).collect()
    }

    fn tune(&self, queries: &Bound<PyAny>) -> PyResult<()> {
        with_index!(&mut *self.write(queries.py()), index => Ok(index.tune(PyRows::new(queries)?.points()?)?))
    }

    #[getter]
    fn answered_by_graph(&self, py: Python) -> usize {
        with_index!(&*self.read(py), index => index.answered_by_graph.load(Relaxed))
    }

    fn guarantee<'py>(&self, py: Python<'py>) -> PyResult<Option<Dict<'py>>> {
        let guarantee = with_index!(&*self.read(py), index => index.guarantee());
        guarantee.map(|guarantee| reports::guarantee(py, guarantee)).transpose()
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        reports::stats(py, with_index!(&*self.read(py), index => index.stats()))
    }
}
