//! The answer to a batch of queries.

use crate::exact::Found;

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
}

impl Neighbors {
    pub(super) fn with_capacity(queries: usize, entries: usize) -> Self {
        let mut offsets = Vec::with_capacity(queries + 1);
        offsets.push(0);
        Self { distances: Vec::with_capacity(entries), ids: Vec::with_capacity(entries), offsets }
    }

    /// Adds a query's answer, padded to at least `width` entries. `ids` are by row.
    pub(super) fn push(&mut self, found: &Found, ids: &[i64], width: usize) {
        let end = self.ids.len() + found.hits.len().max(width);
        self.distances.extend(found.hits.iter().map(|hit| hit.distance.value()));
        self.ids.extend(found.hits.iter().map(|hit| ids[hit.row as usize]));
        self.distances.resize(end, f64::INFINITY);
        self.ids.resize(end, -1);
        self.offsets.push(end);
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
