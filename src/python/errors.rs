//! The crate's errors as Python exceptions.

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::{create_exception, import_exception};

use crate::Error;

create_exception!(lpann, IndexFileError, PyValueError, "A file cannot be opened as an index.");
create_exception!(lpann, NotAnIndexError, IndexFileError, "The file is not a saved index.");
create_exception!(lpann, DamagedIndexError, IndexFileError, "The file was cut short or altered.");
create_exception!(lpann, NewerVersionError, IndexFileError, "The file needs a later lpann.");
import_exception!(lpann._results, MemoryLimitError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::System { .. } => PyMemoryError::new_err(message),
            Error::MemoryLimit { .. } => MemoryLimitError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(message),
            Error::Io { code: Some(code), .. } => os_error(code, &message),
            Error::Io { .. } => PyOSError::new_err(message),
            Error::NotAnIndex | Error::OtherIndex { .. } => NotAnIndexError::new_err(message),
            Error::Damaged { .. } => DamagedIndexError::new_err(message),
            Error::NewerVersion { .. } => NewerVersionError::new_err(message),
            _ => PyValueError::new_err(message),
        }
    }
}

fn os_error(code: i32, message: &str) -> PyErr {
    let words = message.trim_end_matches(&format!(" (os error {code})")).to_owned();
    if cfg!(windows) {
        // Its codes are no errno: 32 is a sharing violation, not a closed pipe. Python translates
        // one that comes fourth.
        PyOSError::new_err((0, words, None::<String>, code))
    } else {
        PyOSError::new_err((code, words))
    }
}
