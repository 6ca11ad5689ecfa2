//! Ruling out the far side of a split, which for a small radius leaves only a few blocks.
//!
//! By Hölder's inequality, a row within r of the query in l_p has a height along a direction u
//! within r |u|_q of the query's, where 1/p + 1/q = 1. And |u|_q <= d^max(0, 1/2 - 1/p) |u|_2.

use super::shape::PcaNode;
use super::tree::PcaTree;
use crate::metric::{Scalar, TOLERANCE};
use crate::search::Space;

/// A search by planes alone is given up after one split for this many blocks, within limits.
const BLOCKS_PER_SPLIT: usize = 32;
const SPLITS: (usize, usize) = (24, 512);

pub(super) struct Planes<'a, T> {
    tree: &'a PcaTree<T>,
    space: Space<'a, T>,
    /// The most by which a distance in l_2 can exceed one in l_p.
    stretch: f64,
    /// The most by which rounding can move two heights apart, for a direction of length one.
    rounding: f64,
    /// Each leaf found, with a bit for each of its blocks that was.
    pub leaves: Vec<(PcaNode, u64)>,
    pub splits_seen: usize,
}

impl<'a, T: Scalar> Planes<'a, T> {
    /// None where the heights cannot be trusted.
    pub fn new(tree: &'a PcaTree<T>, space: Space<'a, T>) -> Option<Self> {
        let (dim, (low, high)) = (tree.shape.dim as f64, tree.corners(tree.shape.root()));
        let largest = low.iter().chain(high).fold(0.0, |largest, x| x.wide().abs().max(largest));
        let stretch = dim.powf((0.5 - 1.0 / space.metric.p()).max(0.0));
        let rounding = 2.0 * (dim / 8.0 + 16.0) * T::ROUNDING * dim.sqrt() * largest;
        (space.metric.scales().is_none() && largest * dim < T::LARGEST / 4.0).then(|| Self {
            tree,
            space,
            stretch,
            rounding,
            leaves: Vec::new(),
            splits_seen: 0,
        })
    }

    /// Finds the blocks that may hold a row within `radius`, or says that they are too many.
    pub fn find(&mut self, query: &[T], radius: f64) -> bool {
        let (root, dim) = (self.tree.shape.root(), query.len() as f64);
        // A query with a row in reach is at most the radius larger than the rows, and rounds so.
        let own_rounding = (dim / 8.0 + 16.0) * T::ROUNDING * dim.sqrt();
        let reach =
            radius * (self.stretch * (1.0 + 2.0 * TOLERANCE) + own_rounding) + self.rounding;
        self.leaves.clear();
        self.splits_seen = 0;
        let most = (root.end / BLOCKS_PER_SPLIT).clamp(SPLITS.0, SPLITS.1);
        radius * dim < T::LARGEST / 4.0 && self.descend(root, query, reach, most)
    }

    fn descend(&mut self, node: PcaNode, query: &[T], reach: f64, most: usize) -> bool {
        let (shape, metric) = (self.tree.shape, self.space.metric);
        let Some((left, right)) = shape.children(node) else {
            let leaf = shape.leaf_of(node.start);
            let block = 1 << (node.start - leaf.start);
            match self.leaves.last_mut() {
                Some((last, blocks)) if *last == leaf => *blocks |= block,
                _ => self.leaves.push((leaf, block)),
            }
            return true;
        };
        self.splits_seen += 1;
        let (direction, threshold) = self.tree.split(right);
        let height = metric.dot(query, direction) - threshold;
        let width = reach * metric.dot(direction, direction).sqrt()
            + query.len() as f64 * T::SMALLEST_NORMAL;
        self.splits_seen <= most
            && (height > width || self.descend(left, query, reach, most))
            && (-height > width || self.descend(right, query, reach, most))
    }
}
