//! p-stable locality-sensitive hashing for l_2, where the recursion ends.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::buckets::Buckets;
use super::sizing::{Size, collision_probability};
use crate::buffer::Buffer;
use crate::error::{Result, require, require_positive};
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Metric, Scalar, widen};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::Points;
use crate::proven::mapped_rows::MappedRows;
use crate::proven::settings::{Budget, check_failure};
use crate::random::{self, Rng};
use crate::search::Space;

/// Beyond this many radii from the origin, rounding would move points between buckets.
const MAX_SPREAD: f64 = 1e11;
/// Images hashed together, few enough to stay in the first-level cache.
const RUN_BYTES: usize = 16 << 10;

/// Gaussian directions g and uniform offsets b for the hashes round(g.x / w + b).
pub(crate) struct Projections {
    dim: usize,
    directions: Buffer<f64>,
    offsets: Buffer<f64>,
    metric: Metric<f64>,
}

impl Projections {
    pub fn new(count: usize, dim: usize, rng: &mut Rng) -> Result<Self> {
        let directions =
            (0..count * dim).map(|_| rng.sample(StandardNormal)).collect::<Vec<_>>().into();
        let offsets = (0..count).map(|_| rng.random()).collect::<Vec<_>>().into();
        Ok(Self { dim, directions, offsets, metric: Metric::new(2.0)? })
    }

    pub fn bytes_for(count: usize, dim: usize) -> usize {
        count.saturating_mul((dim + 1) * size_of::<f64>())
    }

    /// Mixes the point's bucket along one direction into a key.
    fn extend_key(&self, key: u64, projection: usize, point: &[f64], width: f64) -> u64 {
        let height = self.metric.dot(point, &self.directions[projection * self.dim..][..self.dim]);
        // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
        let bucket =
            (height / width + self.offsets[projection] + 6_755_399_441_055_744.0).to_bits();
        (key.rotate_left(23) ^ bucket).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    pub fn bytes(&self) -> usize {
        Self::bytes_for(self.offsets.len(), self.dim)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"POFF", &self.offsets);
        file.array(b"PDIR", &self.directions);
    }

    pub fn read(file: &mut Reader, dim: usize) -> Result<Self> {
        let offsets = file.array(b"POFF")?;
        let directions = file.shaped(b"PDIR", &[offsets.len(), dim])?;
        Ok(Self { dim, directions, offsets, metric: Metric::new(2.0)? })
    }
}

/// Hash tables in which each row within a radius of a query, in l_2, shares a bucket with it,
/// except with a chosen probability.
///
/// ```
/// use lpann::{Execution, Lsh, Points};
///
/// let line: Vec<f64> = (0..1000).map(|i| f64::from(i) * 10.0).collect();
/// let lsh = Lsh::new(Points::new(&line, 1)?, 1.0, 2.0, 1e-6, 0, Execution::new())?;
/// let candidates = lsh.candidates(&[420.5])?;
/// assert!(candidates.contains(&42) && candidates.len() < 100);
/// # Ok::<(), lpann::Error>(())
/// ```
pub struct Lsh {
    /// Its width is in the points' own unit, not in radii.
    size: Size,
    projections: Arc<Projections>,
    buckets: Vec<Buckets>,
}

impl Lsh {
    /// Builds tables that miss a row within `radius` with probability at most `failure`, and each
    /// return on average at most one row beyond `factor * radius`, on any data. That takes about
    /// n^rho ln(1 / failure) tables, where rho is 0.45 at factor 2 and 0.21 at factor 4.
    pub fn new<T: Scalar>(
        points: Points<T>,
        radius: f64,
        factor: f64,
        failure: f64,
        seed: u64,
        execution: Execution,
    ) -> Result<Self> {
        require_positive("radius", radius)?;
        require(factor > 1.0 && factor.is_finite(), "factor", "finite and above 1", factor)?;
        check_failure(failure)?;
        let (rows, dim) = (points.len(), points.dim());
        points.check("points", dim)?;
        let largest = points.values().iter().fold(0.0, |largest, x| x.wide().abs().max(largest));
        let least = largest * (dim as f64).sqrt() / MAX_SPREAD;
        let expected = format_args!("at least {least:e} for these points");
        require(radius >= least, "radius", expected, radius)?;
        let size = Size::worst_case(rows, factor, failure);
        let bytes = Buckets::bytes_for(rows, size.tables);
        Budget::new(None)
            .charge(bytes.saturating_add(Projections::bytes_for(size.projections(), dim)))?;
        let projections = Projections::new(size.projections(), dim, &mut random::stream(seed, 0))?;
        execution.run(is_brief(&[rows, dim, size.projections()]), |work| {
            work.begin("tables", rows * size.tables);
            let rows: Vec<u32> = (0..rows as u32).collect();
            let metric = Metric::new(2.0)?;
            let space = Space::new(points, &metric);
            Self::build(&MappedRows::new(&space), &rows, radius, size, Arc::new(projections), work)
        })
    }

    pub(crate) fn build(
        mapped: &MappedRows,
        rows: &[u32],
        radius: f64,
        size: Size,
        projections: Arc<Projections>,
        work: Work,
    ) -> Result<Self> {
        let size = Size { width: size.width * radius, ..size };
        let dim = mapped.dim();
        let run_rows = (RUN_BYTES / (dim * size_of::<f64>())).max(4);
        let buckets = Buckets::fill(rows, size.tables, work, &|rows| {
            let mut keys = vec![0; rows.len() * size.tables];
            for (number, run) in rows.chunks(run_rows).enumerate() {
                let images = mapped.images(run);
                for projection in 0..size.projections() {
                    let keys =
                        &mut keys[projection / size.hashes * rows.len() + number * run_rows..];
                    for (key, image) in keys.iter_mut().zip(images.chunks_exact(dim)) {
                        *key = projections.extend_key(*key, projection, image, size.width);
                    }
                }
            }
            keys
        })?;
        Ok(Self { size, projections, buckets })
    }

    /// The rows that share a bucket with the query in some table, ascending.
    pub fn candidates<T: Scalar>(&self, query: &[T]) -> Result<Vec<u32>> {
        Points::new(query, query.len())?.check("query", self.projections.dim)?;
        let query = widen(query);
        let mut rows: Vec<u32> = self.collisions(&query).collect();
        rows.sort_unstable();
        rows.dedup();
        Ok(rows)
    }

    /// The probability, over the seed, that a row at this distance from a query is a candidate.
    pub fn candidate_probability(&self, distance: f64) -> f64 {
        let in_one =
            collision_probability(self.size.width / distance).powi(self.size.hashes as i32);
        -(self.size.tables as f64 * (-in_one).ln_1p()).exp_m1()
    }

    /// The number of tables.
    pub fn tables(&self) -> usize {
        self.size.tables
    }

    #[cfg(test)]
    pub(crate) fn keep_tables(&mut self, tables: usize) {
        self.buckets.truncate(tables);
    }

    /// The number of hashes in all the tables together.
    pub(crate) fn hashes(&self) -> usize {
        self.size.projections()
    }

    /// The query's buckets one after another, each table hashed only when it is reached.
    pub(crate) fn collisions(&self, query: &[f64]) -> impl Iterator<Item = u32> {
        self.buckets.iter().enumerate().flat_map(move |(table, buckets)| {
            let hashes = table * self.size.hashes..(table + 1) * self.size.hashes;
            buckets.get(hashes.fold(0, |key, hash| {
                self.projections.extend_key(key, hash, query, self.size.width)
            }))
        })
    }

    /// `shared` holds this structure's projections, which are written elsewhere.
    pub(crate) fn write<'a>(&'a self, shared: &[Arc<Projections>], file: &mut Writer<'a>) {
        let number =
            shared.iter().take_while(|other| !Arc::ptr_eq(other, &self.projections)).count();
        let [number, hashes, tables] =
            [number, self.size.hashes, self.size.tables].map(|count| count as u64);
        file.words(b"LSHT", &[number, self.size.width.to_bits(), hashes, tables]);
        self.buckets.iter().for_each(|buckets| buckets.write(file));
    }

    pub(crate) fn read(
        file: &mut Reader,
        shared: &[Arc<Projections>],
        rows: usize,
    ) -> Result<Self> {
        let [number, width, hashes, tables] = file.words(b"LSHT")?;
        let suffices = |projections: &Arc<Projections>| {
            hashes.saturating_mul(tables) <= projections.offsets.len() as u64
        };
        let has_projections = number < shared.len() as u64 && suffices(&shared[number as usize]);
        ensure(has_projections, "tables lack their projections")?;
        let (width, buckets) = (f64::from_bits(width), Buckets::read_all(file, tables, rows)?);
        let size = Size { width, hashes: hashes as usize, tables: buckets.len() };
        Ok(Self { size, projections: shared[number as usize].clone(), buckets })
    }
}
