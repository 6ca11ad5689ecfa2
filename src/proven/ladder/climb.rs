//! Choosing the rungs that a query asks. It asks the lowest whose radius covers its own. If none
//! does, it climbs: it asks each in turn, from the bottom, until one finds enough rows.

use super::Ladder;
use super::rung::{BuiltRung, exact_step};
use crate::error::Result;
use crate::metric::Scalar;
use crate::proven::recursion::probe::{Asker, Wanted};
use crate::proven::recursion::scheme::Shortlist;
use crate::proven::report::Step;
use crate::search::{Goal, Query, Sink, Space};

impl Ladder {
    /// What to ask a rung for. One row within its factor will do only for a radius between the
    /// lowest and the top rung's. For a smaller radius that row could be too far, and for a larger
    /// one the climb must see every row within each rung's radius.
    fn needed(&self, wanted: Wanted, radius: f64) -> Wanted {
        let is_below = self.rungs.first().is_some_and(|lowest| radius < lowest.radius());
        if is_below || self.fitting(radius).is_none() { Wanted::All } else { wanted }
    }

    /// The candidates for one query. `None` tells the caller to run its own exact search.
    pub fn shortlist<'a>(&'a self, asker: Asker<'a>) -> Result<Option<Shortlist<'a>>> {
        let asker = Asker { wanted: self.needed(asker.wanted, asker.radius), ..asker };
        self.fitting(asker.radius).map_or(Ok(None), |rung| rung.scheme.shortlist(asker))
    }

    /// Answers the queries that the rungs can, and returns the positions of the rest, for the tree.
    pub fn attempt<T: Scalar>(
        &self,
        space: Space<T>,
        queries: &[Query<T>],
        wanted: Wanted,
        goal: Goal,
        sink: Sink,
    ) -> Result<Vec<usize>> {
        let wanted = self.needed(wanted, goal.radius);
        let radius = |at: usize| goal.radius.min(queries[at].radius);
        let (mut waiting, mut left) = (Vec::from_iter(0..queries.len()), Vec::new());
        for rung in &self.rungs {
            let climbs =
                |at| rung.is_climbed && goal.keeps_some() && self.fitting(radius(at)).is_none();
            let turn: Vec<_> = waiting
                .extract_if(.., |&mut at| radius(at) <= rung.radius() || climbs(at))
                .collect();
            let on_rung =
                |&at: &usize| Query { radius: radius(at).min(rung.radius()), ..queries[at] };
            let asked: Vec<_> = turn.iter().map(on_rung).collect();
            rung.attempt(space, &asked, wanted, goal, &mut |at, found| match found {
                None => left.push(turn[at]),
                Some(found) if climbs(turn[at]) && found.hits.len() < goal.keep => {
                    waiting.push(turn[at])
                }
                Some(found) => sink(turn[at], found),
            })?;
        }
        left.append(&mut waiting);
        Ok(left)
    }

    /// The steps that `near` or `within` takes. With a radius above the top rung's, `near` climbs.
    pub fn explain<T: Scalar>(
        &self,
        space: Space<T>,
        point: &[T],
        radius: f64,
        within: bool,
    ) -> Result<Vec<Step>> {
        let explain = |rung: &BuiltRung, radius, wanted| {
            rung.explain(space, Query { radius, ..Query::new(point) }, wanted)
        };
        if let Some(rung) = self.fitting(radius) {
            let wanted = if within { Wanted::All } else { Wanted::One };
            return explain(rung, radius, self.needed(wanted, radius));
        }
        let mut steps = Vec::new();
        for rung in self.rungs.iter().filter(|rung| rung.is_climbed && !within) {
            steps.extend(explain(rung, rung.radius(), Wanted::All)?);
            if steps.last().is_some_and(|step| step.distance <= rung.radius()) {
                return Ok(steps);
            }
        }
        steps.push(exact_step(space, point, radius));
        Ok(steps)
    }
}
