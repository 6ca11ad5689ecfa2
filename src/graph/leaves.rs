//! Candidates for links, found with no walks (after PiPNN, 2026).
//!
//! Each round cuts the points into leaves around random leaders. One matrix product gives all the
//! distances in a leaf, and each point keeps its nearest in each of a few random parts of it.
//! Leaves of different rounds overlap, so neighbours that one round parts, another brings together.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rand::RngExt;

use super::product::{ASKED, MOST_ASKED, Quantized};
use super::projection::Projection;
use crate::error::Result;
use crate::memory;
use crate::metric::Backend;
use crate::parallel::Work;
use crate::random;

const MOST_ROUNDS: usize = 16;
/// Rounds end once less than this share of one's proposals are new, which on easy data is soon.
const LEAST_NEW: f64 = 0.13;
const SAMPLE_POINTS: usize = 256;
const LEAF_POINTS: usize = MOST_ASKED;
const PARTS: usize = 5;
/// In the first rounds most parts are tiny. Their nearest are far, and lead out of tight clumps.
const FAR_ROUNDS: usize = 2;
const TINY_PARTS: usize = 3;
const MOST_LEADERS: usize = 512;
/// A leader is the mean of so many points that the tree put together, which evens the leaves out.
const LEADER_POINTS: usize = 8;
/// A group that leaders have failed to cut this often is cut in the tree's order.
const MOST_DEPTH: usize = 6;
const STEP_POINTS: usize = 2048;

/// For each round, a slot for each point and part. One that is left empty holds its own point.
pub(super) struct Proposals(Vec<Vec<AtomicU32>>);

impl Proposals {
    pub fn find(backend: Backend, projection: &Projection, work: Work) -> Result<Self> {
        let (points, mut proposals) = (projection.len(), Self(Vec::new()));
        let all = memory::collect(points, 0..points as u32)?;
        let sample = (0..points).step_by(points.div_ceil(SAMPLE_POINTS));
        let (mut known, mut list) = (0, Vec::new());
        work.begin("leaves", MOST_ROUNDS * points);
        for number in 0..MOST_ROUNDS {
            let slots = memory::zeroed(points * PARTS)?;
            memory::expect(16 * points)?;
            Round { backend, projection, slots: &slots, number, work }.cut(&all, 0)?;
            proposals.0.push(slots);
            let listed = sample.clone().map(|point| proposals.list(point, &mut list).len()).sum();
            let new = usize::saturating_sub(listed, std::mem::replace(&mut known, listed));
            if (new as f64) < LEAST_NEW * (sample.len() * PARTS) as f64 {
                break;
            }
        }
        Ok(proposals)
    }

    /// The points proposed to one, with few repeats.
    pub fn list<'a>(&self, point: usize, list: &'a mut Vec<u32>) -> &'a [u32] {
        // The last proposal with each hash. Nothing branches on it, since repeats come at random.
        let (mut recent, mut count) = ([point as u32; 512], 0);
        list.resize(self.0.len() * PARTS, 0);
        for round in &self.0 {
            for other in round[point * PARTS..][..PARTS].iter().map(|slot| slot.load(Relaxed)) {
                let last = &mut recent[(other.wrapping_mul(0x9e37_79b9) >> 23) as usize];
                list[count] = other;
                count += usize::from(
                    (std::mem::replace(last, other) != other) & (other != point as u32),
                );
            }
        }
        &list[..count]
    }
}

struct Round<'a> {
    backend: Backend,
    projection: &'a Projection,
    /// A point is in one leaf, so no two threads write to one slot.
    slots: &'a [AtomicU32],
    number: usize,
    work: Work<'a>,
}

impl Round<'_> {
    /// The group is ascending, and so in the tree's order.
    fn cut(&self, group: &[u32], depth: usize) -> Result<()> {
        let mut rng = random::stream(self.number as u64, u64::from(group[0]) << 8 | depth as u64);
        if group.len() <= LEAF_POINTS {
            let order = random::shuffled(group.len(), &mut rng);
            self.propose(&Vec::from_iter(order.into_iter().map(|at| group[at as usize])));
            return Ok(());
        }
        if depth == MOST_DEPTH {
            let size = group.len().div_ceil(group.len().div_ceil(LEAF_POINTS));
            return self.work.for_each(group.chunks(size), |leaf| self.cut(leaf, depth));
        }
        let count = (2 * group.len() / LEAF_POINTS).next_multiple_of(ASKED).min(MOST_LEADERS);
        let firsts = (0..count).map(|_| rng.random_range(0..group.len() - LEADER_POINTS));
        let leaders = Vec::from_iter(
            firsts.map(|first| self.projection.mean(&group[first..][..LEADER_POINTS])),
        );
        let leaders = Quantized::fitted(self.backend, self.projection, group)
            .with(leaders.iter().map(|leader| &leader[..]));
        let nearest = self.work.map(group.chunks(STEP_POINTS), |points| {
            let points = leaders.with(points.iter().map(|&point| self.projection.of(point)));
            Ok(points.nearest_in_runs(&leaders, std::slice::from_ref(&(0..count))))
        })?;
        let mut followers = vec![Vec::new(); count];
        for (&point, leader) in group.iter().zip(nearest.into_iter().flatten()) {
            followers[usize::from(leader)].push(point);
        }
        followers.retain(|group| !group.is_empty());
        self.work.for_each(followers, |group| self.cut(&group, depth + 1))
    }

    /// The leaf is in random order, so its runs are random parts.
    fn propose(&self, leaf: &[u32]) {
        let points = leaf.iter().map(|&point| self.projection.of(point));
        let points = Quantized::fitted(self.backend, self.projection, leaf).with(points);
        let (tiles, tiny) =
            (leaf.len().div_ceil(ASKED), if self.number < FAR_ROUNDS { TINY_PARTS } else { 0 });
        let edge = |part: usize| {
            let head = (2 * part.min(tiny)).min(tiles / 4);
            ASKED * (head + part.saturating_sub(tiny) * (tiles - head) / (PARTS - tiny))
        };
        let parts: [Range<usize>; PARTS] = std::array::from_fn(|part| edge(part)..edge(part + 1));
        for (&point, nearest) in
            leaf.iter().zip(points.nearest_in_runs(&points, &parts).chunks(PARTS))
        {
            for (slot, &other) in self.slots[point as usize * PARTS..].iter().zip(nearest) {
                slot.store(*leaf.get(usize::from(other)).unwrap_or(&point), Relaxed);
            }
        }
        self.work.advance(leaf.len());
    }
}
