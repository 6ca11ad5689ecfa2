//! Searching the tree, a tile of queries at a time, so that they share each leaf while it is in
//! the cache.

use std::ops::Range;

use super::collector::{Collector, Found, Goal, Query, Space};
use super::forest::Forest;
use super::tree::{LOW_DIM, Node, Tree};
use crate::cost;
use crate::error::Result;
use crate::metric::cells::{Sieve, Survivor};
use crate::metric::{Scalar, TOLERANCE};
use crate::parallel::Work;

const TILE_QUERIES: usize = 64;

impl<T: Scalar> Forest<T> {
    /// Answers each query. `space` must hold the rows that the forest was built on.
    pub fn search(
        &self,
        space: Space<T>,
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        let mut answers = vec![Found::default(); queries.len()];
        let Some(largest) = self.trees.first() else { return Ok(answers) };
        // Queries from one part of the tree need the same leaves, in much the same order.
        let mut homes = work.map(queries.iter().enumerate(), |(number, query)| {
            Ok((largest.home(space, query.point, goal.keep), number))
        })?;
        homes.sort_unstable_by_key(|&(home, number)| (home.start, number));
        // With eps the order of the leaves shows in the answer, so a query must choose its own.
        let alone = goal.eps > 0.0 || largest.shape.dim <= LOW_DIM;
        let tiles = if goal.steady_cost { 16 } else { 4 * work.threads() };
        let tile = queries.len().div_ceil(tiles).clamp(1, TILE_QUERIES);
        let tiles = work.map(homes.chunks(tile), |tile| {
            let mut walk = Walk::new(largest, space, work);
            for &(home, number) in tile {
                walk.start(Collector::new(space, queries[number], goal), home)?;
            }
            for tree in &self.trees {
                walk.cross(tree, if alone { 1 } else { tile.len() })?;
            }
            work.advance(tile.len());
            Ok(walk.walkers.into_iter().map(|walker| walker.collector.finish()).collect::<Vec<_>>())
        })?;
        for (&(_, number), found) in homes.iter().zip(tiles.into_iter().flatten()) {
            answers[number] = found;
        }
        Ok(answers)
    }
}

impl<T: Scalar> Tree<T> {
    /// The smallest node on the query's side of the splits that can supply `keep` rows. A goal
    /// that keeps all rows or none just needs a place in the order.
    pub fn home(&self, space: Space<T>, query: &[T], keep: usize) -> Node {
        let needed = if keep == usize::MAX { 0 } else { keep };
        let mut node = self.shape.root();
        while let Some((left, right)) = self.shape.children(node) {
            let child = if self.leans_right(right, query, space.metric) { right } else { left };
            if self.shape.positions(child).len() < needed {
                break;
            }
            node = child;
        }
        node
    }
}

/// One query on its way through the tree.
struct Walker<'a, T> {
    collector: Collector<'a, T>,
    home: Node,
    /// The positions whose rows it has been through already.
    seen: Range<usize>,
}

struct Walk<'a, T> {
    tree: &'a Tree<T>,
    space: Space<'a, T>,
    work: Work<'a>,
    walkers: Vec<Walker<'a, T>>,
    /// A stack of lists: for each node on the current path, the walkers that must enter it.
    active: Vec<usize>,
    sieve: Sieve<'a>,
    survivors: Vec<Survivor>,
    corner: Vec<T>,
}

impl<'a, T: Scalar> Walk<'a, T> {
    fn new(tree: &'a Tree<T>, space: Space<'a, T>, work: Work<'a>) -> Self {
        let (sieve, corner) =
            (Sieve::new(space.metric, tree.breadth), vec![T::default(); tree.shape.dim]);
        let (active, survivors) = (Vec::with_capacity(64), Vec::with_capacity(64));
        Self { tree, space, work, walkers: Vec::new(), active, sieve, survivors, corner }
    }

    /// Adds a walker. One that has no radius to prune by first gets a bound from around its home.
    fn start(&mut self, mut collector: Collector<'a, T>, home: Node) -> Result<()> {
        let shape = self.tree.shape;
        if !collector.goal.keeps_some() {
            self.walkers.push(Walker { collector, home, seen: 0..0 });
            return Ok(());
        }
        self.work.check()?;
        collector.scan(&self.tree.order()[shape.positions(home)]);
        let number = self.walkers.len();
        self.walkers.push(Walker { collector, home, seen: shape.positions(home) });
        if shape.is_leaf(home) {
            let leaf = shape.leaf_of(home.start);
            self.sift(leaf, number)?;
            self.walkers[number].seen = shape.positions(leaf);
        }
        Ok(())
    }

    /// Takes the walkers through a tree, `together` at a time.
    fn cross(&mut self, tree: &'a Tree<T>, together: usize) -> Result<()> {
        if tree.first > 0 {
            self.tree = tree;
            let nowhere = Node { start: usize::MAX, end: usize::MAX };
            self.walkers.iter_mut().for_each(|walker| (walker.home, walker.seen) = (nowhere, 0..0));
        }
        for first in (0..self.walkers.len()).step_by(together) {
            self.active.splice(.., first..self.walkers.len().min(first + together));
            self.visit(tree.shape.root(), 0..self.active.len())?;
        }
        Ok(())
    }

    fn visit(&mut self, node: Node, candidates: Range<usize>) -> Result<()> {
        let (shape, first) = (self.tree.shape, self.active.len());
        for at in candidates {
            let number = self.active[at];
            if self.must_enter(node, number)? {
                self.active.push(number);
            }
        }
        let entering = first..self.active.len();
        match shape.children(node) {
            _ if entering.is_empty() => {}
            Some((left, right)) if !shape.is_leaf(node) => {
                // The middle walker speaks for all, and goes towards its home first.
                let home = self.walkers[self.active[first + entering.len() / 2]].home;
                for child in if home.start >= right.start { [right, left] } else { [left, right] } {
                    self.visit(child, entering.clone())?;
                }
            }
            _ => {
                self.work.check()?;
                entering.into_iter().try_for_each(|at| self.sift(node, self.active[at]))?;
            }
        }
        self.active.truncate(first);
        Ok(())
    }

    /// Whether the node may hold rows that the walker has yet to account for.
    fn must_enter(&mut self, node: Node, number: usize) -> Result<bool> {
        let Walker { collector, home, seen } = &mut self.walkers[number];
        let (positions, metric) = (self.tree.shape.positions(node), self.space.metric);
        if seen.start <= positions.start && positions.end <= seen.end {
            return Ok(false);
        }
        let (query, bound) = (collector.query, collector.bound());
        let (low, high) = self.tree.corners(node);
        let sides = query.iter().zip(low.iter().zip(high));
        if !(node.start..node.end).contains(&home.start) {
            collector.cost += cost::tree_box(query.len());
            for (nearest, (&x, (&low, &high))) in self.corner.iter_mut().zip(sides.clone()) {
                *nearest = x.greater(low).lesser(high);
            }
            if !metric.may_be_within(query, &self.corner, bound * (1.0 + 2.0 * TOLERANCE)) {
                return Ok(false);
            }
        }
        if collector.goal.keep == 0 && self.space.admitted.is_none() {
            for (farthest, (&x, (&low, &high))) in self.corner.iter_mut().zip(sides) {
                *farthest = if x - low > high - x { low } else { high };
            }
            if metric.distance(query, &self.corner) * (1.0 + 2.0 * TOLERANCE) <= bound {
                collector.add_count(positions.len());
                return collector.settle().map(|()| false);
            }
        }
        Ok(true)
    }

    /// Measures the leaf's rows that its cells cannot rule out, most promising first.
    fn sift(&mut self, leaf: Node, number: usize) -> Result<()> {
        let Walker { collector, seen, .. } = &mut self.walkers[number];
        let (space, positions) = (self.space, self.tree.shape.positions(leaf));
        let rows = &self.tree.order()[positions.clone()];
        let first_bound = collector.bound();
        let (strips, tiles) = self.sieve.sift(
            self.tree.cells(leaf),
            collector.query,
            first_bound,
            &mut self.survivors,
        );
        collector.cost += cost::sieve(strips, tiles);
        self.survivors.retain(|survivor| {
            let at = usize::from(survivor.row);
            at < rows.len() && !seen.contains(&(positions.start + at)) && space.admits(rows[at])
        });
        if collector.goal.keeps_some() {
            self.survivors.sort_unstable_by_key(|survivor| survivor.shares);
        }
        let row_of = |survivor: Survivor| rows[usize::from(survivor.row)];
        let (mut bound, mut allowance) = (first_bound, u16::MAX);
        for survivor in space.fetching(&self.survivors, row_of) {
            if collector.bound() < bound {
                bound = collector.bound();
                allowance = self.sieve.allowance(bound / first_bound);
            }
            if survivor.shares > allowance {
                break;
            }
            collector.offer(row_of(survivor));
        }
        collector.settle()
    }
}
