//! The scheme at one radius: building it, taking one query through it, and reporting its size.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::build::{Filler, Planner};
use super::level::{EXACT, Level, Stage, Structure};
use super::probe::{Asker, End, LARGEST_SCAN, Probe, Wanted};
use super::schedule::{PADDING, Schedule};
use crate::error::Result;
use crate::file::ensure;
use crate::parallel::Work;
use crate::proven::base::buckets::Buckets;
use crate::proven::base::lsh::Projections;
use crate::proven::cover::clusters::SparseCover;
use crate::proven::cover::terrain::Terrain;
use crate::proven::mapped_rows::{MappedRows, Rows};
use crate::proven::report::{StageStats, Step};
use crate::proven::settings::Budget;
use crate::search::cost;
use crate::{memory, random};

/// What a scheme is built on. There must be a row.
#[derive(Clone, Copy)]
pub(crate) struct Ground<'a> {
    pub rows: &'a dyn Rows,
    /// The user's exponent.
    pub p: f64,
    /// The rows in the schedule's first norm, if they have a tree already.
    pub terrain: Option<&'a dyn Terrain>,
    pub schedule: &'a Arc<Schedule>,
    pub budget: &'a Budget,
    pub work: Work<'a>,
}

pub(crate) struct Scheme {
    pub schedule: Arc<Schedule>,
    pub radius: f64,
    /// In the user's norm.
    pub factor: f64,
    pub top: Level,
    pub projections: Vec<Arc<Projections>>,
}

/// What a descent leaves to be measured.
pub(crate) struct Shortlist<'a> {
    end: End<'a>,
    /// If one row is wanted and none of the rows is within the radius, this is within the factor.
    pub stand_in: Option<(u32, f64)>,
    pub cost: f64,
}

impl Shortlist<'_> {
    pub fn rows(&self) -> &[u32] {
        self.end.rows()
    }
}

impl Scheme {
    pub fn build(ground: Ground, radius: f64, failure: f64, seed: u64) -> Result<Self> {
        let Ground { rows, p, terrain, schedule, budget, work } = ground;
        let planner = Planner {
            rows,
            terrain,
            schedule,
            failure: failure / schedule.calls as f64,
            budget,
            projections: (0..schedule.calls).map(|_| AtomicUsize::new(0)).collect(),
            entries: AtomicUsize::new(0),
        };
        let mut top = planner.plan(radius * schedule.distortion(p) * PADDING, work)?;
        let counts: Vec<usize> =
            planner.projections.into_iter().map(AtomicUsize::into_inner).collect();
        budget.charge(Projections::bytes_for(counts.iter().sum(), rows.dim()))?;

        let entries = planner.entries.into_inner();
        memory::expect(2 * Buckets::bytes_for(entries, 1))?;
        work.begin("tables", entries);
        let projections = work.map(counts.into_iter().zip(0..), |(count, call)| {
            Projections::new(count, rows.dim(), &mut random::stream(seed, call)).map(Arc::new)
        })?;
        let filler = Filler { schedule, seed, projections: &projections, work };
        filler.fill(&mut top, &MappedRows::new(rows), &Vec::from_iter(0..rows.len() as u32), 0)?;
        let factor = in_users_radii(top.factor(), &top, radius);
        Ok(Self { schedule: schedule.clone(), radius, factor, top, projections })
    }

    /// One cluster of all the rows, which is searched exactly.
    pub fn trivial(ground: Ground, radius: f64) -> Result<Self> {
        ground.budget.charge(SparseCover::bytes_for(1, 2 * ground.rows.len()))?;
        let cover =
            SparseCover::whole(&Vec::from_iter(0..ground.rows.len() as u32), 0, f64::INFINITY);
        let stage =
            Stage { premise: f64::INFINITY, factor: EXACT, cover, inners: Default::default() };
        let top = Level { radius, grid: None, stages: vec![stage] };
        let schedule = ground.schedule.clone();
        Ok(Self { schedule, radius, factor: EXACT, top, projections: Vec::new() })
    }

    /// For a query whose radius is at most the scheme's. None if what is left to measure is better
    /// left to exact search.
    pub fn shortlist<'a>(&'a self, asker: Asker<'a>) -> Result<Option<Shortlist<'a>>> {
        let mut probe = Probe::new(&self.schedule, asker);
        let end = probe.descend(&self.top);
        if self.schedule.shortcuts && end.rows().len() > LARGEST_SCAN {
            return Ok(None);
        }
        check(&end, asker)?;
        let legal = if self.factor == EXACT { asker.radius } else { self.factor * self.radius };
        let stand_in =
            probe.nearest.filter(|&(_, distance)| asker.wanted == Wanted::One && distance <= legal);
        Ok(Some(Shortlist { end, stand_in, cost: probe.cost + cost::DESCENT }))
    }

    pub fn explain(&self, asker: Asker) -> Result<Vec<Step>> {
        let mut probe = Probe::new(&self.schedule, asker);
        probe.trace = Some(Vec::new());
        let end = probe.descend(&self.top);
        check(&end, asker)?;
        let mut steps = probe.trace.unwrap_or_default();
        for step in &mut steps {
            step.radius = self.radius;
            if step.level == 0 {
                let convert = |factor| in_users_radii(factor, &self.top, self.radius);
                (step.premise, step.factor) = (step.premise.map(convert), step.factor.map(convert));
            }
        }
        if let Some(step) = steps.last_mut() {
            step.distance =
                end.rows().iter().copied().map(asker.distance).fold(step.distance, f64::min);
            step.measured += end.rows().len();
        }
        Ok(steps)
    }

    pub fn bytes(&self) -> usize {
        let projections = self.projections.iter().map(|projections| projections.bytes());
        projections.chain(self.stages().iter().map(|stage| stage.bytes)).sum()
    }

    pub fn stages(&self) -> Vec<StageStats> {
        let mut totals = BTreeMap::new();
        let mut pending = vec![(0, &self.top)];
        while let Some((depth, level)) = pending.pop() {
            for (number, stage) in level.stages.iter().enumerate() {
                let total: &mut StageStats = totals.entry((depth, number)).or_default();
                (total.radius, total.level, total.stage) = (self.radius, depth, number);
                total.p = self.schedule.norm(depth).p();
                total.clusters += stage.cover.centers().len();
                total.mapped_clusters += stage.inners.len();
                total.sparsity += stage.cover.sparsity();
                total.factor = total.factor.max(stage.factor);
                total.bytes += stage.cover.bytes();
                if let Some(grid) = level.grid.as_ref().filter(|_| number == 0) {
                    total.bytes += grid.bytes(stage.cover.home().len());
                }
                for (&cluster, inner) in &stage.inners {
                    match &inner.structure {
                        Structure::Level(below) => pending.push((depth + 1, below)),
                        Structure::Tables(lsh) => {
                            let rows = stage.cover.cluster(cluster).len();
                            total.bytes += Buckets::bytes_for(rows, lsh.tables());
                        }
                        Structure::Planned(_) => {}
                    }
                }
            }
        }
        totals.into_values().collect()
    }
}

/// The top level's own radius is wider than the user's, by Hölder's inequality and by padding.
fn in_users_radii(factor: f64, top: &Level, radius: f64) -> f64 {
    if factor == EXACT { EXACT } else { factor * top.radius / radius * PADDING }
}

fn check(end: &End, asker: Asker) -> Result<()> {
    let count = asker.rows.len();
    let is_sound =
        !matches!(end, End::Damaged) && end.rows().iter().all(|&row| (row as usize) < count);
    ensure(is_sound, "a cluster holds a row that does not exist")
}
