//! The squared lengths of the columns of many matrices' differences from one.

use crate::metric::{Backend, vectorized, with_token};

/// The matrices in a block, which holds the first entry of each, then the second, and so on.
pub(super) const LANES: usize = 16;

/// For each matrix of the block: the sum of its columns' squared lengths, the sum of the squares of
/// those, and the largest. A column has `height` entries.
pub(super) fn length_sums(
    backend: Backend,
    block: &[f32],
    query: &[f32],
    height: usize,
) -> [[f32; LANES]; 3] {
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
