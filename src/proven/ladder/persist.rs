//! Writing and reading a scheme's levels, depth first.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::climb::Ladder;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::proven::base::grid::Grid;
use crate::proven::base::lsh::{Lsh, Projections};
use crate::proven::cover::sparse::SparseCover;
use crate::proven::interface::settings::{Cover, Reduction};
use crate::proven::mazur::Localised;
use crate::proven::recursion::level::{Inner, Level, Stage, Structure};
use crate::proven::recursion::schedule::Schedule;
use crate::proven::recursion::scheme::Scheme;

impl Ladder {
    pub(crate) fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let Schedule { beta, cover, step, .. } = *self.schedule;
        let [ceiling, failure, top] =
            [self.ceiling, self.failure, self.schedule.metric(0).p()].map(f64::to_bits);
        let [has_balls, is_direct] =
            [cover == Cover::Balls, step == Reduction::Direct].map(u64::from);
        file.words(
            b"MAZR",
            &[ceiling, failure, top, beta.into(), has_balls, is_direct, self.rungs.len() as u64],
        );
        for (scheme, climbed) in &self.rungs {
            file.words(
                b"RUNG",
                &[
                    scheme.radius.to_bits(),
                    scheme.factor.to_bits(),
                    (*climbed).into(),
                    scheme.projections.len() as u64,
                ],
            );
            scheme.projections.iter().for_each(|projections| projections.write(file));
            scheme.write_level(&scheme.top, file);
        }
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Self> {
        let [ceiling, failure, top, beta, has_balls, is_direct, rungs] = file.words(b"MAZR")?;
        let [ceiling, failure, top] = [ceiling, failure, top].map(f64::from_bits);
        ensure((2.0..=64.0).contains(&top), "its scheme's exponent is impossible")?;
        let cover = if has_balls == 0 { Cover::Sparse } else { Cover::Balls };
        let step = if is_direct == 0 { Reduction::Halve } else { Reduction::Direct };
        let schedule = Arc::new(Schedule::starting_at(top, dim, beta as u32, cover, step)?);
        let rung = |_| {
            let [radius, factor, climbed, calls] = file.words(b"RUNG")?;
            let projections: Vec<_> = (0..calls)
                .map(|_| Projections::read(file, dim).map(Arc::new))
                .collect::<Result<_>>()?;
            let top = Levels { tiers: schedule.tiers.len(), projections: &projections }
                .read_level(file, 0, rows, dim)?;
            let [radius, factor] = [radius, factor].map(f64::from_bits);
            Ok((
                Scheme { schedule: schedule.clone(), radius, factor, top, projections },
                climbed != 0,
            ))
        };
        Ok(Self { rungs: (0..rungs).map(rung).collect::<Result<_>>()?, schedule, ceiling, failure })
    }
}

impl Scheme {
    fn write_level<'a>(&self, level: &'a Level, file: &mut Writer<'a>) {
        file.words(
            b"LEVL",
            &[level.radius.to_bits(), level.grid.is_some().into(), level.stages.len() as u64],
        );
        if let Some(grid) = &level.grid {
            grid.write(file);
        }
        for stage in &level.stages {
            file.words(
                b"STAG",
                &[stage.premise.to_bits(), stage.factor.to_bits(), stage.inners.len() as u64],
            );
            stage.cover.write(file);
            for (&cluster, Inner { map, structure }) in &stage.inners {
                file.words(
                    b"INNR",
                    &[cluster as u64, map.scale.to_bits(), map.inner_radius.to_bits()],
                );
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
    projections: &'a [Arc<Projections>],
}

impl Levels<'_> {
    fn read_level(
        &self,
        file: &mut Reader,
        depth: usize,
        rows: usize,
        dim: usize,
    ) -> Result<Level> {
        let [radius, has_grid, stages] = file.words(b"LEVL")?;
        ensure(stages > 0, "a level has no stage")?;
        let grid = (has_grid != 0).then(|| Grid::read(file, rows, dim)).transpose()?;
        let stages =
            (0..stages).map(|_| self.read_stage(file, depth, rows, dim)).collect::<Result<_>>()?;
        Ok(Level { radius: f64::from_bits(radius), grid, stages })
    }

    fn read_stage(
        &self,
        file: &mut Reader,
        depth: usize,
        rows: usize,
        dim: usize,
    ) -> Result<Stage> {
        let [premise, factor, count] = file.words(b"STAG")?;
        let (cover, mut inners) = (SparseCover::read(file, rows)?, BTreeMap::new());
        for _ in 0..count {
            let [cluster, scale, inner_radius] = file.words(b"INNR")?;
            ensure(cluster < cover.centers().len() as u64, "a structure belongs to no cluster")?;
            let rows = cover.cluster(cluster as usize).len();
            let structure = match depth + 1 == self.tiers {
                true => Structure::Tables(Lsh::read(file, self.projections, rows)?),
                false => Structure::Level(Box::new(self.read_level(file, depth + 1, rows, dim)?)),
            };
            let map = Localised {
                scale: f64::from_bits(scale),
                inner_radius: f64::from_bits(inner_radius),
            };
            inners.insert(cluster as usize, Inner { map, structure });
        }
        Ok(Stage {
            premise: f64::from_bits(premise),
            factor: f64::from_bits(factor),
            cover,
            inners,
        })
    }
}
