//! The PCA tree, for many columns. Boxes rule out little there, so its leaves are large, and are
//! scanned on four bits a coordinate before any row is read.

mod fast_scan;
mod leaf;
mod planes;
mod search;
mod shape;
mod split;
#[cfg(test)]
mod tests;
mod tree;

pub(super) use search::search;
pub(super) use tree::PcaTree;
