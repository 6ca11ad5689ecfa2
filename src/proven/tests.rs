//! The inequalities that the guarantee is made of, each against the oracle.

use proptest::prelude::*;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::budget::Budget;
use super::mazur::Lens;
use super::{
    Cover, Lsh, MetricSpace, Reduction, Settings, mazur_map, sparse_cover, sparse_cover_of,
};
use crate::exact::{Forest, Space};
use crate::metric::{Backend, Metric};
use crate::oracle::{distance, seeded};
use crate::proven::base::grid::Grid;
use crate::proven::base::sizing::collision_probability;
use crate::proven::recursion::level::{Level, Structure};
use crate::proven::recursion::schedule::{LSH_FACTOR, PADDING, Schedule};
use crate::proven::recursion::scheme::{Ground, Scheme};
use crate::random::{self, Rng};
use crate::{Execution, Points};

/// A random vector of this length in l_p.
fn offset(dim: usize, p: f64, length: f64, rng: &mut Rng) -> Vec<f64> {
    let direction: Vec<f64> = (0..dim).map(|_| rng.sample(StandardNormal)).collect();
    let norm = distance(&direction, &vec![0.0; dim], p);
    direction.into_iter().map(|x| x * length / norm).collect()
}

fn moved(point: &[f64], by: &[f64]) -> Vec<f64> {
    point.iter().zip(by).map(|(x, by)| x + by).collect()
}

/// Whether `hits` of `trials` is within five standard deviations of a binomial's mean.
fn is_plausible(hits: usize, trials: usize, probability: f64) -> bool {
    let mean = trials as f64 * probability;
    (hits as f64 - mean).abs() <= 5.0 * (mean * (1.0 - probability)).sqrt() + 1.0
}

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
        let mut grid = Grid::plan(dim, p, radius, failure);
        assert!(grid.factor <= (2.0 * dim as f64).max(4.0));
        let far: Vec<f64> = near.iter().map(|x| x * grid.factor * 1.001).collect();
        let values = [near, far].concat();
        let metric = Metric::new(p).unwrap();
        let lens = Lens::new(Space::new(Points::new(&values, dim).unwrap(), &metric));
        let (mut missed, mut strays) = (0, 0);
        for seed in 0..trials {
            let mut rng = random::stream(seed, 0);
            Execution::new()
                .run(true, |work| grid.fill(&lens, &[0, 1], backend, &mut rng, work))
                .unwrap();
            let found: Vec<u32> =
                (0..grid.tables).flat_map(|table| grid.cell(table, &query, backend)).collect();
            missed += usize::from(!found.contains(&0));
            strays += found.iter().filter(|&&row| row == 1).count();
        }
        assert!(
            missed as f64 <= failure * trials as f64
                || is_plausible(missed, trials as usize, failure)
        );
        // Only a shared eight-bit tag can bring the far row in.
        assert!(is_plausible(strays, trials as usize * grid.tables, 1.0 / 256.0), "{strays}");
    }
}

#[test]
fn the_worst_case_factors_converge_to_the_known_fixed_points() {
    let (balls, direct) = (Some(Cover::Balls), Some(Reduction::Direct));
    for (p, cover, step, fixed_point) in [
        (3.0, None, None, 8.9),
        (4.0, None, None, 32.9),
        (3.0, balls, None, 4.5),
        (4.0, balls, None, 8.5),
        (8.0, balls, direct, 65.5),
    ] {
        let schedule =
            Schedule::new(p, 784, &Settings { cover, step, ..Settings::default() }).unwrap();
        let limit = (0..60).fold(256.0, |factor, _| schedule.refined(0, factor));
        assert!((limit - fixed_point).abs() < 0.06, "{limit} at p = {p}");
    }
    let exponents = |p, dim| {
        Schedule::new(p, dim, &Settings::default())
            .unwrap()
            .tiers
            .iter()
            .map(|tier| tier.metric.p())
            .collect::<Vec<_>>()
    };
    assert_eq!(exponents(f64::INFINITY, 784), [8.0, 4.0]);
    assert_eq!(exponents(6.0, 64), [6.0, 3.0]);
    assert_eq!(exponents(16.0, 100), [4.0]);
    assert_eq!(exponents(4.0, 3), [2.0]);
}

/// Plays every mapped cluster of a built plan against an opponent who starts a stage from any
/// legal row and answers the inner query with the worst legal row.
struct Opponent<'a> {
    schedule: &'a Schedule,
    rng: Rng,
    /// By level.
    games: [usize; 2],
    multi_cluster_games: usize,
    /// Whether a legal answer came within 1% of some stage's factor.
    is_tight: bool,
}

impl<'a> Opponent<'a> {
    fn play(&mut self, level: &Level, lens: &Lens<'a, f64>, rows: &[u32]) {
        let (depth, tier) = (lens.depth(), &self.schedule.tiers[lens.depth()]);
        let (p, t, radius) = (tier.metric.p(), self.schedule.metric(depth + 1).p(), level.radius);
        let images: Vec<Vec<f64>> = rows.iter().map(|&row| lens.image(row)).collect();
        for stage in &level.stages {
            for near in random::sample(rows.len(), 12, &mut self.rng) {
                let query = moved(&images[near], &offset(lens.dim(), p, radius, &mut self.rng));
                let starts = (0..rows.len())
                    .filter(|&at| distance(&query, &images[at], p) <= stage.premise * radius);
                let homes: std::collections::BTreeSet<usize> =
                    starts.map(|at| stage.cover.home()[at] as usize).collect();
                for home in homes {
                    let (center, members) =
                        (stage.cover.centers()[home], stage.cover.cluster(home));
                    assert!(
                        members.contains(&rows[near]),
                        "the near point is not in the home cluster"
                    );
                    let Some(inner) = stage.inners.get(&home) else { continue };
                    let below = lens.about(center, inner.map, &tier.power);
                    let image = below.carry(&query);
                    let image_gap = |row| {
                        distance(&image, &below.image(row), t) / (inner.map.inner_radius * PADDING)
                    };
                    assert!(image_gap(rows[near]) <= 1.0, "the inner promise is broken");
                    let inner_factor = match &inner.structure {
                        Structure::Level(level) if level.factor() == 1.0 => continue,
                        Structure::Level(level) => level.factor(),
                        _ => LSH_FACTOR,
                    };
                    let radii = |row| distance(&query, &lens.image(row), p) / radius;
                    let legal = members.iter().filter(|&&row| image_gap(row) <= inner_factor);
                    let worst = legal
                        .map(|&row| radii(row))
                        .fold(0.0, f64::max)
                        .min(radii(center))
                        .min(stage.premise);
                    assert!(
                        worst <= stage.factor,
                        "{worst} radii against a factor of {}",
                        stage.factor
                    );
                    // The worst answer that any data could hold mirrors the query in the centre.
                    let mirrored = |length: f64| {
                        let half =
                            offset(lens.dim(), p, length * radius / 2.0, &mut random::stream(0, 0));
                        let ends = [1.0, -1.0]
                            .map(|sign| half.iter().map(|x| sign * x).collect::<Vec<_>>());
                        let [query, answer] =
                            ends.map(|end| below.carry(&moved(&lens.image(center), &end)));
                        distance(&query, &answer, t) / (inner.map.inner_radius * PADDING)
                    };
                    let by_center = stage.cover.extents[home].members / radius + 1.0;
                    assert!(
                        stage.factor >= by_center.min(stage.premise)
                            || mirrored(stage.factor) >= inner_factor
                    );
                    self.is_tight |= mirrored(0.99 * stage.factor) < inner_factor;
                    self.games[depth] += 1;
                    self.multi_cluster_games += usize::from(stage.cover.centers().len() > 1);
                }
            }
            for (&cluster, inner) in &stage.inners {
                if let Structure::Level(below) = &inner.structure {
                    let lens = lens.about(stage.cover.centers()[cluster], inner.map, &tier.power);
                    self.play(below, &lens, stage.cover.cluster(cluster));
                }
            }
        }
    }
}

#[test]
fn each_stage_keeps_its_factor_against_the_worst_legal_inner_answers() {
    let (sparse, balls) =
        (Settings::default(), Settings { cover: Some(Cover::Balls), ..Settings::default() });
    let direct = Settings { step: Some(Reduction::Direct), ..balls };
    for (p, dim, reach, rows, settings) in [
        (2.0, 16, 12.0, 1600, sparse),
        (3.0, 32, 20.0, 1600, sparse),
        (4.0, 64, 70.0, 1600, sparse),
        (4.0, 64, 70.0, 1600, Settings { beta: Some(4), ..sparse }),
        (6.0, 64, 120.0, 1600, sparse),
        (8.0, 256, 500.0, 1600, sparse),
        (3.0, 32, 25.0, 640, balls),
        (5.0, 32, 30.0, 640, direct),
    ] {
        // Two far-apart clouds, with rows at every scale so that legal answers can be bad.
        let mut rng = random::stream(1, 0);
        let sites = [0.0, 1e6].map(|far| offset(dim, p, far, &mut rng));
        let mut values = Vec::new();
        for row in 0..rows {
            let length = reach * if row % 8 < 2 { 100_f64.powf(-rng.random::<f64>()) } else { 1.0 };
            values.extend(moved(&sites[row % 2], &offset(dim, p, length, &mut rng)));
        }
        let metric = Metric::new(p).unwrap();
        let space = Space::new(Points::new(&values, dim).unwrap(), &metric);
        let (schedule, budget) =
            (std::sync::Arc::new(Schedule::new(p, dim, &settings).unwrap()), &Budget::new(None));
        let build = |work: crate::parallel::Work| {
            let ground = Ground { space, forest: &Forest::build(space, work)?, budget, work };
            Scheme::build(ground, schedule.clone(), 1.0, 0.1, 0)
        };
        let (scheme, schedule) = (Execution::new().run(false, build).unwrap(), &*schedule);
        let mut opponent =
            Opponent { schedule, rng, games: [0; 2], multi_cluster_games: 0, is_tight: false };
        opponent.play(&scheme.top, &Lens::new(space), &(0..rows as u32).collect::<Vec<_>>());
        let Opponent { games, multi_cluster_games, is_tight, .. } = opponent;
        assert!(
            multi_cluster_games > 0 && games[schedule.tiers.len() - 1] > 0,
            "p = {p}: {games:?}"
        );
        assert!(is_tight, "p = {p}: the factors are looser than they need be");
    }
}
