//! The inequalities of the Mazur maps, against the oracle.

use proptest::prelude::*;
use rand::RngExt;

use super::Norm;
use crate::metric::Backend;
use crate::oracle::{distance, gaussian, moved, offset, schatten_distance, seeded};
use crate::schatten::{Schatten, Shape};
use crate::{Points, mazur_map, random};

fn schatten(p: f64, rows: usize, columns: usize) -> Schatten {
    Schatten::new(Backend::active().unwrap(), p, Shape { rows, columns })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn both_mazur_inequalities_hold(
        seed: u64, dim in 1..40_usize, t in 1.0..8.0_f64, a in prop_oneof![Just(2.0), Just(1.5), 1.0..4.0],
        bound in 1e-3..1e3_f64, opposite: bool,
    ) {
        let (p, mut rng) = (a * t, random::stream(seed, 0));
        let x = offset(dim, p, bound * rng.random::<f64>(), &mut rng);
        // Opposite points make the lower inequality an equality.
        let y = if opposite { x.iter().map(|x| -x).collect() } else { offset(dim, p, bound, &mut rng) };
        let images = mazur_map(Points::new(&[&x[..], &y].concat(), dim)?, p, t, bound)?;
        let (before, after) = (distance(&x, &y, p), distance(&images[..dim], &images[dim..], t));
        let least = (2.0 * bound).powf(1.0 - a) * before.powf(a) / a;
        prop_assert!(least <= after * (1.0 + 1e-9) && after <= before * (1.0 + 1e-9));
        prop_assert!(!opposite || after <= least * (1.0 + 1e-9));
    }

    #[test]
    fn both_inequalities_hold_for_matrices_that_do_not_commute(
        seed: u64, rows in 1..7_usize, columns in 1..7_usize, kind in 0..3_u8, gap in -4.0..1.0_f64,
        (p, t) in prop_oneof![(4.0..12.0, Just(2.0)), (2.0..8.0).prop_map(|t| (2.0 * t, t))],
    ) {
        let (mut rng, zero) = (random::stream(seed, 0), vec![0.0; rows * columns]);
        let map = schatten(p, rows, columns).mazur_map(t).unwrap();
        let mut x = gaussian(zero.len(), &mut rng);
        if kind == 1 {
            // Nearly diagonal, with singular values that nearly tie.
            x.iter_mut().enumerate().for_each(|(at, x)| *x = 1e-9 * *x + f64::from(at / columns == at % columns));
        }
        let y = match kind {
            0 => x.iter().map(|x| -x).collect(),
            _ => moved(&x, &offset(zero.len(), 2.0, 10_f64.powf(gap), &mut rng)),
        };
        let (h, size) = (schatten_distance(&x, &y, columns, p), schatten_distance(&x, &zero, columns, p));
        let [x, y] = [x, y].map(|mut matrix| {
            (map.apply)(&mut matrix);
            matrix
        });
        let (after, least) = (schatten_distance(&x, &y, columns, t), 2_f64.powf(1.0 - map.a) * h.powf(map.a));
        prop_assert!(least <= after * (1.0 + 1e-9));
        prop_assert!(after <= map.expansion * ((size + h).powf(map.a) - size.powf(map.a)) * (1.0 + 1e-8));
        prop_assert!(kind != 0 || after <= least * (1.0 + 1e-9));
    }
}

#[test]
fn the_matrix_map_raises_singular_values_and_not_entries() {
    let image = |rows, columns, mut matrix: Vec<f64>| {
        (schatten(4.0, rows, columns).mazur_map(2.0).unwrap().apply)(&mut matrix);
        matrix
    };
    assert!(distance(&image(8, 8, vec![1.0; 64]), &[8.0; 64], 2.0) < 1e-9);
    let diagonal = image(3, 2, vec![-3.0, 0.0, 0.0, 0.5, 0.0, 0.0]);
    assert!(distance(&diagonal, &[-9.0, 0.0, 0.0, 0.25, 0.0, 0.0], 2.0) < 1e-12);
    assert!(schatten(3.0, 2, 2).mazur_map(2.0).is_none(), "no constant is proven from 3 to 2");
}
