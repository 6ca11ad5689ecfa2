//! Exact search: a k-d tree for few columns, a PCA tree for many, and the forest over them.

mod forest;
mod kd;
mod pca;

pub(crate) use forest::Forest;

/// Both trees split down to blocks of this many rows, which their kernels score together.
const BLOCK_ROWS: usize = 32;
/// The most columns of a k-d tree.
const KD_COLUMNS: usize = 16;
