//! What is fixed before the data is looked at: the exponents, the stages and the failure budget.

use crate::error::{Result, require};
use crate::metric::{Metric, TOLERANCE};
use crate::proven::cover::sparse::check_beta;
use crate::proven::interface::settings::{Cover, Reduction, Settings};
use crate::proven::mazur::Localised;

/// The factor at which a look-up in l_2 may stop.
pub(crate) const LSH_FACTOR: f64 = 2.0;
/// Every radius and factor is widened by this much, to stay true under rounding.
pub(crate) const PADDING: f64 = 1.0 + 4.0 * TOLERANCE;
/// A further stage is built only if it is sure to leave at most this share of the factor.
const WORTHWHILE: f64 = 0.9;

/// One level of the recursion from p down to 2.
pub(crate) struct Tier {
    pub metric: Metric<f64>,
    /// Its exponent is a = p / t, where t is the next level's p.
    pub power: Metric<f64>,
    /// The factor that the level below proves on the worst data.
    inner_factor: f64,
    /// The most randomised structures that one query consults in the level below.
    inner_calls: usize,
}

pub(crate) struct Schedule {
    pub tiers: Vec<Tier>,
    /// The metric of the images below the last tier.
    euclidean: Metric<f64>,
    pub beta: u32,
    pub cover: Cover,
    pub step: Reduction,
    pub max_stages: usize,
    /// The most randomised structures that one query consults. They share the failure equally.
    pub calls: usize,
}

impl Schedule {
    pub fn new(p: f64, dim: usize, settings: &Settings) -> Result<Self> {
        require(p >= 2.0, "p", "from 2 to inf for method \"mazur\"", p)?;
        let (top, cover) = (working_exponent(p, dim), settings.cover.unwrap_or_default());
        let beta = settings.beta.unwrap_or(top.log2().ceil() as u32);
        check_beta(beta)?;
        require(
            cover == Cover::Sparse || settings.beta.is_none(),
            "beta",
            "left out with cover \"balls\"",
            beta,
        )?;
        Self::starting_at(top, dim, beta, cover, settings.step.unwrap_or_default())
    }

    pub fn starting_at(
        top: f64,
        dim: usize,
        beta: u32,
        cover: Cover,
        step: Reduction,
    ) -> Result<Self> {
        let halved = |&p: &f64| (step == Reduction::Halve && p > 4.0).then_some(p / 2.0);
        let exponents: Vec<f64> = std::iter::successors(Some(top), halved).collect();
        // A stage raises the factor to the power 1 - 1/a, which halving keeps at or below a half.
        let (grid_factor, a) = (2.0 * dim as f64, exponents[exponents.len() - 1].max(4.0) / 2.0);
        let max_stages = ((grid_factor.log2().ln() / (a / (a - 1.0)).ln()).ceil() as usize).max(1);
        let mut schedule = Self {
            tiers: Vec::new(),
            euclidean: Metric::new(2.0)?,
            beta,
            cover,
            step,
            max_stages,
            calls: 1,
        };
        let (mut t, mut inner_factor) = (2.0, LSH_FACTOR);
        for &p in exponents.iter().rev() {
            let (metric, power) = (Metric::new(p)?, Metric::new(p / t)?);
            schedule
                .tiers
                .insert(0, Tier { metric, power, inner_factor, inner_calls: schedule.calls });
            let refine = |factor: f64, _| factor.min(schedule.refined(0, factor));
            (t, inner_factor) = (p, (0..max_stages).fold(grid_factor, refine));
            schedule.calls = 1 + max_stages * schedule.calls;
        }
        Ok(schedule)
    }

    pub fn metric(&self, depth: usize) -> &Metric<f64> {
        self.tiers.get(depth).map_or(&self.euclidean, |tier| &tier.metric)
    }

    /// The factor after a stage on the worst data, if the query is within `premise` radii of a
    /// row before it. A ball then reaches premise + 1 radii, and a sparse cluster 2 beta times that.
    pub fn refined(&self, depth: usize, premise: f64) -> f64 {
        let tier = &self.tiers[depth];
        let growth = if self.cover == Cover::Balls { 1.0 } else { 2.0 * f64::from(self.beta) };
        let (a, reach) = (tier.power.p(), growth * (premise + 1.0) - 1.0);
        Localised::new(a, reach, 1.0).pull_back(a, tier.inner_factor)
    }

    pub fn is_worth_refining(&self, depth: usize, factor: f64) -> bool {
        self.refined(depth, factor) <= WORTHWHILE * factor
    }

    /// Calls are numbered so that each has its own random stream. A level's first is its grid's.
    pub fn first_call_of_stage(&self, depth: usize, level_call: usize, stage: usize) -> usize {
        level_call + 1 + stage * self.tiers[depth].inner_calls
    }
}

/// The exponent at which the recursion starts.
///
/// Past about log2 d, l_p is within a small factor of l_inf, and a lower exponent saves levels
/// that would each cost a far larger one.
fn working_exponent(p: f64, dim: usize) -> f64 {
    let highest = (dim as f64).log2().max(4.0);
    match dim {
        ..=4 => 2.0,
        _ if p <= highest => p,
        _ => highest.log2().floor().exp2(),
    }
}
