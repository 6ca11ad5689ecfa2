//! The module's free functions.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arrays::{Array, PyRows, int64, with_rows};
use super::watch::watched;
use crate::threads;

#[pyfunction]
pub fn default_threads() -> usize {
    threads::current()
}

#[pyfunction]
pub fn set_default_threads(count: usize) {
    threads::set(count);
}

#[pyfunction]
pub fn pairwise_distances<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    p: f64,
    threads: Option<usize>,
    new_bar: Option<Py<PyAny>>,
) -> PyResult<Array<'py, f64>> {
    let py = a.py();
    with_rows!(a, a => {
        let b = PyRows::new(b)?;
        let (left, right) = (a.points()?, b.points()?);
        let task = |execution: crate::Execution| crate::pairwise_distances(left, right, p, execution);
        a.each(&[right.len()], watched(py, threads, new_bar.as_ref(), task)?)
    })
}

#[pyfunction]
pub fn mazur_map<'py>(
    rows: &Bound<'py, PyAny>,
    p: f64,
    t: f64,
    bound: f64,
) -> PyResult<Array<'py, f64>> {
    let (py, rows) = (rows.py(), PyRows::<f64>::new(rows)?);
    let points = rows.points()?;
    rows.each(&[points.dim()], py.detach(|| crate::mazur_map(points, p, t, bound))?)
}

/// Returns the clusters' members end to end, their sizes, their centres and the rows' homes.
#[pyfunction]
pub fn sparse_cover<'py>(
    data: &Bound<'py, PyAny>,
    radius: f64,
    p: f64,
    beta: u32,
    threads: Option<usize>,
    new_bar: Option<Py<PyAny>>,
) -> PyResult<[Bound<'py, PyArray1<i64>>; 4]> {
    let py = data.py();
    let cover = with_rows!(data, rows => {
        let points = rows.points()?;
        watched(py, threads, new_bar.as_ref(), |execution| crate::sparse_cover(points, radius, p, beta, execution))?
    });
    let arrays = [
        int64(cover.clusters().flatten().copied()),
        int64(cover.clusters().map(<[u32]>::len)),
        int64(cover.centers().iter().copied()),
        int64(cover.home().iter().copied()),
    ];
    Ok(arrays.map(|array| array.into_pyarray(py)))
}
