//! The index class, over either coordinate type.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::RwLockExt;
use pyo3::types::{PyBytes, PyDict};

use super::arrays::{Array, Queries, Rows, int64, radii, with_rows};
use super::watch::watched;
use crate::{Builder, Error, Execution, Loader, Options};

enum Typed {
    Single(crate::Index<f32>),
    Double(crate::Index<f64>),
}

impl From<crate::Index<f32>> for Typed {
    fn from(index: crate::Index<f32>) -> Self {
        Self::Single(index)
    }
}

impl From<crate::Index<f64>> for Typed {
    fn from(index: crate::Index<f64>) -> Self {
        Self::Double(index)
    }
}

/// Evaluates `$body` with `$index` bound to the index inside `$typed`.
macro_rules! with_index {
    ($typed:expr, $index:ident => $body:expr) => {
        match $typed {
            Typed::Single($index) => $body,
            Typed::Double($index) => $body,
        }
    };
}

/// Calls each named setter whose argument of the same name was given.
macro_rules! set_given {
    ($target:expr, $($name:ident),+) => {{
        let target = $target;
        $(let target = $name.map_or(target, |value| target.$name(value));)+
        target
    }};
}

/// A dictionary of the named fields of a struct.
macro_rules! fields {
    ($py:expr, $value:expr, $($field:ident),+) => {{
        let dict = PyDict::new($py);
        $(dict.set_item(stringify!($field), $value.$field)?;)+
        dict
    }};
}

/// Opens an index of whichever coordinate type `$open` finds.
macro_rules! of_either_type {
    ($open:expr) => {
        match $open.map(Typed::Single) {
            Err(Error::Precision { .. }) => $open.map(Typed::Double),
            opened => opened,
        }
    };
}

type Ids<'py> = PyReadonlyArray1<'py, i64>;

fn slice<'a, T: numpy::Element>(
    array: &'a Option<PyReadonlyArray1<T>>,
) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

type Pair<'py> = (Array<'py, f64>, Array<'py, i64>);
/// A shortfall's message and its fields.
type Finding = (String, f64, f64, usize);
type Flat<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "lpann._native")]
pub struct Index {
    typed: RwLock<Typed>,
    new_bar: Option<Py<PyAny>>,
}

impl Index {
    fn read(&self, py: Python) -> RwLockReadGuard<'_, Typed> {
        self.typed.read_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, py: Python) -> RwLockWriteGuard<'_, Typed> {
        self.typed.write_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    fn run<R: Send>(
        &self,
        py: Python,
        options: Options,
        threads: Option<usize>,
        task: impl FnOnce(Options) -> crate::Result<R> + Send,
    ) -> PyResult<R> {
        watched(py, threads, self.new_bar.as_ref(), |execution| task(options.execution(execution)))
    }
}

#[pymethods]
#[expect(clippy::too_many_arguments, reason = "these mirror Python's keyword arguments")]
impl Index {
    #[new]
    fn new(
        data: &Bound<PyAny>,
        p: f64,
        method: &str,
        seed: u64,
        ids: Option<Ids>,
        weights: Option<PyReadonlyArray1<f64>>,
        radius: Option<f64>,
        failure: Option<f64>,
        beta: Option<u32>,
        cover: Option<&str>,
        step: Option<&str>,
        max_memory: Option<usize>,
        threads: Option<usize>,
        new_bar: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let builder = Builder::new(p).method(method.parse()?).seed(seed);
        let (ids, weights) = (slice(&ids)?, slice(&weights)?);
        let (cover, step) = (cover.map(str::parse).transpose()?, step.map(str::parse).transpose()?);
        let builder =
            set_given!(builder, ids, weights, radius, failure, beta, cover, step, max_memory);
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
        let mut bytes = Vec::new();
        with_index!(&*self.read(py), index => py.detach(|| index.write(&mut bytes))?);
        Ok(PyBytes::new(py, &bytes))
    }

    fn add<'py>(
        &self,
        rows: &Bound<'py, PyAny>,
        ids: Option<Ids>,
        threads: Option<usize>,
    ) -> PyResult<Array<'py, i64>> {
        let (py, ids) = (rows.py(), slice(&ids)?);
        with_index!(&mut *self.write(py), index => {
            let rows = Rows::new(rows)?;
            let points = rows.points()?;
            let add = |execution: Execution| index.add(points, ids, execution);
            rows.each(&[], watched(py, threads, self.new_bar.as_ref(), add)?)
        })
    }

    fn remove(&self, py: Python, ids: Ids, threads: Option<usize>) -> PyResult<()> {
        let ids = ids.as_slice()?;
        with_index!(&mut *self.write(py), index => {
            watched(py, threads, self.new_bar.as_ref(), |execution| index.remove(ids, execution))
        })
    }

    fn get<'py>(&self, py: Python<'py>, ids: Ids) -> PyResult<Bound<'py, PyAny>> {
        let ids = ids.as_slice()?;
        with_index!(&*self.read(py), index => {
            Ok(index.get(ids)?.into_pyarray(py).reshape([ids.len(), index.dim()])?.into_any())
        })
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

    fn ids<'py>(&self, py: Python<'py>) -> Flat<'py, i64> {
        with_index!(&*self.read(py), index => index.ids().collect::<Vec<_>>()).into_pyarray(py)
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
        allow: Option<Ids>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<(Pair<'py>, Option<Finding>)> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let options = set_given!(Options::new().eps(eps), p, recall, effort, allow, exclude);
        with_index!(&*self.read(py), index => {
            let rows = Queries::new(queries)?;
            let points = rows.points()?;
            let found = self.run(py, options, threads, |options| index.search(points, k, options))?;
            let finding = found.shortfall.map(|short| (short.to_string(), short.asked, short.measured, short.checked));
            Ok(((rows.each(&[k], found.distances)?, rows.each(&[k], found.ids)?), finding))
        })
    }

    fn within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: &Bound<'py, PyAny>,
        p: Option<f64>,
        allow: Option<Ids>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<(Flat<'py, f64>, Flat<'py, i64>, Flat<'py, i64>)> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let (radius, each) = radii(radius)?;
        let each = slice(&each)?;
        let options = set_given!(Options::new(), p, allow, exclude);
        let found = with_index!(&*self.read(py), index => {
            let rows = Queries::new(queries)?;
            let points = rows.points()?;
            self.run(py, options, threads, |options| match each {
                Some(radii) => index.within_each(points, radii, options),
                None => index.within(points, radius, options),
            })?
        });
        Ok((
            found.distances.into_pyarray(py),
            found.ids.into_pyarray(py),
            int64(found.offsets).into_pyarray(py),
        ))
    }

    fn count_within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: &Bound<'py, PyAny>,
        p: Option<f64>,
        allow: Option<Ids>,
        exclude: Option<u64>,
        threads: Option<usize>,
    ) -> PyResult<Array<'py, i64>> {
        let (py, allow) = (queries.py(), slice(&allow)?);
        let (radius, each) = radii(radius)?;
        let each = slice(&each)?;
        let options = set_given!(Options::new(), p, allow, exclude);
        with_index!(&*self.read(py), index => {
            let rows = Queries::new(queries)?;
            let points = rows.points()?;
            let counts = self.run(py, options, threads, |options| match each {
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
    ) -> PyResult<Pair<'py>> {
        let py = queries.py();
        with_index!(&*self.read(py), index => {
            let rows = Rows::new(queries)?;
            let points = rows.points()?;
            let found = self.run(py, Options::new(), threads, |options| index.near(points, radius, options))?;
            Ok((rows.each(&[], found.distances)?, rows.each(&[], found.ids)?))
        })
    }

    fn explain<'py>(
        &self,
        query: &Bound<'py, PyAny>,
        radius: Option<f64>,
        within: bool,
    ) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let py = query.py();
        let steps = with_index!(&*self.read(py), index => index.explain(Rows::new(query)?.points()?.values(), radius, within)?);
        let describe = |step: crate::Step| {
            let dict =
                fields!(py, step, radius, level, p, stage, cluster, rows, measured, distance);
            dict.set_item("action", step.action.name())?;
            Ok(dict)
        };
        steps.into_iter().map(describe).collect()
    }

    fn tune(&self, queries: &Bound<PyAny>) -> PyResult<()> {
        with_index!(&mut *self.write(queries.py()), index => Ok(index.tune(Rows::new(queries)?.points()?)?))
    }

    fn guarantee<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let guarantee = with_index!(&*self.read(py), index => index.guarantee());
        guarantee.map(|proven| Ok(fields!(py, proven, radius, factor, failure))).transpose()
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let stats = with_index!(&*self.read(py), index => index.stats());
        let describe = |stage: &crate::StageStats| {
            fields!(
                py,
                stage,
                radius,
                level,
                stage,
                p,
                clusters,
                mapped_clusters,
                sparsity,
                factor,
                bytes
            )
            .into_py_any(py)
        };
        let dict = fields!(py, stats, backend, bytes, graph, stored_points);
        let rung = |rung: &crate::Rung| fields!(py, rung, radius, factor, climbed).into_py_any(py);
        dict.set_item("rungs", stats.rungs.iter().map(rung).collect::<PyResult<Vec<_>>>()?)?;
        let calibration =
            |made: &crate::Calibration| fields!(py, made, p, k, recall, effort).into_py_any(py);
        dict.set_item(
            "calibrations",
            stats.calibrations.iter().map(calibration).collect::<PyResult<Vec<_>>>()?,
        )?;
        dict.set_item("stages", stats.stages.iter().map(describe).collect::<PyResult<Vec<_>>>()?)?;
        Ok(dict)
    }
}
