//! Choosing a ladder's rungs, and each one's strategy, by what they cost on a sample of the rows.
//!
//! The guarantee does not depend on these choices: exact search answers whatever no rung does.

use rand::RngExt;

use super::Ladder;
use super::rung::{BuiltRung, Strategy};
use crate::error::{Error, Result, require};
use crate::metric::Scalar;
use crate::proven::base::net::{Mesh, Net};
use crate::proven::cover::terrain::WithTree;
use crate::proven::mapped_rows::plain;
use crate::proven::recursion::level::EXACT;
use crate::proven::recursion::probe::Wanted;
use crate::proven::recursion::schedule::PADDING;
use crate::proven::recursion::scheme::{Ground, Scheme};
use crate::proven::settings::{RADII, Settings};
use crate::random;
use crate::search::{Found, Goal, Query, Space, cost};
use crate::tree::Forest;

/// The sample is one row in so many, so that searching for it stays cheap, up to a limit.
const SAMPLE_STRIDE: usize = 16;
const SAMPLE_ROWS: usize = 200;
/// Building a recursion that nobody named, and then listing each row's near rows, may cost this
/// many times what the tree alone would take to list them.
const MOST_EFFORT: f64 = 1.6;
/// `near` wants a recursion beside a net if this share of the rows meet this many decoys in it.
const DECOYED_SHARE: f64 = 0.01;
const MANY_DECOYS: usize = 64;
/// The rungs span the sampled rows' distances to this many neighbours, less a tenth at each end.
const NEIGHBOURS: usize = 10;
const LEAST_RATIO: f64 = 2.0;
const MOST_RUNGS: usize = 6;
/// A climb that ends above the top rung may have wasted this share of an exact search's cost.
const CLIMB_SHARE: f64 = 0.4;
/// With its rungs, an index may take at most this many times the size of its rows.
const MOST_BULK: usize = 3;

impl Ladder {
    /// Without a `forest`, as for matrices, the settings must name a radius. The one rung is then
    /// the recursion, since there is no tree to compare costs with.
    pub fn build<T: Scalar>(
        ground: Ground,
        space: Space<T>,
        forest: Option<&Forest<T>>,
        settings: &Settings,
        seed: u64,
    ) -> Result<Self> {
        let (failure, ceiling) = (settings.failure(), settings.radius.unwrap_or(f64::INFINITY));
        let largest_coordinate = match forest {
            Some(forest) => forest.largest_coordinate(space),
            None => space.points.values().iter().fold(0.0, |most, x| x.wide().abs().max(most)),
        };
        let least = least_radius(largest_coordinate);
        let needed = format_args!("at least {least:e} for this data");
        require(ceiling >= least, "radius", needed, ceiling)?;
        let working = space.metric.with_p(ground.schedule.norm(0).p())?;
        let rungs = match forest {
            _ if space.points.is_empty() => Vec::new(),
            None => vec![recursion(ground, ceiling, failure, seed)?],
            Some(forest) => {
                let tree = WithTree { space: Space::new(space.points, &working), forest };
                let ground = Ground { terrain: Some(&tree), ..ground };
                let count = space.points.len().div_ceil(SAMPLE_STRIDE).min(SAMPLE_ROWS);
                let rows = random::sample(space.points.len(), count, &mut random::stream(0, 0));
                let sample =
                    rows.into_iter().map(|row| Query::new(space.points.row(row))).collect();
                let (is_named, mut seeds) = (settings.names_a_recursion(), random::stream(seed, 0));
                let chooser =
                    RungChooser { ground, space, forest, largest_coordinate, sample, is_named };
                match settings.radius {
                    Some(radius) => vec![chooser.only_rung(radius, failure, || seeds.random())?],
                    None => chooser.rungs_to_climb(failure, || seeds.random())?,
                }
            }
        };
        Ok(Self { schedule: ground.schedule.clone(), rungs, ceiling, failure })
    }
}

fn least_radius(largest_coordinate: f64) -> f64 {
    (largest_coordinate / RADII.end()).max(*RADII.start())
}

struct RungChooser<'a, T> {
    ground: Ground<'a>,
    space: Space<'a, T>,
    forest: &'a Forest<T>,
    largest_coordinate: f64,
    sample: Vec<Query<'a, T>>,
    /// Whether the user asked for a recursion of some shape.
    is_named: bool,
}

impl<T: Scalar> RungChooser<'_, T> {
    /// A net lists the rows if it pays, and else the tree. A recursion is added where it could be
    /// quicker than those, and only if it is cheap enough to build.
    fn only_rung(
        &self,
        radius: f64,
        failure: f64,
        mut seed: impl FnMut() -> u64,
    ) -> Result<BuiltRung> {
        let (ground, first_seed) = (self.ground, seed());
        if self.is_named {
            return recursion(ground, radius, failure, first_seed);
        }
        let goal = Goal { radius, steady_cost: true, ..Goal::count() };
        let exact = self.forest.search(self.space, &self.sample, goal, ground.work.quiet())?;
        let tree_cost = mean_cost(&exact);
        let simple = match self.net(ground, radius, failure, first_seed, tree_cost)? {
            Some(rung) => rung,
            None => {
                let scheme = Scheme::trivial(ground, radius)?;
                BuiltRung { scheme, strategy: Strategy::Tree, is_climbed: false }
            }
        };
        if matches!(&simple.strategy, Strategy::Net(net) if !self.has_decoys(net, radius)) {
            return Ok(simple);
        }
        let simple_cost = match simple.strategy {
            Strategy::Tree => tree_cost,
            _ => self.cost(&simple, goal, tree_cost)?,
        };
        let points = self.space.points;
        let spare = (MOST_EFFORT * tree_cost - simple_cost) / cost::passes(points.dim(), 1);
        let budget = &ground.budget.allowing((spare * points.len() as f64) as usize);
        let rung = match recursion(Ground { budget, ..ground }, radius, failure, seed()) {
            Err(Error::MemoryLimit { .. }) => return Ok(simple),
            Err(_) if budget.is_overspent() => return Ok(simple),
            built => built?,
        };
        Ok(if self.cost(&rung, goal, tree_cost)? < simple_cost {
            rung
        } else if rung.scheme.factor == EXACT {
            simple
        } else {
            BuiltRung { scheme: rung.scheme, ..simple }
        })
    }

    /// Builds rungs from the smallest radius up, while they save time and fit in memory. If the
    /// user set the shape of the recursion, it builds them all.
    fn rungs_to_climb(
        &self,
        failure: f64,
        mut seed: impl FnMut() -> u64,
    ) -> Result<Vec<BuiltRung>> {
        let (Ground { budget, work, .. }, points) = (self.ground, self.space.points);
        let goal = Goal::costed(NEIGHBOURS + 1);
        let exact = self.forest.search(self.space, &self.sample, goal, work.quiet())?;
        let mut radii = radii_for(&exact);
        radii.retain(|radius| {
            (least_radius(self.largest_coordinate)..=*RADII.end()).contains(radius)
        });
        let (failure, tree_cost) = (failure / radii.len() as f64, mean_cost(&exact));
        let capped = budget.capped(MOST_BULK * points.len() * points.dim() * size_of::<T>());
        let ground = Ground { budget: if self.is_named { budget } else { &capped }, ..self.ground };
        let (mut rungs, mut allowance) = (Vec::new(), CLIMB_SHARE * tree_cost);
        for radius in radii {
            let built = if self.is_named {
                recursion(ground, radius, failure, seed()).map(Some)
            } else {
                self.net(ground, radius, failure, seed(), allowance)
            };
            let rung = match built {
                Err(Error::MemoryLimit { .. }) if !self.is_named => break,
                Ok(None) => break,
                Ok(Some(rung)) => rung,
                Err(error) => return Err(error),
            };
            allowance -= self.cost(&rung, Goal::nearest(NEIGHBOURS), tree_cost)?;
            if allowance <= 0.0 && !self.is_named {
                break;
            }
            rungs.push(BuiltRung { is_climbed: allowance > 0.0, ..rung });
        }
        Ok(rungs)
    }

    /// A rung of shifted grids, if a query on it would cost well below `cost_to_beat`.
    fn net(
        &self,
        ground: Ground,
        radius: f64,
        failure: f64,
        seed: u64,
        cost_to_beat: f64,
    ) -> Result<Option<BuiltRung>> {
        let (Ground { budget, work, .. }, space) = (ground, self.space);
        let (largest, padded) = (self.largest_coordinate, radius * PADDING);
        let Some(mesh) = Mesh::fitted(space, largest, padded, failure, cost_to_beat, work)? else {
            return Ok(None);
        };
        budget.charge(mesh.bytes(space.points.len(), space.points.dim()))?;
        let scheme = Scheme::trivial(ground, radius)?;
        let strategy = Strategy::Net(Net::build(space, mesh, &mut random::stream(seed, 0), work)?);
        Ok(Some(BuiltRung { scheme, strategy, is_climbed: false }))
    }

    /// A decoy is a far row whose squared gaps are mostly in one column. Cells seldom part it from
    /// the query, and the stages do. Against other crowds the recursion is no quicker than the net.
    fn has_decoys(&self, net: &Net, radius: f64) -> bool {
        let space = self.space;
        let is_decoyed = |query: &&Query<T>| {
            let point = plain(space, query.point);
            let is_decoy = |&row: &u32| {
                let gaps =
                    point.iter().zip(plain(space, space.row(row))).map(|(x, y)| (x - y) / radius);
                let (largest, total) =
                    gaps.map(|gap| gap * gap).fold((0.0, 0.0), |(largest, total), square| {
                        (square.max(largest), total + square)
                    });
                largest > f64::max(1.0, total / 2.0)
            };
            net.cell_mates(space, query.point).filter(is_decoy).nth(MANY_DECOYS).is_some()
        };
        self.sample.iter().filter(is_decoyed).count() as f64
            > DECOYED_SHARE * self.sample.len() as f64
    }

    /// The mean cost of a sampled query on this rung.
    fn cost(&self, rung: &BuiltRung, goal: Goal, tree_cost: f64) -> Result<f64> {
        let costs = self.ground.work.map(&self.sample, |&query| {
            let query = Query { radius: rung.radius(), ..query };
            let mut cost = cost::DESCENT + tree_cost;
            rung.attempt(self.space, &[query], Wanted::All, goal, &mut |_, found| {
                cost = found.map_or(cost, |found| found.cost);
            })?;
            Ok(cost)
        })?;
        Ok(costs.iter().sum::<f64>() / costs.len() as f64)
    }
}

fn recursion(ground: Ground, radius: f64, failure: f64, seed: u64) -> Result<BuiltRung> {
    let scheme = Scheme::build(ground, radius, failure, seed)?;
    Ok(BuiltRung { scheme, strategy: Strategy::Recursion, is_climbed: false })
}

fn mean_cost(answers: &[Found]) -> f64 {
    answers.iter().map(|found| found.cost).sum::<f64>() / answers.len() as f64
}

/// The rungs' radii, which span the neighbours' distances evenly on a logarithmic scale.
fn radii_for(neighbours: &[Found]) -> Vec<f64> {
    let (mut nearest, mut farthest) = (Vec::new(), Vec::new());
    for found in neighbours {
        let distances = found.hits.iter().map(|hit| hit.distance.value());
        let mut positive = distances.filter(|&distance| distance > 0.0 && distance.is_finite());
        nearest.extend(positive.clone().next());
        farthest.extend(positive.next_back());
    }
    if nearest.is_empty() {
        return Vec::new();
    }
    nearest.sort_by(f64::total_cmp);
    farthest.sort_by(f64::total_cmp);
    let low = nearest[nearest.len() / 10].ln();
    let high = farthest[farthest.len() * 9 / 10].ln();
    let gaps = (((high - low) / LEAST_RATIO.ln()) as usize).clamp(1, MOST_RUNGS - 1);
    let mut radii: Vec<f64> =
        (0..=gaps).map(|rung| (low + (high - low) * rung as f64 / gaps as f64).exp()).collect();
    radii.dedup();
    radii
}
