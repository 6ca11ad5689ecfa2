//! A PCA tree's arrays, and how they are filled.

use super::fast_scan::{LeafCodes, MAX_BLOCKS, Tile};
use super::leaf::LeafMut;
use super::shape::{PcaNode, PcaShape};
use super::split::Splitter;
use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Metric, Scalar};
use crate::parallel::Work;
use crate::points::MAX_ROWS;
use crate::search::Space;
use crate::tree::BLOCK_ROWS;

/// A balanced binary tree over rows that it does not own. A box bounds every l_p distance at
/// once, so one tree serves all p.
pub(in crate::tree) struct PcaTree<T> {
    pub(super) shape: PcaShape,
    /// The tree holds `shape.rows` rows from this one on.
    pub first: usize,
    /// The row at each position.
    order: Buffer<u32>,
    /// For each boundary between blocks, the direction and then the threshold of the split there.
    splits: Buffer<T>,
    /// For each box, its low corner and then its high corner.
    boxes: Buffer<T>,
    /// For each leaf, its columns in the order that they are scanned.
    columns: Buffer<u32>,
    /// For each leaf, where those columns' cells start, and then their widths.
    rulers: Buffer<T>,
    tiles: Buffer<Tile>,
    /// The number of columns that matter in a typical leaf.
    pub breadth: f64,
}

impl<T: Scalar> PcaTree<T> {
    /// Over the rows from `first` on, admitted or not.
    pub fn build(space: Space<T>, first: usize, work: Work) -> Result<Self> {
        let shape = PcaShape::new(space.points.len() - first, space.points.dim());
        let (dim, padded, blocks) = (shape.dim, shape.padded_dim(), shape.root().end);
        let mut tree = Self {
            shape,
            first,
            order: Buffer::zeroed(shape.rows)?,
            splits: Buffer::zeroed(blocks * (dim + 1))?,
            boxes: Buffer::zeroed(shape.leaves() * 4 * dim)?,
            columns: Buffer::zeroed(shape.leaves() * padded)?,
            rulers: Buffer::zeroed(shape.leaves() * 2 * padded)?,
            tiles: Buffer::zeroed(blocks * shape.strips())?,
            breadth: 1.0,
        };
        work.begin("tree", 2 * shape.rows);
        tree.order.iter_mut().zip(first as u32..).for_each(|(slot, row)| *slot = row);
        let splitter = Splitter { shape, space, work };
        splitter.split(shape.root(), &mut tree.order, &mut tree.splits)?;

        let leaves = (tree.order.chunks(shape.leaf_blocks * BLOCK_ROWS))
            .zip(tree.boxes.chunks_mut(4 * dim))
            .zip(tree.columns.chunks_mut(padded).zip(tree.rulers.chunks_mut(2 * padded)))
            .zip(tree.tiles.chunks_mut(shape.leaf_blocks * shape.strips()));
        let breadths = work.map(leaves, |(((rows, boxes), (columns, rulers)), tiles)| {
            work.advance(rows.len());
            Ok(LeafMut { corners: &mut boxes[..2 * dim], columns, rulers, tiles }.fill(space, rows))
        })?;
        tree.breadth = breadths.iter().sum::<f64>() / breadths.len().max(1) as f64;
        tree.merge_boxes(shape.root());
        Ok(tree)
    }

    fn merge_boxes(&mut self, node: PcaNode) {
        let shape = self.shape;
        let Some((left, right)) = shape.children(node).filter(|_| !shape.is_leaf(node)) else {
            return;
        };
        self.merge_boxes(left);
        self.merge_boxes(right);
        let [left, right, parent] =
            [left, right, node].map(|node| shape.box_number(node) * 2 * shape.dim);
        let boxes = &mut *self.boxes;
        for low in 0..shape.dim {
            let high = low + shape.dim;
            boxes[parent + low] = boxes[left + low].lesser(boxes[right + low]);
            boxes[parent + high] = boxes[left + high].greater(boxes[right + high]);
        }
    }

    /// The size of a tree over so many rows, known before it is built.
    pub fn bytes_for(rows: usize, dim: usize) -> usize {
        let shape = PcaShape::new(rows, dim);
        let per_block = (dim + 1) * size_of::<T>() + shape.strips() * size_of::<Tile>();
        let per_leaf = (4 * dim + 2 * shape.padded_dim()) * size_of::<T>() + 4 * shape.padded_dim();
        4 * rows + shape.root().end * per_block + shape.leaves() * per_leaf
    }

    /// Every row, with similar rows close together.
    pub fn order(&self) -> &[u32] {
        &self.order
    }

    pub(super) fn rows(&self, node: PcaNode) -> &[u32] {
        &self.order[self.shape.positions(node)]
    }

    /// The low and the high corner of a box.
    pub(super) fn corners(&self, node: PcaNode) -> (&[T], &[T]) {
        let dim = self.shape.dim;
        self.boxes[self.shape.box_number(node) * 2 * dim..][..2 * dim].split_at(dim)
    }

    /// The two corners of a box around all the rows.
    pub fn outer_corners(&self) -> [Vec<T>; 2] {
        <[_; 2]>::from(self.corners(self.shape.root())).map(<[T]>::to_vec)
    }

    /// The direction and the threshold of the split that has `right` on its high side.
    pub(super) fn split(&self, right: PcaNode) -> (&[T], f64) {
        let dim = self.shape.dim;
        let split = &self.splits[right.start * (dim + 1)..][..dim + 1];
        (&split[..dim], split[dim].wide())
    }

    /// The block on a point's side of the splits.
    pub fn place(&self, metric: &Metric<T>, point: &[T]) -> usize {
        let mut node = self.shape.root();
        while let Some((left, right)) = self.shape.children(node) {
            let (direction, threshold) = self.split(right);
            node = if metric.dot(point, direction) >= threshold { right } else { left };
        }
        node.start
    }

    pub(super) fn codes(&self, leaf: PcaNode) -> LeafCodes<'_, T> {
        let (padded, strips) = (self.shape.padded_dim(), self.shape.strips());
        let number = leaf.start / self.shape.leaf_blocks;
        let (starts, widths) = self.rulers[number * 2 * padded..][..2 * padded].split_at(padded);
        let tiles = &self.tiles[leaf.start * strips..leaf.end * strips];
        LeafCodes { columns: &self.columns[number * padded..][..padded], starts, widths, tiles }
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let words = [self.shape.rows as u64, self.shape.leaf_blocks as u64, self.breadth.to_bits()];
        file.words(b"TREE", &words);
        file.array(b"TORD", &self.order);
        file.array(b"TSPL", &self.splits);
        file.array(b"TBOX", &self.boxes);
        file.array(b"TCOL", &self.columns);
        file.array(b"TRUL", &self.rulers);
        file.array(b"TTIL", &self.tiles);
    }

    pub fn read(file: &mut Reader, first: usize, dim: usize) -> Result<Self> {
        let [rows, leaf_blocks, breadth] = file.words(b"TREE")?;
        let is_possible =
            (1..=MAX_ROWS as u64).contains(&rows) && (1..=MAX_BLOCKS as u64).contains(&leaf_blocks);
        ensure(is_possible, "a tree's shape is impossible")?;
        let shape = PcaShape { rows: rows as usize, dim, leaf_blocks: leaf_blocks as usize };
        let (leaves, padded, blocks) = (shape.leaves(), shape.padded_dim(), shape.root().end);
        let tree = Self {
            shape,
            first,
            order: file.shaped(b"TORD", &[shape.rows])?,
            splits: file.shaped(b"TSPL", &[blocks, dim + 1])?,
            boxes: file.shaped(b"TBOX", &[leaves, 4, dim])?,
            columns: file.shaped(b"TCOL", &[leaves, padded])?,
            rulers: file.shaped(b"TRUL", &[leaves, 2, padded])?,
            tiles: file.shaped(b"TTIL", &[blocks, shape.strips()])?,
            breadth: f64::from_bits(breadth),
        };
        let exist = tree.columns.iter().all(|&column| (column as usize) < dim);
        ensure(exist, "a leaf reads a column that does not exist")?;
        Ok(tree)
    }
}
