//! The extension module `lpann._native`. It converts, and leaves checking to the crate and
//! documentation to the Python package.

mod arrays;
mod errors;
mod functions;
mod index;
mod options;
mod recall;
mod reports;
mod strings;
mod table;
mod typed;
mod watch;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::errors::{DamagedIndexError, IndexFileError, NewerVersionError, NotAnIndexError};
    #[pymodule_export]
    use super::functions::{
        default_threads, mazur_map, pairwise_distances, set_default_threads, sparse_cover,
    };
    #[pymodule_export]
    use super::index::{PyIndex, PyMatrixIndex};
    #[pymodule_export]
    use super::recall::{kinship, sample_size, serves_all, shortfall};
    #[pymodule_export]
    use super::table::TableParser;

    #[pymodule_export]
    const MAX_ROWS: usize = crate::MAX_ROWS;
    #[pymodule_export]
    const BACKGROUND_RANK: usize = crate::recall::shared::BACKGROUND_RANK;
    #[pymodule_export]
    const MAX_DIM: usize = crate::MAX_DIM;
    #[pymodule_export]
    const MAX_RESULTS: usize = crate::MAX_RESULTS;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
