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
    /// Set if a check of some of these answers found them clearly short of the recall asked for.
    pub shortfall: Option<Shortfall>,
}

/// The finding that a call's queries got less recall than it asked for, because they are unlike
/// those that the index was calibrated on. [`Index::tune`](crate::Index::tune) is the remedy.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shortfall {
    /// The recall asked for.
    pub asked: f64,
    /// The recall of the queries that were checked.
    pub measured: f64,
    /// How many were checked, by exact search.
    pub checked: usize,
}

impl std::fmt::Display for Shortfall {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { asked, measured, checked } = self;
        write!(
            formatter,
            "recall was {measured:.3} on {checked} of these queries, below the {asked} asked for, \
             because they are unlike those that the index was calibrated on; call tune with a \
             few hundred such queries, or ask for a higher recall"
        )
    }
}

impl Neighbors {
    pub(super) fn with_capacity(queries: usize, entries: usize) -> Self {
        let mut offsets = Vec::with_capacity(queries + 1);
        offsets.push(0);
        let (distances, ids) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        Self { distances, ids, offsets, shortfall: None }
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
