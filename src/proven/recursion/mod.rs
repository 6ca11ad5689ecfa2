//! The double recursion at one radius, in any [norm](super::norm::Norm).
//!
//! One recursion goes stage by stage, each turning a factor into a better one. The other goes from
//! p down to 2, because a stage asks a structure over its clusters' Mazur images. [`build`] has both.

mod build;
pub(super) mod level;
pub(super) mod probe;
pub(super) mod schedule;
pub(super) mod scheme;
#[cfg(test)]
mod tests;
