//! The answer to a batch of queries.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use super::ids::Ids;
use crate::error::Result;
use crate::memory;
use crate::recall::Shortfall;
use crate::search::{Hit, Quota, Sink};

/// Each query's neighbours, ordered by distance and then by id, in flat arrays.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbors {
    /// True distances. A missing neighbour's is infinite.
    pub distances: Vec<f64>,
    /// A missing neighbour's is -1.
    pub ids: Vec<i64>,
    /// Query i has the entries from `offsets[i]` up to `offsets[i + 1]`.
    pub offsets: Vec<usize>,
    /// Set if a check of some of these answers found them clearly short of the recall asked for.
    pub shortfall: Option<Shortfall>,
}

impl Neighbors {
    /// The answers that `search` gives its sink, each padded to `width` entries.
    pub(super) fn table(
        queries: usize,
        width: usize,
        ids: &Ids,
        search: impl FnOnce(Sink) -> Result<()>,
    ) -> Result<Self> {
        // Atomic, so that threads can write each answer straight to its place.
        let distances = memory::zeroed::<AtomicU64>(queries * width)?;
        let (names, name) = (memory::zeroed::<AtomicI64>(queries * width)?, ids.namer());
        search(&|number, found| {
            let entries = distances[number * width..][..width].iter().zip(&names[number * width..]);
            for (at, (distance, id)) in entries.enumerate() {
                let hit = found.hits.get(at);
                let value = hit.map_or(f64::INFINITY, |hit| hit.distance.value());
                distance.store(value.to_bits(), Relaxed);
                id.store(hit.map_or(-1, |hit| name(hit.row)), Relaxed);
            }
        })?;
        let distances = distances.into_iter().map(|bits| f64::from_bits(bits.into_inner()));
        Ok(Self {
            distances: distances.collect(),
            ids: names.into_iter().map(AtomicI64::into_inner).collect(),
            offsets: memory::collect(queries + 1, (0..=queries).map(|query| query * width))?,
            shortfall: None,
        })
    }

    /// The same for answers of any length, which `search` charges to the quota.
    pub(super) fn lists(
        queries: usize,
        ids: &Ids,
        quota: &Quota,
        search: impl FnOnce(Sink) -> Result<()>,
    ) -> Result<Self> {
        let lists = memory::collect(queries, (0..queries).map(|_| OnceLock::<Box<[Hit]>>::new()))?;
        search(&|number, found| {
            if found.hits.is_empty() {
                return;
            }
            let copy = memory::collect(found.hits.len(), found.hits.iter().copied());
            quota.note(copy.map(|hits| drop(lists[number].set(hits.into()))));
        })?;
        quota.check()?;
        let entries = lists.iter().filter_map(OnceLock::get).map(|hits| hits.len()).sum();
        let (mut distances, name) = (memory::with_capacity(entries)?, ids.namer());
        let (mut ids, mut offsets) =
            (memory::with_capacity(entries)?, memory::with_capacity(queries + 1)?);
        offsets.push(0);
        for hits in lists.into_iter().map(|hits| hits.into_inner().unwrap_or_default()) {
            distances.extend(hits.iter().map(|hit| hit.distance.value()));
            ids.extend(hits.iter().map(|hit| name(hit.row)));
            offsets.push(ids.len());
        }
        Ok(Self { distances, ids, offsets, shortfall: None })
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One query's distances and ids. Panics if there is no such query.
    pub fn of(&self, query: usize) -> (&[f64], &[i64]) {
        let entries = self.offsets[query]..self.offsets[query + 1];
        (&self.distances[entries.clone()], &self.ids[entries])
    }
}
