//! Every kernel against the oracle, on every backend that this CPU can run.

use proptest::prelude::*;
use rand::RngExt;

use super::bytes::{Grain, Listed, Scorer};
use super::cells::{BLOCK_ROWS, CELLS, Cells, STRIP_COLUMNS, Sieve, Tile};
use super::lattice::{cell, cell_key};
use super::{Backend, Limit, Metric, Scalar};
use crate::{oracle, random};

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

fn metrics<T: Scalar>() -> impl Iterator<Item = Metric<T>> {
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

#[test]
fn the_sieve_keeps_every_row_within_the_bound_and_drops_most_others() {
    let (dim, blocks) = (2 * STRIP_COLUMNS, 8);
    let mut rng = random::stream(0, 0);
    let mut point = || (0..dim).map(|_| rng.random_range(0.0..CELLS as f32)).collect::<Vec<_>>();
    let rows: Vec<Vec<f32>> = (0..blocks * BLOCK_ROWS).map(|_| point()).collect();
    let mut tiles = vec![Tile::default(); 2 * blocks];
    for (number, row) in rows.iter().enumerate() {
        for (column, &x) in row.iter().enumerate() {
            let tile = &mut tiles[column / STRIP_COLUMNS * blocks + number / BLOCK_ROWS];
            tile[column % STRIP_COLUMNS / 2][number % BLOCK_ROWS] |=
                (x as u8) << (4 * (column % 2));
        }
    }
    let columns: Vec<u32> = (0..dim as u32).collect();
    let cells = Cells {
        columns: &columns,
        starts: &vec![0.0; dim],
        widths: &vec![1.0; dim],
        tiles: &tiles,
    };
    for metric in metrics::<f32>() {
        let (query, mut survivors) = (point(), Vec::new());
        let distances: Vec<f64> =
            rows.iter().map(|row| oracle::distance(row, &query, metric.p())).collect();
        let bound = *distances.clone().select_nth_unstable_by(4, f64::total_cmp).1;
        Sieve::new(&metric, dim as f64).sift(cells, u64::MAX, &query, bound, &mut survivors);
        let survives =
            |row: usize| survivors.iter().any(|survivor| usize::from(survivor.row) == row);
        assert!(
            (0..rows.len()).all(|row| distances[row] > bound || survives(row)),
            "p = {}",
            metric.p()
        );
        // Uniform noise is the hardest data, and at low p its distances are nearly all alike.
        assert!(metric.p() < 4.0 || survivors.len() < rows.len() / 2, "p = {}", metric.p());
    }
}

#[test]
fn lattice_keys_follow_the_cells_on_every_backend() {
    let mut rng = random::stream(0, 0);
    let shifts: Vec<f64> = (0..5).map(|_| rng.random()).collect();
    let mut key_of_cell = std::collections::HashMap::new();
    for _ in 0..500 {
        let point: Vec<f64> = (0..5).map(|_| rng.random_range(-4.0..4.0)).collect();
        let cells: Vec<i64> =
            point.iter().zip(&shifts).map(|(x, shift)| (x / 4.0 - shift).ceil() as i64).collect();
        assert_eq!(cell(point[0], 0.25, shifts[0]) as i64, cells[0]);
        for backend in Backend::available() {
            let key = cell_key(backend, &point, 0.25, &shifts);
            assert_eq!(*key_of_cell.entry(cells.clone()).or_insert(key), key);
        }
    }
    let keys: std::collections::HashSet<_> = key_of_cell.values().collect();
    assert_eq!(keys.len(), key_of_cell.len());
}

#[test]
fn scores_are_the_distances_of_the_rounded_rows_wherever_those_lie() {
    let mut rng = random::stream(0, 0);
    // With the most by which an exponent's shortcut may misjudge a distance, up and down.
    let exact = [1.0, 2.0, 3.0, 4.0].map(|p| (Grain::Byte, p, 1.0 + 1e-5));
    let rough = [(6.0, 1.13), (8.0, 1.1), (16.0, 1.14)].map(|(p, slack)| (Grain::Byte, p, slack));
    let tabled = [1.0, 2.0, 4.0, 6.0].map(|p| (Grain::Nibble, p, 1.05));
    for (grain, p, slack) in exact.into_iter().chain(rough).chain(tabled) {
        for dim in [1_usize, 31, 32, 96, 129, 300] {
            let most = grain.half_turn() as i32;
            let a: Vec<f64> = (0..dim).map(|_| f64::from(rng.random_range(-9999..9999))).collect();
            // The largest gap that fits, in the first coordinate. Two large ones may not share a
            // byte of nibbles, whose sum saturates.
            let gap = |(column, x): (usize, &f64)| {
                let most = if grain == Grain::Nibble {
                    3 * i32::from(column != dim.div_ceil(2))
                } else {
                    most
                };
                x + if column == 0 {
                    grain.half_turn()
                } else {
                    f64::from(rng.random_range(-most..=most))
                }
            };
            let b: Vec<f64> = a.iter().enumerate().map(gap).collect();
            for backend in Backend::available() {
                let mut codes = vec![0; 2 * grain.width(dim)];
                for (row, code) in [&a, &b].into_iter().zip(codes.chunks_mut(grain.width(dim))) {
                    let row: Vec<f64> = row.iter().map(|x| 4.0 * x + 1.9).collect();
                    grain.encode(backend, &row, 4.0, code);
                }
                let (scorer, mut scores) =
                    (Scorer::for_exponent(backend, p, grain, dim), Vec::new());
                let [asking, stored] = [&[0, 0, 1, 1, 0], &[0, 1, 0, 1, 1]]
                    .map(|numbers| Listed { codes: &codes, numbers });
                scorer.score(asking, stored, &mut scores);
                assert_eq!(scores, [0.0, scores[1], scores[1], 0.0, scores[1]]);
                let unit = if grain == Grain::Nibble { 7.0 / 255_f64.powf(1.0 / p) } else { 1.0 };
                let ratio = unit * f64::from(scorer.root(scores[1])) / oracle::distance(&a, &b, p);
                assert!(
                    (1.0 / slack..slack).contains(&ratio),
                    "{grain:?}, p = {p}, {dim}: {ratio}"
                );
            }
        }
    }
}
