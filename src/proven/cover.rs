//! The sparse cover: few clusters of small radius, one of which holds each point's whole ball.

use super::budget::Budget;
use crate::error::{Result, require, require_positive};
use crate::exact::{Goal, Space, Tree};
use crate::metric::{Metric, Scalar, TOLERANCE};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::Points;
use crate::random;

const MAX_BETA: u32 = 64;
const HOMELESS: u32 = u32::MAX;
/// Limits on the centres tried at once, and on the rows around them held at once.
const MAX_BATCH: usize = 4096;
const MAX_BATCH_ROWS: usize = 1 << 22;

/// Overlapping clusters of rows. See [`sparse_cover`].
#[derive(Clone, Debug)]
pub struct SparseCover {
    starts: Vec<usize>,
    members: Vec<u32>,
    centers: Vec<u32>,
    pub(super) extents: Vec<Extent>,
    home: Vec<u32>,
}

/// How far a cluster reaches from its centre.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    /// To its farthest member.
    pub members: f64,
    /// To the edge of the ball of any point that has its home here.
    pub balls: f64,
}

/// Covers n points with clusters such that
///
/// - all points within `radius` of a point lie in that point's home cluster;
/// - all of a cluster lies within `2 * beta * radius` of its centre;
/// - the clusters' sizes add up to at most n^(1 + 1/beta).
///
/// It rests on the triangle inequality, so it needs p >= 1.
///
/// ```
/// use lpann::{Execution, Points, sparse_cover};
///
/// let points = Points::new(&[0.0, 1.0, 50.0, 50.5], 1)?;
/// let cover = sparse_cover(points, 1.0, 4.0, 2, Execution::new())?;
/// assert_eq!(cover.cluster(cover.home()[0] as usize), [0, 1]);
/// assert_eq!(cover.cluster(cover.home()[3] as usize), [2, 3]);
/// # Ok::<(), lpann::Error>(())
/// ```
pub fn sparse_cover<T: Scalar>(
    points: Points<T>,
    radius: f64,
    p: f64,
    beta: u32,
    execution: Execution,
) -> Result<SparseCover> {
    require(p >= 1.0, "p", "from 1 to inf for a cover", p)?;
    require_positive("radius", radius)?;
    check_beta(beta)?;
    points.check("data", points.dim())?;
    let metric = Metric::new(p)?;
    execution.run(is_brief(&[points.len(), points.len(), points.dim()]), |work| {
        let (space, tree) = (Space::new(points, &metric), &Tree::build(points, work)?);
        Carver { space, tree, radius, beta, budget: &Budget::new(None), work }.carve()
    })
}

pub(super) fn check_beta(beta: u32) -> Result<()> {
    require((1..=MAX_BETA).contains(&beta), "beta", format_args!("from 1 to {MAX_BETA}"), beta)
}

impl SparseCover {
    /// One cluster that is everybody's home.
    pub(super) fn whole(members: &[u32], center: u32, radius: f64) -> Self {
        Self {
            starts: vec![0, members.len()],
            members: members.to_vec(),
            centers: vec![center],
            extents: vec![Extent { members: radius, balls: f64::INFINITY }],
            home: vec![0; members.len()],
        }
    }

    /// Each cluster's centre.
    pub fn centers(&self) -> &[u32] {
        &self.centers
    }

    /// Each row's home cluster.
    pub fn home(&self) -> &[u32] {
        &self.home
    }

    /// A cluster's rows, ascending. Panics if there is no such cluster.
    pub fn cluster(&self, cluster: usize) -> &[u32] {
        &self.members[self.starts[cluster]..self.starts[cluster + 1]]
    }

    /// Every cluster's rows.
    pub fn clusters(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.centers.len()).map(|cluster| self.cluster(cluster))
    }

    /// The sum of the clusters' sizes.
    pub fn sparsity(&self) -> usize {
        self.members.len()
    }

    /// For a cover of a subset: replaces positions in `rows` by the rows themselves.
    pub(super) fn relabel(&mut self, rows: &[u32]) {
        self.members.iter_mut().chain(&mut self.centers).for_each(|at| *at = rows[*at as usize]);
    }

    pub(super) fn bytes_for(clusters: usize, ids: usize) -> usize {
        clusters * (size_of::<usize>() + size_of::<u32>() + size_of::<Extent>())
            + ids * size_of::<u32>()
    }

    pub(super) fn bytes(&self) -> usize {
        Self::bytes_for(self.centers.len(), self.members.len() + self.home.len())
    }
}

/// Builds a cover by region growing (Awerbuch and Peleg).
///
/// Around a point with no home, let Y_j be the live points within 2j radii. The first Y_j with
/// |Y_j| <= n^(1/beta) |Y_(j-1)| becomes a cluster and the home of the homeless within 2j - 1
/// radii, and Y_(j-1) dies. Whatever is within a radius of the dead has a home, so a homeless
/// point's ball is always wholly alive; and each point dies once, which bounds the sparsity.
pub(super) struct Carver<'a, T> {
    pub space: Space<'a, T>,
    pub tree: &'a Tree<T>,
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

impl<T: Scalar> Carver<'_, T> {
    /// Regions are explored in parallel batches and committed in order, each against the points
    /// alive at its turn. So the cover is the sequential one, whatever the batch size.
    pub fn carve(&self) -> Result<SparseCover> {
        let rows = self.space.points.len();
        self.work.begin("cover", rows);
        self.budget.charge(SparseCover::bytes_for(0, rows))?;
        let mut cover = SparseCover {
            starts: vec![0],
            members: Vec::new(),
            centers: Vec::new(),
            extents: Vec::new(),
            home: vec![HOMELESS; rows],
        };
        let mut alive = vec![true; rows];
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
                region.points.retain(|point| alive[point.row as usize]);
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
        let growth = (self.space.points.len() as f64).powf(1.0 / f64::from(self.beta));
        let size = |ring: u32| region.points.partition_point(|point| point.band <= 2 * ring) as f64;
        (1..=region.rings).find(|&ring| ring == self.beta || size(ring) <= growth * size(ring - 1))
    }

    /// Widens each region until it has a last ring.
    fn explore(&self, regions: &mut [Region], alive: &[bool]) -> Result<()> {
        let space = Space { admitted: Some(alive), ..self.space };
        for rings in 1..=self.beta {
            let needs_more =
                |region: &&mut Region| region.rings < rings && self.last_ring(region).is_none();
            let growing: Vec<&mut Region> = regions.iter_mut().filter(needs_more).collect();
            if growing.is_empty() {
                continue;
            }
            let centers: Vec<&[T]> =
                growing.iter().map(|region| space.row(region.center)).collect();
            let reach = f64::from(2 * rings) * self.unit() * (1.0 + TOLERANCE);
            let found =
                self.tree.search(space, &centers, Goal::within(reach), self.work.quiet())?;
            self.work.for_each(growing.into_iter().zip(found), |(region, found)| {
                let nearby = |hit: &crate::exact::Hit| {
                    self.locate(region.center, hit.row, hit.distance.value())
                };
                region.points = found.hits.iter().map(nearby).collect();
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
            distance =
                self.space.metric.precise_distance(self.space.row(center), self.space.row(row));
        }
        let band = ((distance / self.unit()).ceil() as u32).max(u32::from(distance > 0.0));
        Nearby { row, band, distance }
    }

    fn commit(&self, region: &Region, cover: &mut SparseCover, alive: &mut [bool]) -> Result<()> {
        let edge = 2 * self.last_ring(region).unwrap_or(self.beta);
        let members = &region.points[..region.points.partition_point(|point| point.band <= edge)];
        self.budget.charge(SparseCover::bytes_for(1, members.len()))?;
        let (cluster, mut housed, mut farthest) = (cover.centers.len() as u32, 0, 0.0_f64);
        for point in members {
            let row = point.row as usize;
            if point.band < edge && cover.home[row] == HOMELESS {
                cover.home[row] = cluster;
                housed += 1;
            }
            alive[row] = point.band > edge - 2;
            farthest = farthest.max(point.distance);
        }
        cover.members.extend(members.iter().map(|point| point.row));
        cover.starts.push(cover.members.len());
        cover.centers.push(region.center);
        cover.extents.push(Extent { members: farthest, balls: f64::from(edge) * self.unit() });
        self.work.advance(housed);
        Ok(())
    }

    fn tidy(&self, mut cover: SparseCover) -> Result<SparseCover> {
        cover.members.shrink_to_fit();
        let mut rest = &mut cover.members[..];
        let clusters =
            cover.starts.windows(2).filter_map(|ends| rest.split_off_mut(..ends[1] - ends[0]));
        self.work.for_each(clusters.filter(|cluster| cluster.len() > 1), |cluster| {
            cluster.sort_unstable();
            Ok(())
        })?;
        Ok(cover)
    }
}
