//! Every kernel against the oracle, on every backend that this CPU can run.

use proptest::prelude::*;

use super::{Backend, Limit, Metric, Scalar};
use crate::oracle;

const EXPONENTS: [f64; 20] = [
    0.1,
    0.37,
    0.5,
    1.0,
    1.5,
    2.0,
    2.5,
    2.7,
    3.0,
    4.0,
    5.0,
    8.0,
    16.0,
    17.3,
    32.5,
    200.0,
    1000.0,
    1e9,
    1e300,
    f64::INFINITY,
];

pub(crate) fn metrics<T: Scalar>() -> impl Iterator<Item = Metric<T>> {
    Backend::available().into_iter().flat_map(|backend| EXPONENTS.map(|p| Metric::on(backend, p)))
}

fn check_against_oracle<T: Scalar>(a: &[f64], b: &[f64], tolerance: f64) {
    let [a, b] = [a, b].map(|row| row.iter().map(|&x| T::narrow(x)).collect::<Vec<_>>());
    for metric in metrics::<T>() {
        let (found, expected) = (metric.distance(&a, &b), oracle::distance(&a, &b, metric.p()));
        let context = format!("p = {} on {}", metric.p(), metric.backend().name());
        assert!(
            (found - expected).abs() <= tolerance * expected,
            "{found} for {expected}, {context}"
        );
        let within = |bound| metric.distance_within(&a, &b, metric.limit(bound)).is_some();
        assert!(within(found) && metric.may_be_within(&a, &b, found), "{context}");
        assert!(found == 0.0 || !within(found.next_down()), "{context}");
    }
}

/// Two rows whose coordinates are near 10^centre and spread over `decades`.
fn pair(centres: std::ops::Range<f64>) -> impl Strategy<Value = (Vec<f64>, Vec<f64>)> {
    (centres, prop_oneof![Just(0.0), 0.0..8.0_f64], 1..150_usize).prop_flat_map(
        |(centre, decades, dim)| {
            let value = (-1.0..1.0, 0.0..1.0)
                .prop_map(move |(x, e): (f64, f64)| x * 10_f64.powf(centre - e * decades));
            let row = prop::collection::vec(prop_oneof![1 => Just(0.0), 4 => value], dim);
            (row.clone(), row)
        },
    )
}

proptest! {
    #![proptest_config(oracle::seeded(200))]

    #[test]
    fn single_precision_matches_the_oracle((a, b) in pair(-42.0..38.5)) {
        check_against_oracle::<f32>(&a, &b, 3e-6);
    }

    #[test]
    fn double_precision_matches_the_oracle((a, b) in pair(-300.0..280.0)) {
        check_against_oracle::<f64>(&a, &b, 1e-12);
    }

    #[test]
    fn rows_that_differ_in_one_coordinate_are_exactly_that_far_apart(
        gap in prop::num::f32::POSITIVE | prop::num::f32::NORMAL | prop::num::f32::SUBNORMAL,
        dim in 1..40_usize,
    ) {
        let (origin, mut row) = (vec![0.0; dim], vec![0.0; dim]);
        row[dim / 2] = gap;
        for (single, double) in metrics::<f32>().zip(metrics::<f64>()) {
            prop_assert_eq!(single.distance(&origin, &row), f64::from(gap), "p = {}", single.p());
            prop_assert_eq!(single.precise_distance(&origin, &row), f64::from(gap), "p = {}", double.p());
        }
    }

    #[test]
    fn dot_and_signed_power_match_scalar_code((a, b) in pair(-1.0..0.0), p in 1.0..5.0_f64) {
        for backend in Backend::available() {
            let metric = Metric::<f64>::on(backend, p);
            let dot: f64 = a.iter().zip(&b).map(|(a, b)| a * b).sum();
            prop_assert!((metric.dot(&a, &b) - dot).abs() < 1e-13);
            let mut images = a.clone();
            metric.signed_power(&mut images);
            for (image, x) in images.iter().zip(&a) {
                prop_assert!((image - x.abs().powf(p).copysign(*x)).abs() <= 1e-13 * image.abs());
            }
        }
    }
}

#[test]
fn the_scalar_backend_and_the_active_one_are_among_those_tested() {
    let names: Vec<_> = Backend::available().into_iter().map(Backend::name).collect();
    assert!(names.contains(&"scalar") && names.contains(&Backend::active().unwrap().name()));
    #[cfg(target_arch = "x86_64")]
    assert_eq!(names.contains(&"avx2"), is_x86_feature_detected!("avx2"));
}

#[test]
fn long_rows_keep_their_accuracy() {
    for dim in [1023, 1024, 1025, 300_001] {
        check_against_oracle::<f32>(&vec![0.1; dim], &vec![0.0; dim], 3e-6);
    }
}

#[test]
fn gaps_that_overflow_keep_their_order() {
    check_against_oracle::<f32>(&[3e38, -3e38, 1.0], &[-3e38, 2e38, 0.0], 3e-6);
    for metric in metrics::<f64>() {
        let to = |x: f64| metric.distance_within(&[-1.5e308; 2], &[x; 2], Limit::NONE).unwrap();
        assert!(to(-1.4e308) < to(1e308) && to(1e308) < to(1.5e308), "p = {}", metric.p());
        assert_eq!(to(1e308).value(), f64::INFINITY);
    }
}

#[test]
fn whole_roots_are_exact() {
    for backend in Backend::available() {
        assert_eq!(Metric::on(backend, 3.0).distance(&[3.0_f32, 4.0, 5.0], &[0.0; 3]), 6.0);
        assert_eq!(Metric::on(backend, 5.0).distance(&[2.5_f64; 32], &[0.0; 32]), 5.0);
    }
}
