//! Linking vertices into the graph, a batch at a time.
//!
//! A batch's vertices search the graph as it stood before the batch, so the result does not depend
//! on the number of threads (as in ParlayANN, by Manohar and others).

use super::beam::{Beam, Candidate};
use super::codes::Codes;
use super::twins::Twins;
use super::{DEGREE, Graph, Links, NONE};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::exact::Tree;
use crate::metric::bytes::Scorer;
use crate::metric::{Backend, Scalar, prefetch};
use crate::parallel::Work;
use crate::points::Points;

const BUILD_BEAM: usize = 80;
/// Thinning leaves room for a few more links, so that it need not run for each.
const THINNED_DEGREE: usize = DEGREE - 4;
/// A link is dropped only if another neighbour is this many times nearer to its target.
const DETOUR: f32 = 1.04;
/// A tight clump would fill its members' links and cut them off from the rest. So after this many
/// links, candidates beyond a gap of [`CLUMP_GAP`] times the last link's length go first.
const CLUMP_LINKS: usize = 16;
const CLUMP_GAP: f32 = 2.0;
/// A batch is every this-many-th vertex in the tree's order, so its members are seldom neighbours.
const STRIDE: usize = 64;
/// A new vertex starts its search from this many linked ones on each side in that order.
const ENTRIES_PER_SIDE: usize = 4;

impl Graph {
    pub fn build<T: Scalar>(points: Points<T>, tree: &Tree<T>, p: f64, work: Work) -> Result<Self> {
        let codes = Codes::new(points, tree, work)?;
        let twins = Twins::new(&codes, points.len(), work)?;
        let order: Vec<u32> =
            tree.order().iter().copied().filter(|&row| twins.vertex(row) == row).collect();
        let mut links = Buffer::zeroed(points.len())?;
        links.fill([NONE; DEGREE]);
        let mut graph = Self { codes, twins, links };
        // Links chosen at a high exponent serve every p worse, that one included.
        let scorer = Scorer::near(Backend::active()?, p.clamp(2.0, 4.0));
        let mut linker = Linker { graph: &mut graph, scorer, work };

        work.begin("graph", order.len());
        // Each round halves the spacing of the linked vertices, so early links are long.
        let mut spacing = order.len().next_power_of_two();
        while spacing > 1 {
            let stride = spacing.max(STRIDE);
            for first in (spacing / 2..stride).step_by(spacing) {
                let newcomer = |at: usize| {
                    let around = (at / spacing + 1).saturating_sub(ENTRIES_PER_SIDE) * spacing..;
                    let entries = around.step_by(spacing).take(2 * ENTRIES_PER_SIDE);
                    (order[at], entries.map_while(|at| order.get(at).copied()).collect())
                };
                linker.link((first..order.len()).step_by(stride).map(newcomer).collect())?;
            }
            spacing /= 2;
        }
        linker.adopt_orphans(&order);
        Ok(graph)
    }
}

struct Linker<'a> {
    graph: &'a mut Graph,
    scorer: Scorer,
    work: Work<'a>,
}

impl Linker<'_> {
    /// Links each vertex, searching from its entries, and links its neighbours back to it.
    fn link(&mut self, batch: Vec<(u32, Vec<u32>)>) -> Result<()> {
        let graph = &*self.graph;
        let forward = self.work.map(batch, |(vertex, entries)| {
            self.work.advance(1);
            Beam::with(graph.links.len(), |beam| {
                beam.hide(vertex);
                beam.walk(graph, self.scorer, graph.codes.of(vertex), &entries, BUILD_BEAM);
                Ok((vertex, self.diverse(&beam.best)))
            })
        })?;
        let mut backward: Vec<u64> = Vec::new();
        for (vertex, links) in forward {
            self.graph.links[vertex as usize] = links;
            backward.extend(
                used(&links).iter().map(|&target| u64::from(target) << 32 | u64::from(vertex)),
            );
        }
        backward.sort_unstable();
        let merged = self.work.map(backward.chunk_by(|a, b| a >> 32 == b >> 32), |edges| {
            let target = (edges[0] >> 32) as u32;
            Ok((target, self.with_more(target, edges.iter().map(|&edge| edge as u32))))
        })?;
        merged.into_iter().for_each(|(target, links)| self.graph.links[target as usize] = links);
        Ok(())
    }

    /// A vertex's links with more added, thinned out if they do not fit.
    fn with_more(&self, vertex: u32, more: impl ExactSizeIterator<Item = u32>) -> Links {
        let mut links = self.graph.links[vertex as usize];
        let count = used(&links).len();
        if count + more.len() <= DEGREE {
            links[count..].iter_mut().zip(more).for_each(|(slot, other)| *slot = other);
            return links;
        }
        let all: Vec<u32> = links[..count].iter().copied().chain(more).collect();
        self.diverse(&self.ranked(vertex, &all))
    }

    fn ranked(&self, vertex: u32, others: &[u32]) -> Vec<Candidate> {
        let (codes, mut scores) = (&self.graph.codes, vec![0.0; others.len()]);
        others.iter().for_each(|&other| prefetch(codes.of(other)));
        self.scorer.score(codes.of(vertex), &codes.bytes, others, &mut scores);
        let mut ranked: Vec<_> = scores
            .into_iter()
            .zip(others)
            .map(|(score, &other)| Candidate::new(score, other))
            .collect();
        ranked.sort_unstable();
        ranked
    }

    /// Takes candidates nearest first, passing over any that is nearer to one already taken, since
    /// a walk gets there through that one.
    fn diverse(&self, ranked: &[Candidate]) -> Links {
        let (codes, mut links) = (&self.graph.codes, [NONE; DEGREE]);
        let mut rest: Vec<u32> = ranked.iter().map(|candidate| candidate.vertex()).collect();
        let mut direct: Vec<f32> = ranked.iter().map(|candidate| candidate.score()).collect();
        let mut through = vec![0.0; rest.len()];
        let slack = self.scorer.power(DETOUR);
        for (number, link) in links[..THINNED_DEGREE].iter_mut().enumerate() {
            let Some((&taken, others)) = rest.split_first() else { break };
            *link = taken;
            self.scorer.score(codes.of(taken), &codes.bytes, others, &mut through);
            let beyond_clump = direct[0] * self.scorer.power(CLUMP_GAP);
            let has_gap = number >= CLUMP_LINKS && direct[rest.len() - 1] > beyond_clump;
            let (shortest, mut kept) = (if has_gap { beyond_clump } else { 0.0 }, 0);
            for at in 1..rest.len() {
                (rest[kept], direct[kept]) = (rest[at], direct[at]);
                kept +=
                    usize::from(through[at - 1] * slack >= direct[at] && direct[at] >= shortest);
            }
            rest.truncate(kept);
        }
        links
    }

    /// Gives each vertex that thinning has left with no way in a link from a neighbour.
    fn adopt_orphans(&mut self, vertices: &[u32]) {
        let links = &mut *self.graph.links;
        let mut ways_in = vec![0_u32; links.len()];
        links.iter().flat_map(used).for_each(|&target| ways_in[target as usize] += 1);
        for &orphan in vertices {
            if ways_in[orphan as usize] > 0 {
                continue;
            }
            let neighbours = links[orphan as usize];
            let spare = |link: &u32| *link == NONE || ways_in[*link as usize] > 1;
            let place = |&parent: &u32| {
                Some((parent as usize, links[parent as usize].iter().rposition(spare)?))
            };
            if let Some((parent, slot)) = used(&neighbours).iter().find_map(place) {
                let slot = slot.min(used(&links[parent]).len());
                match std::mem::replace(&mut links[parent][slot], orphan) {
                    NONE => {}
                    evicted => ways_in[evicted as usize] -= 1,
                }
                ways_in[orphan as usize] = 1;
            }
        }
    }
}

fn used(links: &Links) -> &[u32] {
    &links[..links.partition_point(|&link| link != NONE)]
}
