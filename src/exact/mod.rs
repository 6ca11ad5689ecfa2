//! Exact search: a tree of boxes whose leaves are sifted before any row is read, and a plain scan.

mod collector;
mod forest;
mod leaf;
mod scan;
mod search;
mod split;
mod tree;

pub(crate) use collector::{Collector, Found, Goal, Hit, Query, Quota, Space};
pub(crate) use forest::Forest;
pub use scan::pairwise_distances;
pub(crate) use scan::scan;
