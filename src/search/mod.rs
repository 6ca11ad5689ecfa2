//! What every engine shares: a query, what is wanted of it, the rows found so far, and the cost model.

mod collector;
pub(crate) mod cost;
mod query;
mod scan;
mod space;

pub(crate) use collector::{Collector, Found, Sink};
pub(crate) use query::{Barred, Goal, Query, Quota};
pub use scan::pairwise_distances;
pub(crate) use scan::scan;
pub(crate) use space::{Hit, Space};
