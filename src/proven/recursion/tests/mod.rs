mod stage;
mod theorem;

use std::sync::Arc;

use super::schedule::Schedule;
use super::scheme::{Ground, Scheme};
use crate::metric::{Backend, Metric};
use crate::proven::cover::terrain::WithTree;
use crate::proven::norm::Lp;
use crate::proven::settings::Budget;
use crate::search::Space;
use crate::tree::Forest;
use crate::{Execution, Points};

fn lp(p: f64, dim: usize) -> Lp {
    Lp::new(Backend::active().unwrap(), p, dim)
}

/// The scheme at radius 1 in the schedule's first norm.
fn build(values: &[f64], schedule: Schedule, failure: f64, seed: u64) -> Scheme {
    let (schedule, budget) = (&Arc::new(schedule), &Budget::new(None));
    let (norm, plain) = (schedule.norm(0), Metric::new(schedule.norm(0).p()).unwrap());
    let space = Space::new(Points::new(values, norm.dim()).unwrap(), &plain);
    let is_lp = norm.start().stretch == 1.0;
    let built = Execution::new().run(false, |work| {
        let tree = WithTree { space, forest: &Forest::build(space, work)? };
        let terrain = is_lp.then_some(&tree as _);
        let ground = Ground { rows: &space, p: norm.p(), terrain, schedule, budget, work };
        Scheme::build(ground, 1.0, failure, seed)
    });
    built.unwrap()
}
