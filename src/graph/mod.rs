//! Approximate search: a proximity graph on byte codes, entered through the tree, reranked exactly.

mod beam;
mod build;
mod codes;
mod search;
mod twins;

pub(crate) use search::{Probe, Request};

use crate::buffer::Buffer;
use crate::cost;
use codes::Codes;
use twins::Twins;

/// The most links from a vertex: two cache lines.
const DEGREE: usize = 32;
const NONE: u32 = u32::MAX;

/// A vertex's neighbours, then [`NONE`]s.
type Links = [u32; DEGREE];

/// Vertices are numbered as the rows are.
pub(crate) struct Graph {
    codes: Codes,
    twins: Twins,
    links: Buffer<Links>,
}

impl Graph {
    /// The cost of a walk on the easiest data, below which no graph can get.
    pub fn least_cost(dim: usize, k: usize) -> f64 {
        let hops = k + 10;
        cost::walk(Codes::width_for(dim), hops, 10 * hops) + cost::rows(dim, k)
    }

    pub fn bytes(&self) -> usize {
        self.codes.bytes.bytes() + self.twins.entries.bytes() + self.links.bytes()
    }
}
