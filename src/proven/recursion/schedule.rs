//! What is fixed before the data is looked at: the exponents, the stages and the failure budget.

use crate::error::{Result, require};
use crate::metric::TOLERANCE;
use crate::proven::mazur::Localised;
use crate::proven::norm::{MazurMap, Norm};
use crate::proven::settings::{Cover, Reduction, Settings, check_beta};

/// The factor at which a look-up in l_2 may stop.
pub(crate) const LSH_FACTOR: f64 = 2.0;
/// Every radius and factor is widened by this much, to stay true under rounding.
pub(crate) const PADDING: f64 = 1.0 + 4.0 * TOLERANCE;
/// A further stage is built only if it is sure to leave at most this share of the factor.
const WORTHWHILE: f64 = 0.9;

/// No recursion starts at a higher exponent.
pub(crate) const HIGHEST_START: f64 = 64.0;

/// One level of the recursion from p down to 2.
pub(crate) struct Tier {
    pub norm: Box<dyn Norm>,
    /// Into the next level's norm.
    pub map: MazurMap,
    /// The factor that the level below proves on the worst data.
    inner_factor: f64,
    /// The most randomised structures that one query consults in the level below.
    inner_calls: usize,
}

pub(crate) struct Schedule {
    pub tiers: Vec<Tier>,
    /// The norm of the images below the last tier.
    euclidean: Box<dyn Norm>,
    pub beta: u32,
    pub cover: Cover,
    pub step: Reduction,
    /// Without them, every grid, stage and table is built and asked, whatever it gains.
    pub shortcuts: bool,
    pub max_stages: usize,
    /// The most randomised structures that one query consults. They share the failure equally.
    pub calls: usize,
    /// What the top level proves on the worst data, in its own exponent.
    pub factor: f64,
}

impl Schedule {
    /// Starts at whichever exponent proves the least factor in `norm`, or without shortcuts at p.
    pub fn new(norm: &dyn Norm, settings: &Settings) -> Result<Self> {
        require(norm.p() >= 2.0, "p", "from 2 to inf for method \"mazur\"", norm.p())?;
        let (cover, step) = (settings.cover.unwrap_or_default(), settings.step.unwrap_or_default());
        if let Some(beta) = settings.beta {
            check_beta(beta)?;
            require(cover == Cover::Sparse, "beta", "left out with cover \"balls\"", beta)?;
        }
        let shortcuts = settings.shortcuts();
        let has_radius = shortcuts || settings.radius.is_some();
        require(has_radius, "radius", "given if shortcuts are off", settings.radius)?;
        // Below 2 a cover may be quadratic in size.
        let beta = |top: f64| settings.beta.unwrap_or(top.log2().ceil().max(2.0) as u32);
        let starting_at = |top| Self::starting_at(norm, top, beta(top), cover, step);
        let schedules = working_exponents(norm, settings).into_iter().filter_map(starting_at);
        let best = schedules.min_by(|a, b| a.limit(norm.p()).total_cmp(&b.limit(norm.p())));
        let best = best.or_else(|| starting_at(2.0)).expect("every norm maps from 2 to 2");
        Ok(Self { shortcuts, ..best })
    }

    /// None if no Mazur map is proven from `top`.
    pub fn starting_at(
        norm: &dyn Norm,
        top: f64,
        beta: u32,
        cover: Cover,
        step: Reduction,
    ) -> Option<Self> {
        let halved = |&p: &f64| {
            let goes_on = step == Reduction::Halve
                && p > 4.0
                && norm.with_p(p / 2.0).mazur_map(2.0).is_some();
            goes_on.then_some(p / 2.0)
        };
        let exponents: Vec<f64> = std::iter::successors(Some(top), halved).collect();
        let grid_factor = |norm: &dyn Norm| 2.0 * norm.dim() as f64 * norm.start().stretch;
        // A stage raises the factor to the power 1 - 1/a, which halving keeps at or below a half.
        let a = exponents[exponents.len() - 1].max(4.0) / 2.0;
        let stages = grid_factor(&*norm.with_p(top)).log2().ln() / (a / (a - 1.0)).ln();
        let mut schedule = Self {
            tiers: Vec::new(),
            euclidean: norm.with_p(2.0),
            beta,
            cover,
            step,
            shortcuts: true,
            max_stages: (stages.ceil() as usize).max(1),
            calls: 1,
            factor: LSH_FACTOR,
        };
        for &p in exponents.iter().rev() {
            let norm = norm.with_p(p);
            let (map, start) = (norm.mazur_map(schedule.norm(0).p())?, grid_factor(&*norm));
            let (inner_factor, inner_calls) = (schedule.factor, schedule.calls);
            schedule.tiers.insert(0, Tier { norm, map, inner_factor, inner_calls });
            let refine = |factor: f64, _| factor.min(schedule.refined(0, factor));
            schedule.factor = (0..schedule.max_stages).fold(start, refine);
            schedule.calls = 1 + schedule.max_stages * schedule.calls;
        }
        Some(schedule)
    }

    pub fn norm(&self, depth: usize) -> &dyn Norm {
        &**self.tiers.get(depth).map_or(&self.euclidean, |tier| &tier.norm)
    }

    /// Hölder's inequality: |x|_p <= |x|_top <= distortion |x|_p.
    pub fn distortion(&self, p: f64) -> f64 {
        (self.norm(0).terms() as f64).powf(1.0 / self.norm(0).p() - 1.0 / p)
    }

    /// The factor proven at the user's p on the worst data.
    pub fn limit(&self, p: f64) -> f64 {
        self.factor * self.distortion(p)
    }

    /// The factor after a stage on the worst data, if the query is within `premise` radii of a
    /// row before it. A ball then reaches premise + 1 radii, and a sparse cluster 2 beta times that.
    pub fn refined(&self, depth: usize, premise: f64) -> f64 {
        let tier = &self.tiers[depth];
        let growth = if self.cover == Cover::Balls { 1.0 } else { 2.0 * f64::from(self.beta) };
        let reach = growth * (premise + 1.0) - 1.0;
        Localised::new(&tier.map, reach, 1.0).pull_back(&tier.map, tier.inner_factor)
    }

    pub fn is_worth_refining(&self, depth: usize, factor: f64) -> bool {
        !self.shortcuts || self.refined(depth, factor) <= WORTHWHILE * factor
    }

    /// Calls are numbered so that each has its own random stream. A level's first is its grid's.
    pub fn first_call_of_stage(&self, depth: usize, level_call: usize, stage: usize) -> usize {
        level_call + 1 + stage * self.tiers[depth].inner_calls
    }
}

/// The exponents at which the recursion may start: p, which past log2 d is no use, and the powers
/// of two below it. A level costs far more than Hölder's factor, so the lowest all but always wins.
/// That is 4, since from 2 no map would be left; or 8, for a user who named the step between levels.
fn working_exponents(norm: &dyn Norm, settings: &Settings) -> Vec<f64> {
    let highest = if norm.dim() <= 4 { 2.0 } else { (norm.terms() as f64).log2().max(4.0) };
    if !settings.shortcuts() {
        return vec![if norm.p() <= HIGHEST_START { norm.p() } else { highest }];
    }
    let (top, lowest) = (norm.p().min(highest), if settings.step.is_some() { 8.0 } else { 4.0 });
    let powers = std::iter::successors(Some(lowest), |power| Some(2.0 * power));
    powers.take_while(move |&power| power < top).chain([top]).collect()
}
