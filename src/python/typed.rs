//! An index of any type: of `f32` rows, of `f64` rows or of matrices.

use crate::{Index, MatrixIndex};

pub enum Typed {
    Single(Index<f32>),
    Double(Index<f64>),
    Matrices(MatrixIndex),
}

impl From<Index<f32>> for Typed {
    fn from(index: Index<f32>) -> Self {
        Self::Single(index)
    }
}

impl From<Index<f64>> for Typed {
    fn from(index: Index<f64>) -> Self {
        Self::Double(index)
    }
}

/// Evaluates `$body` with `$index` bound to the index inside `$typed`.
macro_rules! with_any {
    ($typed:expr, $index:ident => $body:expr) => {
        with_index!($typed, $index => $body, Typed::Matrices($index) => $body)
    };
}

/// The same for an index of rows. Matrices take the last arm, without which they are refused.
macro_rules! with_index {
    ($typed:expr, $index:ident => $body:expr) => {
        with_index!($typed, $index => $body, _ => {
            return Err(pyo3::exceptions::PyTypeError::new_err("not offered for matrices"));
        })
    };
    ($typed:expr, $index:ident => $body:expr, $matrices:pat => $other:expr) => {
        match $typed {
            Typed::Single($index) => $body,
            Typed::Double($index) => $body,
            $matrices => $other,
        }
    };
}

/// Opens an index of whichever coordinate type `$open` finds.
macro_rules! of_either_type {
    ($open:expr) => {
        match $open.map(Typed::Single) {
            Err($crate::Error::Precision { .. }) => $open.map(Typed::Double),
            opened => opened,
        }
    };
}

pub(super) use {of_either_type, with_any, with_index};
