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
    len: usize,
    /// From one row's start to the next, unless the `starts` are listed.
    step: usize,
    starts: Option<&'a [u64]>,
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
        Ok(Self::trusted(values, dim))
    }

    /// Reads `series` as overlapping rows of `width` values, one every `step`. An index keeps
    /// what they share only once. For several channels, interleave them and step by their number.
    ///
    /// ```
    /// let windows = lpann::Points::windows(&[1.0, 2.0, 3.0, 4.0], 3, 1)?;
    /// assert_eq!((windows.len(), windows.row(1)), (2, &[2.0, 3.0, 4.0][..]));
    /// # Ok::<(), lpann::Error>(())
    /// ```
    pub fn windows(series: &'a [T], width: usize, step: usize) -> Result<Self> {
        let empty = Self::new(&[], width)?;
        require(
            (1..=width).contains(&step),
            "step",
            format_args!("from 1 to the width, {width}"),
            step,
        )?;
        let Some(room) = series.len().checked_sub(width) else { return Ok(empty) };
        let len = room / step + 1;
        require(len <= MAX_ROWS, "the number of rows", format_args!("at most {MAX_ROWS}"), len)?;
        Ok(Self { values: &series[..(len - 1) * step + width], len, step, ..empty })
    }

    /// For a shape that has been through [`Points::new`] before.
    pub(crate) fn trusted(values: &'a [T], dim: usize) -> Self {
        Self { values, dim, len: values.len() / dim, step: dim, starts: None }
    }

    /// Rows that start at these places.
    pub(crate) fn starting_at(values: &'a [T], dim: usize, starts: &'a [u64]) -> Self {
        Self { values, dim, len: starts.len(), step: 0, starts: Some(starts) }
    }

    /// The same layout over a copy of the values.
    pub(crate) fn over(self, values: &'a [T]) -> Self {
        Self { values, ..self }
    }

    /// Where a row starts among the [`values`](Self::values).
    #[inline]
    pub(crate) fn start(&self, row: usize) -> usize {
        self.starts.map_or(row * self.step, |starts| starts[row] as usize)
    }

    pub(crate) fn overlap(&self) -> bool {
        self.values.len() != self.len.saturating_mul(self.dim)
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The number of columns.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// One row. Panics if there is no such row.
    #[inline]
    pub fn row(&self, row: usize) -> &'a [T] {
        &self.values[self.start(row)..][..self.dim]
    }

    /// The rows in order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &'a [T]> + use<'a, T> {
        let points = Self { ..*self };
        (0..self.len).map(move |row| points.row(row))
    }

    /// Every value of some row, once.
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
        let at = self.values.iter().position(|&value| !value.into().is_finite()).unwrap_or(0);
        let row = (0..self.len).find(|&row| at < self.start(row) + dim).unwrap_or(0);
        Err(Error::NotFinite {
            name,
            row,
            column: at - self.start(row),
            value: self.values[at].into(),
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
