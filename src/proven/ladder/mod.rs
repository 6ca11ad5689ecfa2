//! The scheme at one radius or several, with exact search behind it.

pub(super) mod climb;
pub(super) mod persist;
