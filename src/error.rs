//! The one error type.

/// A `Result` whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused or stopped. The index is unchanged after any of these.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is outside its range.
    #[error("{name} must be {expected}, got {received}")]
    Argument {
        /// The argument's name.
        name: &'static str,
        /// What it may be.
        expected: String,
        /// What it was.
        received: String,
    },
    /// Rows have the wrong number of columns.
    #[error("{name} must have {expected} columns, got {received}")]
    Dimension {
        /// The argument's name.
        name: &'static str,
        /// The number of columns needed.
        expected: usize,
        /// The number of columns given.
        received: usize,
    },
    /// A coordinate is NaN or infinite.
    #[error("{name} row {row}, column {column} is {value}; remove the row or replace the value")]
    NotFinite {
        /// The argument's name.
        name: &'static str,
        /// The first row at fault.
        row: usize,
        /// The first column at fault in that row.
        column: usize,
        /// The coordinate.
        value: f64,
    },
    /// The index's method does not offer this call or option.
    #[error("{what} is not supported by method \"{method}\"; {instead}")]
    Unsupported {
        /// The call or option.
        what: &'static str,
        /// The index's method.
        method: &'static str,
        /// Where it is supported.
        instead: &'static str,
    },
    /// The answer would hold more than [`MAX_RESULTS`](crate::MAX_RESULTS) entries.
    #[error("the result would hold more than the limit of {limit} entries; {fix}")]
    ResultTooLarge {
        /// The limit.
        limit: usize,
        /// What to change.
        fix: &'static str,
    },
    /// The planned structure would not fit in `max_memory`.
    #[error(
        "the plan needs at least {needed} bytes but max_memory is {limit}; raise max_memory, \
         failure or beta, keep the sparse cover, or use fewer rows or method \"exact\""
    )]
    MemoryLimit {
        /// The bytes planned when the limit was passed.
        needed: usize,
        /// The limit in bytes.
        limit: usize,
    },
    /// The operating system refused memory or threads.
    #[error("the system refused {what}: {cause}")]
    System {
        /// What was asked for.
        what: String,
        /// The system's reason.
        cause: String,
    },
    /// A file could not be read or written.
    #[error("{message}")]
    Io {
        /// The kind of failure.
        kind: std::io::ErrorKind,
        /// The operating system's error number, if it gave one.
        code: Option<i32>,
        /// The system's words.
        message: String,
    },
    /// The file does not begin as a saved index does.
    #[error("the file is not an index saved by lpann")]
    NotAnIndex,
    /// The file is a saved index, but has been cut short or altered.
    #[error("the index file is damaged: {problem}")]
    Damaged {
        /// What was found wrong.
        problem: String,
    },
    /// The file needs a later release of lpann.
    #[error("the index file is from a newer version of lpann (it has {found}); upgrade lpann")]
    NewerVersion {
        /// What this release does not know.
        found: String,
    },
    /// The file's rows have the other coordinate type.
    #[error("the index file holds {stored} rows; load it as Index<{stored}>")]
    Precision {
        /// `f32` or `f64`.
        stored: &'static str,
    },
    /// The file holds an index of matrices where one of vectors was expected, or the reverse.
    #[error("the file holds another kind of index; load it as {stored}")]
    OtherIndex {
        /// `Index` or `MatrixIndex`.
        stored: &'static str,
    },
    /// The monitor of an [`Execution`](crate::Execution) asked to stop.
    #[error("the call was cancelled")]
    Cancelled,
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Io { kind: error.kind(), code: error.raw_os_error(), message: error.to_string() }
    }
}

/// Refuses the argument `name` unless `valid`.
pub(crate) fn require(
    valid: bool,
    name: &'static str,
    expected: impl std::fmt::Display,
    received: impl std::fmt::Debug,
) -> Result<()> {
    if valid {
        return Ok(());
    }
    Err(Error::Argument { name, expected: expected.to_string(), received: format!("{received:?}") })
}

/// Refuses the argument `name` unless it is finite and above zero.
pub(crate) fn require_positive(name: &'static str, value: f64) -> Result<()> {
    require(value > 0.0 && value.is_finite(), name, "positive and finite", value)
}
