//! The recall target: a sample of recorded walks, the stopping rules fitted to it, and the check of
//! a call.

mod audit;
mod calibration;
mod calibrator;
mod fit;
mod record;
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
