//! Loops over two rows. One driver owns the unrolling and the tail; each kernel supplies a step.

use fearless_simd::prelude::*;

use super::Backend;
use super::backend::{vectorized, with_token};
use super::float::Float;
use super::power::{Halves, Power, Real, Vector, Whole};

/// Lanes are emptied into an `f64` this often, so rounding errors do not grow with the dimension.
const BLOCK: usize = 1024;

/// The loops for one coordinate type, exponent and backend. A gap is |a_i - b_i|.
pub trait Kernel<T>: Send + Sync {
    /// The sum of gap^p, which may overflow or underflow, and the largest gap.
    fn power_sum(&self, a: &[T], b: &[T]) -> (f64, f64);
    /// The sum of (gap / scale)^p, leaving out ratios below `negligible`.
    fn scaled_power_sum(&self, a: &[T], b: &[T], scale: T, negligible: T) -> f64;
    fn largest_gap(&self, a: &[T], b: &[T]) -> f64;
    fn dot(&self, a: &[T], b: &[T]) -> f64;
    /// Replaces each x by sign(x) |x|^p.
    fn signed_power(&self, values: &mut [T]);
}

pub(super) fn select<T: Float>(backend: Backend, p: f64) -> Box<dyn Kernel<T>> {
    with_token!(backend, simd => match Halves::of_exponent(p) {
        Some(Halves(2)) => Box::new(SimdKernel { simd, power: Whole::<1> }),
        Some(Halves(4)) => Box::new(SimdKernel { simd, power: Whole::<2> }),
        Some(Halves(6)) => Box::new(SimdKernel { simd, power: Whole::<3> }),
        Some(Halves(8)) => Box::new(SimdKernel { simd, power: Whole::<4> }),
        Some(Halves(16)) => Box::new(SimdKernel { simd, power: Whole::<8> }),
        Some(power) => Box::new(SimdKernel { simd, power }),
        None => Box::new(SimdKernel { simd, power: Real(p) }),
    })
}

struct SimdKernel<S, P> {
    simd: S,
    power: P,
}

impl<T: Float, S: Simd, P: Power> Kernel<T> for SimdKernel<S, P> {
    fn power_sum(&self, a: &[T], b: &[T]) -> (f64, f64) {
        vectorized!(self.simd, drive::<S, T::Native<S>>(self.simd, a, b, PowerSum(self.power)))
    }

    fn scaled_power_sum(&self, a: &[T], b: &[T], scale: T, negligible: T) -> f64 {
        let step = ScaledPowerSum { power: self.power, scale, negligible };
        vectorized!(self.simd, drive::<S, T::Native<S>>(self.simd, a, b, step).0)
    }

    fn largest_gap(&self, a: &[T], b: &[T]) -> f64 {
        largest_gap(self.simd, a, b)
    }

    fn dot(&self, a: &[T], b: &[T]) -> f64 {
        dot(self.simd, a, b)
    }

    fn signed_power(&self, values: &mut [T]) {
        vectorized!(self.simd, {
            for chunk in values.chunks_mut(T::Native::<S>::LEN) {
                let x: T::Native<S> = load_padded(self.simd, chunk);
                let image = self.power.of(x.abs()).copysign(x);
                if chunk.len() == T::Native::<S>::LEN {
                    image.store_slice(chunk);
                } else {
                    chunk.copy_from_slice(&image.as_slice()[..chunk.len()]);
                }
            }
        });
    }
}

fn largest_gap<T: Float, S: Simd>(simd: S, a: &[T], b: &[T]) -> f64 {
    vectorized!(simd, drive::<S, T::Native<S>>(simd, a, b, LargestGap).1)
}

fn dot<T: Float, S: Simd>(simd: S, a: &[T], b: &[T]) -> f64 {
    vectorized!(simd, drive::<S, T::Native<S>>(simd, a, b, Dot).0)
}

/// Folds one vector from each row into a running sum and a running maximum. Two zeros must
/// change neither.
trait Accumulate<S: Simd, V: Vector<S>>: Copy {
    fn fold(self, a: V, b: V, sum: &mut V, largest: &mut V);
}

#[derive(Clone, Copy)]
struct PowerSum<P>(P);

impl<S: Simd, V: Vector<S>, P: Power> Accumulate<S, V> for PowerSum<P> {
    #[inline(always)]
    fn fold(self, a: V, b: V, sum: &mut V, largest: &mut V) {
        let gap = (a - b).abs();
        (*sum, *largest) = (self.0.add_to(gap, *sum), largest.max(gap));
    }
}

#[derive(Clone, Copy)]
struct ScaledPowerSum<P, T> {
    power: P,
    scale: T,
    negligible: T,
}

impl<S: Simd, V: Vector<S>, P: Power> Accumulate<S, V> for ScaledPowerSum<P, V::Element> {
    #[inline(always)]
    fn fold(self, a: V, b: V, sum: &mut V, _: &mut V) {
        // A true division, so that the largest gap gives exactly one.
        let ratio = (a - b).abs() / self.scale;
        // Subnormal products are very slow on some CPUs.
        let ratio = ratio.simd_lt(self.negligible).select(V::constant(a.token(), 0.0), ratio);
        *sum = self.power.add_to(ratio, *sum);
    }
}

#[derive(Clone, Copy)]
struct LargestGap;

impl<S: Simd, V: Vector<S>> Accumulate<S, V> for LargestGap {
    #[inline(always)]
    fn fold(self, a: V, b: V, _: &mut V, largest: &mut V) {
        *largest = largest.max((a - b).abs());
    }
}

#[derive(Clone, Copy)]
struct Dot;

impl<S: Simd, V: Vector<S>> Accumulate<S, V> for Dot {
    #[inline(always)]
    fn fold(self, a: V, b: V, sum: &mut V, _: &mut V) {
        *sum = a.mul_add(b, *sum);
    }
}

/// Returns the total of the step's sums and the greatest of its maxima.
#[inline(always)]
fn drive<S: Simd, V: Vector<S>>(
    simd: S,
    a: &[V::Element],
    b: &[V::Element],
    step: impl Accumulate<S, V>,
) -> (f64, f64) {
    assert_eq!(a.len(), b.len());
    let zero = V::constant(simd, 0.0);
    let (mut sums, mut largest, mut total) = ([zero; 4], [zero; 2], 0.0);
    let mut rounds = a.chunks_exact(4 * V::LEN).zip(b.chunks_exact(4 * V::LEN));
    for _ in 0..a.len() / BLOCK + 1 {
        total += take_sum(&mut sums, a.len() >= BLOCK);
        for (a, b) in rounds.by_ref().take(BLOCK / (4 * V::LEN)) {
            for (i, sum) in sums.iter_mut().enumerate() {
                step.fold(
                    load(simd, a, i * V::LEN),
                    load(simd, b, i * V::LEN),
                    sum,
                    &mut largest[i % 2],
                );
            }
        }
    }
    let mut at = a.len() - a.len() % (4 * V::LEN);
    while at + V::LEN <= a.len() {
        step.fold(load(simd, a, at), load(simd, b, at), &mut sums[0], &mut largest[0]);
        at += V::LEN;
    }
    if at < a.len() {
        step.fold(load_tail(simd, a), load_tail(simd, b), &mut sums[1], &mut largest[1]);
    }
    (total + take_sum(&mut sums, true), largest[0].max(largest[1]).reduce_max().wide())
}

#[inline(always)]
fn take_sum<S: Simd, V: Vector<S>>(sums: &mut [V; 4], needed: bool) -> f64 {
    if !needed {
        return 0.0;
    }
    let [a, b, c, d] = std::mem::replace(sums, [V::constant(sums[0].token(), 0.0); 4]);
    ((a + b) + (c + d)).reduce_sum().wide()
}

#[inline(always)]
fn load<S: Simd, V: Vector<S>>(simd: S, row: &[V::Element], at: usize) -> V {
    V::from_slice(simd, &row[at..at + V::LEN])
}

/// The values after the last whole vector, among zeros.
#[inline(always)]
fn load_tail<S: Simd, V: Vector<S>>(simd: S, row: &[V::Element]) -> V {
    if row.len() < V::LEN {
        return load_padded(simd, row);
    }
    let lane = V::from_fn(simd, |lane| V::Element::narrow(lane as f64));
    let counted = lane.simd_lt(V::constant(simd, (V::LEN - row.len() % V::LEN) as f64));
    counted.select(V::constant(simd, 0.0), load(simd, row, row.len() - V::LEN))
}

#[inline(always)]
fn load_padded<S: Simd, V: Vector<S>>(simd: S, values: &[V::Element]) -> V {
    if values.len() == V::LEN {
        return V::from_slice(simd, values);
    }
    V::from_fn(simd, |lane| values.get(lane).copied().unwrap_or_default())
}
