//! Building the levels in two passes, so that no table is allocated until all are known to fit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::level::{EXACT, Inner, Level, Stage, Structure};
use super::schedule::{LSH_FACTOR, PADDING, Schedule};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::parallel::Work;
use crate::points::Points;
use crate::proven::base::buckets::Buckets;
use crate::proven::base::grid::Grid;
use crate::proven::base::lsh::{Lsh, Projections};
use crate::proven::base::sizing::Size;
use crate::proven::cover::carve::{Carver, balls};
use crate::proven::cover::clusters::SparseCover;
use crate::proven::cover::terrain::{Normed, Terrain, WithTree};
use crate::proven::mapped_rows::{MappedRows, Rows, sample};
use crate::proven::mazur::Localised;
use crate::proven::settings::{Budget, Cover};
use crate::random;
use crate::row_set::RowSet;
use crate::search::Space;
use crate::tree::Forest;

/// A cluster this small is scanned, however many rows the index has.
const SMALL_CLUSTER: usize = 256;
/// The most rows whose mutual distances stand for a cluster's.
const SAMPLE_ROWS: usize = 128;
/// Hashes that cost one pass over a row, since its image stays in the cache for them all.
const HASHES_PER_PASS: usize = 4;
const STEP_ROWS: usize = 1024;

/// The first pass: carves the covers and sizes the tables.
pub(crate) struct Planner<'a> {
    pub rows: &'a dyn Rows,
    /// The rows in the first tier's norm, if they have a tree already.
    pub terrain: Option<&'a dyn Terrain>,
    pub schedule: &'a Schedule,
    /// The failure probability of each randomised call.
    pub failure: f64,
    pub budget: &'a Budget,
    /// For each call, the most projections that any cluster's tables need.
    pub projections: Vec<AtomicUsize>,
    /// Rows times tables, over all grids and LSH structures.
    pub entries: AtomicUsize,
}

/// Some rows as one level sees them.
#[derive(Clone, Copy)]
struct Subproblem<'a> {
    mapped: &'a MappedRows<'a>,
    rows: &'a [u32],
    radius: f64,
    call: usize,
    work: Work<'a>,
}

/// A cluster's images, held only while its covers are carved.
struct Images {
    values: Buffer<f64>,
    forest: Forest<f64>,
}

impl Planner<'_> {
    pub fn plan(&self, radius: f64, work: Work) -> Result<Level> {
        self.foresee(0, [self.rows.len()].into_iter())?;
        let rows: Vec<u32> = (0..self.rows.len() as u32).collect();
        self.level(Subproblem {
            mapped: &MappedRows::new(self.rows),
            rows: &rows,
            radius,
            call: 0,
            work,
        })
    }

    /// Without shortcuts nothing can be left out, so structures over sets of these sizes are
    /// refused before they are planned if even the least that they could take is too much.
    fn foresee(&self, depth: usize, sizes: impl Iterator<Item = usize>) -> Result<()> {
        if self.schedule.shortcuts {
            return Ok(());
        }
        let bytes = sizes.map(|rows| self.least_bytes(depth, rows));
        self.budget.foresee(bytes.fold(0, usize::saturating_add))
    }

    /// Carving is slowest where most rows are alone within two of the cover's radii. Each of those
    /// has a structure of its own at every stage, so a sample can refuse the plan before that.
    fn foresee_lone_rows(&self, problem: Subproblem, radius: f64) -> Result<()> {
        let is_due = !self.schedule.shortcuts && problem.mapped.depth() == 0;
        let Some(terrain) = self.terrain.filter(|_| is_due) else { return Ok(()) };
        let (rows, sample) = (terrain.len(), sample(problem.rows, SAMPLE_ROWS / 4));
        let balls =
            terrain.balls(&sample, 2.0 * radius, &RowSet::full(rows), problem.work.quiet())?;
        // Half, to allow for the luck of the sample.
        let lone = rows * balls.iter().filter(|ball| ball.len() == 1).count() / sample.len() / 2;
        self.foresee(1, std::iter::repeat_n(1, lone * self.schedule.max_stages))
    }

    /// Each stage holds each row at least once, and cutting a set into clusters saves no grid.
    fn least_bytes(&self, depth: usize, rows: usize) -> usize {
        if depth == self.schedule.tiers.len() {
            return Buckets::bytes_for(rows, 1);
        }
        let stage = SparseCover::bytes_for(1, 2 * rows) + self.least_bytes(depth + 1, rows);
        Grid::least_bytes(self.schedule.norm(depth), rows, self.failure)
            + self.schedule.max_stages * stage
    }

    /// The first recursion: stage after stage, while one more would improve the factor.
    fn level(&self, problem: Subproblem) -> Result<Level> {
        let (depth, schedule) = (problem.mapped.depth(), self.schedule);
        let grid = Grid::plan(schedule.norm(depth), problem.radius, self.failure);
        self.budget.spend(SAMPLE_ROWS.pow(2) + problem.rows.len() * (4 + grid.tables))?;
        let (center, extent) = self.enclose(problem)?;
        let mut level = Level { radius: problem.radius, grid: None, stages: Vec::new() };
        let mut premise = f64::INFINITY;
        let is_one_cluster =
            schedule.cover == Cover::Sparse && extent <= 2.0 * (grid.factor + 1.0) * problem.radius;
        if !(schedule.shortcuts && is_one_cluster) {
            self.budget.charge(grid.bytes(problem.rows.len()))?;
            self.entries.fetch_add(problem.rows.len() * grid.tables, Relaxed);
            (premise, level.grid) = (grid.factor * PADDING, Some(grid));
            self.foresee_lone_rows(problem, (premise + 1.0) * problem.radius)?;
        }
        let mut images = None;
        loop {
            let cover = if premise.is_finite() {
                self.cover(problem, (premise + 1.0) * problem.radius * PADDING, &mut images)?
            } else {
                self.budget.charge(SparseCover::bytes_for(1, 2 * problem.rows.len()))?;
                SparseCover::whole(problem.rows, center, extent)
            };
            let call = schedule.first_call_of_stage(depth, problem.call, level.stages.len());
            level.stages.push(self.stage(Subproblem { call, ..problem }, premise, cover)?);
            premise = level.factor();
            if level.stages.len() == schedule.max_stages
                || !schedule.is_worth_refining(depth, premise)
            {
                break;
            }
        }
        images.inspect(|images| {
            self.budget.refund(images.values.bytes() + images.forest.bytes(problem.mapped.dim()))
        });
        Ok(level)
    }

    /// A fairly central row, and the distance from it to the farthest.
    fn enclose(&self, problem: Subproblem) -> Result<(u32, f64)> {
        let (norm, dim) = (self.schedule.norm(problem.mapped.depth()), problem.mapped.dim());
        let farthest = |images: &[f64], center: &[f64]| {
            images.chunks_exact(dim).map(|image| norm.distance(image, center)).fold(0.0, f64::max)
        };
        let sample = sample(problem.rows, SAMPLE_ROWS / 2);
        let images = problem.mapped.images(&sample);
        let candidates = sample.iter().zip(images.chunks_exact(dim));
        let Some((&row, center)) =
            candidates.min_by_key(|(_, image)| farthest(&images, image).to_bits())
        else {
            return Ok((0, 0.0));
        };
        let extents = problem.work.map(problem.rows.chunks(STEP_ROWS), |rows| {
            Ok(rows
                .iter()
                .map(|&row| farthest(&problem.mapped.image(row), center))
                .fold(0.0, f64::max))
        })?;
        Ok((row, extents.into_iter().fold(0.0, f64::max)))
    }

    fn cover(
        &self,
        problem: Subproblem,
        radius: f64,
        images: &mut Option<Images>,
    ) -> Result<SparseCover> {
        if let Some(terrain) = self.terrain.filter(|_| problem.mapped.depth() == 0) {
            return self.cover_of(terrain, radius, problem.work);
        }
        let Images { values, forest } = match images {
            Some(images) => images,
            None => images.insert(self.images(problem)?),
        };
        let norm = self.schedule.norm(problem.mapped.depth());
        let space = Space::new(Points::trusted(values, norm.dim()), norm.start().metric);
        let terrain = Normed { norm, tree: WithTree { space, forest } };
        let mut cover = self.cover_of(&terrain, radius, problem.work)?;
        cover.relabel(problem.rows);
        Ok(cover)
    }

    fn cover_of(&self, terrain: &dyn Terrain, radius: f64, work: Work) -> Result<SparseCover> {
        let (beta, budget) = (self.schedule.beta, self.budget);
        match self.schedule.cover {
            Cover::Sparse => Carver { terrain, radius, beta, budget, work }.carve(),
            Cover::Balls => balls(terrain, radius, budget, work),
        }
    }

    fn images(&self, problem: Subproblem) -> Result<Images> {
        let (rows, dim) = (problem.rows.len(), problem.mapped.dim());
        self.budget.charge(rows * dim * size_of::<f64>() + Forest::<f64>::bytes_for(rows, dim))?;
        let mut values = Buffer::zeroed(rows * dim)?;
        let steps = values.chunks_mut(STEP_ROWS * dim).zip(problem.rows.chunks(STEP_ROWS));
        problem.work.for_each(steps, |(images, rows)| {
            problem.mapped.write_images(rows, images);
            Ok(())
        })?;
        let metric = self.schedule.norm(problem.mapped.depth()).start().metric;
        let forest =
            Forest::build(Space::new(Points::trusted(&values, dim), metric), problem.work)?;
        Ok(Images { values, forest })
    }

    fn stage(&self, problem: Subproblem, premise: f64, cover: SparseCover) -> Result<Stage> {
        // Scanning sqrt n rows costs about what tables for the worst data would.
        let small =
            if self.schedule.shortcuts { SMALL_CLUSTER.max(self.rows.len().isqrt()) } else { 0 };
        self.foresee(problem.mapped.depth() + 1, cover.clusters().map(<[u32]>::len))?;
        let large: Vec<usize> =
            (0..cover.centers().len()).filter(|&at| cover.cluster(at).len() > small).collect();
        problem.work.begin("clusters", large.len());
        let planned = problem.work.map(large, |cluster| {
            let inner =
                self.inner(Subproblem { work: problem.work.quiet(), ..problem }, &cover, cluster)?;
            problem.work.advance(1);
            Ok(inner.map(|(inner, factor)| ((cluster, inner), factor)))
        })?;
        let (inners, factors): (_, Vec<f64>) = planned.into_iter().flatten().unzip();
        // A query keeps the best row that it has seen, so a stage never loses ground.
        let factor = factors.into_iter().fold(EXACT, f64::max).min(premise);
        Ok(Stage { premise, factor, cover, inners })
    }

    /// The second recursion: a structure for the cluster's images in the next exponent, with the
    /// factor that it proves here, or none if a scan is as good.
    fn inner(
        &self,
        problem: Subproblem,
        cover: &SparseCover,
        cluster: usize,
    ) -> Result<Option<(Inner, f64)>> {
        let (extent, mazur) =
            (cover.extents[cluster], &self.schedule.tiers[problem.mapped.depth()].map);
        // The near point is a member, and the query is a radius inside the edge of a ball.
        let reach = extent.members.min(extent.balls - problem.radius) * PADDING;
        let map = Localised::new(mazur, reach, problem.radius);
        let mapped = problem.mapped.about(cover.centers()[cluster], map, mazur);
        let radius = map.inner_radius * PADDING;
        let below = Subproblem { mapped: &mapped, rows: cover.cluster(cluster), radius, ..problem };
        let (structure, inner_factor) = if mapped.depth() == self.schedule.tiers.len() {
            let overlap = cover.sparsity() as f64 / problem.rows.len() as f64;
            let Some(size) = self.tables(below, overlap)? else { return Ok(None) };
            (Structure::Planned(size), LSH_FACTOR)
        } else {
            let level = self.level(below)?;
            match level.factor() {
                EXACT if level.grid.is_none() && level.stages.len() == 1 => {
                    self.budget.refund(level.stages[0].cover.bytes());
                    return Ok(None);
                }
                factor => (Structure::Level(Box::new(level)), factor),
            }
        };
        let by_center = extent.members / problem.radius + 1.0;
        let by_images = map.pull_back(mazur, inner_factor * PADDING) / problem.radius;
        let factor = if inner_factor == EXACT { EXACT } else { by_center.min(by_images) * PADDING };
        Ok(Some((Inner { map, structure }, factor)))
    }

    fn tables(&self, problem: Subproblem, overlap: f64) -> Result<Option<Size>> {
        let rows = problem.rows.len();
        self.budget.spend((rows / 8).min(SAMPLE_ROWS).pow(2))?;
        let size = match self.schedule.shortcuts {
            true => self.fitted_size(problem, overlap),
            false => Some(Size::worst_case(rows, LSH_FACTOR, self.failure)),
        };
        let Some(size) = size else { return Ok(None) };
        self.budget.charge(Buckets::bytes_for(rows, size.tables))?;
        self.budget.spend(rows * (size.projections() + size.tables) / HASHES_PER_PASS)?;
        self.projections[problem.call].fetch_max(size.projections(), Relaxed);
        self.entries.fetch_add(rows * size.tables, Relaxed);
        Ok(Some(size))
    }

    fn fitted_size(&self, problem: Subproblem, overlap: f64) -> Option<Size> {
        let (rows, norm) = (problem.rows.len(), self.schedule.norm(problem.mapped.depth()));
        let images = problem.mapped.images(&sample(problem.rows, (rows / 8).min(SAMPLE_ROWS)));
        let images: Vec<&[f64]> = images.chunks_exact(problem.mapped.dim()).collect();
        let pairs =
            images.iter().enumerate().flat_map(|(at, a)| images[..at].iter().map(move |b| (a, b)));
        let distances: Vec<f64> =
            pairs.map(|(a, b)| norm.distance(a, b) / problem.radius).collect();
        Size::fitted(rows, &distances, overlap, self.failure)
    }
}

/// The second pass: draws the hash functions and fills the planned tables.
pub(crate) struct Filler<'a> {
    pub schedule: &'a Schedule,
    pub seed: u64,
    /// One set for each call. A query enters only one cluster of a stage, so they share a set.
    pub projections: &'a [Arc<Projections>],
    pub work: Work<'a>,
}

impl<'a> Filler<'a> {
    pub fn fill(
        &self,
        level: &mut Level,
        mapped: &MappedRows<'a>,
        rows: &[u32],
        call: usize,
    ) -> Result<()> {
        let tier = &self.schedule.tiers[mapped.depth()];
        if let Some(grid) = &mut level.grid {
            let mut rng = random::stream(self.seed, call as u64);
            grid.fill(mapped, rows, tier.norm.start().metric.backend(), &mut rng, self.work)?;
        }
        for (number, stage) in level.stages.iter_mut().enumerate() {
            let call = self.schedule.first_call_of_stage(mapped.depth(), call, number);
            self.work.for_each(&mut stage.inners, |(&cluster, inner)| {
                let mapped = mapped.about(stage.cover.centers()[cluster], inner.map, &tier.map);
                let rows = stage.cover.cluster(cluster);
                match &mut inner.structure {
                    Structure::Level(level) => self.fill(level, &mapped, rows, call)?,
                    &mut Structure::Planned(size) => {
                        let radius = inner.map.inner_radius * PADDING;
                        let projections = self.projections[call].clone();
                        let lsh = Lsh::build(&mapped, rows, radius, size, projections, self.work)?;
                        inner.structure = Structure::Tables(lsh);
                    }
                    Structure::Tables(_) => {}
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
