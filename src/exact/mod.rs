//! Exact search: trees of boxes, of one kind for few columns and one for many, and a plain scan.

mod collector;
mod forest;
mod narrow;
mod query;
mod scan;
mod space;
mod wide;

pub(crate) use collector::{Collector, Found, Sink};
pub(crate) use forest::Forest;
pub(crate) use query::{Barred, Goal, Query, Quota};
pub use scan::pairwise_distances;
pub(crate) use scan::scan;
pub(crate) use space::{Hit, Space};
