//! Lower bounds on the distance from a query to every stored matrix, at a few operations an entry.
//!
//! The diagonal of G = D'D has no larger l_(p/2) norm than its eigenvalues, so the lengths of D's
//! columns bound |D|_p from below. Rotating D changes no singular value, and the bound is tightest
//! in the basis in which the matrices vary, so that is how they are kept here.

use nalgebra::DMatrix;

use super::{Shape, eigen};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::metric::{Backend, vectorized, with_token};
use crate::parallel::Work;
use crate::points::Points;
use crate::random;

/// The matrices in a block, which holds the first entry of each, then the second, and so on.
const LANES: usize = 16;
const SAMPLE: usize = 512;
/// Scaled entries are clamped to this, which can only shorten a column, so that no sum overflows.
const CLAMP: f64 = 1e6;

pub(crate) struct SchattenBounds {
    shape: Shape,
    center: Vec<f64>,
    /// A typical matrix is this far from the centre.
    unit: f64,
    basis: DMatrix<f64>,
    /// Rotated matrices, by block, then entry, then matrix.
    blocks: Buffer<f32>,
}

impl SchattenBounds {
    pub fn bytes_for(count: usize, shape: Shape) -> usize {
        count.next_multiple_of(LANES) * shape.len() * size_of::<f32>()
    }

    /// Medians and unit weights keep a few huge matrices from blunting the bounds for the rest.
    pub fn build(matrices: Points<f64>, shape: Shape, work: Work) -> Result<Self> {
        let sample = random::sample(matrices.len(), SAMPLE, &mut random::stream(0, 0));
        let sample: Vec<&[f64]> = sample.into_iter().map(|at| matrices.row(at)).collect();
        let center: Vec<f64> = (0..shape.len())
            .map(|at| median(sample.iter().map(|x| x[at])).unwrap_or(0.0))
            .collect();
        let (mut sizes, mut spread) =
            (Vec::new(), DMatrix::identity(shape.short_side(), shape.short_side()));
        for matrix in sample {
            work.check()?;
            let gaps = shape.tall(|at| matrix[at] - center[at]);
            if gaps.amax().is_normal() {
                sizes.push(gaps.amax());
                let gaps = &gaps / gaps.amax();
                spread += gaps.transpose() * gaps;
            }
        }
        let (unit, basis) =
            (median(sizes.into_iter()).unwrap_or(1.0), eigen::decompose(spread).eigenvectors);
        let lower_bounds = Self { shape, center, unit, basis, blocks: Buffer::default() };
        let mut blocks = Buffer::zeroed(Self::bytes_for(matrices.len(), shape) / size_of::<f32>())?;
        work.for_each(blocks.chunks_mut(LANES * shape.len()).enumerate(), |(number, block)| {
            for (lane, at) in (number * LANES..matrices.len()).take(LANES).enumerate() {
                let (entries, _) = lower_bounds.rotated(matrices.row(at));
                block[lane..].iter_mut().step_by(LANES).zip(entries).for_each(|(to, x)| *to = x);
            }
            Ok(())
        })?;
        Ok(Self { blocks, ..lower_bounds })
    }

    /// Column by column, with the Frobenius norm that they had before clamping.
    fn rotated(&self, matrix: &[f64]) -> (Vec<f32>, f64) {
        // Halved, since finite entries can be infinitely far apart.
        let gap = |at: usize| (0.5 * matrix[at] - 0.5 * self.center[at]) / (0.5 * self.unit);
        let rotated = self.shape.tall(gap) * &self.basis;
        (rotated.iter().map(|x| x.clamp(-CLAMP, CLAMP) as f32).collect(), rotated.norm())
    }

    /// A bound for each matrix, followed by a few for padding.
    pub fn bounds(&self, backend: Backend, query: &[f64], p: f64) -> Vec<f64> {
        let (query, size) = self.rotated(query);
        // Hölder's inequality bounds the l_(p/2) norm by the l_1, l_2 and l_inf norms.
        let shares = [1.0, 2.0]
            .map(|t| (self.shape.short_side() as f64).powf(2.0 / p - 1.0 / t).min(1.0) as f32);
        let rounding =
            f64::from(f32::EPSILON) * (self.shape.long_side() + self.shape.short_side() + 8) as f64;
        let mut bounds = Vec::with_capacity(self.blocks.len() / query.len());
        for block in self.blocks.chunks_exact(LANES * query.len()) {
            let [sums, squares, largest] =
                length_sums(backend, block, &query, self.shape.long_side());
            bounds.extend((0..LANES).map(|lane| {
                let square = (shares[0] * sums[lane])
                    .max(shares[1] * squares[lane].sqrt())
                    .max(largest[lane]);
                let bound = f64::from(square.sqrt()) * (1.0 - rounding) - rounding * (size + 1e-3);
                // Zero also where an overflow has left no number.
                bound.max(0.0) * self.unit
            }));
        }
        bounds
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// For each matrix of the block: the sum of its columns' squared lengths, the sum of the squares of
/// those, and the largest. A column has `height` entries.
fn length_sums(backend: Backend, block: &[f32], query: &[f32], height: usize) -> [[f32; LANES]; 3] {
    with_token!(backend, simd => vectorized!(simd, {
        let [mut sums, mut squares, mut largest] = [[0.0_f32; LANES]; 3];
        for (column, query) in block.as_chunks::<LANES>().0.chunks(height).zip(query.chunks(height)) {
            let mut lengths = [0.0_f32; LANES];
            for (entries, x) in column.iter().zip(query) {
                for lane in 0..LANES {
                    lengths[lane] += (entries[lane] - x) * (entries[lane] - x);
                }
            }
            for lane in 0..LANES {
                sums[lane] += lengths[lane];
                squares[lane] += lengths[lane] * lengths[lane];
                largest[lane] = if lengths[lane] > largest[lane] { lengths[lane] } else { largest[lane] };
            }
        }
        [sums, squares, largest]
    }))
}
