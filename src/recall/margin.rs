//! Turning a recall target into the margin at which walks stop.
//!
//! One margin must serve the trial as a whole, and every twentieth of it that lies together in the
//! tree or arrived together. A band of k-th distances that still falls short gets a larger one.
//! None gets a smaller one: clusters cut across the bands, and would pay for it.

use super::calibration::{Bands, Calibration, PARTS};
use super::tally::{ALLOWANCE, Tally, mean};
use super::trial::{CaseResult, Subject, Trial};
use crate::error::{Error, Result};
use crate::graph::{Margin, Stop};
use crate::metric::Scalar;
use crate::parallel::Work;

/// A measured recall must be good enough even if it is this many standard errors too high.
const ERRORS: f64 = 2.0;
/// By luck alone, some of many equal groups look this many standard errors below them all.
const LUCK: f64 = 1.5;
/// Of its farthest hundredth a trial says little, and odd queries tend to end there. So they get
/// this many times the work.
const GENEROSITY: f64 = 3.0;
/// Margins are searched from the first up to the last, to within the resolution.
const MARGINS: (f32, f32) = (-0.03, 4.0);
const RESOLUTION: f32 = 0.002;

fn mean_cost(outcomes: &[CaseResult]) -> f64 {
    mean(outcomes.iter().map(|outcome| outcome.cost))
}

fn wider(margin: f32) -> f32 {
    margin + (margin / 3.0).max(8.0 * RESOLUTION)
}

/// Whether a group gets the recall, within the allowance. It is charged for its error only as far
/// as it stands out from the whole by more than luck, and otherwise gets the benefit of the doubt.
/// Else every trial would pay for its unluckiest group.
fn serves(group: &[f64], whole: f64, k: usize, recall: f64) -> bool {
    let own = Tally::of(group, k);
    let standing_out = (whole - own.mean) / own.error - LUCK;
    own.less(standing_out.clamp(-0.5, ERRORS)) >= recall - ALLOWANCE
}

impl<T: Scalar> Trial<'_, T> {
    /// The least margins that meet `recall`, unless exact search costs no more.
    pub fn calibrate(&self, recall: f64, work: Work) -> Result<Calibration> {
        let (k, all) = (self.k, Vec::from_iter(0..self.cases.len()));
        let exact = Calibration::exact(self.subject.space.metric.p(), k, recall, self.exact_cost);
        if Tally::of(&vec![1.0; all.len()], k).less(ERRORS) < recall {
            return Ok(exact);
        }
        let groups = self.groups(work)?;
        let in_holes = Vec::from_iter(all.iter().copied().filter(|&at| self.cases[at].is_in_hole));
        let serves_all = |recalls: &[f64]| {
            let whole = Tally::of(recalls, k);
            let of = |group: &[usize]| Vec::from_iter(group.iter().map(|&number| recalls[number]));
            // Holes may be deeper than those tried, so these may miss only half as much.
            whole.less(ERRORS) >= recall
                && (in_holes.is_empty()
                    || Tally::of(&of(&in_holes), k).mean >= recall.midpoint(1.0))
                && groups.iter().all(|group| serves(&of(group), whole.mean, k, recall))
        };
        let common = self.least_margin(&all, MARGINS.0, self.exact_cost, serves_all, work)?;
        let common = common.filter(|(_, outcomes)| mean_cost(outcomes) < self.exact_cost);
        let bands = common.map(|(common, outcomes)| self.bands(common, &outcomes, recall, work));
        let Some(mut bands) = bands.transpose()?.flatten() else { return Ok(exact) };

        let outcomes = self.run(&all, Stop::Margins(&bands.margins), work)?;
        let graph_cost = mean_cost(&outcomes);
        let attempts = || outcomes.iter().map(|outcome| &outcome.attempt);
        // A band that ties have left empty, or that lies beyond the trial, is like the one before.
        let mut usual = 0.0;
        bands.work = std::array::from_fn(|band| {
            let members = attempts().filter(|attempt| bands.of(attempt) == band);
            let work: Vec<f64> = members.map(|attempt| bands.excess(attempt).into()).collect();
            usual = if work.is_empty() { usual } else { mean(work.into_iter()) as f32 };
            usual
        });
        let effort = mean(attempts().map(|attempt| attempt.hops as f64)).ceil().max(1.0) as usize;
        let walked = Calibration {
            effort: Some(effort),
            graph_cost,
            reach: self.reach,
            bands: Some(bands),
            ..exact
        };
        Ok(if graph_cost < self.exact_cost { walked } else { exact })
    }

    /// The cases in a group. A few queries to tune on make fewer groups, and not smaller ones.
    fn part(&self) -> usize {
        (self.intended / PARTS).clamp(1, self.cases.len())
    }

    /// Overlapping runs of the cases, as they came and as they lie in the tree.
    fn groups(&self, work: Work) -> Result<Vec<Vec<usize>>> {
        let (Subject { space, forest, .. }, part) = (self.subject, self.part());
        let arrived = Vec::from_iter(0..self.cases.len());
        let placed =
            forest.in_order(space, arrived.len(), |number| self.cases[number].query, work)?;
        let placed = Vec::from_iter(placed.into_iter().map(|(_, number)| number));
        let runs = [&arrived, &placed].into_iter().flat_map(|order| {
            order.windows(part).step_by(part.div_ceil(4)).chain(order.rchunks(part).take(1))
        });
        Ok(runs.map(<[usize]>::to_vec).collect())
    }

    /// Each band's margin, given the `outcomes` at the `common` one. None if one cannot be served.
    fn bands(
        &self,
        common: f32,
        outcomes: &[CaseResult],
        recall: f64,
        work: Work,
    ) -> Result<Option<Bands>> {
        let recalls =
            |numbers: &[usize]| Vec::from_iter(numbers.iter().map(|&at| outcomes[at].recall));
        let kth = |number: usize| outcomes[number].attempt.kth;
        let mut order = Vec::from_iter(0..outcomes.len());
        order.sort_by(|&a, &b| kth(a).total_cmp(&kth(b)));
        // A kind of row can hide in a band among easier ones, so none gets the benefit of the doubt.
        let is_short = |recalls: &[f64]| Tally::of(recalls, self.k).mean < recall;
        let serves = |recalls: &[f64]| {
            !is_short(recalls) && Tally::of(recalls, self.k).less(ERRORS) >= recall - ALLOWANCE
        };
        let (mut bands, count) = (Bands::default(), order.len().div_ceil(self.part()).min(PARTS));
        for (band, margin) in bands.margins[..count].iter_mut().enumerate() {
            let members = &order[band * order.len() / count..(band + 1) * order.len() / count];
            *margin = Margin { below: kth(members[members.len() - 1]), margin: common };
            if is_short(&recalls(members)) {
                let raised = self.least_margin(members, common, f64::INFINITY, serves, work)?;
                let Some((raised, _)) = raised else { return Ok(None) };
                margin.margin = raised;
            }
        }
        let farthest = &order[order.len() * 99 / 100..];
        bands.margins[count - 1].below = kth(farthest[0]);
        let margin = self.generous_margin(farthest, bands.margins[count - 1].margin, work)?;
        bands.margins[count..].fill(Margin { below: f32::INFINITY, margin });
        Ok(Some(bands))
    }

    /// The widest margin from `margin` on that these cases can be given for a few times the work.
    fn generous_margin(&self, numbers: &[usize], mut margin: f32, work: Work) -> Result<f32> {
        let cost = |margin| self.run_at(numbers, margin, work).map(|outcomes| mean_cost(&outcomes));
        let most = (GENEROSITY * cost(margin)?).min(self.exact_cost);
        while margin < MARGINS.1 && cost(wider(margin))? <= most {
            margin = wider(margin);
        }
        Ok(margin)
    }

    fn run_at(&self, numbers: &[usize], margin: f32, work: Work) -> Result<Vec<CaseResult>> {
        self.run(numbers, Stop::Margins(&[Margin { below: f32::INFINITY, margin }]), work)
    }

    /// The least margin from `low` on whose recalls for these cases are `enough`, and the outcomes
    /// at that margin or an equally good one. None if it would cost more than `most_cost` a case.
    fn least_margin(
        &self,
        numbers: &[usize],
        mut low: f32,
        most_cost: f64,
        enough: impl Fn(&[f64]) -> bool,
        work: Work,
    ) -> Result<Option<(f32, Vec<CaseResult>)>> {
        // A walk goes the same way at any margin and only stops later, so a case whose recall is
        // the same on both sides of a margin need not be run there.
        let run = |margin: f32, below: &[CaseResult], above: Option<&[CaseResult]>| {
            let is_settled = |at: usize| {
                let best = above.map_or(Some(1.0), |above| above[at].own_recall());
                best.is_some() && below[at].own_recall() == best
            };
            let open: Vec<usize> = (0..below.len()).filter(|&at| !is_settled(at)).collect();
            let cases: Vec<usize> = open.iter().map(|&at| numbers[at]).collect();
            let mut outcomes = below.to_vec();
            for (at, outcome) in open.into_iter().zip(self.run_at(&cases, margin, work)?) {
                outcomes[at] = outcome;
            }
            Ok::<_, Error>(outcomes)
        };
        let enough = |outcomes: &[CaseResult]| {
            enough(&Vec::from_iter(outcomes.iter().map(|outcome| outcome.recall)))
        };
        let mut below = self.run_at(numbers, low, work)?;
        let (mut high, mut above) = (low, below.clone());
        while !enough(&above) {
            if high > MARGINS.1 || mean_cost(&above) >= most_cost {
                return Ok(None);
            }
            (low, below) = (high, above);
            high = wider(high);
            above = run(high, &below, None)?;
        }
        while high - low > RESOLUTION.max(high / 32.0) {
            let middle = low.midpoint(high);
            match run(middle, &below, Some(&above))? {
                outcomes if enough(&outcomes) => (high, above) = (middle, outcomes),
                outcomes => (low, below) = (middle, outcomes),
            }
        }
        Ok(Some((high, above)))
    }
}
