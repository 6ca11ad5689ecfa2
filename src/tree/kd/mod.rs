//! The k-d tree, for few columns, where boxes rule out nearly everything. It splits on axes, and
//! keeps its own copy of the rows and boxes column by column, so that a vector tests many at once.

mod block_scan;
mod bounds;
mod line;
mod search;
mod split;
#[cfg(test)]
mod tests;
mod tree;

pub(super) use search::search;
pub(super) use tree::KdTree;
