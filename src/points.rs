//! Borrowed rows of coordinates, and the limits on their size.

use crate::error::{Error, Result, require};

/// The most rows in an index or a batch of queries.
pub const MAX_ROWS: usize = i32::MAX as usize;
/// The most columns in a row.
pub const MAX_DIM: usize = 1 << 20;
/// The most entries in one result: neighbours listed, or pairwise distances.
pub const MAX_RESULTS: usize = 1 << 28;

/// A borrowed matrix with one point in each row.
///
/// ```
/// let points = lpann::Points::new(&[0.0, 0.0, 3.0, 4.0], 2)?;
/// assert_eq!((points.len(), points.row(1)), (2, &[3.0, 4.0][..]));
/// # Ok::<(), lpann::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Points<'a, T> {
    values: &'a [T],
    dim: usize,
}

impl<'a, T> Points<'a, T> {
    /// Reads `values` as consecutive rows of `dim` coordinates.
    pub fn new(values: &'a [T], dim: usize) -> Result<Self> {
        let columns = format_args!("from 1 to {MAX_DIM}");
        require((1..=MAX_DIM).contains(&dim), "the number of columns", columns, dim)?;
        let (whole, count) = (format_args!("a multiple of {dim}"), values.len());
        require(count.is_multiple_of(dim), "the number of values", whole, count)?;
        let rows = count / dim;
        require(rows <= MAX_ROWS, "the number of rows", format_args!("at most {MAX_ROWS}"), rows)?;
        Ok(Self { values, dim })
    }

    /// For a shape that has been through [`Points::new`] before.
    pub(crate) fn trusted(values: &'a [T], dim: usize) -> Self {
        Self { values, dim }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The number of columns.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// One row. Panics if there is no such row.
    #[inline]
    pub fn row(&self, row: usize) -> &'a [T] {
        &self.values[row * self.dim..][..self.dim]
    }

    /// The rows in order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &'a [T]> + use<'a, T> {
        self.values.chunks_exact(self.dim)
    }

    pub(crate) fn values(&self) -> &'a [T] {
        self.values
    }
}

impl<T: Copy + Into<f64>> Points<'_, T> {
    /// Refuses the argument `name` unless it has `dim` columns and only finite values.
    pub(crate) fn check(&self, name: &'static str, dim: usize) -> Result<()> {
        if self.dim != dim {
            return Err(Error::Dimension { name, expected: dim, received: self.dim });
        }
        if all_finite(self.values) {
            return Ok(());
        }
        let mut values = self.values.iter().map(|&value| value.into()).enumerate();
        values.find(|(_, value)| !value.is_finite()).map_or(Ok(()), |(at, value)| {
            Err(Error::NotFinite { name, row: at / dim, column: at % dim, value })
        })
    }
}

/// Has no early exit, so that it vectorises.
pub(crate) fn all_finite<T: Copy + Into<f64>>(values: &[T]) -> bool {
    values.iter().fold(true, |all, &value| all & (value.into().abs() <= f64::MAX))
}

/// Refuses a result of `rows` by `columns` entries if it is past [`MAX_RESULTS`].
pub(crate) fn check_result_size(rows: usize, columns: usize, fix: &'static str) -> Result<()> {
    if rows.saturating_mul(columns) > MAX_RESULTS {
        return Err(Error::ResultTooLarge { limit: MAX_RESULTS, fix });
    }
    Ok(())
}
