//! The three facts about a sketch, and the tree's promise.

use std::sync::atomic::AtomicUsize;

use proptest::prelude::*;
use rand::RngExt;

use super::keys::{Sketcher, draw};
use super::tree::{MEDIAN_ROWS, SketchGrower};
use crate::metric::Metric;
use crate::oracle::{distance, is_at_most, is_plausible, seeded};
use crate::proven::mapped_rows::MappedRows;
use crate::search::Space;
use crate::{Execution, Points, random};

const DRAWS: usize = 20_000;

/// Applies `look` to many draws about the origin, and adds up what it returns.
fn tally(dim: usize, p: f64, mut look: impl FnMut(Sketcher, &mut [f64]) -> usize) -> usize {
    let (mut rng, center, mut scaled) = (random::stream(0, 0), vec![0.0; dim], vec![0.0; dim]);
    (0..DRAWS)
        .map(|_| {
            look(Sketcher { center: &center, multipliers: &draw(dim, p, &mut rng) }, &mut scaled)
        })
        .sum()
}

#[test]
fn a_column_wins_in_proportion_to_its_power() {
    let query = [1.0, -1.5, 0.7];
    for p in [1.0, 2.5, 4.0] {
        let wins = tally(3, p, |sketcher, scaled| {
            usize::from(sketcher.query_key(&query, scaled) == Some(3))
        });
        assert!(
            is_plausible(wins, DRAWS, (1.5 / distance(&query, &[0.0; 3], p)).powf(p)),
            "p = {p}"
        );
    }
}

#[test]
fn a_near_row_seldom_lacks_the_key_and_has_few_keys() {
    let (p, eta, query) = (4.0, 0.2, [1.0; 16]);
    let row: [f64; 16] = std::array::from_fn(|at| if at % 2 == 0 { 1.05 } else { 0.95 });
    let lacks = |kept: f64| {
        tally(16, p, |sketcher, scaled| {
            let key = sketcher.query_key(&query, scaled);
            usize::from(sketcher.row_keys(&row, kept, scaled).all(|own| Some(own) != key))
        })
    };
    let bound = (distance(&query, &row, p) / (eta * distance(&query, &[0.0; 16], p))).powf(p);
    assert!(is_at_most(lacks(eta), DRAWS, bound));
    assert!(!is_at_most(lacks(0.0), DRAWS, bound), "a row's top key alone should not be enough");
    let keys = tally(16, p, |sketcher, scaled| sketcher.row_keys(&row, eta, scaled).count());
    assert!((2.0..((1.0 + eta) / (1.0 - eta)).powf(p)).contains(&(keys as f64 / DRAWS as f64)));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_child_has_over_half_the_rows_whatever_the_ties(
        seed: u64, rows in 1..=MEDIAN_ROWS, dim in 1..6_usize, levels in 1..4_u8, eta in 0.01..0.99,
    ) {
        let (mut rng, metric) = (random::stream(seed, 0), &Metric::new(3.0)?);
        let values = Vec::from_iter((0..rows * dim).map(|_| f64::from(rng.random_range(0..levels))));
        let (space, multipliers) = (Space::new(Points::new(&values, dim)?, metric), draw(dim, 3.0, &mut rng));
        let split = Execution::new().run(true, |work| {
            let grower = SketchGrower { mapped: &MappedRows::new(&space), metric, eta, depth: 1, allowance: usize::MAX, work };
            grower.split(&Vec::from_iter(0..rows as u32), &multipliers, &AtomicUsize::new(0))
        })?;
        prop_assert!(split.keyed.chunk_by(|a, b| a.0 == b.0).all(|child| 2 * child.len() <= rows));
        prop_assert!(levels == 1 || rows < 30 || !split.keyed.is_empty());
    }
}
