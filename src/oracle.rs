//! The tests' reference distances, which share nothing with the library's, and their other tools.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::random::Rng;

pub(crate) fn distance<T: Copy + Into<f64>>(a: &[T], b: &[T], p: f64) -> f64 {
    let gaps = || a.iter().zip(b).map(|(&a, &b)| (a.into() - b.into()).abs());
    let largest = gaps().fold(0.0, f64::max);
    if largest == 0.0 || p.is_infinite() {
        return largest;
    }
    largest * gaps().map(|gap| (gap / largest).powf(p)).sum::<f64>().powf(1.0 / p)
}

/// proptest's settings for a quick run that is the same every time.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// The Schatten-p distance of matrices with so many `columns`, by one-sided Jacobi rotations: once
/// a difference's rows are orthogonal, their lengths are its singular values.
pub(crate) fn schatten_distance(a: &[f64], b: &[f64], columns: usize, p: f64) -> f64 {
    let largest = distance(a, b, f64::INFINITY).max(f64::MIN_POSITIVE);
    let gaps: Vec<f64> = a.iter().zip(b).map(|(a, b)| (a - b) / largest).collect();
    let mut rows: Vec<Vec<f64>> = gaps.chunks(columns).map(<[f64]>::to_vec).collect();
    let dot = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>();
    let mut is_settled = false;
    while !std::mem::replace(&mut is_settled, true) {
        for second in 0..rows.len() {
            let (earlier, [y, ..]) = rows.split_at_mut(second) else { unreachable!() };
            for x in earlier {
                if dot(x, y).abs() > 1e-14 * gaps.len() as f64 {
                    let (sin, cos) =
                        ((2.0 * dot(x, y) / (dot(x, x) - dot(y, y))).atan() / 2.0).sin_cos();
                    x.iter_mut()
                        .zip(&mut *y)
                        .for_each(|(x, y)| (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x));
                    is_settled = false;
                }
            }
        }
    }
    let values: Vec<f64> = rows.iter().map(|row| dot(row, row).sqrt()).collect();
    largest * distance(&values, &vec![0.0; values.len()], p)
}

pub(crate) fn gaussian(dim: usize, rng: &mut Rng) -> Vec<f64> {
    (0..dim).map(|_| rng.sample(StandardNormal)).collect()
}

/// Gaussian rows, end to end, whose columns differ in scale.
pub(crate) fn uneven_rows(count: usize, dim: usize, rng: &mut Rng) -> Vec<f32> {
    let scaled = |(at, x): (usize, f64)| (x * (1 + at % dim % 5) as f64) as f32;
    gaussian(count * dim, rng).into_iter().enumerate().map(scaled).collect()
}

/// A random vector of this length in l_p.
pub(crate) fn offset(dim: usize, p: f64, length: f64, rng: &mut Rng) -> Vec<f64> {
    let direction = gaussian(dim, rng);
    let norm = distance(&direction, &vec![0.0; dim], p);
    direction.into_iter().map(|x| x * length / norm).collect()
}

pub(crate) fn moved(point: &[f64], by: &[f64]) -> Vec<f64> {
    point.iter().zip(by).map(|(x, by)| x + by).collect()
}

/// Whether `hits` of `trials` is within five standard deviations of a binomial's mean.
pub(crate) fn is_plausible(hits: usize, trials: usize, probability: f64) -> bool {
    let mean = trials as f64 * probability;
    (hits as f64 - mean).abs() <= 5.0 * (mean * (1.0 - probability)).sqrt() + 1.0
}

/// Whether so many `hits` are plausible for at most this probability.
pub(crate) fn is_at_most(hits: usize, trials: usize, probability: f64) -> bool {
    hits as f64 <= probability * trials as f64 || is_plausible(hits, trials, probability)
}
