//! Fitting margins to recorded walks, for one k and one recall.
//!
//! A query is harder the farther its neighbours are, so the margin rises with the k-th distance,
//! band by band. Regions of the tree that still fall short get more. Last, all margins rise until
//! the groups that a query does not show are served too: rows that arrived together, and holes.

use std::ops::Range;

use super::calibration::{PARTS, REGIONS};
use super::record::{Level, level, rank_for};
use super::sample::{Origin, Sample};
use super::tally::{ALLOWANCE, ERRORS, LUCK, Tally, mean, serves, serves_all};

/// The least and the greatest 1 + margin.
pub(super) const RATIOS: (f64, f64) = (0.97, 5.0);
/// A band is judged together with the harder ones after it, this many in all, which steadies it.
pub(super) const POOLED_BANDS: usize = 3;

/// A case that the graph answers.
pub(super) struct Answered<'a> {
    pub slot: usize,
    origin: Origin,
    /// The k-th distance in the codes' unit, and in steps.
    pub kth: Level,
    pub distance: Level,
    needs: &'a [Level],
    /// Its 1 + margin so far, and the recall that this gives.
    pub level: Level,
    recall: f64,
}

impl Answered<'_> {
    fn recall_at(&self, more: Level) -> f64 {
        self.needs.iter().filter(|&&need| need <= self.level + more).count() as f64
            / self.needs.len() as f64
    }

    fn raise(&mut self, more: Level) {
        (self.recall, self.level) = (self.recall_at(more), self.level + more);
    }
}

/// The least level in a range that is enough, if more is never worse.
pub(super) fn least(levels: Range<Level>, is_enough: impl Fn(Level) -> bool) -> Option<Level> {
    if is_enough(levels.start) {
        return Some(levels.start);
    }
    let (mut low, mut high) = (levels.start, levels.start + 16);
    while !is_enough(high) {
        (low, high) = (high, Some(2 * high - levels.start).filter(|_| high < levels.end)?);
    }
    while high - low > 1 {
        let middle = low.midpoint(high);
        if is_enough(middle) { high = middle } else { low = middle }
    }
    Some(high)
}

/// The levels at which a sample meets a recall.
pub(super) struct Margins<'a> {
    /// Each band's largest k-th distance, and its level.
    pub bands: Vec<(Level, Level)>,
    /// Each region's last place, and what it adds to the level.
    pub regions: Vec<(u32, Level)>,
    pub cases: Vec<Answered<'a>>,
}

impl<'a> Margins<'a> {
    /// None if no margins are enough. A group has `part` cases, so a small sample has fewer groups
    /// and not smaller ones.
    pub fn fit(
        sample: &'a Sample,
        (k, recall): (usize, f64),
        part: usize,
        is_in_hole: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let mut cases = Vec::new();
        for (slot, (finds, &origin)) in sample.finds().zip(&sample.origins).enumerate() {
            let ((kth, needs), level) = (finds.at(rank_for(k)), level(RATIOS.0));
            let (distance, needs) = (kth.saturating_add(finds.scale(sample.rank)), &needs[..k]);
            if !finds.is_declined() {
                cases.push(Answered { slot, origin, kth, distance, needs, level, recall: 0.0 });
            }
        }
        let mut fit = (!cases.is_empty()).then(|| Fit {
            k,
            recall,
            part: part.clamp(1, cases.len()),
            cases,
        })?;
        let (mut bands, regions, common) = (fit.bands()?, fit.regions()?, fit.common(is_in_hole)?);
        bands.iter_mut().for_each(|(_, level)| *level += common);
        Some(Self { bands, regions, cases: fit.cases })
    }
}

struct Fit<'a> {
    k: usize,
    recall: f64,
    part: usize,
    cases: Vec<Answered<'a>>,
}

impl Fit<'_> {
    fn tally(&self, cases: &[Answered], more: Level) -> Tally {
        Tally::of(cases.iter().map(|case| case.recall_at(more)), self.k)
    }

    fn least_raise(&self, is_enough: impl Fn(Level) -> bool) -> Option<Level> {
        least(0..level(RATIOS.1), is_enough)
    }

    /// Levels never fall from band to band, so a walk that is still far from its answer stops no
    /// sooner than the replay has it.
    fn bands(&mut self) -> Option<Vec<(Level, Level)>> {
        self.cases.sort_by_key(|case| case.kth);
        let count = (self.cases.len() / self.part).clamp(1, PARTS);
        let edge = |band: usize, len: usize| band.min(count) * len / count;
        let mut bands = Vec::new();
        for band in 0..count {
            let [first, end, pool_end] =
                [0, 1, POOLED_BANDS].map(|later| edge(band + later, self.cases.len()));
            let more = least(0..level(RATIOS.1) - self.cases[first].level, |more| {
                let [own, pool] =
                    [end, pool_end].map(|end| self.tally(&self.cases[first..end], more));
                pool.less(LUCK) >= self.recall - ALLOWANCE
                    && serves(own, pool.mean, self.recall, LUCK)
            })?;
            self.cases[first..].iter_mut().for_each(|case| case.level += more);
            bands.push((self.cases[end - 1].kth, self.cases[first].level));
        }
        // The whole gets its recall most cheaply from the easy bands.
        self.lift(&mut bands, 0, &Vec::from_iter(0..self.cases.len()), self.recall)?;

        // A harder kind of row can hide among easier ones at the same distances. What gives it away
        // is its high intrinsic dimension.
        let mut flattest = Vec::from_iter(0..self.cases.len());
        flattest.retain(|&at| self.cases[at].origin.contrast.is_finite());
        flattest.sort_by_key(|&at| self.cases[at].origin.contrast.to_bits());
        if let Some(flattest) = flattest.get_mut(..self.part) {
            flattest.sort_unstable();
            let first = flattest[self.part / 10] * count / self.cases.len();
            self.lift(&mut bands, first, flattest, self.recall - ALLOWANCE)?;
        }
        Some(bands)
    }

    /// Lifts the bands from `first` on to the least floor at which these cases surely get `recall`.
    fn lift(
        &mut self,
        bands: &mut [(Level, Level)],
        first: usize,
        group: &[usize],
        recall: f64,
    ) -> Option<()> {
        let start = first * self.cases.len() / bands.len();
        let lift = |at: usize, case: &Answered, floor: Level| {
            if at < start { 0 } else { (floor - case.level).max(0) }
        };
        let floor = least(level(RATIOS.0)..level(RATIOS.1), |floor| {
            let recalls =
                group.iter().map(|&at| self.cases[at].recall_at(lift(at, &self.cases[at], floor)));
            Tally::of(recalls, self.k).less(ERRORS) >= recall
        })?;
        self.cases.iter_mut().enumerate().for_each(|(at, case)| case.raise(lift(at, case, floor)));
        bands[first..].iter_mut().for_each(|(_, level)| *level = floor.max(*level));
        Some(())
    }

    /// Each two neighbouring regions are a group.
    fn regions(&mut self) -> Option<Vec<(u32, Level)>> {
        self.cases.sort_by_key(|case| case.origin.place);
        let (len, whole) = (self.cases.len(), mean(self.cases.iter().map(|case| case.recall)));
        let count = (2 * len / self.part).clamp(2, REGIONS);
        let members =
            |regions: Range<usize>| regions.start * len / count..regions.end * len / count;
        let mut raises = vec![0; count];
        for first in 0..count - 1 {
            let group = &self.cases[members(first..first + 2)];
            let more =
                self.least_raise(|more| serves(self.tally(group, more), whole, self.recall, LUCK))?;
            raises[first..first + 2].iter_mut().for_each(|raise| *raise = more.max(*raise));
        }
        let region = |(region, &more): (usize, &Level)| {
            let members = members(region..region + 1);
            self.cases[members.clone()].iter_mut().for_each(|case| case.raise(more));
            (self.cases[members.end.max(1) - 1].origin.place, more)
        };
        Some(raises.iter().enumerate().map(region).collect())
    }

    /// What all levels must gain to serve the whole, those that arrived together, and holes.
    fn common(&mut self, is_in_hole: impl Fn(usize) -> bool) -> Option<Level> {
        self.cases.sort_by_key(|case| case.origin.number);
        let more = self.least_raise(|more| {
            let recalls = Vec::from_iter(self.cases.iter().map(|case| case.recall_at(more)));
            let in_holes =
                self.cases.iter().zip(&recalls).filter(|(case, _)| is_in_hole(case.slot));
            // Holes may be deeper than those tried, so these may miss only half as much.
            mean(in_holes.map(|(_, recall)| 1.0 - recall)) <= (1.0 - self.recall) / 2.0
                && serves_all(&recalls, self.part, self.k, self.recall)
        })?;
        self.cases.iter_mut().for_each(|case| case.raise(more));
        Some(more)
    }
}
