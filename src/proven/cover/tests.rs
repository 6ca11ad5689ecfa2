//! A cover holds each ball, and is as small as the theorem says.

use proptest::prelude::*;
use rand::RngExt;

use crate::oracle::{distance, seeded};
use crate::{Execution, MetricSpace, Points, random, sparse_cover, sparse_cover_of};

struct ByOracle<'a>(Points<'a, f32>, f64);

impl MetricSpace for ByOracle<'_> {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn distance(&self, a: usize, b: usize) -> f64 {
        distance(self.0.row(a), self.0.row(b), self.1)
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_cover_holds_each_ball_and_meets_both_bounds(
        seed: u64, dim in 1..5_usize, rows in 1..250_usize, beta in 1..5_u32, on_lattice: bool,
        p in prop::sample::select(vec![1.0, 2.0, 2.7, 4.0, f64::INFINITY]), radius in 1..4_u8,
    ) {
        // A random walk makes clusters overlap. On a lattice, many distances equal the radius.
        let (mut rng, radius) = (random::stream(seed, 0), f64::from(radius));
        let mut values = vec![0.0_f32; rows * dim];
        for at in dim..values.len() {
            let step: f32 = rng.random_range(-1.5..1.5);
            values[at] = values[at - dim] + if on_lattice { step.round() } else { step };
        }
        let points = Points::new(&values, dim)?;
        let between = |a: u32, b: u32| distance(points.row(a as usize), points.row(b as usize), p);
        let cover = sparse_cover(points, radius, p, beta, Execution::new().threads(3))?;
        for (row, &home) in (0..).zip(cover.home()) {
            let mut ball = (0..rows as u32).filter(|&other| between(row, other) <= radius);
            prop_assert!(ball.all(|other| cover.cluster(home as usize).contains(&other)));
        }
        for (cluster, &center) in cover.clusters().zip(cover.centers()) {
            let reach = f64::from(2 * beta) * radius * (1.0 + 1e-12);
            prop_assert!(cluster.is_sorted() && cluster.iter().all(|&row| between(center, row) <= reach));
        }
        prop_assert!(cover.sparsity() as f64 <= (rows as f64).powf(1.0 + 1.0 / f64::from(beta)) + 1e-6);
        let sequential = sparse_cover(points, radius, p, beta, Execution::new().threads(1))?;
        let generic = sparse_cover_of(&ByOracle(points, p), radius, beta, Execution::new())?;
        for other in [sequential, generic] {
            prop_assert!(cover.clusters().eq(other.clusters()) && cover.home() == other.home());
        }
    }
}
