//! The recall target: a sample with known answers, the margins fitted to it, and the check of a call.

mod audit;
mod calibration;
mod calibrator;
mod margin;
mod tally;
mod trial;

pub(crate) use audit::Audit;
pub use audit::Shortfall;
pub use calibration::Calibration;
pub(crate) use calibrator::Calibrator;
pub(crate) use trial::{PATIENCE, Subject};
