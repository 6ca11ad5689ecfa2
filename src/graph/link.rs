//! Linking vertices into the graph, a batch at a time.
//!
//! A batch's vertices search the graph as it stood before the batch, so the result does not depend
//! on the number of threads (as in ParlayANN, by Manohar and others).

use super::beam::{BeamQueries, Ratio, StoppingRule, VisitedList};
use super::prune::{Candidate, Pruner};
use super::score::Scorer;
use super::{DEGREE, Graph, Links, NONE, OWN_LINKS, used};
use crate::error::Result;
use crate::memory;
use crate::metric::{Scalar, prefetch};
use crate::parallel::Work;
use crate::search::Space;

/// A new vertex walks until it is this margin beyond the neighbour of this rank, so hard rows get
/// more work than easy ones, up to a limit.
const RANK: usize = 24;
const MARGIN: f32 = 0.06;
const MOST_SCORED: usize = 2500;
/// The nearest so many that it has seen are its candidates for links.
const CANDIDATES: usize = 64;
/// A vertex depends on its first so many links for a way in.
const DEPENDANT_RANKS: usize = 8;
/// Thinning leaves room for a few more links, so that it need not run for each.
const ROOM: usize = 4;
/// The most vertices in one parallel step.
const STEP_VERTICES: usize = 128;
/// A batch is every this-many-th vertex in the tree's order, so its members are seldom neighbours.
const STRIDE: usize = 64;
/// Few vertices that join a large graph find most neighbours there, and may go closer together.
const STRIDE_FOR_FEW: usize = 4;
/// A new vertex starts its search from this many linked ones on each side in that order.
const ENTRIES_PER_SIDE: usize = 4;

/// Adds to a list some rows that are linked already and are like the given one.
type Older<'a> = &'a (dyn Fn(u32, &mut Vec<u32>) + Sync);

pub(super) struct Linker<'a> {
    graph: &'a mut Graph,
    scorer: Scorer,
    work: Work<'a>,
    /// The vertices below this are older than the linker, and their former links are logged.
    first_new: usize,
    log: Vec<(u32, Links)>,
}

impl<'a> Linker<'a> {
    pub fn new<T: Scalar>(graph: &'a mut Graph, space: Space<T>, work: Work<'a>) -> Self {
        let scorer = graph.codes.linking_scorer(space.metric);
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

    /// Links the vertices, which are in a tree's order. `older` lists linked rows like a vertex.
    pub fn link_all(&mut self, order: &[u32], older: Older) -> Result<()> {
        self.work.begin("graph", order.len());
        self.link(order, &Vec::from_iter(0..order.len().min(1)), usize::MAX, older)?;
        let least_stride =
            if order.len() * STRIDE < self.first_new { STRIDE_FOR_FEW } else { STRIDE };
        // Each round halves the spacing of the linked vertices, so early links are long.
        let mut spacing = order.len().next_power_of_two();
        while spacing > 1 {
            let stride = spacing.max(least_stride);
            for first in (spacing / 2..stride.min(order.len())).step_by(spacing) {
                let batch: Vec<usize> = (first..order.len()).step_by(stride).collect();
                self.link(order, &batch, spacing, older)?;
            }
            spacing /= 2;
        }
        Ok(())
    }

    /// Links the vertices at the places `batch` of `order`, and links their neighbours back to
    /// them. Those at multiples of `spacing` are linked already.
    fn link(&mut self, order: &[u32], batch: &[usize], spacing: usize, older: Older) -> Result<()> {
        let (graph, scorer, work) = (&*self.graph, self.scorer, self.work);
        let ratios = &[Ratio::constant(scorer.power(1.0 + MARGIN))];
        let rule = StoppingRule { scorer, rank: RANK, ratios, most_scored: MOST_SCORED };
        let step = |items: usize| items.div_ceil(4 * work.threads()).clamp(16, STEP_VERTICES);
        let forward = work.map(batch.chunks(step(batch.len())), |places| {
            let (pruner, chosen) =
                (Pruner::with(&graph.codes, scorer), vec![Choice::Twin(NONE); places.len()]);
            let mut newcomers = Newcomers {
                graph,
                order,
                places,
                spacing,
                older,
                pruner,
                candidates: Vec::new(),
                chosen,
            };
            graph.walk(&rule, &mut newcomers, work)?;
            work.advance(places.len());
            Ok(newcomers.chosen)
        })?;
        let mut backward: Vec<u64> = Vec::new();
        for (vertex, choice) in batch.iter().map(|&at| order[at]).zip(forward.into_iter().flatten())
        {
            match choice {
                Choice::Twin(twin) => self.graph.twins.join(vertex, twin),
                Choice::Links(links) => {
                    self.graph.links[vertex as usize] = links;
                    let targets = used(&links, self.graph.links.len()).iter();
                    backward
                        .extend(targets.map(|&target| u64::from(target) << 32 | u64::from(vertex)));
                }
            }
        }
        backward.sort_unstable();
        self.link_back(&backward)
    }

    /// Adds sorted edges, each a vertex in the high bits and its new link in the low.
    fn link_back(&mut self, edges: &[u64]) -> Result<()> {
        let (rows, vertex_of) = (self.graph.links.len(), |edge: u64| (edge >> 32) as usize);
        let (mut crowded, mut done) = (Vec::new(), 0);
        for more in edges.chunk_by(|&a, &b| vertex_of(a) == vertex_of(b)) {
            done += more.len();
            edges.get(done + 16).inspect(|&&later| prefetch(&self.graph.links[vertex_of(later)]));
            let (vertex, links) = (vertex_of(more[0]), &mut *self.graph.links);
            if vertex < self.first_new {
                memory::push(&mut self.log, (vertex as u32, links[vertex]))?;
            }
            let (old, mut count) = (links[vertex], used(&links[vertex], rows).len());
            if count + more.len() > DEGREE {
                crowded.push(more);
                continue;
            }
            for link in more.iter().map(|&edge| edge as u32).filter(|link| !old.contains(link)) {
                (links[vertex][count], count) = (link, count + 1);
            }
        }
        let (graph, scorer) = (&*self.graph, self.scorer);
        let thinned = self.work.map(crowded.chunks(16), |crowded| {
            let mut pruner = Pruner::with(&graph.codes, scorer);
            let thin = |more: &&[u64]| {
                let vertex = vertex_of(more[0]);
                let old = used(&graph.links[vertex], rows).iter().copied();
                let ranked =
                    pruner.ranked(vertex as u32, old.chain(more.iter().map(|&edge| edge as u32)));
                let links = pruner.robust_prune(&ranked);
                (vertex, with_dependants(&graph.links, vertex as u32, links, &ranked))
            };
            Ok(crowded.iter().map(thin).collect::<Vec<_>>())
        })?;
        thinned.into_iter().flatten().for_each(|(vertex, links)| self.graph.links[vertex] = links);
        Ok(())
    }
}

/// A vertex's `pruned` links, and links to those candidates that rank it high among their own, as
/// in a build. A hub would otherwise drop the remote vertices that have no other way in.
fn with_dependants(graph: &[Links], vertex: u32, pruned: Links, candidates: &[Candidate]) -> Links {
    let own = used(&pruned, graph.len());
    let rank = |candidate: &Candidate| {
        let other = candidate.vertex();
        let here = own.iter().position(|&link| link == other);
        let there =
            graph[other as usize][..DEPENDANT_RANKS].iter().position(|&link| link == vertex);
        let rank = here.into_iter().chain(there).min()?;
        Some((here.filter(|&here| here < OWN_LINKS).unwrap_or(OWN_LINKS + rank), other))
    };
    let (mut ranked, mut links) =
        (Vec::from_iter(candidates.iter().filter_map(rank)), [NONE; DEGREE]);
    ranked.sort_by_key(|&(rank, _)| rank);
    links[..DEGREE - ROOM].iter_mut().zip(ranked).for_each(|(link, (_, other))| *link = other);
    links
}

#[derive(Clone, Copy)]
enum Choice {
    /// A vertex with the same code.
    Twin(u32),
    Links(Links),
}

/// New vertices, in search of their links.
struct Newcomers<'a> {
    graph: &'a Graph,
    order: &'a [u32],
    places: &'a [usize],
    spacing: usize,
    older: Older<'a>,
    pruner: Pruner<'a>,
    candidates: Vec<Candidate>,
    chosen: Vec<Choice>,
}

impl BeamQueries for Newcomers<'_> {
    fn count(&self) -> usize {
        self.places.len()
    }

    fn prepare(&mut self, query: usize, code: &mut [u8], entries: &mut Vec<u32>) {
        let (at, spacing) = (self.places[query], self.spacing);
        let first = (at / spacing + 1).saturating_sub(ENTRIES_PER_SIDE) * spacing;
        entries.extend(self.order[first..].iter().step_by(spacing).take(2 * ENTRIES_PER_SIDE));
        (self.older)(self.order[at], entries);
        code.copy_from_slice(self.graph.codes.of(self.order[at]));
    }

    fn finish(&mut self, query: usize, visited: &VisitedList) {
        visited.between(-1.0, visited.bar, &mut self.candidates);
        let vertex = self.order[self.places[query]];
        self.candidates.retain(|candidate| candidate.vertex() != vertex);
        self.candidates.truncate(CANDIDATES);
        self.chosen[query] = match self.candidates.first() {
            Some(nearest) if nearest.score() == 0.0 => Choice::Twin(nearest.vertex()),
            _ => Choice::Links(self.pruner.robust_prune(&self.candidates)),
        };
    }
}
