//! Taking queries to their rungs.

use super::Ladder;
use super::rung::{BuiltRung, exact_step};
use crate::error::Result;
use crate::metric::Scalar;
use crate::proven::recursion::probe::{Asker, Wanted};
use crate::proven::recursion::scheme::Shortlist;
use crate::proven::report::Step;
use crate::search::{Goal, Query, Sink, Space};

impl Ladder {
    /// Below the lowest rung, a row within that rung's factor would be too far, and above the top
    /// one a climb needs all the rows. There `near` looks for a row within the radius itself.
    fn needed(&self, wanted: Wanted, radius: f64) -> Wanted {
        let is_below = self.rungs.first().is_some_and(|lowest| radius < lowest.radius());
        if is_below || self.fitting(radius).is_none() { Wanted::All } else { wanted }
    }

    /// For callers with an exact search of their own, which none asks for.
    pub fn shortlist<'a>(&'a self, asker: Asker<'a>) -> Result<Option<Shortlist<'a>>> {
        let asker = Asker { wanted: self.needed(asker.wanted, asker.radius), ..asker };
        self.fitting(asker.radius).map_or(Ok(None), |rung| rung.scheme.shortlist(asker))
    }

    /// Each query goes to the lowest rung that reaches its radius, or if none does, climbs. Returns
    /// those that are left to the tree.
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

    /// The steps of `near` at a radius, or of `within`. Above the top rung, those of a climb.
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
