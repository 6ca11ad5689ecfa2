//! The sparse cover: few clusters of small radius, one of which holds each point's whole ball.

use super::carve::Carver;
use super::clusters::SparseCover;
use super::terrain::{Ball, Terrain, WithTree};
use crate::error::{Result, require, require_positive};
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{MAX_ROWS, Points};
use crate::proven::settings::{Budget, check_beta};
use crate::row_set::RowSet;
use crate::search::Space;
use crate::tree::Forest;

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
        let terrain = &WithTree { space, forest: &Forest::build(space, work)? };
        Carver { terrain, radius, beta, budget: &Budget::new(None), work }.carve()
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
    let size = space.size();
    require(size <= MAX_ROWS, "the number of points", format_args!("at most {MAX_ROWS}"), size)?;
    execution.run(false, |work| {
        Carver { terrain: &Opaque(space), radius, beta, budget: &Budget::new(None), work }.carve()
    })
}

/// A space that offers nothing but its distances.
struct Opaque<'a>(&'a dyn MetricSpace);

impl Terrain for Opaque<'_> {
    fn len(&self) -> usize {
        self.0.size()
    }

    fn balls(&self, centers: &[u32], reach: f64, among: &RowSet, work: Work) -> Result<Vec<Ball>> {
        work.map(centers, |&center| {
            let mut near = Vec::new();
            for point in among.iter() {
                let distance = self.precise_distance(center, point);
                let received = format_args!("{distance} from {center} to {point}");
                require(distance >= 0.0, "a distance", "at least 0", received)?;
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
