//! What an index says about itself, as dictionaries.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{Guarantee, MatrixIndex, StageStats, Stats, Step};

pub type Dict<'py> = Bound<'py, PyDict>;

/// A dictionary of the named fields of a struct.
macro_rules! fields {
    ($py:expr, $value:expr; $($field:ident)+) => {{
        let dict = PyDict::new($py);
        $(dict.set_item(stringify!($field), &$value.$field)?;)+
        dict
    }};
}

/// A list of those, one for each struct.
macro_rules! fields_of_each {
    ($py:expr, $values:expr; $($field:ident)+) => {
        $values.iter().map(|value| Ok(fields!($py, value; $($field)+))).collect::<PyResult<Vec<_>>>()?
    };
}

pub fn guarantee(py: Python<'_>, guarantee: Guarantee) -> PyResult<Dict<'_>> {
    Ok(fields!(py, guarantee; radius factor failure))
}

pub fn step(py: Python<'_>, step: Step) -> PyResult<Dict<'_>> {
    let dict =
        fields!(py, step; radius level p stage cluster rows measured distance premise factor);
    dict.set_item("action", step.action.name())?;
    Ok(dict)
}

pub fn stats(py: Python<'_>, stats: Stats) -> PyResult<Dict<'_>> {
    let dict = fields!(py, stats; backend bytes graph stored_points limit);
    let rungs = fields_of_each!(py, stats.rungs; radius factor climbed way);
    let calibrations = fields_of_each!(py, stats.calibrations; p k recall effort);
    let stages = stages(py, &stats.stages)?;
    for (name, list) in [("rungs", rungs), ("calibrations", calibrations), ("stages", stages)] {
        dict.set_item(name, list)?;
    }
    Ok(dict)
}

pub fn matrix_stats<'py>(py: Python<'py>, index: &MatrixIndex) -> PyResult<Dict<'py>> {
    let dict = PyDict::new(py);
    dict.set_item("bytes", index.bytes())?;
    dict.set_item("stages", stages(py, &index.stages())?)?;
    Ok(dict)
}

fn stages<'py>(py: Python<'py>, stages: &[StageStats]) -> PyResult<Vec<Dict<'py>>> {
    Ok(
        fields_of_each!(py, stages; radius level stage p clusters mapped_clusters sparsity factor bytes),
    )
}
