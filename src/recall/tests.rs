//! The replay of recorded walks against real searches.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Calibration;
use super::record::{level, rank_for, value};
use super::sample::{Sample, Source};
use super::tally::mean;
use super::trial::Subject;
use crate::graph::{Graph, GraphQuery, Margin, Request, Stop};
use crate::metric::Metric;
use crate::parallel::{Execution, Work};
use crate::points::Points;
use crate::search::{Goal, Query, Space};
use crate::tree::Forest;
use crate::{oracle, random};

const ROWS: usize = 3000;
const QUERIES: usize = 160;

/// Rows near a subspace of this rank.
fn rows(rank: usize, dim: usize) -> Vec<f32> {
    let mut rng = random::stream(0, 0);
    let mut normal =
        |count: usize| Vec::from_iter((0..count).map(|_| rng.sample::<f32, _>(StandardNormal)));
    let (basis, weights) = (normal(rank * dim), normal((ROWS + QUERIES) * rank));
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum();
    weights.chunks(rank).flat_map(|row| basis.chunks(rank).map(|column| dot(row, column))).collect()
}

fn assert_replay_agrees(rank: usize, dim: usize, work: Work) -> crate::Result<()> {
    let (values, metric) = (rows(rank, dim), Metric::new(4.0)?);
    let (stored, asked) = values.split_at(ROWS * dim);
    let space = Space::new(Points::trusted(stored, dim), &metric);
    let forest = Forest::build(space, work)?;
    let graph = Graph::build(space, &forest, work)?;
    let query = |number: usize| Query::new(&asked[number * dim..][..dim]);
    let (subject, source) =
        (Subject { space, forest: &forest, graph: &graph }, Source::Queries(QUERIES, &query));
    let mut sample = Sample::empty(4.0, 10, None);
    sample.extend(subject, source, QUERIES, 0, work)?;

    let queries = Vec::from_iter(
        sample.origins.iter().map(|origin| GraphQuery::new(query(origin.number as usize))),
    );
    let wide = |row: &[f32]| Vec::from_iter(row.iter().map(|&x| f64::from(x)));
    let stored = Vec::from_iter(stored.chunks(dim).map(wide));
    let truths = Vec::from_iter(queries.iter().map(|asked| {
        let point = wide(asked.query.point);
        let mut distances =
            Vec::from_iter(stored.iter().map(|row| oracle::distance(&point, row, 4.0)));
        distances.sort_by(f64::total_cmp);
        distances
    }));
    let search = |k: usize, stop: Stop| {
        let attempts =
            graph.attempt(space, &forest, &queries, Request::new(Goal::nearest(k), stop), work)?;
        let right = attempts.iter().zip(&truths).map(|(attempt, truth)| {
            let hits = attempt.answer.as_ref().map(|found| &found.hits)?;
            Some(
                hits.iter()
                    .filter(|hit| hit.distance.value() <= truth[k - 1] * (1.0 + 1e-5))
                    .count(),
            )
        });
        Ok::<_, crate::Error>((
            Vec::from_iter(right),
            mean(attempts.iter().map(|attempt| attempt.scored as f64)),
        ))
    };

    for (k, margin) in
        [(1, 0.02), (4, 0.0), (4, 0.05), (9, 0.02), (10, -0.02), (10, 0.03), (10, 0.08)]
    {
        // A rule's margins are whole levels.
        let allowed = level(1.0 + margin);
        let margin = value(allowed) as f32 - 1.0;
        let (rank, margins) = (rank_for(k), &[Margin { below: f32::INFINITY, margin }]);
        let (real, scored) = search(k, Stop::Margins { rank, margins, regions: &[] })?;
        let replayed = sample.finds().map(|finds| {
            Some(finds.at(rank).1[..k].iter().filter(|&&need| need <= allowed).count())
        });
        let differing =
            real.iter().zip(replayed).filter(|(real, replayed)| *real != replayed).count();
        assert!(differing <= QUERIES / 16, "k = {k}, margin {margin}: {differing} differ");
        assert!(
            margin > 0.035 || real.iter().filter(|&&right| right < Some(k)).count() > QUERIES / 10,
            "too easy"
        );
        let ratio = mean(sample.costs().map(|(_, costs)| costs.at(rank, allowed).1)) / scored;
        assert!((0.7..1.4).contains(&ratio), "k = {k}, margin {margin}: {ratio} times the work");
    }

    for (k, recall) in [(3, 0.8), (10, 0.9)] {
        let rule = sample
            .walking_rule(subject, source, Calibration::exact(4.0, k, recall, f64::INFINITY))
            .unwrap();
        let real = mean(
            search(k, rule.stop())?.0.into_iter().flatten().map(|right| right as f64 / k as f64),
        );
        assert!((recall..recall.midpoint(1.0) + 0.01).contains(&real), "k = {k}: {real}");
    }
    Ok(())
}

#[test]
fn a_replay_finds_what_a_real_search_does_on_byte_codes() {
    Execution::new().run(false, |work| assert_replay_agrees(30, 32, work)).unwrap();
}

#[test]
fn a_replay_finds_what_a_real_search_does_on_wide_rows() {
    Execution::new().run(false, |work| assert_replay_agrees(40, 136, work)).unwrap();
}
