//! The scheme as the index sees it: build it, and answer batches of queries.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::budget::Budget;
use super::fill::Filler;
use super::level::{EXACT, Level};
use super::lsh::Projections;
use super::mazur::Lens;
use super::plan::Planner;
use super::probe::{End, LARGEST_SCAN, Probe, Wanted};
use super::report::{Guarantee, StageStats, Step, stage_stats};
use super::schedule::{PADDING, Schedule, check_failure};
use crate::error::{Result, require};
use crate::exact::{Collector, Forest, Found, Goal, Space};
use crate::file::ensure;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::random;

/// Radii, and coordinates measured in radii, must leave this much room in an `f64`.
const EXTREME: f64 = 1e290;

pub(crate) struct Settings {
    pub radius: f64,
    pub failure: f64,
    pub beta: Option<u32>,
    pub max_memory: Option<usize>,
    pub seed: u64,
}

/// Settings that have been checked, before any memory is spent on them.
pub(crate) struct Blueprint {
    settings: Settings,
    schedule: Schedule,
    budget: Budget,
}

pub(crate) struct Scheme {
    pub(super) schedule: Schedule,
    /// Absent if there are no rows.
    pub(super) top: Option<Level>,
    pub(super) guarantee: Guarantee,
    pub(super) projections: Vec<Arc<Projections>>,
}

impl Blueprint {
    /// `other_bytes` is what the index takes beside the scheme.
    pub fn new(p: f64, dim: usize, other_bytes: usize, settings: Settings) -> Result<Self> {
        let schedule = Schedule::new(p, dim, settings.beta)?;
        let range = format_args!("from {:e} to {EXTREME:e}", 1e-290);
        require((1e-290..=EXTREME).contains(&settings.radius), "radius", range, settings.radius)?;
        check_failure(settings.failure)?;
        let budget = Budget::new(settings.max_memory);
        budget.charge(other_bytes)?;
        Ok(Self { settings, schedule, budget })
    }

    pub fn build<T: Scalar>(
        self,
        space: Space<T>,
        forest: &Forest<T>,
        work: Work,
    ) -> Result<Scheme> {
        let Self { settings: Settings { radius, failure, seed, .. }, schedule, budget } = self;
        let points = space.points;
        let mut guarantee = Guarantee { radius, factor: EXACT, failure };
        if points.is_empty() {
            return Ok(Scheme { schedule, top: None, guarantee, projections: Vec::new() });
        }
        let least = forest.largest_coordinate(space) / EXTREME;
        require(
            radius >= least,
            "radius",
            format_args!("at least {least:e} for this data"),
            radius,
        )?;

        let metric = space.metric.with_p(schedule.metric(0).p())?;
        let planner = Planner {
            space: Space::new(points, &metric),
            forest,
            schedule: &schedule,
            failure: failure / schedule.calls as f64,
            budget: &budget,
            projections: (0..schedule.calls).map(|_| AtomicUsize::new(0)).collect(),
            entries: AtomicUsize::new(0),
        };
        let mut top = planner.plan(radius * schedule.distortion * PADDING, work)?;
        let counts: Vec<usize> =
            planner.projections.into_iter().map(AtomicUsize::into_inner).collect();
        budget.charge(Projections::bytes_for(counts.iter().sum(), points.dim()))?;

        work.begin("tables", planner.entries.into_inner());
        let projections = work.map(counts.into_iter().zip(0..), |(count, call)| {
            Projections::new(count, points.dim(), &mut random::stream(seed, call)).map(Arc::new)
        })?;
        let rows: Vec<u32> = (0..points.len() as u32).collect();
        let filler = Filler { schedule: &schedule, seed, projections: &projections, work };
        filler.fill(&mut top, &Lens::new(space), &rows, 0)?;
        if top.factor() != EXACT {
            guarantee.factor = top.factor() * top.radius / radius * PADDING;
        }
        Ok(Scheme { schedule, top: Some(top), guarantee, projections })
    }
}

impl Scheme {
    pub fn guarantee(&self) -> Guarantee {
        self.guarantee
    }

    pub fn stages(&self) -> Vec<StageStats> {
        self.top.as_ref().map_or(Vec::new(), |top| stage_stats(top, &self.schedule))
    }

    pub fn bytes(&self) -> usize {
        self.projections.iter().map(|projections| projections.bytes()).sum::<usize>()
            + self.stages().iter().map(|stage| stage.bytes).sum::<usize>()
    }

    /// The paper's query: at most one row each, within factor * radius.
    pub fn near<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[&[T]],
        work: Work,
    ) -> Result<Vec<Found>> {
        let goal = Goal { radius: self.guarantee.radius, ..Goal::nearest(1) };
        self.answer(space, forest, queries, Wanted::One, goal, work)
    }

    /// Meets a goal whose radius is at most the scheme's, from the last stage's candidates.
    pub fn report<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[&[T]],
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        self.answer(space, forest, queries, Wanted::All, goal, work)
    }

    fn answer<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        queries: &[&[T]],
        wanted: Wanted,
        goal: Goal,
        work: Work,
    ) -> Result<Vec<Found>> {
        let descents = work.map(queries, |query| {
            let (probe, end) = self.descend(space, query, wanted, None)?;
            let rows = end.rows();
            let found = (rows.len() <= LARGEST_SCAN).then(|| {
                let mut collector = Collector::new(space, query, goal);
                collector.scan(rows);
                work.advance(1);
                collector.settle().map(|()| collector.finish())
            });
            Ok((probe.nearest, found.transpose()?))
        })?;
        let unfinished = queries.iter().zip(&descents).filter(|(_, (_, found))| found.is_none());
        let unfinished: Vec<&[T]> = unfinished.map(|(&query, _)| query).collect();
        let mut from_tree = forest.search(space, &unfinished, goal, work)?.into_iter();
        let legal = self.guarantee.factor * self.guarantee.radius;
        let answers = descents.into_iter().map(|(nearest, found)| {
            let mut found = found.or_else(|| from_tree.next()).unwrap_or_default();
            if wanted == Wanted::One && found.hits.is_empty() {
                found.hits.extend(nearest.filter(|hit| hit.distance.value() <= legal));
            }
            found
        });
        Ok(answers.collect())
    }

    /// The steps of `near`, or of `within`.
    pub fn explain<T: Scalar>(
        &self,
        space: Space<T>,
        query: &[T],
        within: bool,
    ) -> Result<Vec<Step>> {
        let wanted = if within { Wanted::All } else { Wanted::One };
        let (probe, end) = self.descend(space, query, wanted, Some(Vec::new()))?;
        let mut steps = probe.trace.unwrap_or_default();
        if let Some(step) = steps.last_mut() {
            let distances =
                end.rows().iter().map(|&row| space.metric.distance(query, space.row(row)));
            step.distance = distances.fold(step.distance, f64::min);
            step.measured += end.rows().len();
        }
        Ok(steps)
    }

    fn descend<'a, T: Scalar>(
        &'a self,
        space: Space<'a, T>,
        query: &'a [T],
        wanted: Wanted,
        trace: Option<Vec<Step>>,
    ) -> Result<(Probe<'a, T>, End<'a>)> {
        let (schedule, radius) = (&self.schedule, self.guarantee.radius);
        let mut probe = Probe { schedule, space, radius, query, wanted, nearest: None, trace };
        let end = self.top.as_ref().map_or(End::Done, |top| probe.descend(top));
        let is_sound = !matches!(end, End::Damaged)
            && end.rows().iter().all(|&row| (row as usize) < space.points.len());
        ensure(is_sound, "a cluster holds a row that does not exist").map(|()| (probe, end))
    }
}
