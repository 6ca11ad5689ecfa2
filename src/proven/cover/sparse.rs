//! The sparse cover: few clusters of small radius, one of which holds each point's whole ball.

use super::carve::{Carver, Terrain};
use crate::buffer::Buffer;
use crate::error::{Result, require, require_positive};
use crate::exact::{Forest, Space};
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{MAX_ROWS, Points};
use crate::proven::budget::Budget;
use crate::row_set::RowSet;

const MAX_BETA: u32 = 64;

/// Overlapping clusters of rows. See [`sparse_cover`].
#[derive(Debug)]
pub struct SparseCover {
    starts: Buffer<u64>,
    members: Buffer<u32>,
    centers: Buffer<u32>,
    pub(crate) extents: Buffer<Extent>,
    home: Buffer<u32>,
}

/// A cover that is still being carved.
pub(crate) struct Draft {
    pub starts: Vec<u64>,
    pub members: Vec<u32>,
    pub centers: Vec<u32>,
    pub extents: Vec<Extent>,
    pub home: Vec<u32>,
}

impl From<Draft> for SparseCover {
    fn from(Draft { starts, members, centers, extents, home }: Draft) -> Self {
        Self {
            starts: starts.into(),
            members: members.into(),
            centers: centers.into(),
            extents: extents.into(),
            home: home.into(),
        }
    }
}

/// How far a cluster reaches from its centre.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Extent {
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
        let space = Space::new(points, &metric);
        let forest = &Forest::build(space, work)?;
        Carver { terrain: &(space, forest), radius, beta, budget: &Budget::new(None), work }.carve()
    })
}

/// Numbered points, and a distance between them that is symmetric and obeys the triangle
/// inequality.
pub trait MetricSpace: Sync {
    /// The number of points.
    fn size(&self) -> usize;

    /// The distance between two different points.
    fn distance(&self, a: usize, b: usize) -> f64;
}

/// A [`sparse_cover`] of any metric space. It takes up to `beta` distances for each cluster and point.
///
/// ```
/// use lpann::{Execution, MetricSpace, sparse_cover_of};
///
/// struct Words(&'static [&'static str]);
///
/// impl MetricSpace for Words {
///     fn size(&self) -> usize {
///         self.0.len()
///     }
///
///     /// The edit distance.
///     fn distance(&self, a: usize, b: usize) -> f64 {
///         let mut costs: Vec<usize> = (0..=self.0[b].len()).collect();
///         for (i, x) in self.0[a].bytes().enumerate() {
///             let mut diagonal = std::mem::replace(&mut costs[0], i + 1);
///             for (j, y) in self.0[b].bytes().enumerate() {
///                 let cost = (diagonal + usize::from(x != y)).min(costs[j].min(costs[j + 1]) + 1);
///                 diagonal = std::mem::replace(&mut costs[j + 1], cost);
///             }
///         }
///         costs[self.0[b].len()] as f64
///     }
/// }
///
/// let words = Words(&["cover", "hover", "neighbour", "neighbor", "lover"]);
/// let cover = sparse_cover_of(&words, 1.0, 2, Execution::new())?;
/// assert_eq!(cover.cluster(cover.home()[0] as usize), [0, 1, 4]);
/// assert_eq!(cover.cluster(cover.home()[2] as usize), [2, 3]);
/// # Ok::<(), lpann::Error>(())
/// ```
pub fn sparse_cover_of(
    space: &impl MetricSpace,
    radius: f64,
    beta: u32,
    execution: Execution,
) -> Result<SparseCover> {
    require_positive("radius", radius)?;
    check_beta(beta)?;
    require(
        space.size() <= MAX_ROWS,
        "the number of points",
        format_args!("at most {MAX_ROWS}"),
        space.size(),
    )?;
    execution.run(false, |work| {
        Carver { terrain: &Opaque(space), radius, beta, budget: &Budget::new(None), work }.carve()
    })
}

/// A space that offers nothing but its distances.
struct Opaque<'a, M>(&'a M);

impl<M: MetricSpace> Terrain for Opaque<'_, M> {
    fn len(&self) -> usize {
        self.0.size()
    }

    fn around(
        &self,
        centers: &[u32],
        reach: f64,
        among: &RowSet,
        work: Work,
    ) -> Result<Vec<Vec<(u32, f64)>>> {
        work.map(centers, |&center| {
            let mut near = Vec::new();
            for point in among.iter() {
                let distance = self.precise_distance(center, point);
                require(
                    distance >= 0.0,
                    "a distance",
                    "at least 0",
                    format_args!("{distance} from {center} to {point}"),
                )?;
                near.extend((distance <= reach).then_some((point, distance)));
                work.check()?;
            }
            Ok(near)
        })
    }

    fn precise_distance(&self, a: u32, b: u32) -> f64 {
        if a == b { 0.0 } else { self.0.distance(a as usize, b as usize) }
    }
}

pub(crate) fn check_beta(beta: u32) -> Result<()> {
    require((1..=MAX_BETA).contains(&beta), "beta", format_args!("from 1 to {MAX_BETA}"), beta)
}

impl SparseCover {
    /// One cluster that is everybody's home.
    pub(crate) fn whole(members: &[u32], center: u32, radius: f64) -> Self {
        Self::from(Draft {
            starts: vec![0, members.len() as u64],
            members: members.to_vec(),
            centers: vec![center],
            extents: vec![Extent { members: radius, balls: f64::INFINITY }],
            home: vec![0; members.len()],
        })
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
        &self.members[self.starts[cluster] as usize..self.starts[cluster + 1] as usize]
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
    pub(crate) fn relabel(&mut self, rows: &[u32]) {
        self.members.iter_mut().chain(&mut *self.centers).for_each(|at| *at = rows[*at as usize]);
    }

    pub(crate) fn bytes_for(clusters: usize, ids: usize) -> usize {
        clusters * (size_of::<usize>() + size_of::<u32>() + size_of::<Extent>())
            + ids * size_of::<u32>()
    }

    pub(crate) fn bytes(&self) -> usize {
        Self::bytes_for(self.centers.len(), self.members.len() + self.home.len())
    }

    pub(crate) fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"CCEN", &self.centers);
        file.array(b"CSTA", &self.starts);
        file.array(b"CMEM", &self.members);
        file.array(b"CEXT", &self.extents);
        file.array(b"CHOM", &self.home);
    }

    pub(crate) fn read(file: &mut Reader, rows: usize) -> Result<Self> {
        let centers = file.array(b"CCEN")?;
        let clusters = centers.len();
        let (starts, members) = (file.shaped(b"CSTA", &[clusters + 1])?, file.array(b"CMEM")?);
        let (extents, home) =
            (file.shaped(b"CEXT", &[clusters])?, file.shaped::<u32>(b"CHOM", &[rows])?);
        ensure(
            clusters > 0 && starts.is_sorted() && starts[clusters] == members.len() as u64,
            "a cover's clusters are out of order",
        )?;
        ensure(home.iter().all(|&home| (home as usize) < clusters), "a home is not a cluster")?;
        Ok(Self { starts, members, centers, extents, home })
    }
}
