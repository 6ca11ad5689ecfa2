//! The crate's errors as Python exceptions.

use pyo3::create_exception;
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::Error;

create_exception!(lpann, IndexFileError, PyValueError, "A file cannot be opened as an index.");
create_exception!(lpann, NotAnIndexError, IndexFileError, "The file is not a saved index.");
create_exception!(lpann, DamagedIndexError, IndexFileError, "The file was cut short or altered.");
create_exception!(lpann, NewerVersionError, IndexFileError, "The file needs a later lpann.");

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::System { .. } => PyMemoryError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(message),
            Error::Io { code: Some(code), .. } => PyOSError::new_err((code, message)),
            Error::Io { .. } => PyOSError::new_err(message),
            Error::NotAnIndex | Error::OtherIndex { .. } => NotAnIndexError::new_err(message),
            Error::Damaged { .. } => DamagedIndexError::new_err(message),
            Error::NewerVersion { .. } => NewerVersionError::new_err(message),
            _ => PyValueError::new_err(message),
        }
    }
}
