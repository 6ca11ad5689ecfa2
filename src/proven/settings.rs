//! The options of the proven methods, and the budget that they set.

use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result, require};
use crate::memory;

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
    pub shortcuts: Option<bool>,
    pub eta: Option<f64>,
}

impl Settings {
    /// Whether the user has shaped the recursion, and so should get it whether or not it pays.
    pub(crate) fn names_a_recursion(&self) -> bool {
        self.beta.is_some() || self.cover.is_some() || self.step.is_some() || !self.shortcuts()
    }

    pub(crate) fn shortcuts(&self) -> bool {
        self.shortcuts.unwrap_or(true)
    }

    pub(crate) fn failure(&self) -> f64 {
        self.failure.unwrap_or(0.01)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let radius = self.radius.unwrap_or(1.0);
        let range = format_args!("from {:e} to {:e}", RADII.start(), RADII.end());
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

/// The memory that a plan may use, and the work that building it may take.
pub(crate) struct Budget {
    limit: usize,
    used: AtomicUsize,
    /// Work is counted in passes over a row.
    most_passes: usize,
    passes: AtomicUsize,
}

impl Budget {
    /// The limit defaults to half of the machine's memory, or of the container's if that is less.
    pub fn new(limit: Option<usize>) -> Self {
        let limit = limit.unwrap_or_else(|| memory::available() / 2);
        Self { limit, used: 0.into(), most_passes: usize::MAX, passes: 0.into() }
    }

    /// The same spending so far, under a limit of at most `limit`.
    pub fn capped(&self, limit: usize) -> Self {
        Self { used: self.used.load(Relaxed).into(), ..Self::new(Some(limit.min(self.limit))) }
    }

    /// The same memory, for a plan that is worth only so much work.
    pub fn allowing(&self, most_passes: usize) -> Self {
        Self { most_passes, ..self.capped(self.limit) }
    }

    /// Calls the build off once it [`is_overspent`](Self::is_overspent).
    pub fn spend(&self, passes: usize) -> Result<()> {
        self.passes.fetch_add(passes, Relaxed);
        if self.is_overspent() { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub fn is_overspent(&self) -> bool {
        self.passes.load(Relaxed) > self.most_passes
    }

    pub fn left(&self) -> usize {
        self.limit.saturating_sub(self.used.load(Relaxed))
    }

    /// To be called before the bytes are allocated.
    pub fn charge(&self, bytes: usize) -> Result<()> {
        let needed = self.used.fetch_add(bytes, Relaxed).saturating_add(bytes);
        if needed > self.limit {
            Err(Error::MemoryLimit { needed, limit: self.limit })
        } else {
            // Whatever grows, or is sorted, briefly takes twice its size.
            memory::expect(bytes.saturating_mul(2))
        }
    }

    pub fn refund(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    /// Refuses now what would be refused later, without charging for it.
    pub fn foresee(&self, bytes: usize) -> Result<()> {
        self.charge(bytes).map(|()| self.refund(bytes))
    }

    /// A place in an array of four-byte numbers, which must itself fit in four bytes.
    pub fn as_u32(place: usize) -> Result<u32> {
        u32::try_from(place)
            .map_err(|_| Error::MemoryLimit { needed: 4 * place, limit: 4 * u32::MAX as usize })
    }
}
