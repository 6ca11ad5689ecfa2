//! Trees over consecutive runs of rows. A tree never changes, so added rows get one of their own,
//! and small trees are merged as they pile up.

use std::sync::OnceLock;

use super::kd::{self, KdTree};
use super::pca::{self, PcaTree};
use super::{BLOCK_ROWS, KD_COLUMNS};
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::{Found, Goal, Query, Sink, Space};

/// Each tree holds at least this many times the rows of all the later ones.
const RATIO: usize = 4;
/// A walk through the graph gets entries from every tree with this share of the rows.
const ENTRY_SHARE: usize = 32;
/// Entries are a whole block of the largest tree, and one row in this many of a block of another.
const ENTRY_STRIDE: usize = 4;
/// The most queries in one parallel step: on PCA trees, and on k-d trees.
const TILE_QUERIES: (usize, usize) = (64, 512);

/// What it takes for each row to build a tree, beside the tree.
const SORTING_BYTES: usize = 24;

/// Its trees are all of one kind, largest first. None is empty.
#[derive(Default)]
pub(crate) struct Forest<T> {
    pca: Vec<PcaTree<T>>,
    kd: Vec<KdTree<T>>,
}

/// A tree that is ready to replace a forest's last few.
pub(crate) struct Growth<T> {
    kept: usize,
    new: Forest<T>,
}

impl<T: Scalar> Forest<T> {
    /// One tree over all the rows.
    pub fn build(space: Space<T>, work: Work) -> Result<Self> {
        if space.points.is_empty() {
            return Ok(Self::default());
        }
        Ok(Self::default().growth(space, work)?.new)
    }

    /// Each tree's first row, and its rows in its own order.
    fn trees(&self) -> impl Iterator<Item = (usize, &[u32])> {
        let pca = self.pca.iter().map(|tree| (tree.first, tree.order()));
        pca.chain(self.kd.iter().map(|tree| (tree.first, tree.order())))
    }

    pub fn rows(&self) -> usize {
        self.trees().last().map_or(0, |(first, order)| first + order.len())
    }

    /// Prepares to cover the rows that `space` has gained, of which there must be some.
    pub fn growth(&self, space: Space<T>, work: Work) -> Result<Growth<T>> {
        let is_large = |&(first, order): &(usize, &[u32])| {
            order.len() >= RATIO * (space.points.len() - first - order.len())
        };
        let kept = self.trees().take_while(is_large).count();
        let (first, mut new) =
            (self.trees().nth(kept).map_or(self.rows(), |tree| tree.0), Self::default());
        let (rows, dim) = (space.points.len() - first, space.points.dim());
        memory::expect(Self::bytes_for(rows, dim) + rows * SORTING_BYTES)?;
        if dim <= KD_COLUMNS && (kept == 0 || self.pca.is_empty()) {
            new.kd.push(KdTree::build(space, first, work)?);
        } else {
            new.pca.push(PcaTree::build(space, first, work)?);
        }
        Ok(Growth { kept, new })
    }

    pub fn grow(&mut self, Growth { kept, new }: Growth<T>) {
        self.pca.truncate(kept);
        self.kd.truncate(kept);
        self.pca.extend(new.pca);
        self.kd.extend(new.kd);
    }

    /// Every row, with similar rows of one tree close together.
    pub fn order(&self) -> impl Iterator<Item = u32> {
        self.trees().flat_map(|(_, order)| order.iter().copied())
    }

    /// The place of the row at this position of the [`order`](Self::order), if that shows it.
    pub fn place_at(&self) -> impl Fn(usize) -> Option<u32> + use<T> {
        let rows = self.trees().next().map_or(0, |(_, order)| order.len());
        move |position| (position < rows).then_some((position / BLOCK_ROWS) as u32)
    }

    /// The block of the largest tree in which a point falls.
    pub fn place(&self, space: Space<T>, point: &[T]) -> usize {
        self.place_in(0, space, point)
    }

    fn place_in(&self, tree: usize, space: Space<T>, point: &[T]) -> usize {
        match (self.pca.get(tree), self.kd.get(tree)) {
            (Some(pca), _) => pca.place(space.metric, point),
            (_, kd) => kd.map_or(0, |kd| kd.place(point)),
        }
    }

    /// Each query's place and number, sorted, so that queries that are alike come together.
    pub fn in_order<'a>(
        &self,
        space: Space<T>,
        count: usize,
        query: impl Fn(usize) -> Query<'a, T> + Sync,
        work: Work,
    ) -> Result<Vec<(usize, usize)>> {
        let mut turns = memory::collect(count, (0..count).map(|number| (0, number)))?;
        work.for_each(turns.chunks_mut(256), |turns| {
            for (place, number) in turns {
                let query = query(*number);
                *place = query
                    .place
                    .map_or_else(|| self.place(space, query.point), |known| known as usize);
            }
            Ok(())
        })?;
        turns.sort_unstable_by_key(|&(place, number)| (place as u64) << 32 | number as u64);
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
        for (tree, (_, order)) in self.trees().enumerate() {
            let block = |place: usize| order[place * BLOCK_ROWS..].iter().take(BLOCK_ROWS);
            if tree == 0 {
                rows.extend(block(place));
            } else if thorough || order.len() * ENTRY_SHARE >= self.rows() {
                rows.extend(block(self.place_in(tree, space, point)).step_by(ENTRY_STRIDE));
            }
        }
    }

    /// Answers each query. `space` must hold the rows that the forest was built on.
    pub fn search(
        &self,
        space: Space<T>,
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        goal.expect_answers(queries.len(), space)?;
        let answers = vec![OnceLock::new(); queries.len()];
        self.search_into(space, queries, goal, work, &|number, found| {
            let keep = |()| drop(answers[number].set(found.clone()));
            match goal.quota {
                Some(quota) => quota.note(memory::expect(size_of_val(&*found.hits)).map(keep)),
                None => keep(()),
            }
        })?;
        Ok(answers.into_iter().map(|answer| answer.into_inner().unwrap_or_default()).collect())
    }

    /// The same, without keeping the answers.
    pub fn search_into(
        &self,
        space: Space<T>,
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        // Queries from one part of the tree need the same leaves, in much the same order.
        let turns = self.in_order(space, queries.len(), |number| queries[number], work)?;
        let tiles = if goal.steady_cost { 16 } else { 4 * work.threads() };
        let most = if self.pca.is_empty() { TILE_QUERIES.1 } else { TILE_QUERIES.0 };
        let tile = queries.len().div_ceil(tiles).clamp(1, most);
        // A k-d tree takes a tile's queries one by one.
        let at_once = work.threads() * if self.pca.is_empty() { 1 } else { tile };
        goal.expect_answers(at_once.min(queries.len()), space)?;
        work.for_each(turns.chunks(tile), |turns| {
            match self.pca.is_empty() {
                true => kd::search(&self.kd, space, (queries, turns), goal, work, sink)?,
                false => pca::search(&self.pca, space, (queries, turns), goal, work, sink)?,
            }
            work.advance(turns.len());
            Ok(())
        })
    }

    /// Answers the queries with these numbers, which another engine has declined.
    pub fn search_declined(
        &self,
        space: Space<T>,
        (queries, declined): (&[Query<T>], &[usize]),
        goal: Goal,
        work: Work,
        sink: Sink,
    ) -> Result<()> {
        let rest = memory::collect(declined.len(), declined.iter().map(|&number| queries[number]))?;
        self.search_into(space, &rest, goal, work, &|at, found| sink(declined[at], found))
    }

    /// The largest magnitude of a coordinate, after the metric's scaling.
    pub fn largest_coordinate(&self, space: Space<T>) -> f64 {
        let origin = vec![T::default(); space.points.dim()];
        let pca = self.pca.iter().flat_map(PcaTree::outer_corners);
        let corners = pca.chain(self.kd.iter().flat_map(KdTree::corners));
        corners.map(|corner| space.metric.largest_gap(&corner, &origin)).fold(0.0, f64::max)
    }

    /// The size of one tree over so many rows, known before it is built.
    pub fn bytes_for(rows: usize, dim: usize) -> usize {
        match dim {
            ..=KD_COLUMNS => KdTree::<T>::bytes_for(rows, dim),
            _ => PcaTree::<T>::bytes_for(rows, dim),
        }
    }

    pub fn bytes(&self, dim: usize) -> usize {
        let size =
            if self.pca.is_empty() { KdTree::<T>::bytes_for } else { PcaTree::<T>::bytes_for };
        self.trees().map(|(_, order)| size(order.len(), dim)).sum()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        self.pca.iter().for_each(|tree| tree.write(file));
        self.kd.iter().for_each(|tree| tree.write(file));
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Self> {
        let (mut forest, is_kd) = (Self::default(), file.has(b"NARW"));
        while forest.rows() < rows {
            match is_kd {
                true => forest.kd.push(KdTree::read(file, forest.rows(), dim)?),
                false => forest.pca.push(PcaTree::read(file, forest.rows(), dim)?),
            }
        }
        ensure(forest.rows() == rows, "its trees hold more rows than it has")?;
        let is_sound = |(first, order): (usize, &[u32])| {
            order.iter().all(|&row| (first..first + order.len()).contains(&(row as usize)))
        };
        ensure(forest.trees().all(is_sound), "a tree holds a row that is not its own")?;
        Ok(forest)
    }
}

impl<T: Scalar> Growth<T> {
    pub fn replaces_all(&self) -> bool {
        self.kept == 0
    }

    /// The new tree's rows, with similar rows close together.
    pub fn order(&self) -> impl Iterator<Item = u32> {
        self.new.order()
    }
}
