//! The main theorem end to end, on data where the stages must answer. The same check is run on
//! schemes that have been broken on purpose, to show that it can fail.

use rand::RngExt;

use super::{build, lp};
use crate::metric::Metric;
use crate::oracle::{distance, is_at_most, moved, offset};
use crate::proven::mapped_rows::MappedRows;
use crate::proven::recursion::level::Structure;
use crate::proven::recursion::probe::{Asker, Wanted};
use crate::proven::recursion::schedule::Schedule;
use crate::proven::recursion::scheme::Scheme;
use crate::proven::settings::Settings;
use crate::search::Space;
use crate::{Action, Points, random};

const P: f64 = 4.0;
const DIM: usize = 128;
const ROWS: usize = 10_000;
const QUERIES: usize = 150;
const FAILURE: f64 = 0.01;

/// Decoys that differ from the origin in one column each, tallest first; then a row just within the
/// radius of each query, by a little in every column. A grid seldom parts a query from a decoy,
/// and the Mazur map flattens the low ones, so each step meets its worst legal rows first.
fn rows_and_queries() -> (Vec<f64>, Vec<f64>) {
    let (mut rng, decoys) = (random::stream(0, 0), ROWS - QUERIES);
    let (mut rows, mut queries) = (vec![0.0; decoys * DIM], vec![0.0; QUERIES * DIM]);
    let sign = |rng: &mut random::Rng| if rng.random() { 1.0 } else { -1.0 };
    for (number, row) in rows.chunks_exact_mut(DIM).enumerate() {
        let height = 2.5 + 600.0 * (1.0 - number as f64 / decoys as f64).powf(0.8);
        row[rng.random_range(0..DIM)] = height * sign(&mut rng);
    }
    // An outlier, or one cluster would hold everything and there would be no grid.
    rows[..DIM].fill(1e7);
    for query in queries.chunks_exact_mut(DIM) {
        (0..2).for_each(|_| query[rng.random_range(0..DIM)] = sign(&mut rng));
        rows.extend(query.iter().map(|x| x + 0.999 * (DIM as f64).powf(-1.0 / P) * sign(&mut rng)));
    }
    (rows, queries)
}

#[derive(Debug, Default)]
struct Outcomes {
    /// Queries for which `near` gave no row within the factor, and `within` missed the near row.
    unanswered: usize,
    missed: usize,
    /// Times that a map took a query and its near row beyond the inner radius.
    expanded: usize,
    /// Queries whose answer improved in the tables, and the worst answer of all, in radii.
    answered_by_tables: usize,
    worst: f64,
}

impl Outcomes {
    /// The last rows are the queries' near ones.
    fn of(scheme: &Scheme, rows: &[f64], queries: &[f64]) -> Self {
        let (p, dim) = (scheme.schedule.norm(0).p(), scheme.schedule.norm(0).dim());
        let (mut outcomes, metric) = (Self::default(), Metric::new(p).unwrap());
        let space = Space::new(Points::new(rows, dim).unwrap(), &metric);
        for (point, near) in queries.chunks_exact(dim).zip((space.points.len() - QUERIES) as u32..)
        {
            let measure = &|row| metric.distance(point, space.row(row));
            let one = Asker {
                rows: &space,
                point,
                p,
                distance: measure,
                radius: 1.0,
                wanted: Wanted::One,
            };
            // A query that is left to exact search cannot fail.
            if let Some(list) = scheme.shortlist(one).unwrap().filter(|list| list.rows().is_empty())
            {
                let answer = list.stand_in.map(|(row, _)| distance(point, space.row(row), p));
                outcomes.unanswered +=
                    usize::from(answer.is_none_or(|answer| answer > scheme.factor));
                outcomes.worst = outcomes.worst.max(answer.unwrap_or(0.0));
            }
            let steps = scheme.explain(one).unwrap();
            let improves = |pair: &[crate::Step]| {
                pair[1].action == Action::Tables && pair[1].distance < pair[0].distance
            };
            outcomes.answered_by_tables += usize::from(steps.windows(2).any(improves));
            let all = scheme.shortlist(Asker { wanted: Wanted::All, ..one }).unwrap();
            outcomes.missed += usize::from(all.is_some_and(|list| !list.rows().contains(&near)));

            let stage = scheme.top.last_stage();
            for (&cluster, inner) in
                stage.inners.iter().filter(|&(&at, _)| stage.cover.cluster(at).contains(&near))
            {
                let mapped = MappedRows::new(&space).about(
                    stage.cover.centers()[cluster],
                    inner.map,
                    &scheme.schedule.tiers[0].map,
                );
                outcomes.expanded += usize::from(
                    distance(&mapped.carry(point), &mapped.image(near), 2.0)
                        > inner.map.inner_radius,
                );
            }
        }
        outcomes
    }

    fn passes(&self) -> bool {
        self.expanded == 0
            && is_at_most(self.unanswered, QUERIES, FAILURE)
            && is_at_most(self.missed, QUERIES, FAILURE)
    }
}

fn schedule() -> Schedule {
    Schedule::new(&lp(P, DIM), &Settings::default()).unwrap()
}

#[test]
fn the_scheme_keeps_its_promises_where_the_stages_answer() {
    let (rows, queries) = rows_and_queries();
    let scheme = build(&rows, schedule(), FAILURE, 0);
    let sound = Outcomes::of(&scheme, &rows, &queries);
    assert!(sound.passes(), "{sound:?}");
    assert!(
        sound.answered_by_tables > QUERIES / 2 && sound.worst > 0.5 * scheme.factor,
        "{sound:?}"
    );
}

/// The map shrinks gaps near its centre, so the tables are hardest pressed where it is the identity.
#[test]
fn too_few_tables_are_caught() {
    let mut rng = random::stream(0, 0);
    let rows: Vec<f64> = (0..1500).flat_map(|_| offset(16, 2.0, 12.0, &mut rng)).collect();
    let near = rows.chunks_exact(16).skip(1500 - QUERIES);
    let queries: Vec<f64> =
        near.flat_map(|row| moved(row, &offset(16, 2.0, 0.999, &mut rng))).collect();
    let mut scheme =
        build(&rows, Schedule::new(&lp(2.0, 16), &Settings::default()).unwrap(), FAILURE, 0);
    assert!(Outcomes::of(&scheme, &rows, &queries).passes());
    for inner in scheme.top.stages.iter_mut().flat_map(|stage| stage.inners.values_mut()) {
        if let Structure::Tables(lsh) = &mut inner.structure {
            lsh.keep_tables(1);
        }
    }
    let with_one_table = Outcomes::of(&scheme, &rows, &queries);
    assert!(!with_one_table.passes(), "{with_one_table:?}");
}

#[test]
fn a_missing_stage_is_caught() {
    let (rows, queries) = rows_and_queries();
    let fails_without_the_middle_one = |seed| {
        let mut scheme = build(&rows, schedule(), FAILURE, seed);
        scheme.top.stages.remove(1);
        !Outcomes::of(&scheme, &rows, &queries).passes()
    };
    // Under some seeds the grid is so lucky that every query skips to the last stage.
    assert!((1..6).any(fails_without_the_middle_one));
}

#[test]
fn a_wrong_map_is_caught() {
    let (rows, queries) = rows_and_queries();
    let mut wrong = schedule();
    wrong.tiers[0].map.apply = Box::new(|_| {});
    let outcomes = Outcomes::of(&build(&rows, wrong, FAILURE, 0), &rows, &queries);
    assert!(!outcomes.passes(), "{outcomes:?}");
}
