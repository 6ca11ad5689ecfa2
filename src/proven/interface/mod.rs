//! What faces the index: options, calls and reports.

pub(super) mod engine;
pub(super) mod report;
pub(super) mod settings;
