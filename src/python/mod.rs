//! The extension module `lpann._native`. It converts, and leaves checking to the crate and
//! documentation to the Python package.

mod arrays;
mod functions;
mod index;
mod watch;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::Error;

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::System { .. } => PyMemoryError::new_err(error.to_string()),
            Error::Cancelled => PyKeyboardInterrupt::new_err(error.to_string()),
            _ => PyValueError::new_err(error.to_string()),
        }
    }
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::functions::{mazur_map, pairwise_distances, sparse_cover};
    #[pymodule_export]
    use super::index::Index;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
