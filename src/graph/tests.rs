//! The graph's kernels against the oracle, and its structure after a build and after updates.

use std::collections::BTreeSet;

use rand::RngExt;

use super::frontier::Frontier;
use super::product::Quantized;
use super::projection::Projection;
use super::score::{Grain, Listed, Scorer};
use super::{DEGREE, Graph, GraphQuery, NONE, Request, Stop, used};
use crate::metric::{Backend, Metric, with_token};
use crate::parallel::{Execution, Work};
use crate::points::Points;
use crate::search::{Goal, Query, Space};
use crate::tree::Forest;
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
                    (Scorer::for_exponent(backend, p, grain, grain.width(dim)), Vec::new());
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

#[test]
fn the_product_finds_each_runs_nearest_point_on_every_backend() {
    let (mut rng, metric, dim) = (random::stream(0, 0), Metric::new(2.0).unwrap(), 21);
    // Whole steps, far from zero and across a wrap.
    let values = Vec::from_iter((0..77 * dim).map(|_| f64::from(rng.random_range(98_000..98_600))));
    let (space, all) = (Space::new(Points::trusted(&values, dim), &metric), Vec::from_iter(0..77));
    let project = |work: Work| Projection::of_rows(space, &all, 1.0, work);
    let (projection, runs) =
        (Execution::new().run(true, project).unwrap(), [0..4, 4..4, 4..40, 40..80]);
    let nearest = |backend| {
        let points = Quantized::fitted(backend, &projection, &all)
            .with(all.iter().map(|&point| projection.of(point)));
        points.nearest_in_runs(&points, &runs)
    };
    let found = Vec::from_iter(Backend::available().into_iter().map(nearest));
    assert!(found.iter().all(|each| *each == found[0]));
    for (point, nearest) in (0..).zip(found[0].chunks(runs.len())) {
        let distance =
            |other: usize| oracle::distance(space.row(point), space.row(other as u32), 2.0);
        for (run, other) in runs.iter().zip(nearest.iter().map(|&other| usize::from(other))) {
            let others = || run.clone().filter(|&other| other < 77 && other != point as usize);
            match others().map(distance).min_by(f64::total_cmp) {
                None => assert!(other >= 77),
                Some(least) => {
                    assert!(others().any(|own| own == other) && distance(other) <= 1.02 * least)
                }
            }
        }
    }
}

#[test]
fn a_frontier_gives_its_vertices_nearest_first_however_many_wait() {
    let (mut rng, mut frontier, mut model) =
        (random::stream(0, 0), Frontier::default(), BTreeSet::new());
    frontier.clear();
    for step in 0..3000_u32 {
        for vertex in (8 * step..).take(if step < 300 { 8 } else { step as usize % 2 }) {
            let score = rng.random_range(0..900_u16);
            frontier.push(score.into(), vertex);
            model.insert((score, vertex));
        }
        frontier.weed(f32::INFINITY);
        let taken =
            with_token!(Backend::active().unwrap(), simd => frontier.take_nearest(simd, 800.0));
        let due = model.first().map(|&(score, _)| f32::from(score)).filter(|&score| score <= 800.0);
        assert_eq!(taken.map(|(score, _)| score), due);
        assert!(taken.is_none_or(|(score, vertex)| model.remove(&(score as u16, vertex))));
    }
}

const DIM: usize = 40;

/// Rows near a subspace of ten dimensions. Every fiftieth repeats the one before it.
fn rows(count: usize, seed: u64) -> Vec<f32> {
    let (mut fixed, mut rng) = (random::stream(0, 0), random::stream(seed, 1));
    let basis: [[f32; DIM]; 10] = std::array::from_fn(|_| fixed.random());
    let mut values = Vec::new();
    for row in 0..count {
        let weights: [f32; 10] = rng.random();
        let value =
            |column: usize| weights.iter().zip(&basis).map(|(w, b)| w * b[column]).sum::<f32>();
        match row % 50 {
            49 => values.extend_from_within(values.len() - DIM..),
            _ => values.extend((0..DIM).map(value)),
        }
    }
    values
}

fn assert_sound(graph: &Graph, space: Space<f32>, forest: &Forest<f32>, work: Work) {
    let count = space.points.len();
    assert_eq!(graph.links.len(), count);
    let is_vertex = |row: &u32| graph.twins.vertex(*row) == *row;
    let vertices = Vec::from_iter((0..count as u32).filter(is_vertex));
    let mut degrees = Vec::new();
    for &vertex in &vertices {
        let all = &graph.links[vertex as usize];
        let mut links = used(all, count).to_vec();
        assert!(all[links.len()..].iter().all(|&link| link == NONE), "a link to a missing row");
        assert!(links.iter().all(is_vertex) && !links.contains(&vertex), "{vertex}: {links:?}");
        degrees.push(links.len());
        links.sort_unstable();
        assert!(links.is_sorted_by(|a, b| a < b), "{vertex} repeats a link");
    }
    degrees.sort_unstable();
    assert!(
        degrees[degrees.len() / 20] > 4 && degrees[degrees.len() / 2] >= DEGREE / 4,
        "{degrees:?}"
    );

    let links_to_nearest = vertices.iter().step_by(40).map(|&vertex| {
        let others = vertices.iter().filter(|&&other| other != vertex);
        let nearest = others.min_by_key(|&&other| {
            space.metric.distance(space.row(vertex), space.row(other)).to_bits()
        });
        graph.links[vertex as usize].contains(nearest.unwrap())
    });
    assert!(links_to_nearest.filter(|&does| !does).count() <= 2);

    let queries = rows(200, 99);
    let queries = Vec::from_iter(queries.chunks(DIM).map(Query::new));
    let (mut reached, mut waiting) = (vec![false; count], Vec::new());
    forest.rows_like(
        space,
        queries[0].point,
        forest.place(space, queries[0].point),
        false,
        &mut waiting,
    );
    while let Some(vertex) = waiting.pop().map(|row| graph.twins.vertex(row) as usize) {
        if !std::mem::replace(&mut reached[vertex], true) {
            waiting.extend(used(&graph.links[vertex], count));
        }
    }
    assert_eq!(reached.iter().filter(|&&reached| reached).count(), vertices.len());

    let asked = Vec::from_iter(queries.iter().map(|&query| GraphQuery::new(query)));
    let attempt = |goal: Goal| {
        let request = Request::new(goal, Stop::Width(30));
        let attempts = graph.attempt(space, forest, &asked, request, work).unwrap();
        Vec::from_iter(attempts.into_iter().map(|attempt| Some(attempt.answer?.hits)))
    };
    let answers = attempt(Goal::nearest(5));
    assert!(answers.iter().filter(|answer| answer.is_none()).count() <= 2, "many were declined");
    let radius = answers.iter().flatten().next().unwrap()[2].distance.value();
    for (within, mut nearest) in
        attempt(Goal { radius, ..Goal::nearest(5) }).into_iter().zip(answers)
    {
        nearest.iter_mut().for_each(|hits| hits.retain(|hit| hit.distance.value() <= radius));
        assert_eq!(within, nearest);
    }
}

#[test]
fn a_graph_is_sound_after_a_build_after_additions_and_after_removals() {
    let (values, metric) = (rows(4000, 0), Metric::new(4.0).unwrap());
    let first = |count: usize| Space::new(Points::trusted(&values[..count * DIM], DIM), &metric);
    let check = |work: Work| {
        let mut forest = Forest::build(first(3000), work)?;
        let mut graph = Graph::build(first(3000), &forest, work)?;
        assert_sound(&graph, first(3000), &forest, work);
        for count in (3001..3050).chain([3300, 4000]) {
            let growth = forest.growth(first(count), work)?;
            graph.extend(first(count), &forest, growth.order(), work)?;
            forest.grow(growth);
        }
        assert_sound(&graph, first(4000), &forest, work);

        // A hole, and scattered rows.
        let mut heights = Vec::from_iter(values.iter().step_by(DIM).copied());
        let top = *heights.select_nth_unstable_by(3200, f32::total_cmp).1;
        let is_kept = |row: &u32| !row.is_multiple_of(7) && values[*row as usize * DIM] < top;
        let kept = Vec::from_iter((0..4000).filter(is_kept));
        assert!((2000..3300).contains(&kept.len()));
        let rest = Vec::from_iter(kept.iter().flat_map(|&row| first(4000).row(row)).copied());
        let space = Space::new(Points::trusted(&rest, DIM), &metric);
        let forest = Forest::build(space, work)?;
        assert_sound(&graph.without_the_rest(&kept, space, &forest, work)?, space, &forest, work);
        Ok(())
    };
    Execution::new().run(false, check).unwrap();
}
