//! Nearest-neighbour search in any l_p (Minkowski) metric, for p from 0.1 to infinity.
//!
//! ```
//! use lpann::{Builder, Options, Points};
//!
//! let data = Points::new(&[0.0_f32, 0.0, 3.0, 3.0, 0.0, 4.0], 2)?;
//! let index = Builder::new(4.0).build(data)?;
//! let origin = Points::new(&[0.0, 0.0], 2)?;
//! assert_eq!(index.search(origin, 3, Options::new())?.ids, [0, 1, 2]);
//! assert_eq!(index.search(origin, 3, Options::new().p(1.0))?.ids, [0, 2, 1]);
//! # Ok::<(), lpann::Error>(())
//! ```
//!
//! A [`Builder`] makes an [`Index`], whose [`Method`] says what it promises, or a
//! [`MatrixIndex`]. The parts of the proven method are public too: [`sparse_cover`],
//! [`mazur_map`] and [`Lsh`].

mod buffer;
mod confinement;
mod error;
mod file;
mod graph;
mod index;
mod memory;
mod metric;
#[cfg(test)]
mod oracle;
mod parallel;
mod points;
mod proven;
#[cfg(feature = "python")]
mod python;
mod random;
mod recall;
mod row_set;
mod schatten;
mod search;
mod threads;
mod tree;

// The tests take in the example and a file of the fuzzer's, which know this crate by name.
#[cfg(test)]
extern crate self as lpann;

pub use error::{Error, Result};
pub use index::{Builder, Index, Loader, MatrixIndex, Method, Neighbors, Options, Stats};
pub use metric::Scalar;
pub use parallel::{Execution, Progress};
pub use points::{MAX_DIM, MAX_RESULTS, MAX_ROWS, Points};
pub use proven::{
    Action, Cover, Guarantee, Lsh, MetricSpace, Reduction, Rung, SparseCover, StageStats, Step,
    mazur_map, sparse_cover, sparse_cover_of,
};
pub use recall::{Calibration, Shortfall};
pub use search::pairwise_distances;
