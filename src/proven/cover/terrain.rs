//! What carving a cover needs of a set of points: distances, and the ball about a centre.

use crate::error::Result;
use crate::metric::{Scalar, TOLERANCE};
use crate::parallel::Work;
use crate::proven::norm::Norm;
use crate::row_set::RowSet;
use crate::search::{Goal, Query, Space};
use crate::tree::Forest;

/// Points and their distances from a centre.
pub(crate) type Ball = Vec<(u32, f64)>;

/// The points that a cover is carved from.
pub(crate) trait Terrain: Sync {
    fn len(&self) -> usize;

    /// For each centre, the points of `among` within `reach`, with distances that are within
    /// [`TOLERANCE`] of the truth.
    fn balls(&self, centers: &[u32], reach: f64, among: &RowSet, work: Work) -> Result<Vec<Ball>>;

    fn precise_distance(&self, a: u32, b: u32) -> f64;
}

/// Rows in l_p, whose tree spares most of the n^2 distances.
pub(crate) struct WithTree<'a, T> {
    pub space: Space<'a, T>,
    pub forest: &'a Forest<T>,
}

impl<T: Scalar> Terrain for WithTree<'_, T> {
    fn len(&self) -> usize {
        self.space.points.len()
    }

    fn balls(&self, centers: &[u32], reach: f64, among: &RowSet, work: Work) -> Result<Vec<Ball>> {
        let space = Space { admitted: Some(among), ..self.space };
        let centers: Vec<_> = centers.iter().map(|&center| Query::new(space.row(center))).collect();
        work.map(self.forest.search(space, &centers, Goal::within(reach), work)?, |found| {
            Ok(found.hits.iter().map(|hit| (hit.row, hit.distance.value())).collect())
        })
    }

    fn precise_distance(&self, a: u32, b: u32) -> f64 {
        self.space.metric.precise_distance(self.space.row(a), self.space.row(b))
    }
}

/// Points in any norm, with a tree in the norm's [start](Norm::start).
pub(crate) struct Normed<'a> {
    pub norm: &'a dyn Norm,
    pub tree: WithTree<'a, f64>,
}

impl Terrain for Normed<'_> {
    fn len(&self) -> usize {
        self.tree.len()
    }

    fn balls(&self, centers: &[u32], reach: f64, among: &RowSet, work: Work) -> Result<Vec<Ball>> {
        let stretch = self.norm.start().stretch;
        if stretch == 1.0 {
            return self.tree.balls(centers, reach, among, work);
        }
        let wider = self.tree.balls(centers, reach * stretch * (1.0 + TOLERANCE), among, work)?;
        work.map(centers.iter().zip(wider), |(&center, rows)| {
            let measured = rows.iter().map(|&(row, _)| (row, self.precise_distance(center, row)));
            Ok(measured.filter(|&(_, distance)| distance <= reach).collect())
        })
    }

    fn precise_distance(&self, a: u32, b: u32) -> f64 {
        self.norm.distance(self.tree.space.row(a), self.tree.space.row(b))
    }
}
