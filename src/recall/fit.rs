//! Fitting a stopping rule to recorded walks, for one k and one recall.
//!
//! A query is harder the farther its neighbours are, so the margin rises with the k-th distance,
//! band by band. Regions of the tree that still fall short get more. Last, all margins rise until
//! the groups that a query does not show are served too: rows that arrived together, and holes.

use std::ops::Range;

use super::calibration::{Bands, Calibration, PARTS, REGIONS};
use super::record::{Level, level, rank_for, value};
use super::sample::{Origin, Sample, Source, sample_size};
use super::tally::{ALLOWANCE, ERRORS, LUCK, Tally, mean, serves, serves_all};
use super::trial::Subject;
use crate::graph::{Margin, Region};
use crate::metric::Scalar;

/// The least and the greatest 1 + margin.
const RATIOS: (f64, f64) = (0.97, 5.0);
/// A band is judged together with the harder ones after it, this many in all, which steadies it.
const POOLED_BANDS: usize = 3;
/// Of its farthest hundredth a sample says little, and odd queries tend to end there. So they get
/// this many times the work.
const GENEROSITY: f64 = 2.0;
/// The graph answers only queries whose k-th distance is within this factor of nearly all tried.
const KNOWN: f64 = 1.25;

/// A case that the graph answers.
struct Answered<'a> {
    slot: usize,
    origin: Origin,
    kth: Level,
    distance: Level,
    needs: &'a [Level],
    /// Its 1 + margin so far, and the recall that this gives.
    level: Level,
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
fn least(levels: Range<Level>, is_enough: impl Fn(Level) -> bool) -> Option<Level> {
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

struct Fit<'a> {
    k: usize,
    recall: f64,
    /// The cases in a group. A few queries to tune on make fewer groups, and not smaller ones.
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

    /// Each band's largest k-th distance and its level. Levels never fall, so a walk that is still
    /// far from its answer stops no sooner than the replay has it.
    fn bands(&mut self) -> Option<Vec<(Level, Level)>> {
        self.cases.sort_by_key(|case| case.kth);
        let count = (self.cases.len() / self.part).clamp(1, PARTS);
        let edge = |band: usize, len: usize| band.min(count) * len / count;
        let mut bands = Vec::new();
        for band in 0..count {
            let [first, end, pool_end] =
                [0, 1, POOLED_BANDS].map(|later| edge(band + later, self.cases.len()));
            let more = self.least_raise(|more| {
                let pool = self.tally(&self.cases[first..pool_end], more);
                pool.less(LUCK) >= self.recall - ALLOWANCE
                    && serves(
                        self.tally(&self.cases[first..end], more),
                        pool.mean,
                        self.recall,
                        LUCK,
                    )
            })?;
            self.cases[first..].iter_mut().for_each(|case| case.level += more);
            bands.push((self.cases[end - 1].kth, self.cases[first].level));
        }
        // The whole gets its recall most cheaply from the easy bands.
        let lift = |case: &Answered, floor: Level| (floor - case.level).max(0);
        let floor = least(level(RATIOS.0)..level(RATIOS.1), |floor| {
            let recalls = self.cases.iter().map(|case| case.recall_at(lift(case, floor)));
            Tally::of(recalls, self.k).less(ERRORS) >= self.recall
        })?;
        self.cases.iter_mut().for_each(|case| case.raise(lift(case, floor)));
        bands.iter_mut().for_each(|(_, level)| *level = floor.max(*level));
        Some(bands)
    }

    /// Each region's last place and what it adds to the level. Each two neighbours are a group.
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

    /// What all levels must gain to serve the whole, those that arrived together, those of the
    /// highest intrinsic dimension, and holes.
    fn common(&mut self, is_in_hole: impl Fn(usize) -> bool) -> Option<Level> {
        self.cases.sort_by_key(|case| case.origin.contrast.to_bits());
        let flattest = &self.cases[..self.part];
        let for_flattest = self.least_raise(|more| {
            !flattest[0].origin.contrast.is_finite()
                || self.tally(flattest, more).less(ERRORS) >= self.recall - ALLOWANCE
        })?;
        self.cases.sort_by_key(|case| case.origin.number);
        let more = self.least_raise(|more| {
            let recalls = Vec::from_iter(self.cases.iter().map(|case| case.recall_at(more)));
            let in_holes =
                self.cases.iter().zip(&recalls).filter(|(case, _)| is_in_hole(case.slot));
            // Holes may be deeper than those tried, so these may miss only half as much.
            mean(in_holes.map(|(_, recall)| 1.0 - recall)) <= (1.0 - self.recall) / 2.0
                && serves_all(&recalls, self.part, self.k, self.recall)
        })?;
        let more = more.max(for_flattest);
        self.cases.iter_mut().for_each(|case| case.raise(more));
        Some(more)
    }
}

impl Sample {
    pub fn exact_cost(&self) -> f64 {
        mean(self.costs().map(|(_, costs)| costs.exact()))
    }

    /// The least margins that meet `recall`, unless exact search costs no more.
    pub fn fit<T: Scalar>(
        &self,
        subject: Subject<T>,
        source: Source<T>,
        k: usize,
        recall: f64,
    ) -> Calibration {
        let exact = Calibration {
            exclude: self.exclude,
            ..Calibration::exact(self.p, k, recall, self.exact_cost())
        };
        self.fit_walks(subject, source, exact)
            .filter(|walked| walked.graph_cost < exact.exact_cost)
            .unwrap_or(exact)
    }

    pub fn fit_walks<T: Scalar>(
        &self,
        subject: Subject<T>,
        source: Source<T>,
        exact: Calibration,
    ) -> Option<Calibration> {
        let (Calibration { k, recall, exact_cost, .. }, Subject { space, graph, .. }) =
            (exact, subject);
        let rank = rank_for(k);
        let answered = self
            .finds()
            .zip(&self.origins)
            .enumerate()
            .filter(|(_, (finds, _))| !finds.is_declined());
        let cases = Vec::from_iter(answered.map(|(slot, (finds, &origin))| {
            let (kth, needs) = finds.at(rank);
            let distance = kth.saturating_add(finds.scale(self.rank));
            Answered {
                slot,
                origin,
                kth,
                distance,
                needs: &needs[..k],
                level: level(RATIOS.0),
                recall: 0.0,
            }
        }));
        let intended = match source {
            Source::StoredRows { .. } => source.size(space, k),
            Source::Queries(..) => sample_size(k),
        };
        let part = (intended / PARTS).clamp(1, Some(cases.len()).filter(|&len| len > 0)?);
        let mut fit = Fit { k, recall, part, cases };
        let (levels, regions) = (fit.bands()?, fit.regions()?);
        let common = fit.common(|slot| source.is_in_hole(slot))?;

        let far = |of: fn(&Answered) -> Level| {
            let mut levels = Vec::from_iter(fit.cases.iter().map(of));
            value(*levels.select_nth_unstable(fit.cases.len() * 99 / 100).1)
        };
        // The long cases show what these margins cost.
        let mut by_slot = vec![None; self.len()];
        fit.cases.iter().for_each(|case| by_slot[case.slot] = Some(case));
        let long =
            Vec::from_iter(self.costs().filter_map(|(slot, costs)| Some((by_slot[slot]?, costs))));
        let cost = |(hops, scored, is_past_end): (f64, f64, bool)| {
            graph.cost(space.points.dim(), k, hops, scored).max(if is_past_end {
                1.5 * exact_cost
            } else {
                0.0
            })
        };
        let walks = Vec::from_iter(long.iter().map(|(case, costs)| costs.at(rank, case.level)));
        let declined = 1.0 - fit.cases.len() as f64 / self.len() as f64;
        let graph_cost = mean(walks.iter().copied().map(cost)) + declined * exact_cost;

        let last = levels[levels.len() - 1].1 + common;
        let cost_at =
            |level: Level| mean(long.iter().map(|(_, costs)| cost(costs.at(rank, level))));
        let most = (GENEROSITY * cost_at(last)).min(exact_cost);
        let generous = least(last..level(RATIOS.1), |level| cost_at(level) >= most).unwrap_or(last);
        let margin = |level: Level| value(level) as f32 - 1.0;
        let mut bands = Bands::default();
        // Well past its reach a query goes to the tree, so its walk may as well be short.
        let below = (KNOWN * KNOWN * far(|case| case.kth)) as f32;
        bands.margins.fill(Margin { below, margin: margin(generous) });
        for (band, &(below, level)) in bands.margins.iter_mut().zip(&levels) {
            *band = Margin { below: value(below) as f32, margin: margin(level + common) };
        }
        bands.margins[levels.len() - 1].below = far(|case| case.kth) as f32;
        let in_bands = Vec::from_iter(
            long.iter()
                .zip(&walks)
                .map(|((case, _), walk)| (bands.of(value(case.kth) as f32), walk.1.ln())),
        );
        bands.work = std::array::from_fn(|band| {
            let nearby = in_bands
                .iter()
                .filter(|(own, _)| own.abs_diff(band.min(levels.len())) < POOLED_BANDS);
            mean(nearby.map(|&(_, work)| work)) as f32
        });
        let mut all_regions = [Region { last_place: u32::MAX, factor: 1.0 }; REGIONS];
        for (region, &(last_place, more)) in all_regions.iter_mut().zip(&regions) {
            *region = Region { last_place, factor: value(more) as f32 };
        }
        all_regions[regions.len() - 1].last_place = u32::MAX;
        (!walks.is_empty()).then(|| Calibration {
            effort: Some(mean(walks.iter().map(|walk| walk.0)).ceil() as usize),
            graph_cost,
            reach: KNOWN * far(|case| case.distance) * graph.unit(),
            bands: Some(bands),
            regions: Some((rank, all_regions)),
            ..exact
        })
    }
}
