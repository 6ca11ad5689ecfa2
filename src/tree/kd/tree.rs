//! A k-d tree's arrays, and how they are filled.

use std::ops::Range;

use super::block_scan::{Column, LANES};
use super::split::{left_share, split};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::MAX_ROWS;
use crate::search::Space;
use crate::tree::{BLOCK_ROWS, KD_COLUMNS};

/// A node's children are one group of boxes.
pub(super) const FANOUT: usize = LANES;
/// Groups filled in one parallel step.
const STEP_GROUPS: usize = 16;

/// A node of level 0 is a block of rows, and one of each higher level is [`FANOUT`] of the last.
#[derive(Clone, Copy, Default)]
pub(super) struct KdNode {
    pub level: usize,
    pub number: usize,
}

impl KdNode {
    pub fn child(self, lane: usize) -> Self {
        Self { level: self.level - 1, number: self.number * FANOUT + lane }
    }

    pub fn parent(self) -> Self {
        Self { level: self.level + 1, number: self.number / FANOUT }
    }
}

pub(in crate::tree) struct KdTree<T> {
    /// The tree holds the rows from this one on.
    pub first: usize,
    dim: usize,
    /// For each level below the root, its number of nodes and its first group.
    levels: Vec<(usize, usize)>,
    /// The row at each position.
    order: Buffer<u32>,
    /// For each boundary between blocks, the axis and the threshold of the split there.
    splits: Buffer<T>,
    /// Each block's rows, column by column. The last row repeats to fill its block.
    columns: Buffer<T>,
    /// Each group's boxes, column by column: their low ends, then their high ends.
    boxes: Buffer<T>,
    /// For each group, a bit for each box that is a single point.
    points: Buffer<u16>,
}

/// The levels of a tree over so many rows, and their number of groups.
fn levels(rows: usize) -> (Vec<(usize, usize)>, usize) {
    let (mut levels, mut nodes, mut groups) = (Vec::new(), rows.div_ceil(BLOCK_ROWS), 0);
    while levels.is_empty() || nodes > 1 {
        levels.push((nodes, groups));
        nodes = nodes.div_ceil(FANOUT);
        groups += nodes;
    }
    (levels, groups)
}

/// The least of `lows` and the greatest of `highs`.
fn span<T: Scalar>(lows: &[T], highs: &[T]) -> (T, T) {
    let low = lows.iter().copied().fold(lows[0], T::lesser);
    (low, highs.iter().copied().fold(highs[0], T::greater))
}

/// Makes one box of a group the least that holds these spans, one for each column.
fn enclose<'a, T: Scalar>(
    (group, points): (&mut [T], &mut u16),
    lane: usize,
    spans: impl Iterator<Item = (&'a [T], &'a [T])>,
) {
    let mut is_point = true;
    for (ends, (lows, highs)) in group.chunks_exact_mut(2 * FANOUT).zip(spans) {
        (ends[lane], ends[FANOUT + lane]) = span(lows, highs);
        is_point &= ends[lane] == ends[FANOUT + lane];
    }
    *points |= u16::from(is_point) << lane;
}

impl<T: Scalar> KdTree<T> {
    /// Over the rows from `first` on, admitted or not.
    pub fn build(space: Space<T>, first: usize, work: Work) -> Result<Self> {
        let (rows, dim) = (space.points.len() - first, space.points.dim());
        let ((levels, groups), blocks) = (levels(rows), rows.div_ceil(BLOCK_ROWS));
        let (block_len, group_len) = (BLOCK_ROWS * dim, 2 * FANOUT * dim);
        let mut tree = Self {
            first,
            dim,
            levels,
            order: Buffer::zeroed(rows)?,
            splits: Buffer::zeroed(2 * blocks)?,
            columns: Buffer::zeroed(blocks * block_len)?,
            boxes: Buffer::zeroed(groups * group_len)?,
            points: Buffer::zeroed(groups)?,
        };
        work.begin("tree", rows);
        let mut keys = Buffer::<u64>::zeroed(rows)?;
        keys.iter_mut().zip(first as u64..).for_each(|(key, row)| *key = row);
        split(space, &mut keys, &mut tree.splits, work)?;

        let step = STEP_GROUPS * FANOUT;
        let rows = keys.chunks(step * BLOCK_ROWS).zip(tree.order.chunks_mut(step * BLOCK_ROWS));
        let boxes = tree.boxes.chunks_mut(STEP_GROUPS * group_len);
        let groups = boxes.zip(tree.points.chunks_mut(STEP_GROUPS));
        let steps = rows.zip(tree.columns.chunks_mut(step * block_len)).zip(groups);
        work.for_each(steps, |(((keys, order), columns), (boxes, points))| {
            order.iter_mut().zip(keys).for_each(|(row, &key)| *row = key as u32);
            for (at, (rows, block)) in
                order.chunks(BLOCK_ROWS).zip(columns.chunks_mut(block_len)).enumerate()
            {
                for lane in 0..BLOCK_ROWS {
                    let row = space.row(rows[lane.min(rows.len() - 1)]);
                    block
                        .chunks_exact_mut(BLOCK_ROWS)
                        .zip(row)
                        .for_each(|(column, &x)| column[lane] = x);
                }
                let group =
                    (&mut boxes[at / FANOUT * group_len..][..group_len], &mut points[at / FANOUT]);
                let spans = block.chunks_exact(BLOCK_ROWS).map(|column| (column, column));
                enclose(group, at % FANOUT, spans);
            }
            work.advance(order.len());
            Ok(())
        })?;

        for (&(children, below), &(nodes, own)) in tree.levels.iter().zip(&tree.levels[1..]) {
            let (lower, upper) = tree.boxes.split_at_mut(own * group_len);
            for at in 0..nodes {
                let count = FANOUT.min(children - at * FANOUT);
                let ends = lower[(below + at) * group_len..][..group_len].chunks_exact(2 * FANOUT);
                let spans = ends.map(|ends| (&ends[..count], &ends[FANOUT..][..count]));
                let group = &mut upper[at / FANOUT * group_len..][..group_len];
                enclose((group, &mut tree.points[own + at / FANOUT]), at % FANOUT, spans);
            }
        }
        Ok(tree)
    }

    /// The size of a tree over so many rows, known before it is built.
    pub fn bytes_for(rows: usize, dim: usize) -> usize {
        let (blocks, groups) = (rows.div_ceil(BLOCK_ROWS), levels(rows).1);
        4 * rows
            + (blocks * (2 + BLOCK_ROWS * dim) + groups * 2 * FANOUT * dim) * size_of::<T>()
            + 2 * groups
    }

    /// Every row, with similar rows close together.
    pub fn order(&self) -> &[u32] {
        &self.order
    }

    /// The block on a point's side of the splits.
    pub fn place(&self, point: &[T]) -> usize {
        let (splits, mut start, mut end) = (self.splits.as_chunks().0, 0, self.levels[0].0);
        while end - start > 1 {
            let middle = start + left_share(end - start);
            let [axis, threshold] = splits[middle];
            let is_right = point.get(axis.wide() as usize).is_some_and(|&x| x >= threshold);
            (start, end) = if is_right { (middle, end) } else { (start, middle) };
        }
        start
    }

    /// The two corners of a box around all the rows.
    pub fn corners(&self) -> [Vec<T>; 2] {
        let (count, top) = self.levels[self.levels.len() - 1];
        let ends = self.boxes[top * 2 * FANOUT * self.dim..].chunks_exact(2 * FANOUT);
        let corner = |ends: &[T]| span(&ends[..count], &ends[FANOUT..][..count]);
        <[_; 2]>::from(ends.map(corner).unzip::<_, _, Vec<T>, Vec<T>>())
    }

    pub(super) fn view(&self) -> KdView<'_, T> {
        let Self { dim, levels, order, columns, boxes, points, .. } = self;
        let (columns, boxes) = (columns.as_chunks().0, boxes.as_chunks().0);
        KdView { dim: *dim, levels, order, columns, boxes, points }
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"NARW", &[self.order.len() as u64]);
        file.array(b"TORD", &self.order);
        file.array(b"NSPL", &self.splits);
        file.array(b"NCOL", &self.columns);
        file.array(b"NBOX", &self.boxes);
        file.array(b"NPNT", &self.points);
    }

    pub fn read(file: &mut Reader, first: usize, dim: usize) -> Result<Self> {
        let [rows] = file.words(b"NARW")?;
        let is_possible = (1..=MAX_ROWS as u64).contains(&rows) && dim <= KD_COLUMNS;
        ensure(is_possible, "a tree's shape is impossible")?;
        let (rows, blocks) = (rows as usize, (rows as usize).div_ceil(BLOCK_ROWS));
        let (levels, groups) = levels(rows);
        Ok(Self {
            first,
            dim,
            levels,
            order: file.shaped(b"TORD", &[rows])?,
            splits: file.shaped(b"NSPL", &[blocks, 2])?,
            columns: file.shaped(b"NCOL", &[blocks, dim, BLOCK_ROWS])?,
            boxes: file.shaped(b"NBOX", &[groups, dim, 2, FANOUT])?,
            points: file.shaped(b"NPNT", &[groups])?,
        })
    }
}

/// A tree as plain slices, which a search can index without asking where they live.
pub(super) struct KdView<'a, T> {
    dim: usize,
    levels: &'a [(usize, usize)],
    order: &'a [u32],
    columns: &'a [[T; LANES]],
    boxes: &'a [[T; LANES]],
    points: &'a [u16],
}

impl<'a, T: Copy> KdView<'a, T> {
    #[inline(always)]
    pub fn root(&self) -> KdNode {
        KdNode { level: self.levels.len(), number: 0 }
    }

    #[inline(always)]
    pub fn rows(&self, node: KdNode) -> &'a [u32] {
        let size = (BLOCK_ROWS as u64) << (node.level as u32 * FANOUT.ilog2());
        let Range { start, end } = node.number as u64 * size..(node.number as u64 + 1) * size;
        &self.order[start as usize..end.min(self.order.len() as u64) as usize]
    }

    /// Copies out one of a node's first rows.
    #[inline(always)]
    pub fn copy<'b>(&self, node: KdNode, lane: usize, row: &'b mut [T; KD_COLUMNS]) -> &'b [T] {
        let columns = self.columns(node.number << (node.level as u32 * FANOUT.ilog2()));
        row.iter_mut().zip(columns).for_each(|(x, column)| *x = column.as_flattened()[lane]);
        &row[..self.dim]
    }

    /// For each column, the values of a block's first and last sixteen rows.
    #[inline(always)]
    pub fn columns(&self, block: usize) -> &'a [Column<T>] {
        &self.columns.as_chunks().0[block * self.dim..][..self.dim]
    }

    /// For each column, the low and high ends of the children's boxes; and a bit for each child.
    #[inline(always)]
    pub fn children(&self, node: KdNode) -> (&'a [Column<T>], u32) {
        let (nodes, first) = self.levels[node.level - 1];
        let boxes = &self.boxes.as_chunks().0[(first + node.number) * self.dim..][..self.dim];
        (boxes, (1 << FANOUT.min(nodes - node.number * FANOUT)) - 1)
    }

    /// Whether all the node's rows are equal.
    #[inline(always)]
    pub fn is_point(&self, node: KdNode) -> bool {
        let level = self.levels.get(node.level);
        let group = level.map(|&(_, first)| self.points[first + node.number / FANOUT]);
        group.is_some_and(|points| points >> (node.number % FANOUT) & 1 == 1)
    }
}
