//! Trying the graph on queries whose answers are known.

use super::record::{Costs, Finds, Level};
use super::tally::mean;
use crate::error::Result;
use crate::graph::{Graph, GraphQuery};
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::{Found, Goal, Query, Space};
use crate::tree::Forest;

/// A stored row's neighbour of this rank shows how far away unrelated rows begin.
pub(crate) const BACKGROUND_RANK: usize = 100;
/// A walk of this width sees most of those.
const BACKGROUND_WIDTH: usize = 32;
/// If distances went on shrinking as they do from that rank to half of it, this many halvings
/// would leave less than half a row.
const KIN_HALVINGS: i32 = 8;
/// Where rows were removed, a query's neighbours lie all round a hole and far from each other,
/// which no stored row's do. So some cases lose this many neighbours too.
const HOLE_ROWS: usize = 20;
/// Queries in a large batch share the tree's leaves, and those of a usual call cost this much more.
const SMALL_CALLS: f64 = 1.4;
/// A search gives up its walk at this many times the cost of exact search.
pub(crate) const PATIENCE: f64 = 2.0;

/// The index that is on trial.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a, T> {
    pub space: Space<'a, T>,
    pub forest: &'a Forest<T>,
    pub graph: &'a Graph,
}

#[derive(Clone)]
pub(super) struct Case<'a, T> {
    pub query: Query<'a, T>,
    /// Whether it measures costs too: exact search's from scratch, and that of a walk as dear.
    pub is_long: bool,
    pub is_in_hole: bool,
    pub hidden: Vec<u32>,
    /// As in [`Origin`](super::sample::Origin).
    pub contrast: f32,
}

/// The distance within which a stored row's neighbours are its own kin: its near-copies, or windows
/// that overlap it. A new query would have none. `whole` is the distance of the background's rank,
/// and `half` that of half the rank.
pub(crate) fn kinship(half: f64, whole: f64) -> f64 {
    (whole * (half / whole).powi(KIN_HALVINGS)).max(0.0)
}

impl<'a, T: Scalar> Subject<'a, T> {
    /// Makes stored rows pass for new queries, by hiding each and its kin. The rows seen on the way
    /// give a radius, which speeds up exact search.
    pub(super) fn hide_kin(self, cases: &mut [Case<T>], rank: usize, work: Work) -> Result<()> {
        let (Self { space, forest, graph }, count) = (self, BACKGROUND_RANK + 1 + rank);
        let queries = Vec::from_iter(cases.iter().map(|case| GraphQuery::new(case.query)));
        memory::expect(cases.len().saturating_mul(count * 16))?;
        let around = graph.surroundings(
            (space, forest),
            &queries,
            (count, BACKGROUND_WIDTH.max(rank)),
            work,
        )?;
        work.for_each(cases.iter_mut().zip(around), |(case, around)| {
            let distance =
                |rank: usize| around.get(rank).map_or(0.0, |&(distance, _)| f64::from(distance));
            let background = BACKGROUND_RANK.min(around.len().saturating_sub(1));
            let hole = if case.is_in_hole { distance(HOLE_ROWS) } else { 0.0 };
            let hiding = kinship(distance(background / 2), distance(background)).max(hole);
            let (kin, rest) = around
                .split_at(around.partition_point(|&(distance, _)| f64::from(distance) <= hiding));
            case.hidden.extend(kin.iter().map(|&(_, row)| row));
            if let (Some(near), Some(far)) = (rest.get(rest.len() / 8), rest.last()) {
                case.contrast = far.0 / near.0;
            }
            if let Some(nearest) = rest.get(..rank).filter(|_| !case.is_long) {
                let measure = |(_, row)| space.metric.distance(case.query.point, space.row(row));
                case.query.radius =
                    space.fetching(nearest, |(_, row)| row).map(measure).fold(0.0, f64::max);
            }
            Ok(())
        })
    }

    /// Each case's true neighbours among the rows that it does not hide.
    fn truths(self, cases: &[Case<T>], rank: usize, work: Work) -> Result<Vec<Found>> {
        // Few cases hide many rows, and the others should not have to keep as many.
        let class = |number: &usize| cases[*number].hidden.len().max(4).next_power_of_two();
        let (mut numbers, mut truths) =
            (Vec::from_iter(0..cases.len()), vec![Found::default(); cases.len()]);
        numbers.sort_by_key(class);
        for alike in numbers.chunk_by(|a, b| class(a) == class(b)) {
            let queries = Vec::from_iter(alike.iter().map(|&number| cases[number].query));
            let most_hidden =
                alike.iter().map(|&number| cases[number].hidden.len()).max().unwrap_or(0);
            let answers =
                self.forest.search(self.space, &queries, Goal::costed(rank + most_hidden), work)?;
            for (&number, mut found) in alike.iter().zip(answers) {
                found.hits.retain(|hit| !cases[number].hidden.contains(&hit.row));
                found.hits.truncate(rank);
                found.cost *= SMALL_CALLS;
                truths[number] = found;
            }
        }
        Ok(truths)
    }

    /// Answers each case exactly and walks it once. Returns its [`Finds`], and if it is long, its
    /// [`Costs`].
    pub(super) fn record(
        self,
        cases: &[Case<T>],
        rank: usize,
        work: Work,
    ) -> Result<Vec<[Vec<Level>; 2]>> {
        let truths = self.truths(cases, rank, work)?;
        let targets = Vec::from_iter(
            truths.iter().map(|truth| Vec::from_iter(truth.hits.iter().map(|hit| hit.row))),
        );
        let exact_cost = mean(truths.iter().map(|truth| truth.cost));
        let queries =
            Vec::from_iter(cases.iter().zip(&targets).map(|(case, targets)| GraphQuery {
                query: Query { radius: f64::INFINITY, ..case.query },
                hidden: &case.hidden,
                targets,
                least_cost: if case.is_long { exact_cost } else { 0.0 },
            }));
        // More than a search's patience, since the radii made exact search cheaper.
        let budget =
            1.5 * PATIENCE * exact_cost.max(Graph::least_cost(self.space.points.dim(), rank));
        self.graph.record(
            (self.space, self.forest),
            &queries,
            (rank, budget),
            work.quiet(),
            |number, walk| {
                let truth = &truths[number];
                let costs = cases[number].is_long.then(|| Costs::of(walk, truth.cost, rank));
                [Finds::of(walk, &truth.hits, rank, self.graph.unit()), costs.unwrap_or_default()]
            },
        )
    }
}
