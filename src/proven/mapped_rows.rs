//! The rows in `f64`, and their images under the Mazur maps of the clusters above a level.

use super::mazur::Localised;
use super::norm::MazurMap;
use crate::metric::Scalar;
use crate::random;
use crate::search::Space;

/// The stored rows, whatever their type.
pub(crate) trait Rows: Sync {
    fn len(&self) -> usize;

    fn dim(&self) -> usize;

    /// With any weights applied, so that plain norms can measure it.
    fn write(&self, row: u32, point: &mut [f64]);
}

impl<T: Scalar> Rows for Space<'_, T> {
    fn len(&self) -> usize {
        self.points.len()
    }

    fn dim(&self) -> usize {
        self.points.dim()
    }

    fn write(&self, row: u32, point: &mut [f64]) {
        write_plain(*self, self.row(row), point);
    }
}

fn write_plain<T: Scalar>(space: Space<T>, point: &[T], plain: &mut [f64]) {
    plain.iter_mut().zip(point).for_each(|(wide, x)| *wide = x.wide());
    space.metric.apply_scales(plain);
}

/// A query in the coordinates that [`Rows`] writes.
pub(crate) fn plain<T: Scalar>(space: Space<T>, query: &[T]) -> Vec<f64> {
    let mut plain = vec![0.0; query.len()];
    write_plain(space, query, &mut plain);
    plain
}

/// Some of the rows. It ignores the user's seed, so that plans are independent of hash functions.
pub(crate) fn sample(rows: &[u32], count: usize) -> Vec<u32> {
    let places = random::sample(rows.len(), count, &mut random::stream(0, 0));
    places.into_iter().map(|at| rows[at]).collect()
}

/// Shows rows as one level of the recursion sees them: through the maps of the clusters above it.
/// Images are computed when needed and never kept.
#[derive(Clone)]
pub(crate) struct MappedRows<'a> {
    rows: &'a dyn Rows,
    maps: Vec<Map<'a>>,
}

#[derive(Clone)]
struct Map<'a> {
    center: Vec<f64>,
    scale: f64,
    mazur: &'a MazurMap,
}

impl Map<'_> {
    fn apply(&self, values: &mut [f64]) {
        let inverse = 1.0 / self.scale;
        values.iter_mut().zip(&self.center).for_each(|(x, center)| *x = (*x - center) * inverse);
        (self.mazur.apply)(values);
    }
}

impl<'a> MappedRows<'a> {
    pub fn new(rows: &'a dyn Rows) -> Self {
        Self { rows, maps: Vec::new() }
    }

    pub fn dim(&self) -> usize {
        self.rows.dim()
    }

    /// The number of maps, which is also the level's number.
    pub fn depth(&self) -> usize {
        self.maps.len()
    }

    /// Adds a map about the row `center`.
    pub fn about(&self, center: u32, map: Localised, mazur: &'a MazurMap) -> Self {
        let mut mapped = self.clone();
        mapped.maps.push(Map { center: self.image(center), scale: map.scale, mazur });
        mapped
    }

    /// Takes a point of the level above through the last map.
    pub fn carry(&self, point: &[f64]) -> Vec<f64> {
        let mut image = point.to_vec();
        self.maps.last().inspect(|map| map.apply(&mut image));
        image
    }

    pub fn write_image(&self, row: u32, image: &mut [f64]) {
        self.rows.write(row, image);
        self.maps.iter().for_each(|map| map.apply(image));
    }

    pub fn write_images(&self, rows: &[u32], images: &mut [f64]) {
        for (image, &row) in images.chunks_exact_mut(self.dim()).zip(rows) {
            self.write_image(row, image);
        }
    }

    pub fn image(&self, row: u32) -> Vec<f64> {
        self.images(&[row])
    }

    pub fn images(&self, rows: &[u32]) -> Vec<f64> {
        let mut images = vec![0.0; rows.len() * self.dim()];
        self.write_images(rows, &mut images);
        images
    }
}
