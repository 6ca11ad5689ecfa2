//! The built structure: a level is a grid and stages, and a stage's clusters hold further levels.
//! Levels are written to a file depth first.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::schedule::Schedule;
use super::scheme::Scheme;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::proven::base::grid::Grid;
use crate::proven::base::lsh::{Lsh, Projections};
use crate::proven::base::sizing::Size;
use crate::proven::cover::clusters::SparseCover;
use crate::proven::mazur::Localised;

/// The factor of a cluster that is scanned. Reaching one ends a query with the exact answer.
pub(crate) const EXACT: f64 = 1.0;

/// A near-neighbour structure for one set of rows in one exponent.
pub(crate) struct Level {
    pub radius: f64,
    /// Absent if the first stage is one cluster, which a query needs no help to find.
    pub grid: Option<Grid>,
    /// Never empty.
    pub stages: Vec<Stage>,
}

/// Turns a row within `premise` radii of the query into one within `factor` radii.
pub(crate) struct Stage {
    pub premise: f64,
    pub factor: f64,
    pub cover: SparseCover,
    /// By cluster. A cluster without one is scanned.
    pub inners: BTreeMap<usize, Inner>,
}

/// A structure over the images of one cluster.
pub(crate) struct Inner {
    pub map: Localised,
    pub structure: Structure,
}

pub(crate) enum Structure {
    /// Tables that have been sized but not yet allocated.
    Planned(Size),
    Tables(Lsh),
    Level(Box<Level>),
}

impl Level {
    pub fn last_stage(&self) -> &Stage {
        &self.stages[self.stages.len() - 1]
    }

    pub fn factor(&self) -> f64 {
        self.last_stage().factor
    }
}

impl Scheme {
    pub fn write<'a>(&'a self, is_climbed: bool, file: &mut Writer<'a>) {
        let [radius, factor] = [self.radius, self.factor].map(f64::to_bits);
        file.words(b"RUNG", &[radius, factor, is_climbed.into(), self.projections.len() as u64]);
        self.projections.iter().for_each(|projections| projections.write(file));
        self.write_level(&self.top, file);
    }

    /// Returns the scheme, and whether searches climb its rung.
    pub fn read(file: &mut Reader, schedule: &Arc<Schedule>, rows: usize) -> Result<(Self, bool)> {
        let [radius, factor, climbed, calls] = file.words(b"RUNG")?;
        let dim = schedule.norm(0).dim();
        let projections = (0..calls).map(|_| Projections::read(file, dim).map(Arc::new));
        let projections: Vec<_> = projections.collect::<Result<_>>()?;
        let levels = Levels { tiers: schedule.tiers.len(), dim, projections: &projections };
        let top = levels.read_level(file, 0, rows)?;
        let [radius, factor] = [radius, factor].map(f64::from_bits);
        Ok((Self { schedule: schedule.clone(), radius, factor, top, projections }, climbed != 0))
    }

    fn write_level<'a>(&self, level: &'a Level, file: &mut Writer<'a>) {
        let words =
            [level.radius.to_bits(), level.grid.is_some().into(), level.stages.len() as u64];
        file.words(b"LEVL", &words);
        if let Some(grid) = &level.grid {
            grid.write(file);
        }
        for stage in &level.stages {
            let words =
                [stage.premise.to_bits(), stage.factor.to_bits(), stage.inners.len() as u64];
            file.words(b"STAG", &words);
            stage.cover.write(file);
            for (&cluster, Inner { map, structure }) in &stage.inners {
                let words = [cluster as u64, map.scale.to_bits(), map.inner_radius.to_bits()];
                file.words(b"INNR", &words);
                match structure {
                    Structure::Level(below) => self.write_level(below, file),
                    Structure::Tables(lsh) => lsh.write(&self.projections, file),
                    Structure::Planned(_) => unreachable!("a built scheme has filled its tables"),
                }
            }
        }
    }
}

/// What reading a rung's levels needs to know.
struct Levels<'a> {
    tiers: usize,
    dim: usize,
    projections: &'a [Arc<Projections>],
}

impl Levels<'_> {
    fn read_level(&self, file: &mut Reader, depth: usize, rows: usize) -> Result<Level> {
        let [radius, has_grid, stages] = file.words(b"LEVL")?;
        ensure(stages > 0, "a level has no stage")?;
        let grid = (has_grid != 0).then(|| Grid::read(file, rows, self.dim)).transpose()?;
        let stages =
            (0..stages).map(|_| self.read_stage(file, depth, rows)).collect::<Result<_>>()?;
        Ok(Level { radius: f64::from_bits(radius), grid, stages })
    }

    fn read_stage(&self, file: &mut Reader, depth: usize, rows: usize) -> Result<Stage> {
        let [premise, factor, count] = file.words(b"STAG")?;
        let (cover, mut inners) = (SparseCover::read(file, rows)?, BTreeMap::new());
        for _ in 0..count {
            let [cluster, scale, inner_radius] = file.words(b"INNR")?;
            ensure(cluster < cover.centers().len() as u64, "a structure belongs to no cluster")?;
            let rows = cover.cluster(cluster as usize).len();
            let structure = match depth + 1 == self.tiers {
                true => Structure::Tables(Lsh::read(file, self.projections, rows)?),
                false => Structure::Level(Box::new(self.read_level(file, depth + 1, rows)?)),
            };
            let [scale, inner_radius] = [scale, inner_radius].map(f64::from_bits);
            let map = Localised { scale, inner_radius };
            inners.insert(cluster as usize, Inner { map, structure });
        }
        let [premise, factor] = [premise, factor].map(f64::from_bits);
        Ok(Stage { premise, factor, cover, inners })
    }
}
