//! Searching narrow trees: from the query's own block outwards, nearest boxes first.

use fearless_simd::Simd;

use super::line;
use super::tree::{FANOUT, Node, Tree, View};
use crate::cost;
use crate::error::Result;
use crate::exact::{Collector, Goal, Query, Sink, Space};
use crate::metric::gauge::{Gauge, NARROW_COLUMNS, Ranking};
use crate::metric::screen::LANES;
use crate::metric::{Scalar, prefetch, vectorized, with_token};
use crate::parallel::Work;
use crate::row_set::Bits;

/// Enough for the most rows that an index may have.
const MOST_LEVELS: usize = 8;
/// Queries are fetched this many turns ahead.
const LOOKAHEAD: usize = 8;

/// Answers the queries whose places and numbers are `turns`.
pub(in crate::exact) fn search<'a, T: Scalar>(
    trees: &[Tree<T>],
    space: Space<'a, T>,
    (queries, turns): (&[Query<'a, T>], &[(usize, usize)]),
    goal: Goal<'a>,
    work: Work,
    sink: Sink,
) -> Result<()> {
    let trees: Vec<View<T>> = trees.iter().map(Tree::view).collect();
    let collector = Collector::new(space, queries[turns[0].1], goal);
    let mut walk = Walk { gauge: Gauge::new(space.metric), collector, row: Default::default() };
    let is_line = space.points.dim() == 1 && space.metric.scales().is_none();
    let mut last: Option<(Query<T>, usize)> = None;
    for (turn, &(place, number)) in turns.iter().enumerate() {
        turns.get(turn + LOOKAHEAD).inspect(|&&(_, later)| prefetch(queries[later].point));
        work.check()?;
        let query = queries[number];
        walk.collector.restart(query);
        if goal.eps > 0.0 {
            // The last query's unit would sway the order of the boxes, which then shows in the answer.
            walk.gauge = Gauge::new(space.metric);
        }
        walk.collector.count_barred_too();
        let is_plain_count = goal.keep == 0 && walk.collector.admits_all();
        // Equal queries come together, and measured data has many.
        let same = |(last, _): &(Query<T>, usize)| {
            last.point == query.point && last.radius == query.radius
        };
        match last.filter(|last| is_plain_count && same(last)) {
            Some((_, count)) => walk.collector.add_count(count),
            None if is_plain_count && is_line && walk.collector.bound() < T::LARGEST => {
                let (x, radius) = (query.point[0], walk.collector.bound());
                for tree in &trees {
                    let count = with_token!(space.metric.backend(), simd => vectorized!(simd, line::count_within(tree, x, radius)));
                    walk.collector.add_count(count);
                }
            }
            None => {
                for (at, tree) in trees.iter().enumerate() {
                    let start =
                        if at == 0 { Node { level: 0, number: place } } else { tree.root() };
                    with_token!(space.metric.backend(), simd => vectorized!(simd, walk.cross(simd, tree, start)));
                }
            }
        }
        last = is_plain_count.then(|| (query, walk.collector.count()));
        walk.collector.settle()?;
        sink(number, walk.collector.found());
    }
    Ok(())
}

struct Walk<'a, T> {
    collector: Collector<'a, T>,
    gauge: Gauge<'a, T>,
    row: [T; NARROW_COLUMNS],
}

impl<T: Scalar> Walk<'_, T> {
    /// Searches `start`, then the rest of its parent, and so on up to the root.
    #[inline(always)]
    fn cross<S: Simd>(&mut self, simd: S, tree: &View<T>, start: Node) {
        let mut open = [(Node::default(), Ranking::<1>::default()); MOST_LEVELS];
        let (mut depth, mut top, mut node, mut done) = (0, start, start, 0);
        loop {
            let is_point = done == 0 && tree.is_point(node);
            if (is_point || node.level == 0) && self.collector.is_closed_from(tree.rows(node)[0]) {
                // Its rows ascend, so none of them is wanted.
            } else if is_point {
                let point = tree.copy(node, 0, &mut self.row);
                self.collector.offer_equal(tree.rows(node), point);
            } else if node.level == 0 {
                self.scan(simd, tree, node);
            } else {
                open[depth] = (node, self.children_worth_entering(simd, tree, node, done));
                depth += 1;
            }
            (node, done) = loop {
                if depth == 0 {
                    if top.level == tree.root().level {
                        return;
                    }
                    let done = 1 << (top.number % FANOUT);
                    top = top.parent();
                    break (top, done);
                }
                let (parent, children) = &mut open[depth - 1];
                match children.next(simd, &self.gauge, self.collector.bound()) {
                    Some(lane) => break (parent.child(lane), 0),
                    None => depth -= 1,
                }
            };
        }
    }

    #[inline(always)]
    fn children_worth_entering<S: Simd>(
        &mut self,
        simd: S,
        tree: &View<T>,
        node: Node,
        done: u32,
    ) -> Ranking<1> {
        let ((boxes, children), query) = (tree.children(node), self.collector.query);
        self.collector.cost += cost::columns(query.len(), 2 * LANES);
        self.gauge.fit(self.collector.bound());
        let nearest = self.gauge.nearest_corners(query, boxes);
        let mut near = self.gauge.maybe_within(simd, &nearest) & children & !done;
        if self.collector.goal.keep == 0 && near != 0 {
            let inside =
                near & self.gauge.surely_within(simd, &self.gauge.farthest_corners(query, boxes));
            Bits(inside.into())
                .for_each(|lane| self.collector.count_all(tree.rows(node.child(lane))));
            near &= !inside;
        }
        Ranking::new(simd, &self.gauge, &nearest, near, self.collector.goal.keeps_some())
    }

    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, tree: &View<T>, block: Node) {
        let (rows, query) = (tree.rows(block), self.collector.query);
        self.collector.cost += cost::columns(query.len(), rows.len());
        self.gauge.fit(self.collector.bound());
        let scores = self.gauge.rows(query, tree.columns(block.number));
        let mut near = self.gauge.maybe_within(simd, &scores) & (u32::MAX >> (32 - rows.len()));
        if self.collector.goal.keep == 0 {
            let inside = near & self.gauge.surely_within(simd, &scores);
            match self.collector.admits_all() {
                true => self.collector.add_count(inside.count_ones() as usize),
                false => Bits(inside.into())
                    .for_each(|lane| self.collector.count_all(&rows[lane..=lane])),
            }
            near &= !inside;
        }
        if near == 0 {
            return;
        }
        let mut ranking =
            Ranking::new(simd, &self.gauge, &scores, near, self.collector.goal.keeps_some());
        while let Some(lane) = ranking.next(simd, &self.gauge, self.collector.bound()) {
            if self.collector.admits(rows[lane]) && !self.collector.is_closed_from(rows[lane]) {
                self.collector.offer_copy(rows[lane], tree.copy(block, lane, &mut self.row));
            }
        }
    }
}
