//! The graph's kernels against the oracle.

use rand::RngExt;

use super::score::{Grain, Listed, Scorer};
use crate::metric::Backend;
use crate::{oracle, random};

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
