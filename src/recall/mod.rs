//! The recall target: a sample of recorded walks, the stopping rules fitted to it, and the check of
//! a call.

mod audit;
mod calibration;
mod calibrator;
mod fit;
mod record;
mod rule;
mod sample;
mod tally;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use audit::Audit;
pub use audit::Shortfall;
pub use calibration::Calibration;
pub(crate) use calibrator::{Calibrator, Change, Join, Kind, Knowledge};
pub(crate) use trial::{PATIENCE, Subject};

/// Shards fit their routes and check their calls by the same rules.
#[cfg(feature = "python")]
pub(crate) mod shared {
    pub(crate) use super::audit::check;
    pub(crate) use super::calibration::PARTS;
    pub(crate) use super::sample::sample_size;
    pub(crate) use super::tally::serves_all;
    pub(crate) use super::trial::{BACKGROUND_RANK, kinship};
}
