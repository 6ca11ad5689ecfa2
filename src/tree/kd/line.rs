//! Counting in one column, where the blocks are in order and a count is the gap between two ranks.

use super::tree::{FANOUT, KdNode, KdView};
use crate::metric::Scalar;
use crate::tree::BLOCK_ROWS;

/// The rows within `radius` of `x`, which must be too small for a gap that overflows.
#[inline(always)]
pub(super) fn count_within<T: Scalar>(tree: &KdView<T>, x: T, radius: f64) -> usize {
    let up_to_top = rank(tree, |value| (value - x).wide() <= radius);
    up_to_top.saturating_sub(rank(tree, |value| (x - value).wide() > radius))
}

/// The number of rows whose value is low, where every value below a low one is low too.
#[inline(always)]
fn rank<T: Scalar>(tree: &KdView<T>, is_low: impl Fn(T) -> bool) -> usize {
    let mut node = tree.root();
    while node.level > 0 {
        let (boxes, children) = tree.children(node);
        // The last child whose low end is low, or else the first.
        let lows =
            (0..FANOUT).fold(0, |lows, lane| lows | u32::from(is_low(boxes[0][0][lane])) << lane);
        node = node.child((lows & children | 1).ilog2() as usize);
    }
    let (KdNode { number, .. }, rows) = (node, tree.rows(node).len());
    let values = tree.columns(number)[0].as_flattened();
    let lows = (0..BLOCK_ROWS).fold(0, |lows, lane| lows | u32::from(is_low(values[lane])) << lane);
    number * BLOCK_ROWS + (lows & u32::MAX >> (BLOCK_ROWS - rows)).count_ones() as usize
}
