//! Building a cover of a set of points: a sparse one, or one ball for each point.

use super::clusters::{Draft, Extent, SparseCover};
use super::terrain::Terrain;
use crate::error::Result;
use crate::metric::TOLERANCE;
use crate::parallel::Work;
use crate::proven::settings::Budget;
use crate::random;
use crate::row_set::RowSet;

const HOMELESS: u32 = u32::MAX;
/// Limits on the centres tried at once, and on the rows around them held at once.
const MAX_BATCH: usize = 4096;
const MAX_BATCH_ROWS: usize = 1 << 22;
/// At worst the tree scans every row to find a region, and this many cost one pass over a row.
const SCANNED_PER_PASS: usize = 32;

/// Builds a cover by region growing (Awerbuch and Peleg).
///
/// Around a point with no home, let Y_j be the live points within 2j radii. The first Y_j with
/// |Y_j| <= n^(1/beta) |Y_(j-1)| becomes a cluster and the home of the homeless within 2j - 1
/// radii, and Y_(j-1) dies. Whatever is within a radius of the dead has a home, so a homeless
/// point's ball is always wholly alive; and each point dies once, which bounds the sparsity.
pub(crate) struct Carver<'a> {
    pub terrain: &'a dyn Terrain,
    pub radius: f64,
    pub beta: u32,
    pub budget: &'a Budget,
    pub work: Work<'a>,
}

/// The points that were alive within `2 * rings` radii of a centre, nearest first.
struct Region {
    center: u32,
    rings: u32,
    points: Vec<Nearby>,
}

struct Nearby {
    row: u32,
    /// The distance in radii, rounded up.
    band: u32,
    distance: f64,
}

impl Carver<'_> {
    /// Regions are explored in parallel batches and committed in order, each against the points
    /// alive at its turn. So the cover is the sequential one, whatever the batch size.
    pub fn carve(&self) -> Result<SparseCover> {
        let rows = self.terrain.len();
        self.work.begin("cover", rows);
        self.budget.charge(SparseCover::bytes_for(0, rows))?;
        let mut cover = Draft {
            starts: vec![0],
            members: Vec::new(),
            centers: Vec::new(),
            extents: Vec::new(),
            home: vec![HOMELESS; rows],
        };
        let mut alive = RowSet::full(rows);
        // In a scattered order, the centres of one batch seldom give each other a home.
        let mut order = random::shuffled(rows, &mut random::stream(0, 0)).into_iter();
        let mut batch = self.work.threads();
        loop {
            let homeless = order.by_ref().filter(|&row| cover.home[row as usize] == HOMELESS);
            let unexplored = |center| Region { center, rings: 0, points: Vec::new() };
            let mut regions: Vec<Region> = homeless.take(batch).map(unexplored).collect();
            if regions.is_empty() {
                return self.tidy(cover);
            }
            self.explore(&mut regions, &alive)?;
            let held: usize = regions.iter().map(|region| region.points.len()).sum();
            let mut wasted = 0;
            for mut region in regions {
                if cover.home[region.center as usize] != HOMELESS {
                    wasted += region.points.len();
                    continue;
                }
                region.points.retain(|point| alive.contains(point.row));
                self.explore(std::slice::from_mut(&mut region), &alive)?;
                self.commit(&region, &mut cover, &mut alive)?;
            }
            let grow = 8 * wasted <= held && 2 * held <= MAX_BATCH_ROWS;
            batch =
                if grow { (2 * batch).min(MAX_BATCH) } else { batch / 2 }.max(self.work.threads());
        }
    }

    /// A little over the radius, so that rounding cannot cut a ball.
    fn unit(&self) -> f64 {
        self.radius * (1.0 + 1e-13 * f64::from(self.beta))
    }

    /// The first j at which the region stops growing fast, if it has been explored that far.
    fn last_ring(&self, region: &Region) -> Option<u32> {
        let growth = (self.terrain.len() as f64).powf(1.0 / f64::from(self.beta));
        let size = |ring: u32| region.points.partition_point(|point| point.band <= 2 * ring) as f64;
        (1..=region.rings).find(|&ring| ring == self.beta || size(ring) <= growth * size(ring - 1))
    }

    /// Widens each region until it has a last ring.
    fn explore(&self, regions: &mut [Region], alive: &RowSet) -> Result<()> {
        for rings in 1..=self.beta {
            let needs_more =
                |region: &&mut Region| region.rings < rings && self.last_ring(region).is_none();
            let growing: Vec<&mut Region> = regions.iter_mut().filter(needs_more).collect();
            if growing.is_empty() {
                continue;
            }
            let centers: Vec<u32> = growing.iter().map(|region| region.center).collect();
            let reach = f64::from(2 * rings) * self.unit() * (1.0 + TOLERANCE);
            let found = self.terrain.balls(&centers, reach, alive, self.work.quiet())?;
            self.work.for_each(growing.into_iter().zip(found), |(region, found)| {
                let nearby = |(row, distance)| self.locate(region.center, row, distance);
                region.points = found.into_iter().map(nearby).collect();
                region.points.sort_by_key(|point| point.band);
                region.rings = rings;
                Ok(())
            })?;
        }
        Ok(())
    }

    fn locate(&self, center: u32, row: u32, mut distance: f64) -> Nearby {
        // The proof needs the triangle inequality to hold between bands, so `f32` is not enough
        // for a point on the edge of one.
        let radii = distance / self.unit();
        let [inner, outer] = [-TOLERANCE, TOLERANCE].map(|error| (radii * (1.0 + error)) as u64);
        if inner != outer {
            distance = self.terrain.precise_distance(center, row);
        }
        let band = ((distance / self.unit()).ceil() as u32).max(u32::from(distance > 0.0));
        Nearby { row, band, distance }
    }

    fn commit(&self, region: &Region, cover: &mut Draft, alive: &mut RowSet) -> Result<()> {
        let edge = 2 * self.last_ring(region).unwrap_or(self.beta);
        let members = &region.points[..region.points.partition_point(|point| point.band <= edge)];
        self.budget.charge(SparseCover::bytes_for(1, members.len()))?;
        self.budget.spend(self.terrain.len() / SCANNED_PER_PASS + 2 * members.len())?;
        let (cluster, mut housed, mut farthest) = (cover.centers.len() as u32, 0, 0.0_f64);
        for point in members {
            let row = point.row as usize;
            if point.band < edge && cover.home[row] == HOMELESS {
                cover.home[row] = cluster;
                housed += 1;
            }
            alive.set(point.row, point.band > edge - 2);
            farthest = farthest.max(point.distance);
        }
        cover.members.extend(members.iter().map(|point| point.row));
        cover.starts.push(cover.members.len() as u64);
        cover.centers.push(region.center);
        cover.extents.push(Extent { members: farthest, balls: f64::from(edge) * self.unit() });
        self.work.advance(housed);
        Ok(())
    }

    fn tidy(&self, mut cover: Draft) -> Result<SparseCover> {
        cover.members.shrink_to_fit();
        let mut rest = &mut cover.members[..];
        let clusters = cover
            .starts
            .windows(2)
            .filter_map(|ends| rest.split_off_mut(..(ends[1] - ends[0]) as usize));
        self.work.for_each(clusters.filter(|cluster| cluster.len() > 1), |cluster| {
            cluster.sort_unstable();
            Ok(())
        })?;
        Ok(cover.into())
    }
}

/// Balls found at a time. A cover that cannot fit is refused within one batch of the limit.
const BALLS_AT_ONCE: usize = 64;

/// The cover of the earlier schemes: each point's own ball.
pub(crate) fn balls(
    terrain: &dyn Terrain,
    radius: f64,
    budget: &Budget,
    work: Work,
) -> Result<SparseCover> {
    let centers = Vec::from_iter(0..terrain.len() as u32);
    let everything = RowSet::full(terrain.len());
    let (mut starts, mut members, mut extents) = (vec![0], Vec::new(), Vec::new());
    budget.charge(SparseCover::bytes_for(centers.len(), centers.len()))?;
    work.begin("cover", centers.len());
    // Scattered, so that the first batch predicts the whole.
    let sample: Vec<u32> =
        centers.iter().copied().step_by(centers.len().div_ceil(BALLS_AT_ONCE)).collect();
    let sampled: usize =
        terrain.balls(&sample, radius, &everything, work.quiet())?.iter().map(Vec::len).sum();
    budget.foresee(SparseCover::bytes_for(0, sampled / sample.len() * centers.len() / 2))?;
    for batch in centers.chunks(BALLS_AT_ONCE) {
        for ball in terrain.balls(batch, radius, &everything, work.quiet())? {
            budget.charge(SparseCover::bytes_for(0, ball.len()))?;
            let first = members.len();
            members.extend(ball.iter().map(|&(row, _)| row));
            members[first..].sort_unstable();
            starts.push(members.len() as u64);
            let farthest = ball.iter().map(|&(_, distance)| distance).fold(0.0, f64::max);
            extents.push(Extent { members: farthest, balls: radius });
        }
        work.advance(batch.len());
    }
    Ok(Draft { starts, members, home: centers.clone(), centers, extents }.into())
}
