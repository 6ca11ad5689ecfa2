//! The options of the proven methods.

use std::str::FromStr;

use crate::error::{Error, Result, require};

const MAX_BETA: u32 = 64;
const LEAST_FAILURE: f64 = 1e-12;
/// Radii, and coordinates measured in radii, must leave this much room in an `f64`.
pub(crate) const RADII: std::ops::RangeInclusive<f64> = 1e-290..=1e290;

/// How a stage of [`Method::Mazur`](crate::Method::Mazur) groups the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cover {
    /// A [sparse cover](crate::sparse_cover), as in the paper.
    #[default]
    Sparse,
    /// One ball for each row, as Krauthgamer, Petruschka and Sapir do. The factor is better, but
    /// each level can multiply the space by n.
    Balls,
}

/// Where a Mazur map of [`Method::Mazur`](crate::Method::Mazur) leads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reduction {
    /// From l_p to l_(p/2), level by level.
    #[default]
    Halve,
    /// Straight to l_2, as Bartal and Gottlieb do. The factor is exponential in p.
    Direct,
}

impl FromStr for Cover {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        require(["sparse", "balls"].contains(&name), "cover", "\"sparse\" or \"balls\"", name)?;
        Ok(if name == "balls" { Self::Balls } else { Self::Sparse })
    }
}

impl FromStr for Reduction {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        require(["halve", "direct"].contains(&name), "step", "\"halve\" or \"direct\"", name)?;
        Ok(if name == "direct" { Self::Direct } else { Self::Halve })
    }
}

/// Each is `None` unless the user gave it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    pub radius: Option<f64>,
    pub failure: Option<f64>,
    pub max_memory: Option<usize>,
    pub beta: Option<u32>,
    pub cover: Option<Cover>,
    pub step: Option<Reduction>,
    pub eta: Option<f64>,
}

impl Settings {
    /// Whether the user has shaped the recursion, and so should get it whether or not it pays.
    pub(crate) fn names_a_recursion(&self) -> bool {
        self.beta.is_some() || self.cover.is_some() || self.step.is_some()
    }

    pub(crate) fn failure(&self) -> f64 {
        self.failure.unwrap_or(0.01)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let (radius, range) = (
            self.radius.unwrap_or(1.0),
            format_args!("from {:e} to {:e}", RADII.start(), RADII.end()),
        );
        require(RADII.contains(&radius), "radius", range, radius)?;
        check_failure(self.failure())
    }
}

pub(crate) fn check_failure(failure: f64) -> Result<()> {
    let range = format_args!("at least {LEAST_FAILURE:e} and below 1");
    require((LEAST_FAILURE..1.0).contains(&failure), "failure", range, failure)
}

pub(crate) fn check_beta(beta: u32) -> Result<()> {
    require((1..=MAX_BETA).contains(&beta), "beta", format_args!("from 1 to {MAX_BETA}"), beta)
}
