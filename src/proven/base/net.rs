//! A net: shifted grids that list every row of a query's cells, where the initial
//! structure takes just one.
//!
//! The proof is the [grid's](super::grid). In cells of side w, a row within r of the query shares
//! its cell with probability at least (1 - r/w)^(d^(1-1/p)), so enough grids catch it except with
//! any chosen probability. Where r is small beside the gaps between rows, they catch little else,
//! and the recursion has nothing left to refine.

use rand::RngExt;

use super::buckets::{Buckets, Keys, Stack};
use super::lattice::{UNIT_BITS, cell_keys};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Scalar, prefetch};
use crate::parallel::Work;
use crate::random::{self, Rng};
use crate::search::{Space, cost};

/// More grids allow smaller cells.
const GRIDS: [usize; 10] = [1, 2, 3, 4, 6, 8, 11, 15, 20, 28];
/// One row in this many is hashed to size a net, in this many grids.
const SAMPLE_STRIDE: usize = 24;
const TRIAL_GRIDS: usize = 3;
/// A net is built if it would cost at most this share of what the tree does. The margin is
/// for a self-join, in which the tree shares its work between queries and a net does not.
const WORTHWHILE: f64 = 0.6;
/// What sizing a net costs however few the rows are.
const SIZING_COST: f64 = 5e5;
const CELL_UNITS: f64 = (1 << UNIT_BITS) as f64;
/// Up to this many units from the origin, rounding moves two points less than two units apart.
const MOST_UNITS: f64 = (1_u64 << 49) as f64;

pub(crate) struct Net {
    grids: Grids,
    cells: Stack,
    /// A query whose cells hold more entries than this is better left to the tree.
    patience: usize,
}

struct Grids {
    /// Units in 1, for each column.
    scales: Buffer<f64>,
    shifts: Buffer<u32>,
}

/// A net that has been sized but not allocated.
#[derive(Clone, Copy)]
pub(crate) struct Mesh {
    pub grids: usize,
    pub side: f64,
    pub patience: usize,
}

impl Mesh {
    /// The smallest cells with which so many grids all miss a row within `radius` with probability
    /// at most `failure`. This alone carries the guarantee.
    pub fn new(dim: usize, p: f64, radius: f64, failure: f64, grids: usize) -> Self {
        let (dim, rounding) = (dim as f64, 2.0 / CELL_UNITS);
        let suffices = |share: f64| {
            let (largest, total) =
                (share + rounding, dim.powf(1.0 - 1.0 / p) * share + dim * rounding);
            let apart = -(total / largest * (-largest).ln_1p()).exp_m1();
            apart.powi(grids as i32) <= failure
        };
        // The radius over the side, by bisection. Zero, and so an endless side, if none suffices.
        let halves = std::iter::successors(Some(0.5), |half| Some(half / 2.0)).take(40);
        let share = halves
            .fold(0.0, |share, half| if suffices(share + half) { share + half } else { share });
        Self { grids, side: radius / share, patience: usize::MAX }
    }

    /// The cheapest mesh for these rows, unless the tree, at `tree_cost` a query, would do as well.
    /// It draws nothing from the user's seed, so the net's shifts are independent of it.
    pub fn fitted<T: Scalar>(
        space: Space<T>,
        largest_coordinate: f64,
        radius: f64,
        failure: f64,
        tree_cost: f64,
        work: Work,
    ) -> Result<Option<Self>> {
        let (rows, dim) = (space.points.len(), space.points.dim());
        if tree_cost * (rows as f64) < SIZING_COST {
            return Ok(None);
        }
        let sample = random::sample(rows, rows.div_ceil(SAMPLE_STRIDE), &mut random::stream(0, 0));
        let sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
        let patience = (tree_cost / cost::rows(dim, 1)) as usize;
        let (mut best, mut least_cost) = (None, WORTHWHILE * tree_cost);
        for grids in GRIDS {
            let mesh = Self::new(dim, space.metric.p(), radius, failure, grids);
            if cost::grids(dim, grids) >= least_cost || grids * rows > u32::MAX as usize {
                break;
            }
            if !(mesh.side.is_finite() && largest_coordinate / mesh.side * CELL_UNITS < MOST_UNITS)
            {
                continue;
            }
            let mut cost = cost::grids(dim, grids);
            let trial = Self { grids: TRIAL_GRIDS, ..mesh };
            let trial = Grids::new(space, trial, &mut random::stream(0, 1));
            let keys = &|rows: &[u32]| trial.keys(space, rows.iter().map(|&row| space.row(row)));
            for load in loads(&sample, keys, work)? {
                let entries = (load * SAMPLE_STRIDE * grids) as f64;
                cost += (entries * cost::rows(dim, 1)).min(2.0 * tree_cost)
                    / (sample.len() * TRIAL_GRIDS) as f64;
            }
            if cost < least_cost {
                (best, least_cost) = (Some(Self { patience: 8 * grids + patience, ..mesh }), cost);
            }
        }
        Ok(best)
    }

    pub fn bytes(self, rows: usize, dim: usize) -> usize {
        bytes_for(self.grids, rows, dim)
    }
}

/// For each of these rows in each trial grid, how many of the others share its cell.
fn loads(rows: &[u32], keys: Keys, work: Work) -> Result<Vec<usize>> {
    let keys = work.map(rows.chunks(1024), |run| Ok(keys(run)))?.concat();
    let loads = work.map(0..TRIAL_GRIDS, |grid| {
        let mut keys: Vec<_> = keys[grid..].iter().step_by(TRIAL_GRIDS).copied().collect();
        keys.sort_unstable();
        let cells = keys.chunk_by(|a, b| a == b).map(<[u64]>::len);
        Ok(cells.flat_map(|len| std::iter::repeat_n(len - 1, len)).collect::<Vec<_>>())
    })?;
    Ok(loads.concat())
}

fn bytes_for(grids: usize, rows: usize, dim: usize) -> usize {
    Buckets::bytes_for(rows, grids) + dim * (size_of::<f64>() + grids * size_of::<u32>())
}

impl Grids {
    fn new<T: Scalar>(space: Space<T>, mesh: Mesh, rng: &mut Rng) -> Self {
        let mut scales = vec![CELL_UNITS / mesh.side; space.points.dim()];
        space.metric.apply_scales(&mut scales);
        let shifts: Vec<u32> = (0..mesh.grids * scales.len()).map(|_| rng.random()).collect();
        Self { scales: scales.into(), shifts: shifts.into() }
    }

    fn len(&self) -> usize {
        self.shifts.len() / self.scales.len()
    }

    /// Each point's key in each grid.
    fn keys<'a, T: Scalar>(
        &self,
        space: Space<T>,
        points: impl ExactSizeIterator<Item = &'a [T]>,
    ) -> Vec<u64> {
        let (scales, shifts) = (&*self.scales, &*self.shifts);
        let (mut keys, mut units) = (vec![0; points.len() * self.len()], vec![0; scales.len()]);
        for (keys, point) in keys.chunks_exact_mut(self.len()).zip(points) {
            cell_keys(space.metric.backend(), point, scales, shifts, &mut units, keys);
        }
        keys
    }
}

impl Net {
    pub fn build<T: Scalar>(
        space: Space<T>,
        mesh: Mesh,
        rng: &mut Rng,
        work: Work,
    ) -> Result<Self> {
        let grids = Grids::new(space, mesh, rng);
        let rows = Vec::from_iter(0..space.points.len() as u32);
        work.begin("grids", rows.len() * mesh.grids);
        let tables = Buckets::fill(&rows, mesh.grids, work, &|run| {
            let keys = grids.keys(space, run.iter().map(|&row| space.row(row)));
            (0..mesh.grids)
                .flat_map(|grid| keys[grid..].iter().step_by(mesh.grids).copied())
                .collect()
        })?;
        Ok(Self { grids, cells: Stack::new(tables)?, patience: mesh.patience })
    }

    pub fn grids(&self) -> usize {
        self.grids.len()
    }

    /// Gives `visit` each point's number and the distinct rows of its cells, unless they are too
    /// many. The points go through each step together, so that their cache misses overlap.
    pub fn catch<'a, T: Scalar>(
        &self,
        space: Space<T>,
        points: impl ExactSizeIterator<Item = &'a [T]>,
        mut visit: impl FnMut(usize, Option<&[u32]>) -> Result<()>,
    ) -> Result<()> {
        let (keys, cells) = (self.grids.keys(space, points), self.cells.view());
        let place = |(key, grid)| self.cells.place(grid, key);
        let places: Vec<_> = keys.into_iter().zip((0..self.grids()).cycle()).map(place).collect();
        places.iter().for_each(|&place| cells.fetch_start(place));
        places.iter().for_each(|&place| cells.fetch_entries(place));
        let (mut rows, mut caught) = (Vec::with_capacity(places.len()), Vec::with_capacity(64));
        let mut lists = Vec::with_capacity(places.len() / self.grids());
        for places in places.chunks_exact(self.grids()) {
            caught.clear();
            for &place in places {
                caught.extend(cells.get(place).take(self.patience - caught.len()));
            }
            if caught.len() == self.patience {
                lists.push(None);
                continue;
            }
            caught.sort_unstable();
            caught.dedup();
            let is_sound = caught.last().is_none_or(|&row| (row as usize) < space.points.len());
            ensure(is_sound, "a cell holds a row that does not exist")?;
            caught.first().inspect(|&&row| prefetch(space.row(row)));
            lists.push(Some(rows.len()..rows.len() + caught.len()));
            rows.extend_from_slice(&caught);
        }
        lists
            .into_iter()
            .enumerate()
            .try_for_each(|(at, list)| visit(at, list.map(|list| &rows[list])))
    }

    /// The rows of a point's cells, with repeats, and no more than a query would read.
    pub fn cell_mates<T: Scalar>(&self, space: Space<T>, point: &[T]) -> impl Iterator<Item = u32> {
        let keys = self.grids.keys(space, [point].into_iter()).into_iter().enumerate();
        keys.flat_map(|(grid, key)| self.cells.view().get(self.cells.place(grid, key)))
            .take(self.patience)
    }

    pub fn bytes(&self, rows: usize) -> usize {
        bytes_for(self.grids(), rows, self.grids.scales.len())
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"NETS", &[self.grids() as u64, self.patience as u64]);
        file.array(b"NSCL", &self.grids.scales);
        file.array(b"NSHF", &self.grids.shifts);
        self.cells.write(file);
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Self> {
        let [grids, patience] = file.words(b"NETS")?;
        ensure(grids > 0, "a net has no grid")?;
        let scales = file.shaped(b"NSCL", &[dim])?;
        let shifts = file.shaped(b"NSHF", &[grids as usize, dim])?;
        let cells = Stack::read(file, grids as usize, rows)?;
        Ok(Self { grids: Grids { scales, shifts }, cells, patience: patience as usize })
    }
}
