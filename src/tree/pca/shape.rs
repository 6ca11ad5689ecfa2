//! The nodes of a PCA tree.

use std::ops::Range;

use super::fast_scan::{MAX_BLOCKS, STRIP_COLUMNS};
use crate::tree::BLOCK_ROWS;

/// A run of blocks of rows in the tree's order. The shape follows from the number of rows, so
/// nodes are computed and not stored.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct PcaNode {
    pub start: usize,
    pub end: usize,
}

#[derive(Clone, Copy)]
pub(super) struct PcaShape {
    pub rows: usize,
    pub dim: usize,
    pub leaf_blocks: usize,
}

impl PcaShape {
    pub fn new(rows: usize, dim: usize) -> Self {
        Self { rows, dim, leaf_blocks: MAX_BLOCKS }
    }

    pub fn root(self) -> PcaNode {
        PcaNode { start: 0, end: self.rows.div_ceil(BLOCK_ROWS) }
    }

    pub fn is_leaf(self, node: PcaNode) -> bool {
        node.end - node.start <= self.leaf_blocks
    }

    /// Splits go on inside a leaf, down to single blocks, so that a block's rows are alike.
    pub fn children(self, node: PcaNode) -> Option<(PcaNode, PcaNode)> {
        let (blocks, unit) =
            (node.end - node.start, if self.is_leaf(node) { 1 } else { self.leaf_blocks });
        let middle = node.start + blocks.div_ceil(unit) / 2 * unit;
        (blocks > 1).then_some((PcaNode { end: middle, ..node }, PcaNode { start: middle, ..node }))
    }

    pub fn positions(self, node: PcaNode) -> Range<usize> {
        node.start * BLOCK_ROWS..self.rows.min(node.end * BLOCK_ROWS)
    }

    /// The smallest node around a block that has `rows` rows, or else the root.
    pub fn around(self, block: usize, rows: usize) -> PcaNode {
        let mut node = self.root();
        while let Some((left, right)) = self.children(node) {
            let child = if block >= right.start { right } else { left };
            if self.positions(child).len() < rows {
                break;
            }
            node = child;
        }
        node
    }

    /// The leaf that holds a block.
    pub fn leaf_of(self, block: usize) -> PcaNode {
        let start = block - block % self.leaf_blocks;
        PcaNode { start, end: self.root().end.min(start + self.leaf_blocks) }
    }

    /// Boxes are numbered from left to right: a leaf's is even, and a parent's lies between its
    /// children's.
    pub fn box_number(self, node: PcaNode) -> usize {
        match self.children(node) {
            Some((_, right)) if !self.is_leaf(node) => 2 * (right.start / self.leaf_blocks) - 1,
            _ => 2 * (node.start / self.leaf_blocks),
        }
    }

    pub fn leaves(self) -> usize {
        self.root().end.div_ceil(self.leaf_blocks)
    }

    pub fn strips(self) -> usize {
        self.dim.div_ceil(STRIP_COLUMNS)
    }

    pub fn padded_dim(self) -> usize {
        self.strips() * STRIP_COLUMNS
    }
}
