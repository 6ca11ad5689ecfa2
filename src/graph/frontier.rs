//! The two orders that a walk keeps, without sorting and without branching on a score.
//!
//! Scores are not negative, so their bits order as integers do, and those compare sooner.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8, mask32x8, u32x8};

const LANES: usize = 8;
/// A long frontier keeps about this many of its nearest vertices at hand.
const AT_HAND: usize = 64;
const FAR: i32 = f32::INFINITY.to_bits() as i32;

fn bits(score: f32) -> i32 {
    score.to_bits() as i32
}

/// The least few scores so far, ascending.
#[derive(Default)]
pub(super) struct Least(Vec<[i32; LANES]>);

impl Least {
    pub fn reset(&mut self, count: usize) {
        self.0.clear();
        self.0.resize(count.div_ceil(LANES), [FAR; LANES]);
    }

    /// Infinite until there are that many.
    #[inline(always)]
    pub fn at_rank(&self, rank: usize) -> f32 {
        f32::from_bits(self.0.as_flattened()[rank - 1] as u32)
    }

    /// Each place takes the middle one of itself, its predecessor and the newcomer.
    #[inline(always)]
    pub fn insert<S: Simd>(&mut self, simd: S, score: f32) {
        let mut earlier = i32x8::splat(simd, 0);
        for lanes in &mut self.0 {
            let old = i32x8::load_array(simd, *lanes);
            *lanes = old.min(bits(score)).max(earlier.slide::<{ LANES - 1 }>(old)).to_array();
            earlier = old;
        }
    }
}

/// The vertices whose links have yet to be followed, in no order.
#[derive(Default)]
pub(super) struct Frontier {
    /// Whole vectors, which are [`FAR`] beyond the vertices.
    scores: Vec<i32>,
    vertices: Vec<u32>,
    /// The length at which it is next worth weeding.
    crowded: usize,
    /// Vertices that score more than `cut` wait here, so that finding the nearest stays quick.
    waiting: Vec<(i32, u32)>,
    cut: i32,
}

impl Frontier {
    pub fn clear(&mut self) {
        self.scores[..self.vertices.len()].fill(FAR);
        self.vertices.clear();
        self.waiting.clear();
        (self.crowded, self.cut) = (AT_HAND, FAR);
    }

    #[inline(always)]
    pub fn push(&mut self, score: f32, vertex: u32) {
        if bits(score) > self.cut {
            return self.waiting.push((bits(score), vertex));
        }
        if self.vertices.len() == self.scores.len() {
            self.scores.extend([FAR; LANES]);
        }
        self.scores[self.vertices.len()] = bits(score);
        self.vertices.push(vertex);
    }

    /// Takes the least score and its vertex, if that is at most `bar`.
    #[inline(always)]
    pub fn take_nearest<S: Simd>(&mut self, simd: S, bar: f32) -> Option<(f32, u32)> {
        if self.vertices.is_empty() && self.cut <= bits(bar) {
            self.redeal();
        }
        let last = self.vertices.len().checked_sub(1)?;
        let (mut least, mut places) = (i32x8::splat(simd, FAR), i32x8::splat(simd, 0));
        for (&lanes, place) in self.scores.as_chunks().0[..=last / LANES].iter().zip(0..) {
            let scores = i32x8::load_array(simd, lanes);
            places = scores.simd_lt(least).select(i32x8::splat(simd, place), places);
            least = least.min(scores);
        }
        let score = least.reduce_min();
        if score > bits(bar) {
            return None;
        }
        let lane = least.simd_eq(score).to_bitmask().trailing_zeros() as usize % LANES;
        let at = places[lane] as usize * LANES + lane;
        self.scores[at] = self.scores[last];
        self.scores[last] = FAR;
        Some((f32::from_bits(score as u32), self.vertices.swap_remove(at)))
    }

    /// Now and then drops the vertices beyond `bar`, which keeps the scan for the nearest short.
    #[inline(always)]
    pub fn weed(&mut self, bar: f32) {
        let (len, mut kept) = (self.vertices.len(), 0);
        if len < self.crowded {
            return;
        }
        for at in 0..len {
            (self.scores[kept], self.vertices[kept]) = (self.scores[at], self.vertices[at]);
            kept += usize::from(self.scores[kept] <= bits(bar));
        }
        self.scores[kept..len].fill(FAR);
        self.vertices.truncate(kept);
        if kept > 2 * AT_HAND {
            self.redeal();
        }
        self.crowded = 2 * self.vertices.len() + AT_HAND;
    }

    /// Takes the nearest vertices to hand, from among those there or else from those that wait.
    #[cold]
    fn redeal(&mut self) {
        let first = if self.vertices.is_empty() { 0 } else { self.waiting.len() };
        let scores = self.scores.iter_mut().map(|score| std::mem::replace(score, FAR));
        self.waiting
            .extend(self.vertices.drain(..).zip(scores).map(|(vertex, score)| (score, vertex)));
        let rest = self.waiting.len().saturating_sub(AT_HAND).max(first);
        self.cut = match &mut self.waiting[first..] {
            dealt if rest > first => {
                dealt.select_nth_unstable_by(rest - first, |a, b| b.cmp(a)).1.0
            }
            _ => FAR,
        };
        for (score, vertex) in self.waiting.split_off(rest) {
            self.push(f32::from_bits(score as u32), vertex);
        }
    }
}

/// A bit for each of the first 32 `scores` that is at most `bar`.
#[inline(always)]
pub(super) fn at_most<S: Simd>(simd: S, scores: &[f32; 32], bar: f32) -> u64 {
    let mut mask = 0;
    for (at, &lanes) in scores.as_chunks::<LANES>().0.iter().enumerate() {
        let scores: i32x8<S> = f32x8::load_array(simd, lanes).bitcast();
        mask |= scores.simd_le(bits(bar)).to_bitmask() << (LANES * at);
    }
    mask
}

/// Writes the `vertices` whose bit is set to the front of `kept`, and returns their number. What
/// follows them, up to 32 places in all, is overwritten.
#[inline(always)]
pub(super) fn keep<S: Simd>(simd: S, vertices: &[u32; 32], mask: u64, kept: &mut [u32]) -> usize {
    let mut count = 0;
    for (at, &lanes) in vertices.as_chunks::<LANES>().0.iter().enumerate() {
        let mask = mask >> (LANES * at) & 0xff;
        let packed = u32x8::load_array(simd, lanes).compress(mask32x8::from_bitmask(simd, mask));
        packed.store_slice(&mut kept[count..][..LANES]);
        count += mask.count_ones() as usize;
    }
    count
}
