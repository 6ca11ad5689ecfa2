//! Distances between byte codes, in integer arithmetic.
//!
//! A code is each coordinate in steps, rounded, modulo 256. A gap between codes is read as the
//! shorter way round, so it is right whenever the true gap is below 128 steps, wherever in space
//! the rows lie: no range has to be known, and no outlier can stretch it.

use fearless_simd::prelude::*;

use super::backend::{prefetch, vectorized, with_token};
use super::{Backend, Scalar};

/// Codes are padded with zeros to a multiple of this many bytes.
pub(crate) const CODE_ALIGNMENT: usize = 32;
/// A walk fetches this many bytes of a code a hop early, and scoring fetches the rest.
pub(crate) const FETCHED_AHEAD: usize = 256;

pub(crate) fn encode<T: Scalar>(
    backend: Backend,
    point: &[T],
    steps_per_unit: f64,
    code: &mut [u8],
) {
    with_token!(backend, simd => vectorized!(simd, {
        for (byte, x) in code.iter_mut().zip(point) {
            // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
            *byte = (x.wide() * steps_per_unit + 6_755_399_441_055_744.0).to_bits() as u8;
        }
    }));
}

/// Scores codes by the sum of their gaps' powers, for one of the exponents that bytes make cheap.
#[derive(Clone, Copy)]
pub(crate) struct Scorer {
    backend: Backend,
    exponent: u32,
}

impl Scorer {
    /// With the cheap exponent whose order is most like that of l_p.
    pub fn near(backend: Backend, p: f64) -> Self {
        let exponent = match p {
            ..1.4 => 1,
            ..2.4 => 2,
            ..3.45 => 3,
            ..4.9 => 4,
            ..6.9 => 6,
            ..10.5 => 8,
            _ => 16,
        };
        Self { backend, exponent }
    }

    /// A ratio of distances as a ratio of scores.
    pub fn power(self, ratio: f32) -> f32 {
        ratio.powi(self.exponent as i32)
    }

    /// A score as a distance, in a unit that depends only on the exponent.
    pub fn root(self, score: f32) -> f32 {
        match self.exponent {
            1 => score,
            3 => score.cbrt(),
            6 => score.sqrt().cbrt(),
            exponent => (0..exponent.ilog2()).fold(score, |root, _| root.sqrt()),
        }
    }

    /// Writes the score of each listed code of `codes`, whose codes are as long as `query`.
    pub fn score(self, query: &[u8], codes: &[u8], listed: &[u32], scores: &mut [f32]) {
        with_token!(self.backend, simd => match self.exponent {
            1 => score_all::<_, 1>(simd, query, codes, listed, scores),
            2 => score_all::<_, 2>(simd, query, codes, listed, scores),
            3 => score_all::<_, 3>(simd, query, codes, listed, scores),
            4 => score_all::<_, 4>(simd, query, codes, listed, scores),
            6 => score_all::<_, 6>(simd, query, codes, listed, scores),
            8 => score_all::<_, 8>(simd, query, codes, listed, scores),
            _ => score_all::<_, 16>(simd, query, codes, listed, scores),
        });
    }
}

fn score_all<S: Simd, const P: u32>(
    simd: S,
    query: &[u8],
    codes: &[u8],
    listed: &[u32],
    scores: &mut [f32],
) {
    vectorized!(simd, {
        let code = |number: u32| &codes[number as usize * query.len()..][..query.len()];
        for (at, (&number, score)) in listed.iter().zip(scores).enumerate() {
            if let Some(&later) = listed.get(at + 1).filter(|_| query.len() > FETCHED_AHEAD) {
                prefetch(&code(later)[FETCHED_AHEAD..]);
            }
            *score = score_one::<S, P>(simd, query, code(number));
        }
    });
}

#[inline(always)]
fn score_one<S: Simd, const P: u32>(simd: S, a: &[u8], b: &[u8]) -> f32 {
    let (mut whole, mut real) = (S::i32s::splat(simd, 0), S::f32s::splat(simd, 0.0));
    let (a, b) = (a.chunks_exact(S::u8s::LEN), b.chunks_exact(S::u8s::LEN));
    let (a_rest, b_rest) = (a.remainder(), b.remainder());
    for (a, b) in a.zip(b) {
        add_powers::<S, P>(
            S::u8s::from_slice(simd, a) - S::u8s::from_slice(simd, b),
            &mut whole,
            &mut real,
        );
    }
    if S::u8s::LEN > CODE_ALIGNMENT && !a_rest.is_empty() {
        let mut differences = S::u8s::splat(simd, 0);
        for lane in 0..CODE_ALIGNMENT {
            differences[lane] = a_rest[lane].wrapping_sub(b_rest[lane]);
        }
        add_powers::<S, P>(differences, &mut whole, &mut real);
    }
    if P <= 2 { whole.cast_unsigned().reduce_sum() as f32 } else { real.reduce_sum() }
}

/// A gap is at most 128, so its square fits 16 bits and four fourth powers fit 31.
#[inline(always)]
fn add_powers<S: Simd, const P: u32>(differences: S::u8s, whole: &mut S::i32s, real: &mut S::f32s) {
    let gaps = differences.cast_signed().unsigned_abs();
    if P == 1 {
        let pairs: S::u16s = gaps.pairwise_widening_add();
        *whole += pairs.cast_signed().pairwise_widening_add();
        return;
    }
    let gaps: S::u16s = gaps.bitcast();
    let (even, odd) = ((gaps & 0xff).cast_signed(), (gaps >> 8).cast_signed());
    let (even_squares, odd_squares) = (even * even, odd * odd);
    match P {
        2 => *whole += even.pairwise_dot_product(even) + odd.pairwise_dot_product(odd),
        3 => {
            *real += (even_squares.pairwise_dot_product(even)
                + odd_squares.pairwise_dot_product(odd))
            .to_float::<S::f32s>()
        }
        4 => {
            let fourths = even_squares.pairwise_dot_product(even_squares)
                + odd_squares.pairwise_dot_product(odd_squares);
            *real += fourths.to_float::<S::f32s>();
        }
        6 => {
            let ([a, b], [c, d]) = (floats::<S>(even_squares), floats::<S>(odd_squares));
            *real += (a * a).mul_add(a, b * b * b) + (c * c).mul_add(c, d * d * d);
        }
        // At these exponents the largest of a few gaps is nearly their whole sum, so only it is
        // raised: one gap in two, or one in four.
        8 => {
            let larger = even.max(odd);
            let [a, b] = floats::<S>(larger * larger);
            *real += (a * a).mul_add(a * a, (b * b) * (b * b));
        }
        _ => {
            let larger: S::i32s = even.max(odd).bitcast();
            let largest: S::f32s = (larger & 0xffff).max(larger >> 16).to_float();
            let fourth = (largest * largest) * (largest * largest);
            // 128^16 is 2^112, which leaves room for the longest code's sum.
            *real += (fourth * fourth) * (fourth * fourth);
        }
    }
}

/// The even lanes and the odd lanes, none of which may be negative.
#[inline(always)]
fn floats<S: Simd>(values: S::i16s) -> [S::f32s; 2] {
    let pairs: S::i32s = values.bitcast();
    [(pairs & 0xffff).to_float(), (pairs >> 16).to_float()]
}
