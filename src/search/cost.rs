//! What searches cost, counted and not timed, so that a choice between methods is repeatable.
//!
//! The unit is about a nanosecond of one AVX2 core. Only the ratios matter.

/// Measuring rows that are scattered in memory.
pub(crate) fn rows(dim: usize, count: usize) -> f64 {
    count as f64 * (25.0 + 0.25 * dim as f64)
}

/// Measuring rows that several queries share while they are in the cache.
pub(crate) fn scan(dim: usize, count: usize) -> f64 {
    count as f64 * (12.0 + 0.12 * dim as f64)
}

/// Scanning all of so many rows, as the tree may have to under a narrow filter.
pub(crate) fn fast_scan_all(dim: usize, count: usize) -> f64 {
    count as f64 * (0.5 + 0.015 * dim as f64)
}

/// Testing one box of the tree.
pub(crate) fn tree_box(dim: usize) -> f64 {
    40.0 + 0.4 * dim as f64
}

/// Scoring so many values of each column of a k-d tree.
pub(crate) fn columns(dim: usize, values: usize) -> f64 {
    15.0 + 0.08 * (dim * values) as f64
}

/// Scanning a leaf: tables for each strip, and a look-up for each tile.
pub(crate) fn fast_scan(strips: usize, tiles: usize) -> f64 {
    100.0 * strips as f64 + 10.0 * tiles as f64
}

/// A walk through the graph that follows `hops` vertices' links and scores `codes` codes.
pub(crate) fn walk(code_bytes: usize, hops: usize, codes: usize) -> f64 {
    2000.0 + HOP * hops as f64 + codes as f64 * code(code_bytes)
}

/// Choosing a vertex and reading its links.
pub(crate) const HOP: f64 = 150.0;

/// Scoring one code.
pub(crate) fn code(bytes: usize) -> f64 {
    8.0 + 0.07 * bytes as f64
}

/// What every descent through the proven scheme pays, for its allocations and cold look-ups.
pub(crate) const DESCENT: f64 = 1500.0;

/// Passes over a query's image, to map it or to hash it.
pub(crate) fn passes(dim: usize, count: usize) -> f64 {
    count as f64 * (20.0 + 0.3 * dim as f64)
}

/// Finding a query's cells in the grids of a net, and looking them up.
pub(crate) fn grids(dim: usize, grids: usize) -> f64 {
    150.0 + 0.4 * dim as f64 + grids as f64 * (50.0 + 0.12 * dim as f64)
}
