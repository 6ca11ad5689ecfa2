//! An index's rules of calibration, for the routes between shards.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::Shortfall;
use crate::recall::shared;

/// A shortfall's message and its fields.
pub type Finding = (String, f64, f64, usize);

pub fn finding(shortfall: Shortfall) -> Finding {
    (shortfall.to_string(), shortfall.asked, shortfall.measured, shortfall.checked)
}

#[pyfunction]
pub fn sample_size(k: usize) -> usize {
    shared::sample_size(k)
}

#[pyfunction]
pub fn kinship(half: f64, whole: f64) -> f64 {
    shared::kinship(half, whole)
}

/// Whether these recalls meet the target, as a whole and in each twentieth of a full sample.
#[pyfunction]
pub fn serves_all(recalls: PyReadonlyArray1<f64>, k: usize, recall: f64) -> PyResult<bool> {
    Ok(shared::serves_all(recalls.as_slice()?, shared::sample_size(k) / shared::PARTS, k, recall))
}

#[pyfunction]
pub fn shortfall(
    distances: PyReadonlyArray1<f64>,
    k: usize,
    asked: f64,
    exactly: &Bound<PyAny>,
) -> PyResult<Option<Finding>> {
    let exactly = |numbers: &[usize]| exactly.call1((numbers,))?.extract::<Vec<f64>>();
    Ok(shared::check(distances.as_slice()?, k, asked, exactly)?.map(finding))
}
