//! Approximate search: a proximity graph on short codes, entered through the tree, reranked exactly.

mod beam;
mod build;
mod codes;
mod frontier;
mod leaves;
mod link;
mod product;
mod projection;
mod prune;
mod record;
mod score;
mod search;
#[cfg(test)]
mod tests;
mod twins;
mod update;

pub(crate) use record::RecordedWalk;
pub(crate) use search::{Attempt, GraphQuery, Margin, Region, Request, Stop};

use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Tag, Writer, ensure};
use crate::search::cost;
use codes::Codes;
use score::Grain;
use twins::Twins;

/// The most links from a vertex: two cache lines.
const DEGREE: usize = 32;
/// A vertex's first so many links never give way to links back.
const OWN_LINKS: usize = 12;
const NONE: u32 = u32::MAX;

/// A vertex's neighbours, then [`NONE`]s.
type Links = [u32; DEGREE];

/// Vertices are numbered as the rows are.
pub(crate) struct Graph {
    codes: Codes,
    twins: Twins,
    links: Buffer<Links>,
}

/// The links before the first that is no vertex. So even a damaged file's are safe to follow.
fn used(links: &Links, vertices: usize) -> &[u32] {
    &links[..links.iter().take_while(|&&link| (link as usize) < vertices).count()]
}

impl Graph {
    /// Past this a sum of squared byte gaps could overflow.
    pub const MOST_COLUMNS: usize = 1 << 15;
    /// The cost of a walk on the easiest data, below which no graph can get.
    pub fn least_cost(dim: usize, k: usize) -> f64 {
        let hops = k + 10;
        cost::walk(Grain::Byte.width(dim), hops, 10 * hops) + cost::rows(dim, k)
    }

    /// About the cost of a walk that scores so many vertices.
    pub fn typical_cost(dim: usize, scored: f64) -> f64 {
        cost::walk(Grain::Byte.width(dim), (scored / 16.0) as usize, scored as usize)
    }

    /// What [`write`](Self::write) copies for each row.
    pub const WRITING_BYTES: usize = 16;

    pub fn bytes(&self) -> usize {
        self.codes.bytes.bytes() + self.twins.bytes() + self.links.bytes()
    }

    fn tag(grain: Grain) -> Tag {
        if grain == Grain::Byte { b"GRPH" } else { b"GRP4" }
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(Self::tag(self.codes.grain), &[self.codes.step.to_bits()]);
        file.array(b"CODE", &self.codes.bytes);
        file.array(b"LINK", &self.links);
        self.twins.write(file);
    }

    pub fn read(file: &mut Reader, rows: usize, dim: usize) -> Result<Option<Self>> {
        let grain =
            [Grain::Byte, Grain::Nibble].into_iter().find(|&grain| file.has(Self::tag(grain)));
        let Some(grain) = grain else { return Ok(None) };
        ensure(rows > 0 && dim <= Self::MOST_COLUMNS, "its graph's shape is impossible")?;
        let [step] = file.words(Self::tag(grain))?;
        let mut codes = Codes::empty(grain, f64::from_bits(step), dim);
        codes.bytes = file.shaped(b"CODE", &[rows, codes.width])?;
        Ok(Some(Self {
            codes,
            links: file.shaped(b"LINK", &[rows])?,
            twins: Twins::read(file, rows)?,
        }))
    }
}
