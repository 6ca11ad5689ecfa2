//! Linking vertices into the graph, a batch at a time.
//!
//! A batch's vertices search the graph as it stood before the batch, so the result does not depend
//! on the number of threads (as in ParlayANN, by Manohar and others).

use super::beam::{Beam, Candidate, Course};
use super::{DEGREE, Graph, Links, NONE, used};
use crate::error::Result;
use crate::metric::bytes::Scorer;
use crate::metric::{Metric, Scalar, prefetch};
use crate::parallel::Work;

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
/// Few vertices that join a large graph find most neighbours there, and may go closer together.
const STRIDE_FOR_FEW: usize = 4;
/// A new vertex starts its search from this many linked ones on each side in that order.
const ENTRIES_PER_SIDE: usize = 4;

pub(super) struct Linker<'a> {
    pub graph: &'a mut Graph,
    scorer: Scorer,
    work: Work<'a>,
    /// The vertices below this are older than the linker, and their former links are logged.
    first_new: usize,
    log: Vec<(u32, Links)>,
}

impl<'a> Linker<'a> {
    pub fn new<T: Scalar>(graph: &'a mut Graph, metric: &Metric<T>, work: Work<'a>) -> Self {
        // Links chosen at a high exponent serve every p worse, that one included.
        let scorer = Scorer::near(metric.backend(), metric.p().clamp(2.0, 4.0));
        Self { graph, scorer, work, first_new: 0, log: Vec::new() }
    }

    pub fn undoable_below(self, first_new: usize) -> Self {
        Self { first_new, ..self }
    }

    pub fn undo(&mut self) {
        self.log
            .drain(..)
            .rev()
            .for_each(|(vertex, links)| self.graph.links[vertex as usize] = links);
    }

    /// Links the vertices, which are in a tree's order. `older` gives linked rows like a vertex.
    pub fn link_all(
        &mut self,
        order: &[u32],
        older: impl Fn(u32) -> Vec<u32> + Sync,
    ) -> Result<()> {
        self.work.begin("graph", order.len());
        self.link(order.first().map(|&first| (first, Vec::new())), &older)?;
        let least_stride =
            if order.len() * STRIDE < self.first_new { STRIDE_FOR_FEW } else { STRIDE };
        // Each round halves the spacing of the linked vertices, so early links are long.
        let mut spacing = order.len().next_power_of_two();
        while spacing > 1 {
            let stride = spacing.max(least_stride);
            for first in (spacing / 2..stride.min(order.len())).step_by(spacing) {
                let newcomer = |at: usize| {
                    let around = (at / spacing + 1).saturating_sub(ENTRIES_PER_SIDE) * spacing..;
                    let entries = around.step_by(spacing).take(2 * ENTRIES_PER_SIDE);
                    (order[at], entries.map_while(|at| order.get(at).copied()).collect())
                };
                self.link((first..order.len()).step_by(stride).map(newcomer), &older)?;
            }
            spacing /= 2;
        }
        Ok(())
    }

    /// Links each vertex, searching from its entries, and links its neighbours back to it.
    fn link(
        &mut self,
        batch: impl IntoIterator<Item = (u32, Vec<u32>)>,
        older: &(impl Fn(u32) -> Vec<u32> + Sync),
    ) -> Result<()> {
        let graph = &*self.graph;
        let forward = self.work.map(batch, |(vertex, mut entries)| {
            self.work.advance(1);
            entries.extend(older(vertex));
            Beam::with(graph.links.len(), |beam| {
                beam.hide(vertex);
                let code = graph.codes.of(vertex);
                let course = Course {
                    scorer: self.scorer,
                    code,
                    width: BUILD_BEAM,
                    admitted: None,
                    most_scored: usize::MAX,
                };
                beam.walk(graph, &course, &mut entries);
                let twin =
                    beam.best.first().filter(|best| best.score() == 0.0).map(|best| best.vertex());
                Ok((vertex, twin, self.diverse(&beam.best)))
            })
        })?;
        let mut backward: Vec<u64> = Vec::new();
        for (vertex, twin, links) in forward {
            if let Some(twin) = twin {
                self.graph.twins.join(vertex, twin);
                continue;
            }
            self.graph.links[vertex as usize] = links;
            let targets = used(&links, self.graph.links.len()).iter();
            backward.extend(targets.map(|&target| u64::from(target) << 32 | u64::from(vertex)));
        }
        backward.sort_unstable();
        let merged = self.work.map(backward.chunk_by(|a, b| a >> 32 == b >> 32), |edges| {
            let target = (edges[0] >> 32) as u32;
            Ok((target, self.with_more(target, edges.iter().map(|&edge| edge as u32))))
        })?;
        for (target, links) in merged {
            let former = std::mem::replace(&mut self.graph.links[target as usize], links);
            if (target as usize) < self.first_new {
                self.log.push((target, former));
            }
        }
        Ok(())
    }

    /// A vertex's links with more added, thinned out if they do not fit.
    fn with_more(&self, vertex: u32, more: impl ExactSizeIterator<Item = u32>) -> Links {
        let mut links = self.graph.links[vertex as usize];
        let count = used(&links, self.graph.links.len()).len();
        if count + more.len() <= DEGREE {
            links[count..].iter_mut().zip(more).for_each(|(slot, other)| *slot = other);
            return links;
        }
        let all: Vec<u32> = links[..count].iter().copied().chain(more).collect();
        self.diverse(&self.ranked(vertex, &all))
    }

    pub fn ranked(&self, vertex: u32, others: &[u32]) -> Vec<Candidate> {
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
    pub fn adopt_orphans(&mut self) {
        let (rows, links) = (self.graph.links.len(), &mut *self.graph.links);
        let mut ways_in = vec![0_u32; rows];
        links
            .iter()
            .flat_map(|links| used(links, rows))
            .for_each(|&target| ways_in[target as usize] += 1);
        for orphan in 0..rows as u32 {
            if ways_in[orphan as usize] > 0 {
                continue;
            }
            let neighbours = links[orphan as usize];
            let spare = |link: &u32| *link == NONE || ways_in[*link as usize] > 1;
            let place = |&parent: &u32| {
                Some((parent as usize, links[parent as usize].iter().rposition(spare)?))
            };
            if let Some((parent, slot)) = used(&neighbours, rows).iter().find_map(place) {
                let slot = slot.min(used(&links[parent], rows).len());
                match std::mem::replace(&mut links[parent][slot], orphan) {
                    NONE => {}
                    evicted => ways_in[evicted as usize] -= 1,
                }
                ways_in[orphan as usize] = 1;
            }
        }
    }
}
