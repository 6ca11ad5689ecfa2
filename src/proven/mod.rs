//! Krauthgamer and Petruschka's (c, r) near-neighbour structure. `docs/scheme.md` gives the proof.

mod buckets;
mod budget;
mod carve;
mod cover;
mod fill;
mod grid;
mod level;
mod lsh;
mod mazur;
mod persist;
mod plan;
mod probe;
mod report;
mod schedule;
mod scheme;
mod sizing;
#[cfg(test)]
mod tests;

pub use cover::{SparseCover, sparse_cover};
pub use lsh::Lsh;
pub use mazur::mazur_map;
pub use report::{Action, Guarantee, StageStats, Step};
pub(crate) use scheme::{Blueprint, Scheme, Settings};
