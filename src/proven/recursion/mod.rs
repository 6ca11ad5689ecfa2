//! The double recursion at one radius: stage after stage, and from p down to 2.

pub(super) mod fill;
pub(super) mod level;
pub(super) mod plan;
pub(super) mod probe;
pub(super) mod schedule;
pub(super) mod scheme;
