//! The nearest of many points for each of many others, by one integer matrix product in l_2.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{i16x32, i32x16};

use super::projection::{Projection, gaps};
use crate::metric::{Backend, prefetch, vectorized, with_token};

const LANES: usize = 16;
/// The points that ask are taken this many at a time, and those asked about this many.
pub(super) const ASKING: usize = 2 * LANES;
pub(super) const ASKED: usize = 4;
/// A key is a squared distance with a point's number in its low bits.
const NUMBER_BITS: u32 = 10;
pub(super) const MOST_ASKED: usize = 1 << NUMBER_BITS;
/// Coordinates have seven bits, so that the sum of four products fits sixteen.
const LARGEST: f32 = 63.0;
const SAMPLE_POINTS: usize = 32;

/// Points as small integers, centred on and scaled to the group that they belong to.
pub(super) struct Quantized {
    backend: Backend,
    centre: Vec<i16>,
    scale: f32,
    /// Four coordinates to a word. Padded to a multiple of [`ASKING`] points.
    words: Vec<i32>,
    /// What each point adds to its keys. The padding's loses to every point's.
    keys: Vec<i32>,
    len: usize,
}

impl Quantized {
    /// No points yet, but a scale at which few of this group's are clamped.
    pub fn fitted(backend: Backend, projection: &Projection, group: &[u32]) -> Self {
        let sample =
            Vec::from_iter(group.iter().copied().step_by(group.len().div_ceil(SAMPLE_POINTS)));
        let centre = projection.mean(&sample);
        let extent = |&point: &u32| {
            gaps(projection.of(point), &centre).fold(1, |most, gap| gap.unsigned_abs().max(most))
        };
        let mut extents = Vec::from_iter(sample.iter().map(extent));
        extents.sort_unstable();
        let scale = LARGEST / (1.2 * f32::from(extents[extents.len() * 7 / 8]));
        Self { backend, centre, scale, words: Vec::new(), keys: Vec::new(), len: 0 }
    }

    /// Other points at the same scale.
    pub fn with<'a>(&self, points: impl ExactSizeIterator<Item = &'a [i16]> + Clone) -> Self {
        let (len, centre, scale) = (points.len(), self.centre.clone(), self.scale);
        let mut words = vec![0; len.next_multiple_of(ASKING) * centre.len() / 4];
        let mut keys = vec![i32::MAX; len.next_multiple_of(ASKING)];
        let bytes = bytemuck::cast_slice_mut::<i32, i8>(&mut words).chunks_exact_mut(centre.len());
        let mut later = points.clone().skip(8);
        with_token!(self.backend, simd => vectorized!(simd, {
            for (number, (point, bytes)) in points.zip(bytes).enumerate() {
                later.next().inspect(|point| prefetch(point));
                let mut key = 0;
                for (byte, gap) in bytes.iter_mut().zip(gaps(point, &centre)) {
                    // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
                    let scaled = (f32::from(gap) * scale).clamp(-LARGEST, LARGEST);
                    *byte = (scaled + 12_582_912.0).to_bits() as i8;
                    // The asking side is shifted by 64 to be unsigned, which this makes up for.
                    key += i32::from(*byte) * (i32::from(*byte) + 128);
                }
                keys[number] = key << NUMBER_BITS | (number % MOST_ASKED) as i32;
            }
        }));
        Self { backend: self.backend, centre, scale, words, keys, len }
    }

    /// For each of these points and each run of `asked`, the number of the nearest point in that
    /// run, or else some number past the last. Runs end at multiples of [`ASKED`]. No point is its
    /// own nearest.
    pub fn nearest_in_runs(&self, asked: &Self, runs: &[Range<usize>]) -> Vec<u16> {
        let product = Product { asking: self, asked, runs };
        match self.backend {
            #[cfg(target_arch = "x86_64")]
            Backend::Avx512(simd) => product.nearest::<_, 2>(simd, x86::add_products_avx512),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx2(simd) => product.nearest::<_, 1>(simd, x86::add_products_avx2),
            backend => with_token!(backend, simd => product.nearest::<_, 1>(simd, add_products)),
        }
    }
}

#[derive(Clone, Copy)]
struct Product<'a> {
    asking: &'a Quantized,
    asked: &'a Quantized,
    runs: &'a [Range<usize>],
}

impl Product<'_> {
    /// Each lane is one asking point, so that finding a minimum takes no work across lanes.
    fn nearest<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        add: impl Fn(S, i32x16<S>, [i32x16<S>; 2], [i32; 2]) -> i32x16<S>,
    ) -> Vec<u16> {
        let (Self { asking, asked, runs }, depth) = (*self, self.asking.centre.len() / 4);
        let (never, is_join) = (i32x16::splat(simd, i32::MAX), std::ptr::eq(asking, asked));
        let mut nearest = vec![0; asking.keys.len() * runs.len()];
        let (pairs, half) = (asked.words.as_chunks().0, depth / 2);
        let mut panel = vec![[[0; LANES]; VECTORS]; depth];
        let panels = asking.words.chunks_exact(VECTORS * LANES * depth);
        vectorized!(simd, {
            for (first, points) in (0..asking.len).step_by(VECTORS * LANES).zip(panels) {
                for (lane, point) in points.chunks_exact(depth).enumerate() {
                    for (column, &word) in panel.iter_mut().zip(point) {
                        column.as_flattened_mut()[lane] = (word & 0x7f7f_7f7f) ^ 0x4040_4040;
                    }
                }
                let lanes =
                    i32x16::from_fn(simd, |lane| if is_join { (first + lane) as i32 } else { -99 });
                for (run_number, run) in runs.iter().enumerate() {
                    let mut least = [never; VECTORS];
                    for start in run.clone().step_by(ASKED) {
                        let others: [&[[i32; 2]]; ASKED] =
                            std::array::from_fn(|at| &pairs[(start + at) * half..][..half]);
                        let mut sums = [[i32x16::splat(simd, 0); VECTORS]; ASKED];
                        for (at, [first, second]) in panel.as_chunks().0[..half].iter().enumerate()
                        {
                            for (sums, other) in sums.iter_mut().zip(others) {
                                for (vector, sum) in sums.iter_mut().enumerate() {
                                    let own = [
                                        i32x16::load_array(simd, first[vector]),
                                        i32x16::load_array(simd, second[vector]),
                                    ];
                                    *sum = add(simd, *sum, own, other[at]);
                                }
                            }
                        }
                        for (other, sums) in (start..).zip(sums) {
                            for (vector, sum) in sums.into_iter().enumerate() {
                                let keys = i32x16::splat(simd, asked.keys[other])
                                    - (sum << (NUMBER_BITS + 1));
                                let is_own = lanes.simd_eq(other as i32 - (vector * LANES) as i32);
                                least[vector] = least[vector].min(is_own.select(never, keys));
                            }
                        }
                    }
                    for (vector, keys) in least.into_iter().enumerate() {
                        for (point, key) in (first + vector * LANES..).zip(keys.to_array()) {
                            let number = if key == i32::MAX {
                                u16::MAX
                            } else {
                                key as u16 % MOST_ASKED as u16
                            };
                            nearest[point * runs.len() + run_number] = number;
                        }
                    }
                }
            }
        });
        nearest.truncate(asking.len * runs.len());
        nearest
    }
}

/// Adds to each lane the products of its eight unsigned bytes with the eight signed ones of `other`.
#[inline(always)]
fn add_products<S: Simd>(
    simd: S,
    sums: i32x16<S>,
    own: [i32x16<S>; 2],
    other: [i32; 2],
) -> i32x16<S> {
    let mut products = i16x32::splat(simd, 0);
    for (own, other) in own.into_iter().zip(other) {
        let (own, other): (i16x32<S>, i16x32<S>) =
            (own.bitcast(), i32x16::splat(simd, other).bitcast());
        products += (own & 0xff) * (other << 8 >> 8) + (own >> 8) * (other >> 8);
    }
    sums + products.pairwise_widening_add()
}

/// [`add_products`] with the instructions that exist for it.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use fearless_simd::prelude::*;
    use fearless_simd::{Avx2, Avx512, i32x8, i32x16, kernel};

    kernel!(
        #[inline(always)]
        pub fn add_products_avx512(
            simd: Avx512,
            sums: i32x16<Avx512>,
            own: [i32x16<Avx512>; 2],
            other: [i32; 2],
        ) -> i32x16<Avx512> {
            let sums = _mm512_dpbusd_epi32(sums.into(), own[0].into(), _mm512_set1_epi32(other[0]));
            _mm512_dpbusd_epi32(sums, own[1].into(), _mm512_set1_epi32(other[1])).simd_into(simd)
        }
    );

    kernel!(
        #[inline(always)]
        pub fn add_products_avx2(
            simd: Avx2,
            sums: i32x16<Avx2>,
            own: [i32x16<Avx2>; 2],
            other: [i32; 2],
        ) -> i32x16<Avx2> {
            let products = |first: i32x8<Avx2>, second: i32x8<Avx2>| -> i32x8<Avx2> {
                let first = _mm256_maddubs_epi16(first.into(), _mm256_set1_epi32(other[0]));
                let second = _mm256_maddubs_epi16(second.into(), _mm256_set1_epi32(other[1]));
                let fours = _mm256_add_epi16(first, second);
                _mm256_madd_epi16(fours, _mm256_set1_epi16(1)).simd_into(simd)
            };
            let (first, second) = (own[0].split(), own[1].split());
            sums + products(first.0, second.0).combine(products(first.1, second.1))
        }
    );
}
