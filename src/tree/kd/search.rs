//! Searching k-d trees: from the query's own block outwards, nearest boxes first.

use fearless_simd::Simd;

use super::block_scan::LANES;
use super::bounds::{LowerBounds, Ranking};
use super::line;
use super::tree::{FANOUT, KdNode, KdTree, KdView};
use crate::error::Result;
use crate::metric::{Scalar, vectorized, with_token};
use crate::parallel::Work;
use crate::row_set::Bits;
use crate::search::{Barred, Collector, Found, Goal, Query, Sink, Space, cost};
use crate::tree::KD_COLUMNS;

/// Enough for the most rows that an index may have.
const MOST_LEVELS: usize = 8;

/// Answers the queries whose places and numbers are `turns`.
pub(in crate::tree) fn search<'a, T: Scalar>(
    trees: &[KdTree<T>],
    space: Space<'a, T>,
    (queries, turns): (&[Query<'a, T>], &[(usize, usize)]),
    goal: Goal<'a>,
    work: Work,
    sink: Sink,
) -> Result<()> {
    let trees: Vec<KdView<T>> = trees.iter().map(KdTree::view).collect();
    let collector = Collector::new(space, queries[turns[0].1], goal);
    let mut search =
        KdSearch { bounds: LowerBounds::new(space.metric), collector, row: Default::default() };
    let turns = with_equals_together(queries, turns);
    let are_equal = |a: &Turn<T>, b: &Turn<T>| {
        a.key == b.key && a.query.point == b.query.point && a.query.radius == b.query.radius
    };
    for equals in turns.chunk_by(are_equal) {
        let shared = search.answer_for_all(&trees, equals);
        for turn in equals {
            work.check()?;
            search.collector.restart(*turn.query);
            search.collector.count_barred_too();
            match &shared {
                Some(answer) => search.collector.adopt(answer),
                None => search.explore(&trees, turn.place()),
            }
            search.collector.settle()?;
            sink(turn.number, search.collector.found());
        }
    }
    Ok(())
}

struct Turn<'q, 'a, T> {
    /// The query's place, then a hash of its point.
    key: u64,
    number: usize,
    query: &'q Query<'a, T>,
}

impl<T> Turn<'_, '_, T> {
    fn place(&self) -> usize {
        (self.key >> 32) as usize
    }
}

/// Sorts equal queries together, so that they can share an answer. Measured data has many.
fn with_equals_together<'q, 'a, T: Scalar>(
    queries: &'q [Query<'a, T>],
    turns: &[(usize, usize)],
) -> Vec<Turn<'q, 'a, T>> {
    let mix = |hash: u64, x: &T| {
        (hash.rotate_left(32) ^ x.wide().to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    let turn = |&(place, number): &(usize, usize)| {
        let query = &queries[number];
        Turn { key: (place as u64) << 32 | query.point.iter().fold(0, mix) >> 32, number, query }
    };
    let mut turns: Vec<_> = turns.iter().map(turn).collect();
    turns
        .chunk_by_mut(|a, b| a.place() == b.place())
        .for_each(|turns| turns.sort_unstable_by_key(|turn| turn.key));
    turns
}

struct KdSearch<'a, T> {
    collector: Collector<'a, T>,
    bounds: LowerBounds<'a, T>,
    row: [T; KD_COLUMNS],
}

impl<'a, T: Scalar> KdSearch<'a, T> {
    /// One answer that all these equal queries can adopt, unless each is better off searching.
    fn answer_for_all(&mut self, trees: &[KdView<T>], equals: &[Turn<'_, 'a, T>]) -> Option<Found> {
        let [first, _, ..] = equals else { return None };
        let goal = self.collector.goal;
        let spare = equals.iter().map(|turn| turn.query.barred.width()).max()?;
        let keep = match goal.only_counts() {
            true => (spare == 0 || self.collector.can_count_past(spare)).then_some(0)?,
            // With eps an answer would depend on the rows to spare, and so on the batch.
            false => (goal.eps == 0.0 && spare <= equals.len())
                .then(|| goal.keep.saturating_add(spare))?,
        };
        let unbarred = Query { barred: Barred::NONE, ..*first.query };
        let for_all = Collector::new(self.collector.space, unbarred, Goal { keep, ..goal });
        let own = std::mem::replace(&mut self.collector, for_all);
        self.explore(trees, first.place());
        Some(std::mem::replace(&mut self.collector, own).finish())
    }

    /// Takes the collector's query through the trees, starting from its `place` in the first.
    fn explore(&mut self, trees: &[KdView<T>], place: usize) {
        let Collector { space, query, goal, .. } = self.collector;
        if goal.eps > 0.0 {
            // With eps the order of the boxes changes the answer, so forget the last query's unit.
            self.bounds = LowerBounds::new(space.metric);
        }
        let (backend, radius) = (space.metric.backend(), self.collector.bound());
        let is_on_line = query.len() == 1 && space.metric.scales().is_none() && radius < T::LARGEST;
        let can_rank = is_on_line && goal.only_counts() && self.collector.admits_all();
        for (at, tree) in trees.iter().enumerate() {
            let start = if at == 0 { KdNode { level: 0, number: place } } else { tree.root() };
            with_token!(backend, simd => match can_rank {
                true => self.collector.add_count(vectorized!(simd, line::count_within(tree, query[0], radius))),
                false => vectorized!(simd, self.cross(simd, tree, start)),
            });
        }
    }

    /// Searches `start`, then the rest of its parent, and so on up to the root.
    #[inline(always)]
    fn cross<S: Simd>(&mut self, simd: S, tree: &KdView<T>, start: KdNode) {
        let mut open = [(KdNode::default(), Ranking::<1>::default()); MOST_LEVELS];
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
                match children.next(simd, &self.bounds, self.collector.bound()) {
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
        tree: &KdView<T>,
        node: KdNode,
        done: u32,
    ) -> Ranking<1> {
        let ((boxes, children), query) = (tree.children(node), self.collector.query);
        self.collector.cost += cost::columns(query.len(), 2 * LANES);
        self.bounds.fit(self.collector.bound());
        let nearest = self.bounds.nearest_corners(query, boxes);
        let mut near = self.bounds.maybe_within(simd, &nearest) & children & !done;
        if self.collector.goal.only_counts() && near != 0 {
            let inside =
                near & self.bounds.surely_within(simd, &self.bounds.farthest_corners(query, boxes));
            Bits(inside.into())
                .for_each(|lane| self.collector.count_all(tree.rows(node.child(lane))));
            near &= !inside;
        }
        Ranking::new(simd, &self.bounds, &nearest, near, self.collector.goal.keeps_some())
    }

    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, tree: &KdView<T>, block: KdNode) {
        let (rows, query) = (tree.rows(block), self.collector.query);
        self.collector.cost += cost::columns(query.len(), rows.len());
        self.bounds.fit(self.collector.bound());
        let scores = self.bounds.rows(query, tree.columns(block.number));
        let mut near = self.bounds.maybe_within(simd, &scores) & (u32::MAX >> (32 - rows.len()));
        if self.collector.goal.only_counts() {
            let inside = near & self.bounds.surely_within(simd, &scores);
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
            Ranking::new(simd, &self.bounds, &scores, near, self.collector.goal.keeps_some());
        while let Some(lane) = ranking.next(simd, &self.bounds, self.collector.bound()) {
            if self.collector.admits(rows[lane]) && !self.collector.is_closed_from(rows[lane]) {
                self.collector.offer_copy(rows[lane], tree.copy(block, lane, &mut self.row));
            }
        }
    }
}
