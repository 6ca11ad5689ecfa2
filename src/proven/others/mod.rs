//! The other rows of the paper's Table 1.

pub(super) mod indyk;
pub(super) mod sketch;
