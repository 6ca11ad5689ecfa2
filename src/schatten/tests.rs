//! Distances and their lower bounds, against the oracle.

use proptest::prelude::*;

use super::{Schatten, SchattenBounds, Shape};
use crate::metric::Backend;
use crate::oracle::{gaussian, schatten_distance, seeded};
use crate::{Execution, Points, random};

/// Of full rank, of rank one and zero in turn, all about one matrix.
fn matrices(count: usize, Shape { rows, columns }: Shape, seed: u64) -> Vec<f64> {
    let mut rng = random::stream(seed, 0);
    let center = gaussian(rows * columns, &mut rng);
    let matrix = |number: usize| {
        let [full, left, right] =
            [rows * columns, rows, columns].map(|len| gaussian(len, &mut rng));
        let entry =
            |at: usize| [0.0, full[at], left[at / columns] * right[at % columns]][number % 3];
        Vec::from_iter(center.iter().enumerate().map(|(at, center)| 100.0 * center + entry(at)))
    };
    (0..count).flat_map(matrix).collect()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn distances_are_the_oracles_and_no_bound_exceeds_one(
        seed: u64, rows in 1..7_usize, columns in 1..7_usize, scale in prop::sample::select(vec![1.0, 1e-200, 1e300]),
        p in prop_oneof![prop::sample::select(vec![2.0, 3.0, 4.0, 6.0, 8.0, 1e4, f64::INFINITY]), 2.0..12.0],
    ) {
        let shape = Shape { rows, columns };
        let values = Vec::from_iter(matrices(20, shape, seed).into_iter().map(|x| x * scale));
        let points = Points::new(&values, shape.len())?;
        let lower_bounds = Execution::new().run(true, |work| SchattenBounds::build(points, shape, work))?;
        for backend in Backend::available() {
            let (norm, query) = (Schatten::new(backend, p, shape), points.row(0));
            for (matrix, bound) in points.rows().zip(lower_bounds.bounds(backend, query, p)) {
                let truth = schatten_distance(query, matrix, columns, p);
                let found = norm.distance_within(query, matrix, truth * (1.0 + 1e-11));
                prop_assert!(found.is_some_and(|found| found.value() >= truth * (1.0 - 1e-11)));
                prop_assert!(bound <= truth && bound >= truth / 3.0, "{bound} for {truth}");
            }
        }
    }
}
