//! Schemes at rising radii, with exact search above the top one. An index that was given a radius
//! is a ladder of one rung, with nothing above it.
//!
//! A search climbs until k verified rows lie within a rung's radius. A true neighbour is then
//! within that radius too, and is missed only if that rung misses it, so the rungs share the
//! failure probability. This holds for any set of rungs.

use std::sync::Arc;

use rand::RngExt;

use crate::error::{Result, require};
use crate::exact::{Forest, Found, Goal, Query, Space};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::proven::interface::report::{Action, Guarantee, Rung, StageStats, Step};
use crate::proven::interface::settings::RADII;
use crate::proven::recursion::level::EXACT;
use crate::proven::recursion::probe::Wanted;
use crate::proven::recursion::schedule::Schedule;
use crate::proven::recursion::scheme::{Attempt, Ground, Scheme};
use crate::random;

const SAMPLE_ROWS: usize = 200;
/// The rungs span the sampled rows' distances to this many neighbours, less a tenth at each end.
const NEIGHBOURS: usize = 10;
const LEAST_RATIO: f64 = 2.0;
const MOST_RUNGS: usize = 6;
/// A climb that ends above the top rung may have wasted this share of an exact search's cost.
const CLIMB_SHARE: f64 = 0.4;

pub(crate) struct Ladder {
    pub(crate) schedule: Arc<Schedule>,
    /// Each with whether searches for the nearest rows climb it.
    pub(crate) rungs: Vec<(Scheme, bool)>,
    /// The largest radius that a call may ask for: the user's, or infinity.
    pub(crate) ceiling: f64,
    pub(crate) failure: f64,
}

impl Ladder {
    pub(crate) fn build<T: Scalar>(
        ground: Ground<T>,
        schedule: Schedule,
        radius: Option<f64>,
        failure: f64,
        seed: u64,
    ) -> Result<Self> {
        let Ground { space, forest, work, .. } = ground;
        let mut ladder = Self {
            schedule: Arc::new(schedule),
            rungs: Vec::new(),
            ceiling: radius.unwrap_or(f64::INFINITY),
            failure,
        };
        let least = (forest.largest_coordinate(space) / RADII.end()).max(*RADII.start());
        require(
            ladder.ceiling >= least,
            "radius",
            format_args!("at least {least:e} for this data"),
            ladder.ceiling,
        )?;
        let sample = random::sample(
            space.points.len(),
            if radius.is_some() { 0 } else { SAMPLE_ROWS },
            &mut random::stream(0, 0),
        );
        let sample: Vec<_> =
            sample.into_iter().map(|row| Query::new(space.points.row(row))).collect();
        let neighbours =
            forest.search(space, &sample, Goal::costed(NEIGHBOURS + 1), work.quiet())?;
        let mut radii = radius.map_or_else(|| radii_for(&neighbours), |radius| vec![radius]);
        radii.retain(|radius| (least..=*RADII.end()).contains(radius) && !space.points.is_empty());

        // The tree is so fast that a rung is often not worth climbing. It still serves its radius.
        let mut allowance = CLIMB_SHARE * neighbours.iter().map(|found| found.cost).sum::<f64>();
        let mut seeds = random::stream(seed, 0);
        for &radius in &radii {
            let scheme = Scheme::build(
                ground,
                ladder.schedule.clone(),
                radius,
                failure / radii.len() as f64,
                seeds.random(),
            )?;
            let goal = Goal { radius, ..Goal::nearest(NEIGHBOURS) };
            let attempts =
                work.map(&sample, |&query| scheme.attempt(space, query, Wanted::All, goal))?;
            let cost = |(attempt, exact): (&Attempt, &Found)| {
                attempt.found.cost + if attempt.is_complete { 0.0 } else { exact.cost }
            };
            allowance -= attempts.iter().zip(&neighbours).map(cost).sum::<f64>();
            ladder.rungs.push((scheme, allowance > 0.0));
        }
        Ok(ladder)
    }

    /// The factor holds at every radius up to the ceiling.
    pub fn guarantee(&self) -> Guarantee {
        let factor = |(at, (scheme, _)): (usize, &(Scheme, bool))| match scheme.factor {
            EXACT => EXACT,
            factor => factor * (scheme.radius / self.rungs[at.saturating_sub(1)].0.radius),
        };
        let factor = self.rungs.iter().enumerate().map(factor).fold(EXACT, f64::max);
        Guarantee { radius: self.ceiling, factor, failure: self.failure }
    }

    pub fn rungs(&self) -> Vec<Rung> {
        let describe = |(scheme, climbed): &(Scheme, bool)| Rung {
            radius: scheme.radius,
            factor: scheme.factor,
            climbed: *climbed,
        };
        self.rungs.iter().map(describe).collect()
    }

    pub fn stages(&self) -> Vec<StageStats> {
        self.rungs.iter().flat_map(|(scheme, _)| scheme.stages()).collect()
    }

    pub fn bytes(&self) -> usize {
        self.rungs.iter().map(|(scheme, _)| scheme.bytes()).sum()
    }

    /// The lowest rung that reaches `radius`.
    fn fitting(&self, radius: f64) -> Option<&Scheme> {
        self.rungs.iter().map(|(scheme, _)| scheme).find(|scheme| scheme.radius >= radius)
    }

    fn climbed(&self) -> impl Iterator<Item = &Scheme> {
        self.rungs.iter().filter(|(_, climbed)| *climbed).map(|(scheme, _)| scheme)
    }

    /// Below the lowest rung, a row within that rung's factor would be too far, so `near` looks
    /// for one within the radius itself.
    fn wanted_by_near(&self, radius: f64) -> Wanted {
        if self.rungs.first().is_some_and(|(lowest, _)| radius < lowest.radius) {
            Wanted::All
        } else {
            Wanted::One
        }
    }

    pub fn near<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[Query<T>],
        radius: f64,
        work: Work,
    ) -> Result<Vec<Found>> {
        self.answer(
            space,
            forest,
            queries,
            self.wanted_by_near(radius),
            Goal { radius, ..Goal::nearest(1) },
            work,
        )
    }

    /// Meets a goal from the candidates of the last stages.
    pub fn report<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[Query<T>],
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        self.answer(space, forest, queries, Wanted::All, goal, work)
    }

    fn answer<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[Query<T>],
        wanted: Wanted,
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        let attempts = work.map(queries, |&query| {
            let goal = Goal { radius: goal.radius.min(query.radius), ..goal };
            let attempt = match self.fitting(goal.radius) {
                Some(scheme) => scheme.attempt(space, query, wanted, goal)?,
                None => self.climb(space, query, goal)?,
            };
            work.advance(attempt.is_complete.into());
            Ok(attempt)
        })?;
        let unfinished = queries.iter().zip(&attempts).filter(|(_, attempt)| !attempt.is_complete);
        let unfinished: Vec<_> = unfinished.map(|(&query, _)| query).collect();
        let mut exact = forest.search(space, &unfinished, goal, work)?.into_iter();
        let settle = |Attempt { found, is_complete }| {
            let exact = if is_complete { None } else { exact.next() };
            exact.filter(|exact| exact.count > 0).unwrap_or(found)
        };
        Ok(attempts.into_iter().map(settle).collect())
    }

    fn climb<T: Scalar>(&self, space: Space<T>, query: Query<T>, goal: Goal) -> Result<Attempt> {
        for scheme in self.climbed().filter(|_| goal.keeps_some()) {
            let attempt = scheme.attempt(
                space,
                query,
                Wanted::All,
                Goal { radius: scheme.radius, ..goal },
            )?;
            if !attempt.is_complete || attempt.found.hits.len() == goal.keep {
                return Ok(attempt);
            }
        }
        Ok(Attempt { found: Found::default(), is_complete: false })
    }

    /// The steps of `near` at a radius, or of `within`. Above the top rung, those of a climb.
    pub fn explain<T: Scalar>(
        &self,
        space: Space<T>,
        query: &[T],
        radius: f64,
        within: bool,
    ) -> Result<Vec<Step>> {
        if let Some(scheme) = self.fitting(radius) {
            return scheme.explain(
                space,
                query,
                if within { Wanted::All } else { self.wanted_by_near(radius) },
                radius,
            );
        }
        let mut steps = Vec::new();
        for scheme in self.climbed().filter(|_| !within) {
            steps.extend(scheme.explain(space, query, Wanted::All, scheme.radius)?);
            if steps.last().is_some_and(|step: &Step| step.distance <= scheme.radius) {
                return Ok(steps);
            }
        }
        let distance = space
            .points
            .rows()
            .map(|row| space.metric.distance(query, row))
            .fold(f64::INFINITY, f64::min);
        let (rows, p) = (space.points.len(), space.metric.p());
        steps.push(Step {
            action: Action::Scan,
            radius,
            level: 0,
            p,
            stage: None,
            cluster: None,
            rows,
            measured: rows,
            distance,
        });
        Ok(steps)
    }
}

/// Evenly spaced on a logarithmic scale.
fn radii_for(neighbours: &[Found]) -> Vec<f64> {
    let tenth = |pick: fn(&[f64]) -> Option<&f64>, tenths: usize| {
        let positive = |found: &Found| {
            let distances = found.hits.iter().map(|hit| hit.distance.value());
            pick(
                &distances
                    .filter(|&distance| distance > 0.0 && distance.is_finite())
                    .collect::<Vec<_>>(),
            )
            .copied()
        };
        let mut distances: Vec<f64> = neighbours.iter().filter_map(positive).collect();
        distances.sort_by(f64::total_cmp);
        distances.get(distances.len() * tenths / 10).map(|distance| distance.ln())
    };
    let Some((low, high)) = tenth(<[f64]>::first, 1).zip(tenth(<[f64]>::last, 9)) else {
        return Vec::new();
    };
    let gaps = (((high - low) / LEAST_RATIO.ln()) as usize).clamp(1, MOST_RUNGS - 1);
    let mut radii: Vec<f64> =
        (0..=gaps).map(|rung| (low + (high - low) * rung as f64 / gaps as f64).exp()).collect();
    radii.dedup();
    radii
}
