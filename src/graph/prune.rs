//! Choosing a vertex's links from among candidates.

use super::codes::Codes;
use super::score::Scorer;
use super::{DEGREE, Links, NONE, used};
use crate::metric::{Metric, Scalar};

/// The most links that a vertex chooses. The rest are for those that choose it.
const CHOSEN_LINKS: usize = DEGREE - 6;
/// A link is dropped only if another neighbour is this many times nearer to its target.
const ALPHA: f32 = 1.07;
/// A tight clump would fill its members' links and cut them off from the rest. So after this many
/// links, candidates beyond a gap of [`CLUMP_GAP`] times the last link's length go first.
const CLUMP_LINKS: usize = 16;
const CLUMP_GAP: f32 = 2.0;

/// A vertex and its score, packed so that one integer comparison orders them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate(u64);

impl Candidate {
    pub fn new(score: f32, vertex: u32) -> Self {
        Self(u64::from(score.to_bits()) << 32 | u64::from(vertex))
    }

    pub fn score(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    pub fn vertex(self) -> u32 {
        self.0 as u32
    }
}

pub(super) struct Pruner<'a> {
    codes: &'a Codes,
    scorer: Scorer,
    asking: Vec<u32>,
    rest: Vec<u32>,
    direct: Vec<f32>,
    through: Vec<f32>,
}

impl<'a> Pruner<'a> {
    pub fn new<T: Scalar>(codes: &'a Codes, metric: &Metric<T>) -> Self {
        Self::with(codes, codes.linking_scorer(metric))
    }

    pub fn with(codes: &'a Codes, scorer: Scorer) -> Self {
        let (asking, rest, direct, through) = Default::default();
        Self { codes, scorer, asking, rest, direct, through }
    }

    /// Scores `vertex` against the rest from place `first` on.
    fn score(&mut self, vertex: u32, first: usize) {
        self.asking.clear();
        self.asking.resize(self.rest.len() - first, vertex);
        let (asking, stored) =
            (self.codes.listed(&self.asking), self.codes.listed(&self.rest[first..]));
        self.scorer.score(asking, stored, &mut self.through);
    }

    /// The others, nearest to `vertex` first.
    pub fn ranked(&mut self, vertex: u32, others: impl Iterator<Item = u32>) -> Vec<Candidate> {
        self.rest.clear();
        self.rest.extend(others);
        self.rest
            .iter()
            .take(self.scorer.lead())
            .for_each(|&other| self.scorer.fetch(&self.codes.bytes, other));
        self.score(vertex, 0);
        let scored = self.through.iter().zip(&self.rest);
        let mut ranked: Vec<_> =
            scored.map(|(&score, &other)| Candidate::new(score, other)).collect();
        ranked.sort_unstable();
        ranked.dedup();
        ranked
    }

    /// The links of vertex `old` of `graph` once each vertex has become its `heir`, or [`NONE`] if
    /// it is gone. A link to one that is gone passes to the nearest of that one's own neighbours.
    pub fn bypass(&mut self, graph: &[Links], old: u32, heir: impl Fn(u32) -> u32) -> Links {
        let neighbours = |vertex: u32| used(&graph[vertex as usize], graph.len()).iter().copied();
        let (vertex, mut links, mut count) = (heir(old), [NONE; DEGREE], 0);
        for heir in neighbours(old).map(&heir).filter(|&heir| heir != NONE) {
            (links[count], count) = (heir, count + 1);
        }
        for gone in neighbours(old).filter(|&neighbour| heir(neighbour) == NONE) {
            // Unused slots hold `NONE`, so this also leaves out the vertices that are gone.
            let onward =
                neighbours(gone).map(&heir).filter(|next| *next != vertex && !links.contains(next));
            if let Some(nearest) = self.ranked(vertex, onward).first() {
                (links[count], count) = (nearest.vertex(), count + 1);
            }
        }
        links
    }

    /// Takes candidates nearest first, passing over any that is nearer to one already taken, since
    /// a walk gets there through that one.
    pub fn robust_prune(&mut self, ranked: &[Candidate]) -> Links {
        self.rest.clear();
        self.direct.clear();
        self.rest.extend(ranked.iter().map(|candidate| candidate.vertex()));
        self.direct.extend(ranked.iter().map(|candidate| candidate.score()));
        let (slack, gap) = (self.scorer.power(ALPHA), self.scorer.power(CLUMP_GAP));
        let mut links = [NONE; DEGREE];
        for (number, link) in links[..CHOSEN_LINKS].iter_mut().enumerate() {
            let Some(&taken) = self.rest.first() else { break };
            *link = taken;
            self.score(taken, 1);
            let (rest, direct) = (&mut self.rest[..], &mut self.direct[..]);
            let beyond_clump = direct[0] * gap;
            let has_gap = number >= CLUMP_LINKS && direct[rest.len() - 1] > beyond_clump;
            let (shortest, mut kept) = (if has_gap { beyond_clump } else { 0.0 }, 0);
            for (at, through) in (1..rest.len()).zip(&self.through) {
                (rest[kept], direct[kept]) = (rest[at], direct[at]);
                kept += usize::from((through * slack >= direct[at]) & (direct[at] >= shortest));
            }
            self.rest.truncate(kept);
        }
        links
    }
}
