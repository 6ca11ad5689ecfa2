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
const BEAMS: usize = 8;
/// Scores kept beyond the rank that a walk stops by, so that its caller has a few to spare.
pub(super) const SPARE: usize = 2;

/// When walks stop: once the nearest vertex not yet followed scores more than some ratio times
/// the `rank`-th best so far (Al-Jazzazi and others, "Distance Adaptive Beam Search"). A ratio
/// of 1 is the usual beam of that width.
#[derive(Clone, Copy)]
pub(super) struct StoppingRule<'a> {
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

/// What holds for one walk alone.
pub(super) struct Terms<'a> {
    /// Rows to walk without, as if they had been removed.
    pub hidden: &'a [u32],
    /// If there are any, the rule holds only once these rows have been seen, and so many scored.
    pub targets: &'a [u32],
    pub least_scored: usize,
    /// Multiplies the rule's ratios.
    pub slack: f32,
}

/// A vertex that a walk followed: its score, and how many vertices had been scored by then.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub score: f32,
    pub scored: u32,
}

/// The queries of an interleaved search.
pub(super) trait BeamQueries {
    fn count(&self) -> usize;

    /// Writes a query's code, and lists the rows to start from.
    fn prepare(&mut self, query: usize, code: &mut [u8], entries: &mut Vec<u32>);

    fn terms(&self, _query: usize) -> Terms<'_> {
        Terms { hidden: &[], targets: &[], least_scored: 0, slack: 1.0 }
    }

    /// Whether some vertices are only stepping stones, which do not count towards the rank.
    fn is_filtered(&self) -> bool {
        false
    }

    /// Only asked of filtered queries.
    fn wants(&self, _query: usize, _vertex: u32) -> bool {
        true
    }

    /// Must not start parallel work, during which this thread could be handed other walks.
    fn finish(&mut self, query: usize, visited: &VisitedList);
}

/// What one walk has seen.
#[derive(Default)]
pub(super) struct VisitedList {
    vertices: Vec<u32>,
    scores: Vec<f32>,
    least: Least,
    pub hops: Vec<Hop>,
    /// The score up to which every vertex seen has been followed, unless the walk gave up.
    pub bar: f32,
    pub gave_up: bool,
}

impl VisitedList {
    pub fn scored(&self) -> usize {
        self.vertices.len()
    }

    /// Each vertex and its score, in the order seen.
    pub fn iter(&self) -> impl Iterator<Item = (u32, f32)> {
        self.vertices.iter().copied().zip(self.scores.iter().copied())
    }

    pub fn candidates(&self) -> impl Iterator<Item = Candidate> {
        self.iter().map(|(vertex, score)| Candidate::new(score, vertex))
    }

    /// How many vertices were seen before this one.
    pub fn place_of(&self, vertex: u32) -> usize {
        self.vertices.iter().take_while(|&&seen| seen != vertex).count()
    }

    /// The score of the wanted vertex of this rank, up to [`SPARE`] beyond the rule's.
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
struct Beam {
    query: usize,
    hidden: Vec<u32>,
    /// Those of its [`Terms`] that it has yet to see.
    targets: Vec<u32>,
    least_scored: usize,
    slack: f32,
    visited: VisitedList,
    frontier: Frontier,
    /// The vertex to follow next, or [`NONE`] to go to the `entries` instead.
    next: u32,
    entries: Vec<u32>,
    /// Its place in the rule's ratios.
    ratio: usize,
    /// Vertices that score more will never matter.
    useful: f32,
    /// Its share of this round's list.
    fresh: std::ops::Range<usize>,
}

/// One thread's beams and their scratch space.
#[derive(Default)]
struct InterleavedSearch {
    beams: [Beam; BEAMS],
    /// For each vertex, a bit for each beam that has it in its visited.
    seen: Vec<u8>,
    codes: Vec<u8>,
    /// This round's new vertices, who asks about each, and their scores.
    listed: Vec<u32>,
    asking: Vec<u32>,
    scores: Vec<f32>,
}

impl Graph {
    /// Runs the queries on this thread. They end in no particular order.
    pub(super) fn walk(
        &self,
        rule: &StoppingRule,
        queries: &mut dyn BeamQueries,
        work: Work,
    ) -> Result<()> {
        thread_local!(static SEARCH: RefCell<InterleavedSearch> = RefCell::default());
        SEARCH.with_borrow_mut(|search| {
            memory::expect(self.links.len().saturating_sub(search.seen.len()))?;
            search.seen.resize(search.seen.len().max(self.links.len()), 0);
            search.codes.clear();
            search.codes.resize(BEAMS.min(queries.count()) * self.codes.width + 64, 0);
            let (mut waiting, mut walking) = (0..queries.count(), 0_u64);
            loop {
                for (number, query) in
                    Bits(!walking).take_while(|&number| number < BEAMS).zip(&mut waiting)
                {
                    search.start(self, rule, number, query, queries);
                    walking |= 1 << number;
                }
                if walking == 0 {
                    return Ok(());
                }
                work.check()?;
                let going_on = with_token!(rule.scorer.backend(), simd => {
                    vectorized!(simd, search.hop(simd, self, rule, queries, Bits(walking)))
                });
                for beam in Bits(walking & !going_on).map(|number| &search.beams[number]) {
                    queries.finish(beam.query, &beam.visited);
                }
                walking = going_on;
            }
        })
    }
}

impl InterleavedSearch {
    /// Codes start on a cache line, or their loads would straddle two.
    fn first_code(&self) -> usize {
        self.codes.as_ptr().addr().wrapping_neg() % 64
    }

    fn start(
        &mut self,
        graph: &Graph,
        rule: &StoppingRule,
        number: usize,
        query: usize,
        queries: &mut dyn BeamQueries,
    ) {
        let (width, first) = (graph.codes.width, self.first_code());
        let Beam { visited, frontier, entries, hidden, targets, .. } = &mut self.beams[number];
        visited.vertices.drain(..).for_each(|vertex| self.seen[vertex as usize] &= !(1 << number));
        visited.scores.clear();
        visited.least.reset(rule.rank + SPARE);
        visited.hops.clear();
        visited.gave_up = false;
        frontier.clear();
        entries.clear();
        hidden.clear();
        targets.clear();
        let Terms { hidden: rows, targets: target_rows, least_scored, slack } =
            queries.terms(query);
        hidden.extend(rows.iter().map(|&row| graph.twins.vertex(row)));
        targets.extend(target_rows.iter().map(|&row| graph.twins.vertex(row)));
        targets.retain(|vertex| !hidden.contains(vertex));
        queries.prepare(query, &mut self.codes[first + number * width..][..width], entries);
        entries.iter_mut().for_each(|row| *row = graph.twins.vertex(*row));
        entries.retain(|vertex| !hidden.contains(vertex));
        entries.resize(entries.len().next_multiple_of(DEGREE), NONE);
        let beam = &mut self.beams[number];
        (beam.query, beam.next, beam.least_scored, beam.slack) = (query, NONE, least_scored, slack);
        (beam.ratio, beam.useful) = (rule.ratios.len() - 1, f32::INFINITY);
    }

    /// Takes each beam one hop on, and returns those that have somewhere to go next.
    #[inline(always)]
    fn hop<S: Simd>(
        &mut self,
        simd: S,
        graph: &Graph,
        rule: &StoppingRule,
        queries: &dyn BeamQueries,
        walking: Bits,
    ) -> u64 {
        let count = self.list_unseen(simd, graph, rule.scorer, walking);
        let asking =
            Listed { codes: &self.codes[self.first_code()..], numbers: &self.asking[..count] };
        rule.scorer.score(asking, graph.codes.listed(&self.listed[..count]), &mut self.scores);
        self.scores.extend([0.0; DEGREE]);

        // A lone beam has no other's work to do while its next links arrive, so it asks early.
        let early_links = if walking.0.count_ones() == 1 { &graph.links[..] } else { &[] };
        let (filtered, mut going_on) = (queries.is_filtered().then_some(queries), 0);
        for number in walking {
            let beam = &mut self.beams[number];
            beam.absorb(simd, &self.listed, &self.scores, filtered, early_links);
            if !beam.targets.is_empty() && beam.visited.scored() >= beam.least_scored {
                while beam
                    .targets
                    .pop_if(|target| self.seen[*target as usize] >> number & 1 == 1)
                    .is_some()
                {}
            }
            if let Some(next) = beam.choose(simd, rule) {
                prefetch(&graph.links[next as usize]);
                (beam.next, going_on) = (next, going_on | 1 << number);
                if !beam.hidden.is_empty() {
                    beam.bypass_hidden(graph, rule);
                }
            }
        }
        going_on
    }

    /// Lists the vertices that each beam now sees for the first time, and returns their number.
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
            let (beam, first, mark) = (&mut self.beams[number], count, 1 << number);
            let entries = beam.entries.as_chunks().0;
            for onward in links.get(beam.next as usize).map_or(entries, std::slice::from_ref) {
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
            beam.visited.vertices.extend_from_slice(&self.listed[first..count]);
            beam.fresh = first..count;
        }
        count
    }
}

impl Beam {
    /// Other links were dropped for those to a hidden vertex, so merely to ignore it would make a
    /// stored row a harder query than a new one.
    #[cold]
    fn bypass_hidden(&mut self, graph: &Graph, rule: &StoppingRule) {
        let heir = |vertex| if self.hidden.contains(&vertex) { NONE } else { vertex };
        let links = &graph.links[self.next as usize];
        if self.hidden.iter().any(|vertex| links.contains(vertex)) {
            let links =
                Pruner::with(&graph.codes, rule.scorer).bypass(&graph.links, self.next, heir);
            (self.next, self.entries) = (NONE, links.to_vec());
        }
    }

    #[inline(always)]
    fn absorb<S: Simd>(
        &mut self,
        simd: S,
        vertices: &[u32],
        scores: &[f32],
        filtered: Option<&dyn BeamQueries>,
        early_links: &[Links],
    ) {
        self.visited.scores.extend_from_slice(&scores[self.fresh.clone()]);
        for first in self.fresh.clone().step_by(DEGREE) {
            let Some(scores) = scores[first..].first_chunk() else { break };
            let own = (1 << DEGREE.min(self.fresh.end - first)) - 1;
            for at in Bits(at_most(simd, scores, self.useful) & own) {
                let (score, vertex) = (scores[at], vertices[first + at]);
                self.frontier.push(score, vertex);
                early_links.get(vertex as usize).inspect(|links| prefetch(*links));
                if filtered.is_none_or(|queries| queries.wants(self.query, vertex)) {
                    self.visited.least.insert(simd, score);
                }
            }
        }
    }

    #[inline(always)]
    fn choose<S: Simd>(&mut self, simd: S, rule: &StoppingRule) -> Option<u32> {
        let (visited, ratios) = (&mut self.visited, rule.ratios);
        let score = visited.at_rank(rule.rank);
        while self.ratio > 0 && score <= ratios[self.ratio - 1].below {
            self.ratio -= 1;
        }
        let score = if self.targets.is_empty() { score * self.slack } else { f32::INFINITY };
        visited.bar = score * ratios[self.ratio].follow;
        self.useful = visited.at_rank(rule.rank + SPARE).max(score * ratios[self.ratio].keep);
        self.frontier.weed(self.useful);
        let (score, next) = self.frontier.take_nearest(simd, visited.bar)?;
        visited.hops.push(Hop { score, scored: visited.scored() as u32 });
        visited.gave_up = visited.scored() >= rule.most_scored;
        (!visited.gave_up).then_some(next)
    }
}
