//! What is kept of a recorded walk: for each rank, the margin at which it finds each true neighbour.

use crate::graph::RecordedWalk;
use crate::search::Hit;

/// A positive number as 1024 times its logarithm. So levels add where ratios multiply.
pub(super) type Level = i16;
/// For what no margin brings about.
pub(super) const NEVER: Level = Level::MAX;
const LEVELS_PER_UNIT: f64 = 1024.0;
/// A long walk notes its margin and its work at this many numbers of hops.
const MILESTONES: usize = 22;

/// Rounded up, and below [`NEVER`].
pub(super) fn level(value: f64) -> Level {
    ((value.ln() * LEVELS_PER_UNIT).ceil() as Level).min(NEVER - 1)
}

pub(super) fn value(level: Level) -> f64 {
    (f64::from(level) / LEVELS_PER_UNIT).exp()
}

/// The ranks by which walks can stop: 1, 3, 5, 10, 14, 20, 30, 50 and so on.
fn ranks() -> impl Iterator<Item = usize> {
    let decades = std::iter::successors(Some(1_usize), |decade| decade.checked_mul(10));
    let later = decades
        .flat_map(|decade| [14, 20, 30, 50, 70, 100].map(|rank| decade.saturating_mul(rank)));
    [1, 3, 5, 10].into_iter().chain(later)
}

/// The rank by which a search for k rows stops.
pub(super) fn rank_for(k: usize) -> usize {
    ranks().find(|&rank| rank >= k).unwrap_or(usize::MAX)
}

/// 2, 3, 4, 6 and so on, up to some thousands, or more for a high top rank.
fn milestone(number: usize, top: usize) -> usize {
    ([2, 3][number % 2] << (number / 2)) * top.div_ceil(50)
}

/// What a walk finds. First the true distance of the sample's top rank, in steps. Then for each rank
/// its distance in the codes' unit, and for each true neighbour the 1 + margin that finds it. All is
/// [`NEVER`] for a query that the graph declines.
#[derive(Clone, Copy)]
pub(super) struct Finds<'a>(pub &'a [Level]);

impl<'a> Finds<'a> {
    pub fn len(top: usize) -> usize {
        ranks().take_while(|&rank| rank <= top).map(|rank| 1 + rank).sum::<usize>() + 1
    }

    /// `truth` has the true neighbours of the top rank.
    pub fn of(walk: &RecordedWalk, truth: &[Hit], top: usize, unit: f64) -> Vec<Level> {
        let Some(hits) = walk.hits.filter(|_| truth.len() == top) else {
            return vec![NEVER; Self::len(top)];
        };
        // Matched by distance, so that a tie counts as right. Past the budget the tree answers.
        let mut hits = hits.iter().peekable();
        let hops_to = |due: &Hit| match hits.next_if(|hit| hit.distance <= due.distance) {
            Some(hit) => Some(walk.hops_to(hit.row)),
            None => walk.gave_up().then_some(walk.hops()),
        };
        let hops = Vec::from_iter(truth.iter().map(hops_to));
        let mut levels = vec![level(truth[top - 1].distance.value() / unit)];
        for rank in ranks().take_while(|&rank| rank <= top) {
            let replay = walk.replay(rank);
            let needed = |hops: &Option<usize>| {
                hops.map_or(NEVER, |hops| level(replay.ratio_for(hops).into()))
            };
            levels.push(level(replay.kth.into()));
            levels.extend(hops[..rank].iter().map(needed));
        }
        levels
    }

    pub fn is_declined(self) -> bool {
        self.0[0] == NEVER
    }

    /// A rank's distance in the codes' unit, and the levels that its true neighbours need.
    pub fn at(self, rank: usize) -> (Level, &'a [Level]) {
        let own = &self.0[Self::len(rank - 1)..];
        (own[0], &own[1..=rank])
    }

    /// What turns a distance in the codes' unit into a true one, in steps.
    pub fn scale(self, top: usize) -> Level {
        self.0[0].saturating_sub(self.at(top).0)
    }
}

/// What a long walk costs: the cost of exact search, the vertices scored at each milestone, and for
/// each rank the 1 + margin that reaches each milestone. With the top rank.
#[derive(Clone, Copy)]
pub(super) struct Costs<'a>(pub &'a [Level], pub usize);

impl Costs<'_> {
    pub fn len(top: usize) -> usize {
        1 + MILESTONES * (1 + ranks().take_while(|&rank| rank <= top).count())
    }

    pub fn of(walk: &RecordedWalk, exact_cost: f64, top: usize) -> Vec<Level> {
        let milestones = || (0..MILESTONES).map(|number| milestone(number, top));
        let mut levels = vec![level(exact_cost)];
        levels.extend(milestones().map(|hops| level(walk.scored(hops) as f64)));
        for replay in ranks().take_while(|&rank| rank <= top).map(|rank| walk.replay(rank)) {
            let needed = |hops| {
                if hops <= walk.hops() { level(replay.ratio_for(hops).into()) } else { NEVER }
            };
            levels.extend(milestones().map(needed));
        }
        levels
    }

    pub fn exact(self) -> f64 {
        value(self.0[0])
    }

    /// The hops and the vertices scored at a level, and whether that is past the record's end.
    pub fn at(self, rank: usize, level: Level) -> (f64, f64, bool) {
        let earlier_ranks = ranks().take_while(|&earlier| earlier < rank).count();
        let needed = &self.0[1 + MILESTONES * (1 + earlier_ranks)..][..MILESTONES];
        let passed = needed.iter().take_while(|&&needed| needed <= level).count();
        let (last, next) = (passed.saturating_sub(1), passed.min(MILESTONES - 1));
        let hops = (milestone(last, self.1) + milestone(next, self.1) - 1) as f64 / 2.0;
        let scored = value(self.0[1 + last].midpoint(self.0[1 + next]));
        (hops, scored, needed[next] == NEVER)
    }
}
