//! Best-first search over the graph's links, on codes alone.

use std::cell::RefCell;

use super::twins::MOST_TWINS;
use super::{DEGREE, Graph};
use crate::metric::bytes::{FETCHED_AHEAD, Scorer};
use crate::metric::prefetch;
use crate::row_set::{Bits, RowSet};

/// A vertex and its score, packed so that one integer comparison orders them. The lowest bit says
/// whether its links have been followed, and the score's lowest whether a filter bars it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate(u64);

impl Candidate {
    const BARRED: u64 = 1 << 32;

    pub fn new(score: f32, vertex: u32) -> Self {
        Self(u64::from(score.to_bits()) << 32 & !Self::BARRED | u64::from(vertex) << 1)
    }

    pub fn score(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    fn is_barred(self) -> bool {
        self.0 & Self::BARRED != 0
    }

    pub fn vertex(self) -> u32 {
        self.0 as u32 >> 1
    }

    fn is_followed(self) -> bool {
        self.0 & 1 == 1
    }
}

/// What a walk looks for.
#[derive(Clone, Copy)]
pub(super) struct Course<'a> {
    pub scorer: Scorer,
    pub code: &'a [u8],
    /// The number of admitted vertices that the beam holds. Others are only stepping stones.
    pub width: usize,
    pub admitted: Option<&'a RowSet>,
    /// A walk gives up, leaving the beam empty, once it has scored this many vertices.
    pub most_scored: usize,
}

/// One thread's scratch space for walks.
#[derive(Default)]
pub(super) struct Beam {
    /// The best vertices seen, best first.
    pub best: Vec<Candidate>,
    /// A bit for each vertex, and a list of those set, by which they are cleared.
    seen: Vec<u64>,
    touched: Vec<u32>,
    /// The vertices in `best` that are not barred.
    admitted: usize,
    pub hops: usize,
}

impl Beam {
    /// Lends this thread's beam, cleared. `task` must not start parallel work, during which the
    /// thread could be handed another walk.
    pub fn with<R>(vertices: usize, task: impl FnOnce(&mut Self) -> R) -> R {
        thread_local!(static BEAM: RefCell<Beam> = RefCell::default());
        BEAM.with_borrow_mut(|beam| {
            beam.touched.drain(..).for_each(|vertex| beam.seen[vertex as usize / 64] = 0);
            beam.seen.resize(beam.seen.len().max(vertices.div_ceil(64)), 0);
            beam.best.clear();
            (beam.hops, beam.admitted) = (0, 0);
            task(beam)
        })
    }

    /// The number of vertices scored or hidden.
    pub fn touched(&self) -> usize {
        self.touched.len()
    }

    /// Keeps the walk away from a vertex.
    pub fn hide(&mut self, vertex: u32) {
        self.seen[vertex as usize / 64] |= 1 << (vertex % 64);
        self.touched.push(vertex);
    }

    /// Walks from the vertices of the rows `entries` until all in the beam have been followed.
    ///
    /// The walk waits on memory, so it runs one hop ahead of itself: the next vertex's neighbours
    /// are chosen and fetched before those of the last are scored.
    pub fn walk(&mut self, graph: &Graph, course: &Course, entries: &mut [u32]) {
        let (Course { scorer, code, .. }, rows) = (*course, graph.links.len());
        let (codes, links) = (&*graph.codes.bytes, &*graph.links);
        let fetch = |vertex: u32| {
            prefetch(&codes[vertex as usize * code.len()..][..code.len().min(FETCHED_AHEAD)])
        };
        let (mut due, mut coming) = (&mut Fresh::default(), &mut Fresh::default());
        let (mut next, mut scores) = (0, [0.0; DEGREE]);
        entries.iter_mut().for_each(|row| *row = graph.twins.vertex(*row));
        entries.iter().copied().for_each(fetch);
        for entries in entries.chunks(DEGREE) {
            self.keep_unseen(entries, rows, coming);
            scorer.score(code, codes, coming.vertices(), &mut scores);
            self.merge(coming.vertices(), &scores, graph, course);
        }
        while self.touched.len() < course.most_scored {
            next = next.min(self.best.len());
            next +=
                self.best[next..].iter().take_while(|candidate| candidate.is_followed()).count();
            coming.count = 0;
            if let Some(candidate) = self.best.get_mut(next) {
                candidate.0 |= 1;
                let vertex = candidate.vertex();
                self.hops += 1;
                self.keep_unseen(&links[vertex as usize], rows, coming);
                coming.vertices().iter().copied().for_each(fetch);
            } else if due.count == 0 {
                return self.best.retain(|candidate| !candidate.is_barred());
            }
            scorer.score(code, codes, due.vertices(), &mut scores);
            next = next.min(self.merge(due.vertices(), &scores, graph, course));
            std::mem::swap(&mut due, &mut coming);
        }
        self.best.clear();
    }

    #[inline(always)]
    fn keep_unseen(&mut self, vertices: &[u32], rows: usize, fresh: &mut Fresh) {
        let (seen, mut unseen) = (&mut self.seen[..], 0);
        // A mask first, because whether a vertex is new can neither be predicted nor waited for.
        for (at, &vertex) in
            vertices.iter().take_while(|&&vertex| (vertex as usize) < rows).enumerate()
        {
            let word = &mut seen[vertex as usize / 64];
            unseen |= (!*word >> (vertex % 64) & 1) << at;
            *word |= 1 << (vertex % 64);
        }
        fresh.count = 0;
        for (slot, at) in fresh.slots.iter_mut().zip(Bits(unseen)) {
            *slot = vertices[at];
            fresh.count += 1;
        }
        self.touched.extend_from_slice(fresh.vertices());
    }

    /// Puts scored vertices in the beam, and returns the first place that changed.
    #[inline(always)]
    fn merge(&mut self, vertices: &[u32], scores: &[f32], graph: &Graph, course: &Course) -> usize {
        let (links, is_full) = (&*graph.links, self.admitted == course.width);
        let bar = self.best.last().filter(|_| is_full).map_or(u64::MAX, |worst| worst.0);
        let mut contenders = 0;
        for (at, (&vertex, &score)) in vertices.iter().zip(scores).enumerate() {
            contenders |= u64::from(Candidate::new(score, vertex).0 < bar) << at;
        }
        let mut first_changed = usize::MAX;
        for mut candidate in Bits(contenders).map(|at| Candidate::new(scores[at], vertices[at])) {
            // A group too large to look through is admitted, so that the rerank finds it too large.
            let admits = |set: &RowSet| {
                graph
                    .twins
                    .group(candidate.vertex())
                    .enumerate()
                    .any(|(twin, row)| twin == MOST_TWINS || set.contains(row))
            };
            match course.admitted.is_none_or(admits) {
                true => self.admitted += 1,
                false => candidate.0 |= Candidate::BARRED,
            }
            prefetch(&links[candidate.vertex() as usize]);
            let at = self.best.partition_point(|&other| other < candidate);
            self.best.insert(at, candidate);
            first_changed = first_changed.min(at);
        }
        while let Some(&worst) = self.best.last() {
            if self.admitted < course.width + usize::from(!worst.is_barred()) {
                break;
            }
            self.admitted -= usize::from(!worst.is_barred());
            self.best.pop();
        }
        first_changed
    }
}

/// The vertices that one hop saw for the first time.
#[derive(Default)]
struct Fresh {
    slots: [u32; DEGREE],
    count: usize,
}

impl Fresh {
    fn vertices(&self) -> &[u32] {
        &self.slots[..self.count]
    }
}
