//! Distances between codes of a byte, or half a byte, for each coordinate.
//!
//! A code is each coordinate in steps, rounded, modulo 256 or 16. A gap between codes is read as
//! the shorter way round, so it is right whenever the true gap is below half a turn, wherever in
//! space the rows lie: no range has to be known, and no outlier can stretch it.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8, f32x16, i16x32, i32x8, i32x16, u8x16, u8x32, u8x64, u16x32};

use crate::metric::{Backend, Scalar};
use crate::metric::{prefetch, prefetch_line, vectorized, with_token};

/// Codes are padded with zeros to a multiple of this many bytes.
const CHUNK: usize = 32;
/// Scoring fetches codes about this many bytes before their turn.
const FETCHED_AHEAD: usize = 1536;
/// Codes scored side by side, which share one horizontal sum.
const ABREAST: usize = 4;

/// How much of a code a coordinate gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Grain {
    Byte,
    /// A byte is 16 a + b for two coordinates. Since b is not reduced first, one subtraction
    /// gives both gaps.
    Nibble,
}

impl Grain {
    /// The bytes in a code.
    pub fn width(self, dim: usize) -> usize {
        dim.div_ceil(if self == Self::Byte { 1 } else { 2 }).next_multiple_of(CHUNK)
    }

    /// The largest gap, in steps, that codes are sure to show rightly.
    pub fn half_turn(self) -> f64 {
        if self == Self::Byte { 127.0 } else { 7.0 }
    }

    pub fn encode<T: Scalar>(self, backend: Backend, point: &[T], step: f64, code: &mut [u8]) {
        let (low, high) =
            point.split_at(if self == Self::Byte { point.len() } else { point.len().div_ceil(2) });
        let steps_per_unit = 1.0 / step;
        with_token!(backend, simd => vectorized!(simd, {
            for (byte, &x) in code.iter_mut().zip(low) {
                *byte = low_bits(x, steps_per_unit);
            }
            for (byte, &x) in code.iter_mut().zip(high) {
                *byte = byte.wrapping_add(low_bits(x, steps_per_unit) << 4);
            }
        }));
    }
}

/// Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
#[inline(always)]
fn low_bits<T: Scalar>(x: T, scale: f64) -> u8 {
    (x.wide() * scale + 6_755_399_441_055_744.0).to_bits() as u8
}

/// Codes of one width, and the numbers of some of them.
#[derive(Clone, Copy)]
pub(super) struct Listed<'a> {
    pub codes: &'a [u8],
    pub numbers: &'a [u32],
}

/// Scores pairs of codes by about the sum of their gaps' powers, for an exponent that is cheap.
#[derive(Clone, Copy)]
pub(super) struct Scorer {
    backend: Backend,
    exponent: u32,
    width: usize,
    lead: usize,
    /// For nibbles, the powers of the gaps from -8 to 7.
    table: Option<[u8; 16]>,
}

impl Scorer {
    /// With the cheap exponent that best leads a walk to the nearest rows in l_p.
    pub fn for_exponent(backend: Backend, p: f64, grain: Grain, width: usize) -> Self {
        let exponent: u32 = match p {
            ..1.4 => 1,
            ..2.4 => 2,
            ..3.45 => 3,
            ..4.9 => 4,
            ..6.9 => 6,
            ..10.5 => 8,
            _ => 16,
        };
        // A byte's table cannot hold the higher powers of nibbles' gaps.
        let exponent = if grain == Grain::Nibble { exponent.min(6) } else { exponent };
        let table = (grain == Grain::Nibble).then(|| {
            let power = |gap: usize| 255.0 * (gap as f32 / 7.0).powi(exponent as i32);
            // Up to the exponents that link a graph, only equal codes may score zero.
            let least = |gap: usize| u8::from(gap > 0 && exponent <= 4);
            std::array::from_fn(|at| {
                (power(at.abs_diff(8)).round() as u8).max(least(at.abs_diff(8)))
            })
        });
        Self { backend, exponent, width, lead: (FETCHED_AHEAD / width).max(ABREAST), table }
    }

    /// Starts loading a code.
    #[inline(always)]
    pub fn fetch(self, codes: &[u8], number: u32) {
        prefetch(&codes[number as usize * self.width..][..self.width]);
    }

    pub fn backend(self) -> Backend {
        self.backend
    }

    /// A ratio of distances as a ratio of scores. The inverse of [`root`](Self::root).
    pub fn power(self, ratio: f32) -> f32 {
        ratio.powi(self.exponent as i32)
    }

    /// A score as a distance, in a unit that depends only on the exponent and the grain.
    pub fn root(self, score: f32) -> f32 {
        match self.exponent {
            1 => score,
            3 => score.cbrt(),
            6 => score.sqrt().cbrt(),
            exponent => (0..exponent.ilog2()).fold(score, |root, _| root.sqrt()),
        }
    }

    /// [`score`](Self::score) fetches all but this many of its codes ahead. Those it leaves to
    /// its caller, who knows them sooner.
    pub fn lead(self) -> usize {
        self.lead
    }

    /// Scores the first of `asking` against the first of `stored`, and so on.
    pub fn score(self, asking: Listed, stored: Listed, scores: &mut Vec<f32>) {
        let pairs = Pairs { asking, stored, width: self.width, lead: self.lead() };
        scores.resize(stored.numbers.len().next_multiple_of(ABREAST), 0.0);
        with_token!(self.backend, simd => match (self.table, self.exponent) {
            (Some(table), _) => pairs.score(simd, NibblePowers::new(simd, table), scores),
            (None, 1) => pairs.score(simd, BytePowers::<1>, scores),
            (None, 2) => pairs.score(simd, BytePowers::<2>, scores),
            (None, 3) => pairs.score(simd, BytePowers::<3>, scores),
            (None, 4) => pairs.score(simd, BytePowers::<4>, scores),
            (None, 6) => pairs.score(simd, BytePowers::<6>, scores),
            (None, 8) => pairs.score(simd, BytePowers::<8>, scores),
            (None, _) => pairs.score(simd, BytePowers::<16>, scores),
        });
        scores.truncate(stored.numbers.len());
    }
}

#[derive(Clone, Copy)]
struct Pairs<'a> {
    asking: Listed<'a>,
    stored: Listed<'a>,
    width: usize,
    lead: usize,
}

impl Pairs<'_> {
    fn score<S: Simd>(&self, simd: S, powers: impl Powers<S>, scores: &mut [f32]) {
        let Self { asking, stored, width, lead } = *self;
        vectorized!(simd, {
            for Listed { codes, numbers } in [asking, stored] {
                let last = numbers.iter().fold(0, |last, &number| last.max(number)) as usize;
                assert!(numbers.is_empty() || (last + 1) * width <= codes.len());
            }
            for (first, scores) in (0..).step_by(ABREAST).zip(scores.as_chunks_mut::<ABREAST>().0) {
                let rows = [
                    asking.abreast(first, width),
                    stored.abreast(first, width),
                    stored.abreast(first + lead, width),
                ];
                let mut sums = [f32x8::splat(simd, 0.0); ABREAST];
                for at in (0..width - CHUNK).step_by(2 * CHUNK) {
                    add_abreast::<S, { 2 * CHUNK }>(simd, powers, rows, at, &mut sums);
                }
                if width % (2 * CHUNK) != 0 {
                    add_abreast::<S, CHUNK>(simd, powers, rows, width - CHUNK, &mut sums);
                }
                let [a, b, c, d] = sums;
                let (a, b) = (
                    halved(powers.reals(a), powers.reals(b)),
                    halved(powers.reals(c), powers.reals(d)),
                );
                *scores = (a.unzip_low(b) + a.unzip_high(b)).abs().to_array();
            }
        });
    }
}

impl Listed<'_> {
    /// Where the listed codes from place `first` on begin. Past the end, the last repeats.
    #[inline(always)]
    fn abreast(self, first: usize, width: usize) -> [*const u8; ABREAST] {
        let mut starts = [self.codes.as_ptr(); ABREAST];
        let numbers = match self.numbers.get(first..).and_then(<[u32]>::first_chunk) {
            Some(&numbers) => numbers,
            None => {
                std::array::from_fn(|at| self.numbers[(first + at).min(self.numbers.len() - 1)])
            }
        };
        for (start, number) in starts.iter_mut().zip::<[u32; ABREAST]>(numbers) {
            *start = start.wrapping_add(number as usize * width);
        }
        starts
    }
}

/// Adds `N` bytes of each pair from byte `at` on, and fetches the same part of later codes.
/// Fetching is spread through the arithmetic, because a burst of it would stall both.
#[inline(always)]
fn add_abreast<S: Simd, const N: usize>(
    simd: S,
    powers: impl Powers<S>,
    [asking, stored, later]: [[*const u8; ABREAST]; 3],
    at: usize,
    sums: &mut [f32x8<S>; ABREAST],
) {
    for (i, sum) in sums.iter_mut().enumerate() {
        prefetch_line(later[i].wrapping_add(at));
        #[expect(unsafe_code)]
        // SAFETY: `Pairs::score`, the only caller, has asserted that every listed code lies inside
        // its slice, and asks only for bytes inside a code. Checking each load instead would take
        // as long as scoring a short code.
        let (a, b) = unsafe {
            (&*asking[i].add(at).cast::<[u8; N]>(), &*stored[i].add(at).cast::<[u8; N]>())
        };
        let differences = match N {
            CHUNK => (u8x32::from_slice(simd, a) - u8x32::from_slice(simd, b))
                .combine(u8x32::splat(simd, 0)),
            _ => u8x64::from_slice(simd, a) - u8x64::from_slice(simd, b),
        };
        *sum = powers.add(differences, *sum);
    }
}

/// Two lanes that add up to the sum of `a`, and two for `b`.
#[inline(always)]
fn halved<S: Simd>(a: f32x8<S>, b: f32x8<S>) -> f32x4<S> {
    let ((a, a_high), (b, b_high)) = (a.split(), b.split());
    let (a, b) = (a + a_high, b + b_high);
    a.unzip_low(b) + a.unzip_high(b)
}

/// One way to sum the powers of gaps.
trait Powers<S: Simd>: Copy {
    /// The running sums are floats, or the bits of integers.
    fn add(self, differences: u8x64<S>, sums: f32x8<S>) -> f32x8<S>;
    fn reals(self, sums: f32x8<S>) -> f32x8<S>;
}

#[inline(always)]
fn folded<S: Simd>(terms: i32x16<S>) -> i32x8<S> {
    let (low, high) = terms.split();
    low + high
}

#[inline(always)]
fn add_whole<S: Simd>(sums: f32x8<S>, terms: i32x16<S>) -> f32x8<S> {
    (sums.bitcast::<i32x8<S>>() + folded(terms)).bitcast()
}

/// A shuffle looks the powers up, so every exponent costs the same.
#[derive(Clone, Copy)]
struct NibblePowers<S: Simd>(u8x64<S>);

impl<S: Simd> NibblePowers<S> {
    fn new(simd: S, table: [u8; 16]) -> Self {
        Self(u8x64::block_splat(u8x16::load_array(simd, table)))
    }
}

impl<S: Simd> Powers<S> for NibblePowers<S> {
    #[inline(always)]
    fn add(self, differences: u8x64<S>, sums: f32x8<S>) -> f32x8<S> {
        let low = differences + 0x88;
        let high: u8x64<S> = (low.bitcast::<u16x32<S>>() >> 4).bitcast();
        let low = self.0.swizzle_dyn_within_blocks(low & 15);
        let pairs = low.saturating_add(self.0.swizzle_dyn_within_blocks(high & 15));
        add_whole(sums, pairs.pairwise_widening_add().cast_signed().pairwise_widening_add())
    }

    #[inline(always)]
    fn reals(self, sums: f32x8<S>) -> f32x8<S> {
        sums.bitcast::<i32x8<S>>().to_float()
    }
}

#[derive(Clone, Copy)]
struct BytePowers<const P: u32>;

/// The sum of each two gaps' powers, from the second to the fourth.
#[inline(always)]
fn paired_powers<S: Simd>(gaps: i16x32<S>, exponent: u32) -> i32x16<S> {
    let squares = gaps * gaps;
    match exponent {
        2 => gaps.pairwise_dot_product(gaps),
        3 => squares.pairwise_dot_product(gaps),
        _ => squares.pairwise_dot_product(squares),
    }
}

impl<S: Simd, const P: u32> Powers<S> for BytePowers<P> {
    /// A gap is at most 128, so its square fits 16 bits. Eight fourth powers fit 31, unless all
    /// are half a turn, and then they only wrap round as any larger gaps would.
    #[inline(always)]
    fn add(self, differences: u8x64<S>, sums: f32x8<S>) -> f32x8<S> {
        let gaps: u16x32<S> = differences.cast_signed().unsigned_abs().bitcast();
        let (even, odd) = ((gaps & 0xff).cast_signed(), (gaps >> 8).cast_signed());
        match P {
            1 => add_whole(sums, (even + odd).pairwise_widening_add()),
            2 => add_whole(sums, paired_powers(even, P) + paired_powers(odd, P)),
            3 | 4 => {
                sums + folded(paired_powers(even, P) + paired_powers(odd, P)).to_float::<f32x8<S>>()
            }
            // At higher exponents the largest of a few gaps is nearly their whole sum. So only the
            // larger of each two is raised, and to half the exponent, and pairs of those are squared.
            6 | 8 => {
                let (low, high) =
                    paired_powers(even.max(odd), P / 2).to_float::<f32x16<S>>().split();
                sums + low.mul_add(low, high * high)
            }
            _ => {
                let (low, high) = even.max(odd).split();
                let squares = low.max(high) * low.max(high);
                let fourth: f32x8<S> = squares.pairwise_dot_product(squares).to_float();
                // A term is at most 2^116, so only the farthest of the longest codes can overflow.
                (fourth * fourth).mul_add(fourth * fourth, sums)
            }
        }
    }

    #[inline(always)]
    fn reals(self, sums: f32x8<S>) -> f32x8<S> {
        if P <= 2 { sums.bitcast::<i32x8<S>>().to_float() } else { sums }
    }
}
