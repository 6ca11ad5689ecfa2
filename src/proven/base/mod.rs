//! Where a recursion starts and ends: shifted grids, and LSH for l_2.

pub(super) mod buckets;
pub(super) mod grid;
mod lattice;
pub(super) mod lsh;
pub(super) mod net;
pub(super) mod sizing;
#[cfg(test)]
mod tests;
