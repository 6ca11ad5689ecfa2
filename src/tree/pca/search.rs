//! Searching the tree, a tile of queries at a time, so that they share each leaf while it is in
//! the cache.

use std::ops::Range;

use super::fast_scan::{FastScan, Survivor};
use super::planes::Planes;
use super::shape::PcaNode;
use super::tree::PcaTree;
use crate::error::Result;
use crate::metric::{Scalar, TOLERANCE};
use crate::parallel::Work;
use crate::search::{Collector, Goal, Query, Sink, Space, cost};
use crate::tree::KD_COLUMNS;

const NOWHERE: PcaNode = PcaNode { start: usize::MAX, end: usize::MAX };
const ALL_BLOCKS: u64 = u64::MAX;

/// Answers the queries whose places and numbers are `turns`.
pub(in crate::tree) fn search<'a, T: Scalar>(
    trees: &'a [PcaTree<T>],
    space: Space<'a, T>,
    (queries, turns): (&[Query<'a, T>], &[(usize, usize)]),
    goal: Goal<'a>,
    work: Work<'a>,
    sink: Sink,
) -> Result<()> {
    let mut search = PcaSearch::new(&trees[0], space, work);
    for &(place, number) in turns {
        search.start(Collector::new(space, queries[number], goal), place)?;
    }
    // Queries go one at a time with eps, where the order of the leaves changes the answer, and in
    // few columns, where it decides the speed. Files of lpann 0.1 have PCA trees there too.
    let alone = goal.eps > 0.0 || space.points.dim() <= KD_COLUMNS;
    for tree in trees {
        search.cross(tree, if alone { 1 } else { turns.len() })?;
    }
    for (turn, searcher) in turns.iter().zip(&mut search.searchers) {
        sink(turn.1, searcher.collector.found());
    }
    Ok(())
}

/// One query's state. Its `home` is the node around the block that it falls in.
struct PcaQuery<'a, T> {
    collector: Collector<'a, T>,
    home: PcaNode,
    /// The positions whose rows it has been through already.
    seen: Range<usize>,
}

struct PcaSearch<'a, T> {
    tree: &'a PcaTree<T>,
    space: Space<'a, T>,
    work: Work<'a>,
    searchers: Vec<PcaQuery<'a, T>>,
    /// A stack of lists: for each node on the current path, the searchers that must enter it.
    active: Vec<usize>,
    fast_scan: FastScan<'a>,
    survivors: Vec<Survivor>,
    corner: Vec<T>,
}

impl<'a, T: Scalar> PcaSearch<'a, T> {
    fn new(tree: &'a PcaTree<T>, space: Space<'a, T>, work: Work<'a>) -> Self {
        let (fast_scan, corner) =
            (FastScan::new(space.metric, tree.breadth), vec![T::default(); tree.shape.dim]);
        let (active, survivors) = (Vec::with_capacity(64), Vec::with_capacity(64));
        Self { tree, space, work, searchers: Vec::new(), active, fast_scan, survivors, corner }
    }

    /// Adds a searcher. One that has no radius to prune by first gets a bound from around its home.
    fn start(&mut self, mut collector: Collector<'a, T>, place: usize) -> Result<()> {
        let shape = self.tree.shape;
        self.work.check()?;
        collector.count_barred_too();
        if !collector.goal.keeps_some() {
            let home = PcaNode { start: place, end: place + 1 };
            self.searchers.push(PcaQuery { collector, home, seen: 0..0 });
            return Ok(());
        }
        let (home, number) = (shape.around(place, collector.goal.keep), self.searchers.len());
        collector.scan(self.tree.rows(home));
        self.searchers.push(PcaQuery { collector, home, seen: shape.positions(home) });
        if shape.is_leaf(home) {
            let leaf = shape.leaf_of(home.start);
            self.scan_leaf(leaf, ALL_BLOCKS, number)?;
            self.searchers[number].seen = shape.positions(leaf);
        }
        Ok(())
    }

    /// Takes the searchers through a tree, `together` at a time.
    fn cross(&mut self, tree: &'a PcaTree<T>, together: usize) -> Result<()> {
        if tree.first > 0 {
            self.tree = tree;
            self.searchers
                .iter_mut()
                .for_each(|searcher| (searcher.home, searcher.seen) = (NOWHERE, 0..0));
        }
        let has_radius = !self.searchers[0].collector.goal.keeps_some();
        let mut planes = has_radius.then(|| Planes::new(tree, self.space)).flatten();
        for first in (0..self.searchers.len()).step_by(together) {
            self.active.clear();
            for number in first..self.searchers.len().min(first + together) {
                let shortcut = planes.as_mut().map(|planes| self.take_shortcut(planes, number));
                if !shortcut.unwrap_or(Ok(false))? {
                    self.active.push(number);
                }
            }
            self.visit(tree.shape.root(), 0..self.active.len())?;
        }
        Ok(())
    }

    /// Scans the few blocks that the splits leave a searcher, or says that they leave too many.
    fn take_shortcut(&mut self, planes: &mut Planes<T>, number: usize) -> Result<bool> {
        let collector = &mut self.searchers[number].collector;
        let are_few = planes.find(collector.query, collector.bound());
        collector.cost += cost::rows(collector.query.len(), planes.splits_seen);
        for &(leaf, blocks) in planes.leaves.iter().filter(|_| are_few) {
            self.scan_leaf(leaf, blocks, number)?;
        }
        Ok(are_few)
    }

    fn visit(&mut self, node: PcaNode, candidates: Range<usize>) -> Result<()> {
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
                // All enter first the child that is nearer the middle query's own block.
                let home = self.searchers[self.active[first + entering.len() / 2]].home;
                for child in if home.start >= right.start { [right, left] } else { [left, right] } {
                    self.visit(child, entering.clone())?;
                }
            }
            _ => {
                self.work.check()?;
                entering
                    .into_iter()
                    .try_for_each(|at| self.scan_leaf(node, ALL_BLOCKS, self.active[at]))?;
            }
        }
        self.active.truncate(first);
        Ok(())
    }

    /// Whether the node may hold rows that the searcher has yet to account for.
    fn must_enter(&mut self, node: PcaNode, number: usize) -> Result<bool> {
        let PcaQuery { collector, home, seen } = &mut self.searchers[number];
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
        if collector.goal.only_counts() {
            for (farthest, (&x, (&low, &high))) in self.corner.iter_mut().zip(sides) {
                *farthest = if x - low > high - x { low } else { high };
            }
            if metric.distance(query, &self.corner) * (1.0 + 2.0 * TOLERANCE) <= bound {
                collector.count_all(self.tree.rows(node));
                return collector.settle().map(|()| false);
            }
        }
        Ok(true)
    }

    /// Measures the rows of a leaf's `blocks` that the fast scan cannot rule out, most promising first.
    fn scan_leaf(&mut self, leaf: PcaNode, blocks: u64, number: usize) -> Result<()> {
        let PcaQuery { collector, seen, .. } = &mut self.searchers[number];
        let (space, positions) = (self.space, self.tree.shape.positions(leaf));
        let rows = &self.tree.order()[positions.clone()];
        let first_bound = collector.bound();
        let (codes, out) = (self.tree.codes(leaf), &mut self.survivors);
        let (strips, tiles) = self.fast_scan.scan(codes, blocks, collector.query, first_bound, out);
        collector.cost += cost::fast_scan(strips, tiles);
        self.survivors.retain(|survivor| {
            let at = usize::from(survivor.row);
            at < rows.len() && !seen.contains(&(positions.start + at)) && collector.admits(rows[at])
        });
        if collector.goal.keeps_some() {
            self.survivors.sort_unstable_by_key(|survivor| survivor.shares);
        }
        let row_of = |survivor: Survivor| rows[usize::from(survivor.row)];
        let (mut bound, mut allowance) = (first_bound, u16::MAX);
        for survivor in space.fetching(&self.survivors, row_of) {
            if collector.bound() < bound {
                bound = collector.bound();
                allowance = self.fast_scan.allowance(bound / first_bound);
            }
            if survivor.shares > allowance {
                break;
            }
            collector.offer(row_of(survivor));
        }
        collector.settle()
    }
}
