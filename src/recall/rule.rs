//! From fitted margins to a stopping rule, with its cost and its reach.

use super::calibration::{Bands, Calibration, PARTS, REGIONS};
use super::fit::{Answered, Margins, POOLED_BANDS, RATIOS, least};
use super::record::{Costs, Level, level, rank_for, value};
use super::sample::{Sample, Source, sample_size};
use super::tally::mean;
use super::trial::Subject;
use crate::graph::{Margin, Region};
use crate::metric::Scalar;

/// Of its farthest hundredth a sample says little, and odd queries tend to end there. So they get
/// this many times the work.
const GENEROSITY: f64 = 2.0;
/// The graph answers only queries whose k-th distance is within this factor of nearly all tried.
const KNOWN: f64 = 1.25;
/// A walk that outlasts its record costs between one exact search and the patience of two.
const PAST_THE_END: f64 = 1.5;

impl Sample {
    /// The least margins that meet `recall`, unless exact search costs no more.
    pub fn rule<T: Scalar>(
        &self,
        subject: Subject<T>,
        source: Source<T>,
        k: usize,
        recall: f64,
    ) -> Calibration {
        let exact_cost = mean(self.costs().map(|(_, costs)| costs.exact()));
        let exact = Calibration {
            exclude: self.exclude,
            ..Calibration::exact(self.p, k, recall, exact_cost)
        };
        self.walking_rule(subject, source, exact)
            .filter(|rule| rule.graph_cost < exact_cost)
            .unwrap_or(exact)
    }

    /// The same call as `exact`, through the graph.
    pub fn walking_rule<T: Scalar>(
        &self,
        subject: Subject<T>,
        source: Source<T>,
        exact: Calibration,
    ) -> Option<Calibration> {
        let (Calibration { k, recall, exact_cost, .. }, rank) = (exact, rank_for(exact.k));
        let intended = match source {
            Source::StoredRows { .. } => source.size(subject.space, k),
            Source::Queries(..) => sample_size(k),
        };
        let margins =
            Margins::fit(self, (k, recall), intended / PARTS, |slot| source.is_in_hole(slot))?;

        // The long cases show what these margins cost.
        let mut by_slot = vec![None; self.len()];
        margins.cases.iter().for_each(|case| by_slot[case.slot] = Some(case));
        let long =
            Vec::from_iter(self.costs().filter_map(|(slot, costs)| Some((by_slot[slot]?, costs))));
        let cost = |costs: Costs, level: Level| {
            let (hops, scored, is_past_end) = costs.at(rank, level);
            let least = if is_past_end { PAST_THE_END * exact_cost } else { 0.0 };
            subject.graph.cost(subject.space.points.dim(), k, hops, scored).max(least)
        };
        let cost_at = |level: Level| mean(long.iter().map(|&(_, costs)| cost(costs, level)));
        let last = margins.bands.last()?.1;
        let most = (GENEROSITY * cost_at(last)).min(exact_cost);
        let generous = least(last..level(RATIOS.1), |level| cost_at(level) >= most).unwrap_or(last);

        let walks =
            Vec::from_iter(long.iter().map(|(case, costs)| (case.kth, costs.at(rank, case.level))));
        let declined = 1.0 - margins.cases.len() as f64 / self.len() as f64;
        (!long.is_empty()).then(|| Calibration {
            effort: Some(mean(walks.iter().map(|(_, walk)| walk.0)).ceil() as usize),
            graph_cost: mean(long.iter().map(|&(case, costs)| cost(costs, case.level)))
                + declined * exact_cost,
            reach: KNOWN * margins.far(|case| case.distance) * subject.graph.unit(),
            bands: Some(margins.to_bands(generous, walks.iter().map(|(kth, walk)| (*kth, walk.1)))),
            regions: Some((rank, margins.to_regions())),
            ..exact
        })
    }
}

impl Margins<'_> {
    /// The distance that only a hundredth of the cases pass.
    fn far(&self, distance: fn(&Answered) -> Level) -> f64 {
        let mut levels = Vec::from_iter(self.cases.iter().map(distance));
        value(*levels.select_nth_unstable(self.cases.len() * 99 / 100).1)
    }

    /// `walks` has some cases' k-th distances, and the vertices that they score.
    fn to_bands(&self, generous: Level, walks: impl Iterator<Item = (Level, f64)>) -> Bands {
        let (margin, far) = (|level: Level| value(level) as f32 - 1.0, self.far(|case| case.kth));
        let mut bands = Bands::default();
        // Well past its reach a query goes to the tree, so its walk may as well be short.
        bands
            .margins
            .fill(Margin { below: (KNOWN * KNOWN * far) as f32, margin: margin(generous) });
        for (band, &(below, level)) in bands.margins.iter_mut().zip(&self.bands) {
            *band = Margin { below: value(below) as f32, margin: margin(level) };
        }
        bands.margins[self.bands.len() - 1].below = far as f32;
        let walks =
            Vec::from_iter(walks.map(|(kth, scored)| (bands.of(value(kth) as f32), scored.ln())));
        bands.work = std::array::from_fn(|band| {
            let is_near = |own: usize| own.abs_diff(band.min(self.bands.len())) < POOLED_BANDS;
            mean(walks.iter().filter(|(own, _)| is_near(*own)).map(|&(_, work)| work)) as f32
        });
        bands
    }

    fn to_regions(&self) -> [Region; REGIONS] {
        std::array::from_fn(|number| {
            let last = self.regions.len() - 1;
            let (last_place, more) = self.regions[number.min(last)];
            Region {
                last_place: if number < last { last_place } else { u32::MAX },
                factor: value(more) as f32,
            }
        })
    }
}
