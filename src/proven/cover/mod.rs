//! Covers: clusters, one of which holds the whole ball of each point.

pub(super) mod carve;
pub(super) mod clusters;
pub(super) mod sparse;
pub(super) mod terrain;
#[cfg(test)]
mod tests;
