//! Between Python's strings and the crate's.

use pyo3::prelude::*;
use pyo3::types::{PyList, PyString, PyTuple};

use crate::memory;

pub type Strings<'py> = Option<Bound<'py, PyTuple>>;

/// A tuple cannot change, so its strings can be read without the GIL.
pub fn borrowed<'a>(strings: &'a Strings) -> PyResult<Option<Vec<&'a str>>> {
    let borrow = |tuple: &'a Bound<PyTuple>| {
        memory::try_collect(tuple.iter_borrowed().map(|string| string.extract()))
    };
    strings.as_ref().map(borrow).transpose()
}

/// PyO3's own conversion would panic for want of memory.
pub fn listed<'py>(py: Python<'py>, strings: &[&str]) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for string in strings {
        list.append(PyString::from_bytes(py, string.as_bytes())?)?;
    }
    Ok(list)
}
