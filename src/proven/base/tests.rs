//! Grids, nets and LSH collide as often as their formulas say.

use rand::RngExt;

use super::grid::Grid;
use super::lattice::{cell, cell_key};
use super::net::{Mesh, Net};
use super::sizing::collision_probability;
use crate::metric::{Backend, Metric};
use crate::oracle::{is_at_most, is_plausible, moved, offset};
use crate::proven::mapped_rows::MappedRows;
use crate::proven::norm::Lp;
use crate::search::Space;
use crate::{Execution, Lsh, Points, random};

#[test]
fn the_collision_formula_equals_its_integral() {
    for ratio in [0.01, 0.5, 2.0, 4.0, 12.0] {
        // A gap of z standard deviations survives a random offset with probability 1 - z / ratio.
        let (steps, density) =
            (20_000, |z: f64| (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt());
        let middles = (0..steps).map(|step| (f64::from(step) + 0.5) * ratio / f64::from(steps));
        let integral: f64 =
            middles.map(|z| 2.0 * density(z) * (1.0 - z / ratio) * ratio / f64::from(steps)).sum();
        assert!((collision_probability(ratio) - integral).abs() < 1e-6);
    }
}

#[test]
fn lsh_collides_as_often_as_the_formula_says() {
    let (dim, trials, failure) = (12, 3000, 0.2);
    let distances = [0.5, 1.0, 1.5, 2.0, 3.0];
    let mut rng = random::stream(0, 0);
    let query = offset(dim, 2.0, 7.0, &mut rng);
    let values: Vec<f64> =
        distances.iter().flat_map(|&far| moved(&query, &offset(dim, 2.0, far, &mut rng))).collect();
    let build = |seed| {
        Lsh::new(Points::new(&values, dim).unwrap(), 1.0, 2.0, failure, seed, Execution::new())
            .unwrap()
    };
    let mut hits = [0; 5];
    for seed in 0..trials as u64 {
        build(seed).candidates(&query).unwrap().into_iter().for_each(|row| hits[row as usize] += 1);
    }
    let expected = distances.map(|far| build(0).candidate_probability(far));
    assert!(expected[1] >= 1.0 - failure && expected[4] < 0.3, "{expected:?}");
    for (hits, probability) in hits.into_iter().zip(expected) {
        assert!(is_plausible(hits, trials, probability), "{hits} of {trials} for {probability}");
    }
}

#[test]
fn a_grid_finds_the_hardest_near_point_and_its_cells_are_no_wider_than_its_factor() {
    let (trials, failure, backend) = (1500, 0.1, Backend::active().unwrap());
    for (dim, p, radius) in [(1, 2.0, 0.9), (6, 3.0, 1.0), (40, 4.0, 0.33), (40, 8.0, 7.0)] {
        // Equal gaps in all coordinates are the likeliest to be cut.
        let (query, near) = (vec![0.0; dim], vec![radius * (dim as f64).powf(-1.0 / p); dim]);
        let mut grid = Grid::plan(&Lp::new(backend, p, dim), radius, failure);
        assert!(grid.factor <= (2.0 * dim as f64).max(4.0));
        let far: Vec<f64> = near.iter().map(|x| x * grid.factor * 1.001).collect();
        let values = [near, far].concat();
        let metric = Metric::new(p).unwrap();
        let space = Space::new(Points::new(&values, dim).unwrap(), &metric);
        let mapped = MappedRows::new(&space);
        let (mut missed, mut strays) = (0, 0);
        for seed in 0..trials {
            let mut rng = random::stream(seed, 0);
            Execution::new()
                .run(true, |work| grid.fill(&mapped, &[0, 1], backend, &mut rng, work))
                .unwrap();
            let found: Vec<u32> =
                (0..grid.tables).flat_map(|table| grid.cell(table, &query, backend)).collect();
            missed += usize::from(!found.contains(&0));
            strays += found.iter().filter(|&&row| row == 1).count();
        }
        assert!(is_at_most(missed, trials as usize, failure));
        // Only a shared eight-bit tag can bring the far row in.
        assert!(is_plausible(strays, trials as usize * grid.tables, 1.0 / 256.0), "{strays}");
    }
}

#[test]
fn a_net_misses_the_hardest_near_row_no_more_often_than_allowed_and_not_much_less() {
    let (trials, failure) = (4000, 0.1);
    for (dim, p, grids, origin) in
        [(1, 2.0, 2, 0.0), (40, 4.0, 1, -3e8), (40, 4.0, 6, 7.0), (100, f64::INFINITY, 3, 0.0)]
    {
        let (query, near) = (vec![origin; dim], vec![origin + (dim as f64).powf(-1.0 / p); dim]);
        let metric = Metric::new(p).unwrap();
        let (space, mesh) = (
            Space::new(Points::new(&near, dim).unwrap(), &metric),
            Mesh::new(dim, p, 1.0, failure, grids),
        );
        let mut missed = 0;
        for seed in 0..trials as u64 {
            let net = Execution::new()
                .run(true, |work| Net::build(space, mesh, &mut random::stream(seed, 0), work));
            let count = |_, rows: Option<&[u32]>| {
                missed += usize::from(rows == Some(&[]));
                Ok(())
            };
            net.unwrap().catch(space, [&query[..]].into_iter(), count).unwrap();
        }
        assert!(
            is_at_most(missed, trials, failure) && !is_at_most(missed, trials, failure / 2.0),
            "{missed}"
        );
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
