//! Seeded randomness that is the same on every machine.

use rand::{RngExt, SeedableRng};
pub(crate) use rand_xoshiro::Xoshiro256PlusPlus as Rng;

/// The generator numbered `stream` of a seed. Different streams are independent.
pub(crate) fn stream(seed: u64, stream: u64) -> Rng {
    let scrambled: u64 = Rng::seed_from_u64(seed).random();
    Rng::seed_from_u64(scrambled ^ stream)
}

/// The numbers below `len` in random order.
pub(crate) fn shuffled(len: usize, rng: &mut Rng) -> Vec<u32> {
    let mut order: Vec<u32> = (0..len as u32).collect();
    rand::seq::SliceRandom::shuffle(&mut order[..], rng);
    order
}

/// At most `count` distinct numbers below `len`, one drawn from each of `count` equal stretches.
pub(crate) fn sample(len: usize, count: usize, rng: &mut Rng) -> Vec<usize> {
    let count = count.min(len);
    let edge = |stretch: usize| (stretch as u64 * len as u64 / count as u64) as usize;
    (0..count).map(|stretch| rng.random_range(edge(stretch)..edge(stretch + 1))).collect()
}

/// The same in random order, so that the first few are a sample too.
pub(crate) fn shuffled_sample(len: usize, count: usize, rng: &mut Rng) -> Vec<usize> {
    let mut sample = sample(len, count, rng);
    rand::seq::SliceRandom::shuffle(&mut sample[..], rng);
    sample
}
