//! The methods with a proof: Krauthgamer and Petruschka's (c, r) near-neighbour structure, and
//! Indyk's. `docs/scheme.md` describes both.

mod base;
mod budget;
mod cover;
mod interface;
mod ladder;
mod mazur;
mod others;
mod recursion;
#[cfg(test)]
mod tests;

pub use base::lsh::Lsh;
pub use cover::sparse::{MetricSpace, SparseCover, sparse_cover, sparse_cover_of};
pub(crate) use interface::engine::{Blueprint, Proven};
pub use interface::report::{Action, Guarantee, Rung, StageStats, Step};
pub(crate) use interface::settings::Settings;
pub use interface::settings::{Cover, Reduction};
pub(crate) use ladder::climb::Ladder;
pub use mazur::mazur_map;
pub(crate) use others::indyk::Indyk;
