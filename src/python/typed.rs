//! An index of either coordinate type.

use crate::Index;

pub enum Typed {
    Single(Index<f32>),
    Double(Index<f64>),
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
macro_rules! with_index {
    ($typed:expr, $index:ident => $body:expr) => {
        match $typed {
            Typed::Single($index) => $body,
            Typed::Double($index) => $body,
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

pub(super) use {of_either_type, with_index};
