//! The tests' reference distance. It shares nothing with the kernels.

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
