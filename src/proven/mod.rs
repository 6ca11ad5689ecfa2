//! The methods with a proof: Krauthgamer and Petruschka's (c, r) near-neighbour structure, and
//! Indyk's. `docs/scheme.md` describes both.

mod balls;
mod buckets;
mod budget;
mod carve;
mod cover;
mod engine;
mod fill;
mod grid;
mod indyk;
mod ladder;
mod level;
mod lsh;
mod mazur;
mod persist;
mod plan;
mod probe;
mod report;
mod schedule;
mod scheme;
mod settings;
mod sizing;
#[cfg(test)]
mod tests;

pub use cover::{MetricSpace, SparseCover, sparse_cover, sparse_cover_of};
pub(crate) use engine::{Blueprint, Proven};
pub(crate) use indyk::Indyk;
pub(crate) use ladder::Ladder;
pub use lsh::Lsh;
pub use mazur::mazur_map;
pub use report::{Action, Guarantee, Rung, StageStats, Step};
pub(crate) use settings::Settings;
pub use settings::{Cover, Reduction};
