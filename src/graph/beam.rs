//! Best-first search over the graph's links, on codes alone.
//!
//! A walk waits on memory at every hop, so eight go in step on one thread: all read their links,
//! one kernel scores the new vertices of all, and all choose where to go next. They share nothing
//! that could change a result.

use std::cell::RefCell;

use fearless_simd::prelude::*;
use fearless_simd::u8x32;

use super::frontier::{Frontier, Least, at_most, keep};
use super::prune::{Candidate, Pruner};
use super::score::{Listed, Scorer};
use super::{DEGREE, Graph, Links, NONE};
use crate::error::Result;
use crate::memory;
use crate::metric::{prefetch, vectorized, with_token};
use crate::parallel::Work;
use crate::row_set::Bits;

/// A bit each in a byte.
const WALKERS: usize = 8;
/// Scores kept beyond the rank that a walk stops by, so that its caller has a few to spare.
pub(super) const SPARE: usize = 2;

/// When walks stop: once the nearest vertex not yet followed scores more than some ratio times
/// the `rank`-th best so far (Al-Jazzazi and others, "Distance Adaptive Beam Search"). A ratio
/// of 1 is the usual beam of that width.
#[derive(Clone, Copy)]
pub(super) struct Course<'a> {
    pub scorer: Scorer,
    pub rank: usize,
    /// By ascending `below`, of which the last is infinite.
    pub ratios: &'a [Ratio],
    /// A walk also stops once it has scored this many vertices.
    pub most_scored: usize,
}

/// The ratio for walks whose `rank`-th score is at most `below`.
#[derive(Clone, Copy)]
pub(super) struct Ratio {
    pub below: f32,
    pub follow: f32,
    /// The largest that a walk may come to use as its scores fall, and at least 1.
    pub keep: f32,
}

impl Ratio {
    pub fn constant(follow: f32) -> Self {
        Self { below: f32::INFINITY, follow, keep: follow.max(1.0) }
    }
}

/// What a series of walks is for.
pub(super) trait Errands {
    fn count(&self) -> usize;

    /// Writes an errand's code, and lists the rows to start from.
    fn prepare(&mut self, errand: usize, code: &mut [u8], entries: &mut Vec<u32>);

    /// Rows to walk without, as if they had been removed.
    fn hidden(&self, _errand: usize) -> &[u32] {
        &[]
    }

    /// Whether some vertices are only stepping stones, which do not count towards the rank.
    fn is_choosy(&self) -> bool {
        false
    }

    /// Only asked of choosy errands.
    fn wants(&self, _errand: usize, _vertex: u32) -> bool {
        true
    }

    /// Must not start parallel work, during which this thread could be handed other walks.
    fn finish(&mut self, errand: usize, trail: &Trail);
}

/// What one walk has seen.
#[derive(Default)]
pub(super) struct Trail {
    vertices: Vec<u32>,
    scores: Vec<f32>,
    least: Least,
    pub hops: usize,
    /// The score up to which every vertex seen has been followed, unless the walk gave up.
    pub bar: f32,
    pub gave_up: bool,
}

impl Trail {
    pub fn scored(&self) -> usize {
        self.vertices.len()
    }

    /// The score of the wanted vertex of this rank, up to [`SPARE`] beyond the course's.
    pub fn at_rank(&self, rank: usize) -> f32 {
        self.least.at_rank(rank)
    }

    /// Lists the vertices whose score is above `low` and at most `high`, best first.
    pub fn between(&self, low: f32, high: f32, list: &mut Vec<Candidate>) {
        list.clear();
        for (scores, vertices) in self.scores.chunks(64).zip(self.vertices.chunks(64)) {
            // Bytes first, because that loop vectorises.
            let mut flags = [0_u8; 64];
            flags
                .iter_mut()
                .zip(scores)
                .for_each(|(flag, &x)| *flag = u8::from((x > low) & (x <= high)));
            let gather = |eight: &[u8; 8]| {
                u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56
            };
            let mask =
                flags.as_chunks().0.iter().rev().fold(0, |mask, eight| mask << 8 | gather(eight));
            list.extend(Bits(mask).map(|at| Candidate::new(scores[at], vertices[at])));
        }
        list.sort_unstable();
    }
}

#[derive(Default)]
struct Walker {
    errand: usize,
    hidden: Vec<u32>,
    trail: Trail,
    frontier: Frontier,
    /// The vertex to follow next, or [`NONE`] to go to the `entries` instead.
    next: u32,
    entries: Vec<u32>,
    /// Its place in the course's ratios.
    ratio: usize,
    /// Vertices that score more will never matter.
    useful: f32,
    /// Its share of this round's list.
    fresh: std::ops::Range<usize>,
}

/// One thread's walkers and their scratch space.
#[derive(Default)]
struct Team {
    walkers: [Walker; WALKERS],
    /// For each vertex, a bit for each walker that has it in its trail.
    seen: Vec<u8>,
    codes: Vec<u8>,
    /// This round's new vertices, who asks about each, and their scores.
    listed: Vec<u32>,
    asking: Vec<u32>,
    scores: Vec<f32>,
}

impl Graph {
    /// Runs the errands on this thread. They end in no particular order.
    pub(super) fn walk(
        &self,
        course: &Course,
        errands: &mut dyn Errands,
        work: Work,
    ) -> Result<()> {
        thread_local!(static TEAM: RefCell<Team> = RefCell::default());
        TEAM.with_borrow_mut(|team| {
            memory::expect(self.links.len().saturating_sub(team.seen.len()))?;
            team.seen.resize(team.seen.len().max(self.links.len()), 0);
            team.codes.clear();
            team.codes.resize(WALKERS.min(errands.count()) * self.codes.width + 64, 0);
            let (mut waiting, mut walking) = (0..errands.count(), 0_u64);
            loop {
                for (number, errand) in
                    Bits(!walking).take_while(|&number| number < WALKERS).zip(&mut waiting)
                {
                    team.start(self, course, number, errand, errands);
                    walking |= 1 << number;
                }
                if walking == 0 {
                    return Ok(());
                }
                work.check()?;
                let going_on = with_token!(course.scorer.backend(), simd => {
                    vectorized!(simd, team.hop(simd, self, course, errands, Bits(walking)))
                });
                for walker in Bits(walking & !going_on).map(|number| &team.walkers[number]) {
                    errands.finish(walker.errand, &walker.trail);
                }
                walking = going_on;
            }
        })
    }
}

impl Team {
    /// Codes start on a cache line, or their loads would straddle two.
    fn first_code(&self) -> usize {
        self.codes.as_ptr().addr().wrapping_neg() % 64
    }

    fn start(
        &mut self,
        graph: &Graph,
        course: &Course,
        number: usize,
        errand: usize,
        errands: &mut dyn Errands,
    ) {
        let (width, first) = (graph.codes.width, self.first_code());
        let Walker { trail, frontier, entries, hidden, .. } = &mut self.walkers[number];
        trail.vertices.drain(..).for_each(|vertex| self.seen[vertex as usize] &= !(1 << number));
        trail.scores.clear();
        trail.least.reset(course.rank + SPARE);
        (trail.hops, trail.gave_up) = (0, false);
        frontier.clear();
        entries.clear();
        hidden.clear();
        hidden.extend(errands.hidden(errand).iter().map(|&row| graph.twins.vertex(row)));
        errands.prepare(errand, &mut self.codes[first + number * width..][..width], entries);
        entries.iter_mut().for_each(|row| *row = graph.twins.vertex(*row));
        entries.retain(|vertex| !hidden.contains(vertex));
        entries.resize(entries.len().next_multiple_of(DEGREE), NONE);
        let walker = &mut self.walkers[number];
        (walker.errand, walker.next) = (errand, NONE);
        (walker.ratio, walker.useful) = (course.ratios.len() - 1, f32::INFINITY);
    }

    /// Takes each walker one hop on, and returns those that have somewhere to go next.
    #[inline(always)]
    fn hop<S: Simd>(
        &mut self,
        simd: S,
        graph: &Graph,
        course: &Course,
        errands: &dyn Errands,
        walking: Bits,
    ) -> u64 {
        let count = self.list_unseen(simd, graph, course.scorer, walking);
        let asking =
            Listed { codes: &self.codes[self.first_code()..], numbers: &self.asking[..count] };
        course.scorer.score(asking, graph.codes.listed(&self.listed[..count]), &mut self.scores);
        self.scores.extend([0.0; DEGREE]);

        // A lone walker has no other's work to do while its next links arrive, so it asks early.
        let early_links = if walking.0.count_ones() == 1 { &graph.links[..] } else { &[] };
        let (choosy, mut going_on) = (errands.is_choosy().then_some(errands), 0);
        for number in walking {
            let walker = &mut self.walkers[number];
            walker.absorb(simd, &self.listed, &self.scores, choosy, early_links);
            if let Some(next) = walker.choose(simd, course) {
                prefetch(&graph.links[next as usize]);
                (walker.next, going_on) = (next, going_on | 1 << number);
                if !walker.hidden.is_empty() {
                    walker.bypass_hidden(graph, course);
                }
            }
        }
        going_on
    }

    /// Lists the vertices that each walker now sees for the first time, and returns their number.
    #[inline(always)]
    fn list_unseen<S: Simd>(
        &mut self,
        simd: S,
        graph: &Graph,
        scorer: Scorer,
        walking: Bits,
    ) -> usize {
        let (codes, links) = (&*graph.codes.bytes, &*graph.links);
        let (seen, mut count) = (&mut self.seen[..links.len()], 0);
        for number in walking {
            let (walker, first, mark) = (&mut self.walkers[number], count, 1 << number);
            let entries = walker.entries.as_chunks().0;
            for onward in links.get(walker.next as usize).map_or(entries, std::slice::from_ref) {
                if self.listed.len() < count + DEGREE {
                    self.listed.resize(count + DEGREE, 0);
                    self.asking.resize(count + DEGREE, 0);
                }
                // The marks are gathered first, so that no load waits for the one before it.
                let mut marks = [mark; DEGREE];
                for (old, &vertex) in marks.iter_mut().zip(onward) {
                    let Some(marks) = seen.get_mut(vertex as usize) else { break };
                    (*old, *marks) = (*marks, *marks | mark);
                }
                self.asking[count..][..DEGREE].fill(number as u32);
                let unseen = (u8x32::load_array(simd, marks) & mark).simd_eq(0).to_bitmask();
                count += keep(simd, onward, unseen, &mut self.listed[count..]);
            }
            for &vertex in self.listed[..count.min(scorer.lead())].iter().skip(first) {
                scorer.fetch(codes, vertex);
            }
            walker.trail.vertices.extend_from_slice(&self.listed[first..count]);
            walker.fresh = first..count;
        }
        count
    }
}

impl Walker {
    /// Other links were dropped for those to a hidden vertex, so merely to ignore it would make a
    /// stored row a harder query than a new one.
    #[cold]
    fn bypass_hidden(&mut self, graph: &Graph, course: &Course) {
        let heir = |vertex| if self.hidden.contains(&vertex) { NONE } else { vertex };
        let links = &graph.links[self.next as usize];
        if self.hidden.iter().any(|vertex| links.contains(vertex)) {
            let links =
                Pruner::new(&graph.codes, course.scorer).bypass(&graph.links, self.next, heir);
            (self.next, self.entries) = (NONE, links.to_vec());
        }
    }

    #[inline(always)]
    fn absorb<S: Simd>(
        &mut self,
        simd: S,
        vertices: &[u32],
        scores: &[f32],
        choosy: Option<&dyn Errands>,
        early_links: &[Links],
    ) {
        self.trail.scores.extend_from_slice(&scores[self.fresh.clone()]);
        for first in self.fresh.clone().step_by(DEGREE) {
            let Some(scores) = scores[first..].first_chunk() else { break };
            let own = (1 << DEGREE.min(self.fresh.end - first)) - 1;
            for at in Bits(at_most(simd, scores, self.useful) & own) {
                let (score, vertex) = (scores[at], vertices[first + at]);
                self.frontier.push(score, vertex);
                early_links.get(vertex as usize).inspect(|links| prefetch(*links));
                if choosy.is_none_or(|errands| errands.wants(self.errand, vertex)) {
                    self.trail.least.insert(simd, score);
                }
            }
        }
    }

    #[inline(always)]
    fn choose<S: Simd>(&mut self, simd: S, course: &Course) -> Option<u32> {
        let (trail, ratios) = (&mut self.trail, course.ratios);
        let score = trail.at_rank(course.rank);
        while self.ratio > 0 && score <= ratios[self.ratio - 1].below {
            self.ratio -= 1;
        }
        trail.bar = score * ratios[self.ratio].follow;
        self.useful = trail.at_rank(course.rank + SPARE).max(score * ratios[self.ratio].keep);
        self.frontier.weed(self.useful);
        let next = self.frontier.take_nearest(simd, trail.bar)?;
        trail.hops += 1;
        trail.gave_up = trail.scored() >= course.most_scored;
        (!trail.gave_up).then_some(next)
    }
}
