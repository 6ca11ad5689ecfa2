//! One query's descent through the levels.

use std::ops::ControlFlow::{self, Break, Continue};

use super::level::{EXACT, Inner, Level, Stage, Structure};
use super::schedule::{LSH_FACTOR, PADDING, Schedule};
use crate::proven::base::grid::Grid;
use crate::proven::base::lsh::Lsh;
use crate::proven::mapped_rows::{MappedRows, Rows};
use crate::proven::report::{Action, Step};
use crate::search::cost;

/// With a legal answer in hand, `near` measures this many rows a table in search of a better one.
const PATIENCE: usize = 4;
/// The tree reports what a scan of some rows would, and is faster for more than this many.
pub(crate) const LARGEST_SCAN: usize = 2048;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    /// One row within factor * radius.
    One,
    /// Every row within the radius.
    All,
}

/// How a descent ends.
pub(crate) enum End<'a> {
    /// There is nothing more to measure.
    Done,
    /// Every row within the radius is in this cluster.
    Cluster(&'a [u32]),
    /// Each row within the radius is among these, unless the tables failed.
    Candidates(Vec<u32>),
    /// It met a row that does not exist. Checking them all would make a mapped file slow to open.
    Damaged,
}

impl End<'_> {
    /// The rows that are left to measure.
    pub fn rows(&self) -> &[u32] {
        match self {
            Self::Done | Self::Damaged => &[],
            Self::Cluster(rows) => rows,
            Self::Candidates(rows) => rows,
        }
    }
}

/// A query, as the recursion sees it.
#[derive(Clone, Copy)]
pub(crate) struct Asker<'a> {
    pub rows: &'a dyn Rows,
    /// In the same coordinates as the rows.
    pub point: &'a [f64],
    /// The user's exponent, and the query's distance to a row under it.
    pub p: f64,
    pub distance: &'a dyn Fn(u32) -> f64,
    pub radius: f64,
    pub wanted: Wanted,
}

pub(crate) struct Probe<'a> {
    schedule: &'a Schedule,
    asker: Asker<'a>,
    /// The nearest row seen at any level, and its distance in the user's norm.
    pub nearest: Option<(u32, f64)>,
    pub cost: f64,
    pub trace: Option<Vec<Step>>,
}

/// The query at one level.
struct Visit<'a> {
    level: &'a Level,
    /// The level's rows, ascending, unless it has them all.
    rows: Option<&'a [u32]>,
    mapped: MappedRows<'a>,
    image: Vec<f64>,
    /// Whether the levels above have no further stage to run.
    is_last: bool,
    /// The nearest row seen, and its distance in this level's radii.
    best: Option<u32>,
    radii: f64,
}

impl<'a> Visit<'a> {
    fn new(level: &'a Level, mapped: MappedRows<'a>, image: Vec<f64>) -> Self {
        Self { level, rows: None, mapped, image, is_last: true, best: None, radii: f64::INFINITY }
    }
}

impl<'a> Probe<'a> {
    pub fn new(schedule: &'a Schedule, asker: Asker<'a>) -> Self {
        Self { schedule, asker, nearest: None, cost: 0.0, trace: None }
    }

    pub fn descend(&mut self, top: &'a Level) -> End<'a> {
        let visit = Visit::new(top, MappedRows::new(self.asker.rows), self.asker.point.to_vec());
        self.level(visit).break_value().unwrap_or(End::Done)
    }

    /// Continues with the level's best row, unless the whole query has ended.
    fn level(&mut self, mut visit: Visit<'a>) -> ControlFlow<End<'a>, Option<u32>> {
        let level = visit.level;
        if let Some(grid) = &level.grid {
            self.grid(&mut visit, grid)?;
        }
        let mut next = 0;
        while let Some(number) = self.next_stage(&visit, next) {
            self.stage(&mut visit, number)?;
            next = number + 1;
        }
        Continue(visit.best)
    }

    /// Premises are verified, never assumed. A shortcut skips to the last one that the query meets.
    fn next_stage(&self, visit: &Visit, from: usize) -> Option<usize> {
        let level = visit.level;
        let mut met =
            (from..level.stages.len()).filter(|&at| visit.radii <= level.stages[at].premise);
        if !self.schedule.shortcuts {
            return met.next();
        }
        // The level above counts on an exact level to end the query, and not just to answer it.
        let is_answered =
            !visit.is_last && level.factor() != EXACT && visit.radii <= level.factor();
        met.next_back().filter(|_| !is_answered)
    }

    fn grid(&mut self, visit: &mut Visit<'a>, grid: &Grid) -> ControlFlow<End<'a>> {
        self.record(visit.mapped.depth(), Action::Grid, None, 0);
        // Another grid costs less than a stage, and may hold a row that ends the query.
        let enough = match self.asker.wanted {
            _ if !self.schedule.shortcuts => grid.factor,
            Wanted::One => 0.0,
            Wanted::All => visit.level.last_stage().premise,
        };
        let backend = self.schedule.norm(0).start().metric.backend();
        for table in 0..grid.tables {
            self.cost += cost::passes(visit.image.len(), 3);
            for row in grid.cell(table, &visit.image, backend) {
                if self.measure(visit, row)? <= grid.factor * PADDING {
                    break;
                }
            }
            if visit.radii <= enough {
                break;
            }
        }
        Continue(())
    }

    fn stage(&mut self, visit: &mut Visit<'a>, number: usize) -> ControlFlow<End<'a>> {
        let (level, depth) = (visit.level, visit.mapped.depth());
        let stage = &level.stages[number];
        let position = |row| {
            visit.rows.map_or(row as usize, |rows| rows.partition_point(|&other| other < row))
        };
        let cluster = visit
            .best
            .and_then(|row| stage.cover.home().get(position(row)))
            .map_or(0, |&home| home as usize);
        let (center, rows) = (stage.cover.centers()[cluster], stage.cover.cluster(cluster));
        let place = Some((number, cluster));
        let Some(inner) = stage.inners.get(&cluster) else {
            self.record(depth, Action::Scan, place, rows.len());
            return Break(End::Cluster(rows));
        };
        if let Some(step) = self.record(depth, Action::Map, place, rows.len()) {
            (step.premise, step.factor) = (Some(stage.premise), Some(stage.factor));
        }
        let farthest = stage.cover.extents[cluster].members / level.radius;
        if self.measure(visit, center)? > (farthest + 1.0) * PADDING {
            // No member is within the radius, so no row is.
            return Break(End::Done);
        }
        let mapped = visit.mapped.about(center, inner.map, &self.schedule.tiers[depth].map);
        let image = mapped.carry(&visit.image);
        self.cost += cost::passes(image.len(), 6);
        let is_last = visit.is_last && number + 1 == level.stages.len();
        match &inner.structure {
            Structure::Level(level) => {
                let below = Visit { rows: Some(rows), is_last, ..Visit::new(level, mapped, image) };
                if let Some(row) = self.level(below)? {
                    self.measure(visit, row)?;
                }
                Continue(())
            }
            Structure::Tables(lsh) => {
                self.record(depth + 1, Action::Tables, None, rows.len());
                self.cost += cost::passes(image.len(), lsh.hashes() + 4 * lsh.tables());
                match self.asker.wanted {
                    Wanted::All if is_last => Break(self.gather(lsh, &image, rows)),
                    _ if !self.schedule.shortcuts => {
                        self.near_image(visit, inner, lsh, &mapped, &image)
                    }
                    _ => self.look_up(visit, stage, lsh, &image, rows, is_last),
                }
            }
            Structure::Planned(_) => Break(End::Cluster(rows)),
        }
    }

    /// The (2, r) query in l_2: the first colliding row whose image is within twice the inner radius.
    fn near_image(
        &mut self,
        visit: &mut Visit<'a>,
        inner: &Inner,
        lsh: &Lsh,
        mapped: &MappedRows,
        image: &[f64],
    ) -> ControlFlow<End<'a>> {
        let euclidean = self.schedule.norm(mapped.depth());
        let legal = LSH_FACTOR * inner.map.inner_radius * PADDING;
        for row in lsh.collisions(image) {
            self.measure(visit, row)?;
            if euclidean.distance(image, &mapped.image(row)) <= legal {
                break;
            }
        }
        Continue(())
    }

    /// Everything that collides with the query. A shortcut searches the cluster if that is less work.
    fn gather(&self, lsh: &Lsh, image: &[f64], rows: &'a [u32]) -> End<'a> {
        let most = rows.len().min(2 * LARGEST_SCAN);
        let (mut candidates, mut sort_at) = (Vec::new(), most);
        for row in lsh.collisions(image) {
            candidates.push(row);
            if candidates.len() < sort_at {
                continue;
            }
            if self.schedule.shortcuts {
                return End::Cluster(rows);
            }
            // A near row turns up in many of the tables, which may be hundreds.
            keep_distinct(&mut candidates);
            if candidates.len() == rows.len() {
                break;
            }
            sort_at = candidates.len() + rows.len();
        }
        keep_distinct(&mut candidates);
        End::Candidates(candidates)
    }

    /// Measures colliding rows until one proves the stage's factor. Any whose image is within
    /// twice the inner radius does, so the images themselves need no measuring.
    fn look_up(
        &mut self,
        visit: &mut Visit<'a>,
        stage: &Stage,
        lsh: &Lsh,
        image: &[f64],
        rows: &'a [u32],
        is_last: bool,
    ) -> ControlFlow<End<'a>> {
        let patience = if is_last { PATIENCE * lsh.tables() } else { 0 };
        for (measured, row) in lsh.collisions(image).enumerate() {
            if measured >= patience && visit.radii <= stage.factor {
                break;
            }
            if measured >= rows.len().min(2 * LARGEST_SCAN) {
                return Break(End::Cluster(rows));
            }
            self.measure(visit, row)?;
        }
        Continue(())
    }

    /// Continues with the row's distance in the level's radii, unless it answers the query.
    fn measure(&mut self, visit: &mut Visit<'a>, row: u32) -> ControlFlow<End<'a>, f64> {
        if row as usize >= self.asker.rows.len() {
            return Break(End::Damaged);
        }
        let distance = (self.asker.distance)(row);
        self.cost += cost::rows(visit.image.len(), 1 + 4 * visit.mapped.depth());
        if self.nearest.is_none_or(|(_, least)| distance < least) {
            self.nearest = Some((row, distance));
        }
        if let Some(step) = self.trace.as_mut().and_then(|trace| trace.last_mut()) {
            step.measured += 1;
            step.distance = step.distance.min(distance);
        }
        let is_answer = self.asker.wanted == Wanted::One && distance <= self.asker.radius;
        if is_answer && self.schedule.shortcuts {
            return Break(End::Done);
        }
        let norm = self.schedule.norm(visit.mapped.depth());
        let is_users_norm = visit.mapped.depth() == 0 && norm.p() == self.asker.p;
        let here = if is_users_norm {
            distance
        } else {
            norm.distance(&visit.image, &visit.mapped.image(row))
        };
        let radii = here / visit.level.radius;
        if radii < visit.radii {
            (visit.best, visit.radii) = (Some(row), radii);
        }
        Continue(radii)
    }

    /// Adds a step to the trace, if there is one.
    fn record(
        &mut self,
        level: usize,
        action: Action,
        place: Option<(usize, usize)>,
        rows: usize,
    ) -> Option<&mut Step> {
        let trace = self.trace.as_mut()?;
        let distance = self.nearest.map_or(f64::INFINITY, |(_, distance)| distance);
        let (p, (stage, cluster)) = (self.schedule.norm(level).p(), place.unzip());
        let step = Step::new(action, self.asker.radius, level, p, distance);
        trace.push(Step { stage, cluster, rows, ..step });
        trace.last_mut()
    }
}

fn keep_distinct(rows: &mut Vec<u32>) {
    rows.sort_unstable();
    rows.dedup();
}
