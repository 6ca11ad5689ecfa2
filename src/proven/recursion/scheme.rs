//! The scheme at one radius: building it, and taking one query through it.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::fill::Filler;
use super::level::{EXACT, Level};
use super::plan::Planner;
use super::probe::{End, LARGEST_SCAN, Probe, Wanted};
use super::schedule::{PADDING, Schedule};
use crate::cost;
use crate::error::Result;
use crate::exact::{Collector, Forest, Found, Goal, Query, Space};
use crate::file::ensure;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::proven::base::lsh::Projections;
use crate::proven::budget::Budget;
use crate::proven::interface::report::{StageStats, Step, stage_stats};
use crate::proven::mazur::Lens;
use crate::random;

/// What a scheme is built on.
#[derive(Clone, Copy)]
pub(crate) struct Ground<'a, T> {
    pub space: Space<'a, T>,
    pub forest: &'a Forest<T>,
    pub budget: &'a Budget,
    pub work: Work<'a>,
}

pub(crate) struct Scheme {
    pub schedule: Arc<Schedule>,
    pub radius: f64,
    /// In the user's metric.
    pub factor: f64,
    pub top: Level,
    pub projections: Vec<Arc<Projections>>,
}

/// How far one query got.
pub(crate) struct Attempt {
    pub found: Found,
    /// If not, what was left to measure is better left to the tree.
    pub is_complete: bool,
}

impl Scheme {
    /// There must be a row.
    pub fn build<T: Scalar>(
        ground: Ground<T>,
        schedule: Arc<Schedule>,
        radius: f64,
        failure: f64,
        seed: u64,
    ) -> Result<Self> {
        let (Ground { space, forest, budget, work }, points) = (ground, ground.space.points);
        let metric = space.metric.with_p(schedule.metric(0).p())?;
        let planner = Planner {
            space: Space::new(points, &metric),
            forest,
            schedule: &schedule,
            failure: failure / schedule.calls as f64,
            budget,
            projections: (0..schedule.calls).map(|_| AtomicUsize::new(0)).collect(),
            entries: AtomicUsize::new(0),
        };
        let distortion = (points.dim() as f64).powf(1.0 / metric.p() - 1.0 / space.metric.p());
        // By Hoelder's inequality |x|_p <= |x|_p' <= distortion |x|_p, for the working exponent p'.
        let mut top = planner.plan(radius * distortion * PADDING, work)?;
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
        let factor = if top.factor() == EXACT {
            EXACT
        } else {
            top.factor() * top.radius / radius * PADDING
        };
        Ok(Self { schedule, radius, factor, top, projections })
    }

    pub fn stages(&self) -> Vec<StageStats> {
        stage_stats(&self.top, &self.schedule, self.radius)
    }

    pub fn bytes(&self) -> usize {
        let projections = self.projections.iter().map(|projections| projections.bytes());
        projections.chain(self.stages().iter().map(|stage| stage.bytes)).sum()
    }

    /// Meets a goal whose radius is at most the scheme's. If one row is wanted and none is found
    /// within that radius, it settles for one within the scheme's factor.
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        query: Query<T>,
        wanted: Wanted,
        goal: Goal,
    ) -> Result<Attempt> {
        let (probe, end) = self.descend(space, query.point, wanted, goal.radius, None)?;
        let is_complete = end.rows().len() <= LARGEST_SCAN;
        let mut collector = Collector::new(space, query, goal);
        collector.cost = probe.cost + cost::DESCENT;
        collector.scan(if is_complete { end.rows() } else { &[] });
        collector.settle()?;
        let mut found = collector.finish();
        if wanted == Wanted::One && found.hits.is_empty() {
            let legal = if self.factor == EXACT { goal.radius } else { self.factor * self.radius };
            found.hits.extend(probe.nearest.filter(|hit| hit.distance.value() <= legal));
        }
        Ok(Attempt { found, is_complete })
    }

    pub fn explain<T: Scalar>(
        &self,
        space: Space<T>,
        query: &[T],
        wanted: Wanted,
        radius: f64,
    ) -> Result<Vec<Step>> {
        let (probe, end) = self.descend(space, query, wanted, radius, Some(Vec::new()))?;
        let mut steps = probe.trace.unwrap_or_default();
        steps.iter_mut().for_each(|step| step.radius = self.radius);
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
        radius: f64,
        trace: Option<Vec<Step>>,
    ) -> Result<(Probe<'a, T>, End<'a>)> {
        let mut probe = Probe {
            schedule: &self.schedule,
            space,
            radius,
            query,
            wanted,
            nearest: None,
            cost: 0.0,
            trace,
        };
        let end = probe.descend(&self.top);
        let is_sound = !matches!(end, End::Damaged)
            && end.rows().iter().all(|&row| (row as usize) < space.points.len());
        ensure(is_sound, "a cluster holds a row that does not exist").map(|()| (probe, end))
    }
}
