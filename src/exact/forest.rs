//! Trees over consecutive runs of rows. A tree never changes, so added rows get one of their own,
//! and small trees are merged as they pile up.

use super::collector::{Query, Space};
use super::tree::{Node, Tree};
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::Scalar;
use crate::parallel::Work;

/// Each tree holds at least this many times the rows of all the later ones.
const RATIO: usize = 4;
/// A walk through the graph gets entries from every tree with this share of the rows.
const ENTRY_SHARE: usize = 32;
/// The largest tree gives a whole block, and the others every this-many-th row of one.
const ENTRY_STRIDE: usize = 4;

#[derive(Default)]
pub(crate) struct Forest<T> {
    /// Largest first. None is empty.
    pub(super) trees: Vec<Tree<T>>,
}

/// A tree that is ready to replace a forest's last few.
pub(crate) struct Growth<T> {
    kept: usize,
    tree: Tree<T>,
}

impl<T: Scalar> Forest<T> {
    /// One tree over all the rows.
    pub fn build(space: Space<T>, work: Work) -> Result<Self> {
        let tree = (!space.points.is_empty()).then(|| Tree::build(space, 0, work)).transpose()?;
        Ok(Self { trees: tree.into_iter().collect() })
    }

    pub fn rows(&self) -> usize {
        self.trees.last().map_or(0, |tree| tree.first + tree.shape.rows)
    }

    /// Prepares to cover the rows that `space` has gained, of which there must be some.
    pub fn growth(&self, space: Space<T>, work: Work) -> Result<Growth<T>> {
        let later = |tree: &Tree<T>| space.points.len() - tree.first - tree.shape.rows;
        let kept =
            self.trees.iter().take_while(|tree| tree.shape.rows >= RATIO * later(tree)).count();
        let first = self.trees.get(kept).map_or(self.rows(), |tree| tree.first);
        Ok(Growth { kept, tree: Tree::build(space, first, work)? })
    }

    pub fn grow(&mut self, growth: Growth<T>) {
        self.trees.truncate(growth.kept);
        self.trees.push(growth.tree);
    }

    /// Every row, with similar rows of one tree close together.
    pub fn order(&self) -> impl Iterator<Item = u32> {
        self.trees.iter().flat_map(|tree| tree.order().iter().copied())
    }

    /// The block of the largest tree in which a point falls.
    pub fn place(&self, space: Space<T>, point: &[T]) -> usize {
        self.trees.first().map_or(0, |tree| tree.home(space, point, 0).start)
    }

    /// Each query's place and number, sorted, so that queries that are alike come together.
    pub fn in_order<'a>(
        &self,
        space: Space<T>,
        count: usize,
        query: impl Fn(usize) -> Query<'a, T> + Sync,
        work: Work,
    ) -> Result<Vec<(usize, usize)>> {
        let mut turns: Vec<_> = (0..count).map(|number| (0, number)).collect();
        work.for_each(turns.chunks_mut(64), |turns| {
            turns
                .iter_mut()
                .for_each(|(place, number)| *place = self.place(space, query(*number).point));
            Ok(())
        })?;
        turns.sort_unstable();
        Ok(turns)
    }

    /// Lists rows that are like a point, whose [`place`](Self::place) is known. Unless `thorough`,
    /// the smallest trees are left out.
    pub fn rows_like(
        &self,
        space: Space<T>,
        point: &[T],
        place: usize,
        thorough: bool,
        rows: &mut Vec<u32>,
    ) {
        let Some((largest, others)) = self.trees.split_first() else { return };
        rows.extend_from_slice(largest.rows(Node { start: place, end: place + 1 }));
        for tree in
            others.iter().filter(|tree| thorough || tree.shape.rows * ENTRY_SHARE >= self.rows())
        {
            rows.extend(tree.rows(tree.home(space, point, 0)).iter().step_by(ENTRY_STRIDE));
        }
    }

    /// The largest magnitude of a coordinate, after the metric's scaling.
    pub fn largest_coordinate(&self, space: Space<T>) -> f64 {
        let origin = vec![T::default(); space.points.dim()];
        let corners =
            self.trees.iter().flat_map(|tree| <[_; 2]>::from(tree.corners(tree.shape.root())));
        corners.map(|corner| space.metric.largest_gap(corner, &origin)).fold(0.0, f64::max)
    }

    /// The size of one tree over so many rows, known before it is built.
    pub fn bytes_for(rows: usize, dim: usize) -> usize {
        Tree::<T>::bytes_for(rows, dim)
    }

    pub fn bytes(&self) -> usize {
        self.trees.iter().map(|tree| Self::bytes_for(tree.shape.rows, tree.shape.dim)).sum()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        self.trees.iter().for_each(|tree| tree.write(file));
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Self> {
        let mut forest = Self { trees: Vec::new() };
        while forest.rows() < rows {
            forest.trees.push(Tree::read(file, forest.rows(), dim)?);
        }
        ensure(forest.rows() == rows, "its trees hold more rows than it has")?;
        Ok(forest)
    }
}

impl<T: Scalar> Growth<T> {
    /// The new tree's rows, with similar rows close together.
    pub fn order(&self) -> &[u32] {
        self.tree.order()
    }
}
