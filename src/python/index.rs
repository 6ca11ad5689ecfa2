//! The index class, over either coordinate type, and its subclass for matrices.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use numpy::{Element, IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::sync::RwLockExt;
use pyo3::types::{PyBytes, PyDict, PyList, PyType};

use super::arrays::{
    Array, Flat, Lists, PyIds, PyQueries, PyRows, Table, int64, radii, slice, with_rows,
};
use super::options::{configured, set_given};
use super::recall::{Finding, finding};
use super::reports::{self, Dict};
use super::strings::{Strings, borrowed, listed};
use super::typed::{Typed, of_either_type, with_any, with_index};
use super::watch::watched;
use crate::{Builder, Execution, Loader, Options, Points, Scalar, memory};

#[pyclass(frozen, subclass, name = "Index", module = "lpann._native")]
pub struct PyIndex {
    typed: RwLock<Typed>,
    new_bar: Option<Py<PyAny>>,
}

impl PyIndex {
    /// An object of the class that suits the index.
    fn object(
        py: Python<'_>,
        typed: Typed,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'_, Self>> {
        let is_of_matrices = matches!(typed, Typed::Matrices(_));
        let index = PyClassInitializer::from(Self { typed: RwLock::new(typed), new_bar });
        match is_of_matrices {
            true => Ok(Bound::new(py, index.add_subclass(PyMatrixIndex))?.into_super()),
            false => Bound::new(py, index),
        }
    }

    fn read(&self, py: Python) -> RwLockReadGuard<'_, Typed> {
        self.typed.read_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, py: Python) -> RwLockWriteGuard<'_, Typed> {
        self.typed.write_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    /// Converts the queries and runs `call` on them without the GIL.
    fn ask<'py, T: Scalar + Element, R: Send>(
        &self,
        queries: &Bound<'py, PyAny>,
        options: Options,
        threads: Option<usize>,
        call: impl FnOnce(Option<Points<T>>, Options) -> crate::Result<R> + Send,
    ) -> PyResult<(PyQueries<'py, T>, R)> {
        let rows = PyQueries::new(queries)?;
        let points = rows.points()?;
        let task = |execution: Execution| call(points, options.execution(execution));
        let answer = watched(queries.py(), threads, self.new_bar.as_ref(), task)?;
        Ok((rows, answer))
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

    #[classmethod]
    fn load<'py>(
        class: &Bound<'py, PyType>,
        path: PathBuf,
        mmap: bool,
        verify: bool,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, loader) =
            (class.py(), set_given!(Loader::new().mmap(mmap).verify(verify), threads));
        let typed = match class.is_subclass_of::<PyMatrixIndex>()? {
            true => py.detach(|| loader.load_matrices(&path).map(Typed::Matrices)),
            false => py.detach(|| of_either_type!(loader.load(&path))),
        };
        Self::object(py, typed?, new_bar)
    }

    #[classmethod]
    fn from_bytes<'py>(
        class: &Bound<'py, PyType>,
        bytes: &[u8],
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, loader) = (class.py(), set_given!(Loader::new(), threads));
        let typed = match class.is_subclass_of::<PyMatrixIndex>()? {
            true => py.detach(|| loader.read_matrices(Cursor::new(bytes)).map(Typed::Matrices)),
            false => py.detach(|| of_either_type!(loader.read(Cursor::new(bytes)))),
        };
        Self::object(py, typed?, new_bar)
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        with_any!(&*self.read(py), index => Ok(py.detach(|| index.save(path))?))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let typed = self.read(py);
        let file = with_any!(&*typed, index => index.sections()?);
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
            rows.each(&[], watched(py, threads, self.new_bar.as_ref(), add)?)
        })
    }

    fn remove(&self, py: Python, ids: PyIds, threads: Option<usize>) -> PyResult<()> {
        let ids = ids.as_slice()?;
        with_index!(&mut *self.write(py), index => {
            watched(py, threads, self.new_bar.as_ref(), |execution| index.remove(ids, execution))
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
        with_index!(&*self.read(py), index => index.has_labels(), _ => false)
    }

    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyList>>> {
        with_index!(&*self.read(py), index => index.columns().map(|names| listed(py, &names)), _ => None)
            .transpose()
    }

    fn weights(&self, py: Python) -> Option<Vec<f64>> {
        with_index!(&*self.read(py), index => index.weights(), _ => None)
    }

    fn __contains__(&self, py: Python, id: i64) -> PyResult<bool> {
        with_index!(&*self.read(py), index => Ok(index.contains(id)))
    }

    #[getter]
    fn dtype(&self, py: Python) -> &'static str {
        match *self.read(py) {
            Typed::Single(_) => "float32",
            _ => "float64",
        }
    }

    fn ids<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py, i64>> {
        let ids = with_index!(&*self.read(py), index => memory::collect(index.len(), index.ids()),
            Typed::Matrices(index) => Ok(index.ids().to_vec()));
        Ok(ids?.into_pyarray(py))
    }

    fn __len__(&self, py: Python) -> usize {
        with_any!(&*self.read(py), index => index.len())
    }

    #[getter]
    fn dim(&self, py: Python) -> PyResult<usize> {
        with_index!(&*self.read(py), index => Ok(index.dim()))
    }

    #[getter]
    fn p(&self, py: Python) -> f64 {
        with_any!(&*self.read(py), index => index.p())
    }

    #[getter]
    fn method(&self, py: Python) -> &'static str {
        with_any!(&*self.read(py), index => index.method().name())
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
        with_any!(&*self.read(py), index => {
            let (rows, found) = self.ask(queries, options, threads, |points, options| {
                index.search(points, k, options)
            })?;
            let finding = found.shortfall.map(finding);
            Ok(((rows.each(&[k], found.distances)?, rows.each(&[k], found.ids)?), finding))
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
        let ((radius, each), options) =
            (radii(radius)?, set_given!(Options::new(), p, allow, exclude));
        let found = match slice(&each)? {
            Some(radii) => with_index!(&*self.read(py), index => {
                self.ask(queries, options, threads, |rows, options| {
                    index.within_each(rows, radii, options)
                })?.1
            }),
            None => with_any!(&*self.read(py), index => {
                self.ask(queries, options, threads, |rows, options| {
                    index.within(rows, radius, options)
                })?.1
            }),
        };
        let offsets = int64(found.offsets).into_pyarray(py);
        Ok((found.distances.into_pyarray(py), found.ids.into_pyarray(py), offsets))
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
            let (rows, counts) = self.ask(queries, options, threads, |points, options| match each {
                Some(radii) => index.count_within_each(points, radii, options),
                None => index.count_within(points, radius, options),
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
        with_any!(&*self.read(py), index => {
            let rows = PyRows::new(queries)?;
            let points = rows.points()?;
            let near = |execution: Execution| index.near(points, radius, Options::new().execution(execution));
            let found = watched(py, threads, self.new_bar.as_ref(), near)?;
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

    fn calibrate(
        &self,
        py: Python,
        k: usize,
        p: Option<f64>,
        threads: Option<usize>,
    ) -> PyResult<()> {
        let options = set_given!(Options::new(), p);
        with_index!(&*self.read(py), index => {
            watched(py, threads, self.new_bar.as_ref(), |execution| index.calibrate(k, options.execution(execution)))
        })
    }

    #[getter]
    fn answered_by_graph(&self, py: Python) -> usize {
        with_index!(&*self.read(py), index => index.answered_by_graph.load(Relaxed), _ => 0)
    }

    fn guarantee<'py>(&self, py: Python<'py>) -> PyResult<Option<Dict<'py>>> {
        let guarantee = with_any!(&*self.read(py), index => index.guarantee());
        guarantee.map(|guarantee| reports::guarantee(py, guarantee)).transpose()
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        with_index!(&*self.read(py), index => reports::stats(py, index.stats()),
            Typed::Matrices(index) => reports::matrix_stats(py, index))
    }
}

/// Its matrices and queries come flattened.
#[pyclass(frozen, extends = PyIndex, name = "MatrixIndex", module = "lpann._native")]
pub struct PyMatrixIndex;

#[pymethods]
impl PyMatrixIndex {
    #[new]
    #[pyo3(signature = (matrices, columns, p, *, ids, threads, new_bar, **options))]
    fn new(
        matrices: &Bound<PyAny>,
        columns: usize,
        p: f64,
        ids: Option<PyIds>,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let (ids, rows) = (slice(&ids)?, PyRows::new(matrices)?);
        let builder = set_given!(configured(Builder::new(p), options)?, ids);
        let points = rows.points()?;
        let build =
            |execution: Execution| builder.execution(execution).build_matrices(points, columns);
        let typed = Typed::Matrices(watched(matrices.py(), threads, new_bar.as_ref(), build)?);
        Ok(PyClassInitializer::from(PyIndex { typed: RwLock::new(typed), new_bar })
            .add_subclass(Self))
    }

    #[getter]
    fn shape(this: &Bound<Self>) -> Option<(usize, usize)> {
        let typed = this.as_super().get().read(this.py());
        if let Typed::Matrices(index) = &*typed { Some(index.shape()) } else { None }
    }
}
