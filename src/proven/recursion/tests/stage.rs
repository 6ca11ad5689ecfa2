//! The paper's claim about one stage: from any legal start, and with any legal inner answer, it
//! ends within its factor.

use rand::RngExt;

use super::{build, lp};
use crate::metric::{Backend, Metric};
use crate::oracle::{distance, gaussian, moved, schatten_distance};
use crate::proven::mapped_rows::MappedRows;
use crate::proven::norm::Norm;
use crate::proven::recursion::level::{Level, Structure};
use crate::proven::recursion::schedule::{LSH_FACTOR, PADDING, Schedule};
use crate::proven::settings::Settings;
use crate::random::{self, Rng};
use crate::schatten::{Schatten, Shape};
use crate::search::Space;
use crate::{Cover, Points, Reduction};

/// The distance of two points under an exponent.
type Oracle = fn(&[f64], &[f64], f64) -> f64;

/// A random point of this length.
fn scaled(distance: Oracle, dim: usize, p: f64, length: f64, rng: &mut Rng) -> Vec<f64> {
    let direction = gaussian(dim, rng);
    let norm = distance(&direction, &vec![0.0; dim], p);
    direction.into_iter().map(|x| x * length / norm).collect()
}

fn matrices(p: f64, rows: usize, columns: usize) -> Schatten {
    Schatten::new(Backend::active().unwrap(), p, Shape { rows, columns })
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
            Schedule::new(&lp(p, 784), &Settings { cover, step, ..Settings::default() }).unwrap();
        let limit = (0..60).fold(256.0, |factor, _| schedule.refined(0, factor));
        assert!((limit - fixed_point).abs() < 0.06, "{limit} at p = {p}");
    }
    let two_levels =
        Schedule::starting_at(&matrices(8.0, 9, 9), 8.0, 3, Cover::Sparse, Reduction::Halve)
            .unwrap();
    assert_eq!(Vec::from_iter(two_levels.tiers.iter().map(|tier| tier.map.expansion)), [1.5, 1.0]);
}

#[test]
fn the_recursion_starts_at_the_exponent_that_proves_most() {
    let exponents = |norm: &dyn Norm, step| {
        let schedule = Schedule::new(norm, &Settings { step, ..Settings::default() }).unwrap();
        Vec::from_iter(schedule.tiers.iter().map(|tier| tier.norm.p()))
    };
    let halve = Some(Reduction::Halve);
    assert_eq!(exponents(&lp(7.0, 128), None), [4.0]);
    assert_eq!(exponents(&lp(4.0, 3), None), [2.0]);
    assert_eq!(exponents(&lp(f64::INFINITY, 256), halve), [8.0, 4.0]);
    assert_eq!(exponents(&lp(6.0, 64), halve), [6.0, 3.0]);
    assert_eq!(exponents(&matrices(3.0, 12, 12), None), [2.0]);
    assert_eq!(exponents(&matrices(6.0, 100, 100), halve), [6.0]);

    let limit = |p: f64| Schedule::new(&lp(p, 128), &Settings::default()).unwrap().limit(p);
    let limits = Vec::from_iter((400..1700).map(|p| limit(f64::from(p) / 100.0)));
    assert!(limits.windows(2).all(|pair| (1.0..1.01).contains(&(pair[1] / pair[0]))));
}

/// Plays every mapped cluster of a built plan against an opponent who starts a stage from any
/// legal row and answers the inner query with the worst legal row.
struct Opponent<'a> {
    schedule: &'a Schedule,
    distance: Oracle,
    rng: Rng,
    /// By level.
    games: [usize; 2],
    multi_cluster_games: usize,
    /// Whether a legal answer came within 1% of some stage's factor.
    is_tight: bool,
}

impl<'a> Opponent<'a> {
    fn play(&mut self, level: &Level, mapped: &MappedRows<'a>, rows: &[u32]) {
        let (depth, tier) = (mapped.depth(), &self.schedule.tiers[mapped.depth()]);
        let (p, t, radius) = (tier.norm.p(), self.schedule.norm(depth + 1).p(), level.radius);
        let distance = self.distance;
        let images: Vec<Vec<f64>> = rows.iter().map(|&row| mapped.image(row)).collect();
        for stage in &level.stages {
            for near in random::sample(rows.len(), 6, &mut self.rng) {
                let query =
                    moved(&images[near], &scaled(distance, mapped.dim(), p, radius, &mut self.rng));
                let gaps = Vec::from_iter(images.iter().map(|image| distance(&query, image, p)));
                let radii = |row: u32| gaps[rows.binary_search(&row).unwrap()] / radius;
                let starts = (0..rows.len()).filter(|&at| gaps[at] <= stage.premise * radius);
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
                    let below = mapped.about(center, inner.map, &tier.map);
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
                    if radii(center).min(stage.premise) > stage.factor {
                        let mut too_far = members.iter().filter(|&&row| radii(row) > stage.factor);
                        let legal = too_far.find(|&&row| image_gap(row) <= inner_factor);
                        assert_eq!(legal, None, "a legal answer is beyond {}", stage.factor);
                    }
                    // The worst answer that any data could hold mirrors the query in the centre.
                    let mirrored = |length: f64| {
                        let rng = &mut random::stream(0, 0);
                        let half = scaled(distance, mapped.dim(), p, length * radius / 2.0, rng);
                        let ends = [1.0, -1.0]
                            .map(|sign| half.iter().map(|x| sign * x).collect::<Vec<_>>());
                        let [query, answer] =
                            ends.map(|end| below.carry(&moved(&mapped.image(center), &end)));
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
                    let mapped = mapped.about(stage.cover.centers()[cluster], inner.map, &tier.map);
                    self.play(below, &mapped, stage.cover.cluster(cluster));
                }
            }
        }
    }
}

#[test]
fn each_stage_keeps_its_factor_against_the_worst_legal_inner_answers() {
    let (sparse, balls, halve, direct) =
        (Cover::Sparse, Cover::Balls, Reduction::Halve, Reduction::Direct);
    let of_matrices: Oracle = |a, b, p| schatten_distance(a, b, 6, p);
    let cases: [(&dyn Norm, Oracle, _, _, _); _] = [
        (&lp(2.0, 16), distance, 12.0, 1600, (2, sparse, halve)),
        (&lp(3.0, 32), distance, 20.0, 1600, (2, sparse, halve)),
        (&lp(4.0, 64), distance, 70.0, 1600, (2, sparse, halve)),
        (&lp(4.0, 64), distance, 70.0, 1600, (4, sparse, halve)),
        (&lp(6.0, 64), distance, 120.0, 1600, (3, sparse, halve)),
        (&lp(8.0, 256), distance, 500.0, 1600, (3, sparse, halve)),
        (&lp(3.0, 32), distance, 25.0, 640, (2, balls, halve)),
        (&lp(5.0, 32), distance, 30.0, 640, (3, balls, direct)),
        (&matrices(4.0, 4, 6), of_matrices, 60.0, 1200, (2, sparse, halve)),
        (&matrices(8.0, 4, 6), of_matrices, 90.0, 1600, (3, sparse, halve)),
    ];
    for (norm, distance, reach, rows, (beta, cover, step)) in cases {
        // Two far-apart clouds, with rows at every scale so that legal answers can be bad.
        let (p, dim, mut rng) = (norm.p(), norm.dim(), random::stream(1, 0));
        let sites = [0.0, 1e6].map(|far| scaled(distance, dim, p, far, &mut rng));
        let mut values = Vec::new();
        for row in 0..rows {
            let length = reach * if row % 8 < 2 { 100_f64.powf(-rng.random::<f64>()) } else { 1.0 };
            values.extend(moved(&sites[row % 2], &scaled(distance, dim, p, length, &mut rng)));
        }
        let scheme =
            build(&values, Schedule::starting_at(norm, p, beta, cover, step).unwrap(), 0.1, 0);
        let (schedule, metric) = (&*scheme.schedule, Metric::new(p).unwrap());
        let space = Space::new(Points::new(&values, dim).unwrap(), &metric);
        let mut opponent = Opponent {
            schedule,
            distance,
            rng,
            games: [0; 2],
            multi_cluster_games: 0,
            is_tight: false,
        };
        opponent.play(&scheme.top, &MappedRows::new(&space), &(0..rows as u32).collect::<Vec<_>>());
        let Opponent { games, multi_cluster_games, is_tight, .. } = opponent;
        assert!(
            multi_cluster_games > 0 && games[schedule.tiers.len() - 1] > 0,
            "p = {p}, d = {dim}: {games:?}"
        );
        assert!(is_tight, "p = {p}, d = {dim}: the factors are looser than they need be");
    }
}
