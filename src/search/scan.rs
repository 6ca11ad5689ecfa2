//! Tiled scans: every distance between two sets of rows, or the nearest of a short list.

use super::collector::{Collector, Found};
use super::query::{Goal, Query};
use super::space::Space;
use crate::error::Result;
use crate::memory;
use crate::metric::{Metric, Scalar};
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{Points, check_result_size};

/// Rows of `a` that share one pass over `b`, which then comes from memory this much less often.
const TILE_ROWS: usize = 64;
/// A run of `b` this large stays in the first-level cache while a tile goes by.
const RUN_BYTES: usize = 16 << 10;
/// About this many coordinates of `b` make one parallel step.
const STEP_VALUES: usize = 1 << 18;

/// The l_p distance from each row of `a` to each row of `b`, as `a.len()` rows of `b.len()`.
///
/// ```
/// use lpann::{Execution, Points, pairwise_distances};
///
/// let (a, b) = (Points::new(&[0.0, 0.0], 2)?, Points::new(&[3.0, 4.0, 0.0, 1.0], 2)?);
/// assert_eq!(pairwise_distances(a, b, 2.0, Execution::new())?, [5.0, 1.0]);
/// # Ok::<(), lpann::Error>(())
/// ```
pub fn pairwise_distances<T: Scalar>(
    a: Points<T>,
    b: Points<T>,
    p: f64,
    execution: Execution,
) -> Result<Vec<f64>> {
    let (metric, dim) = (Metric::<T>::new(p)?, a.dim());
    check_result_size(a.len(), b.len(), "pass fewer rows at a time")?;
    a.check("a", dim)?;
    b.check("b", dim)?;
    let mut distances = memory::zeroed(a.len() * b.len())?;
    if distances.is_empty() {
        return Ok(distances);
    }
    let run = (RUN_BYTES / size_of_val(b.row(0))).max(1);
    let span = STEP_VALUES.div_ceil(dim);
    execution.run(is_brief(&[a.len(), b.len(), dim]), |work| {
        work.begin("distances", a.len() * b.len());
        work.for_each(distances.chunks_mut(TILE_ROWS * b.len()).enumerate(), |(tile, lines)| {
            // The tile's lines, cut so that each step writes its own span of each.
            let mut spans: Vec<Vec<&mut [f64]>> = Vec::new();
            spans.resize_with(b.len().div_ceil(span), Vec::new);
            for line in lines.chunks_mut(b.len()) {
                spans
                    .iter_mut()
                    .zip(line.chunks_mut(span))
                    .for_each(|(parts, part)| parts.push(part));
            }
            work.for_each(spans.into_iter().enumerate(), |(step, mut parts)| {
                let width = parts[0].len();
                for start in (0..width).step_by(run) {
                    for (i, part) in parts.iter_mut().enumerate() {
                        let point = a.row(tile * TILE_ROWS + i);
                        for j in start..width.min(start + run) {
                            part[j] = metric.distance(point, b.row(step * span + j));
                        }
                    }
                }
                work.advance(parts.len() * width);
                Ok(())
            })
        })
    })?;
    Ok(distances)
}

/// Answers each query from the listed rows alone.
pub(crate) fn scan<T: Scalar>(
    space: Space<T>,
    rows: &[u32],
    queries: &[Query<T>],
    goal: Goal,
    work: Work,
) -> Result<Vec<Found>> {
    goal.expect_answers(queries.len(), space)?;
    let run = (RUN_BYTES / (space.points.dim() * size_of::<T>())).max(1);
    let tile_rows = queries.len().div_ceil(work.threads()).clamp(1, TILE_ROWS);
    let tiles = work.map(queries.chunks(tile_rows), |tile| {
        let mut collectors: Vec<_> =
            tile.iter().map(|&query| Collector::new(space, query, goal)).collect();
        for rows in rows.chunks(run) {
            work.check()?;
            for collector in &mut collectors {
                for &row in rows {
                    if collector.admits(row) {
                        collector.offer(row);
                    }
                }
                collector.settle()?;
            }
        }
        work.advance(tile.len());
        Ok(collectors.into_iter().map(Collector::finish).collect::<Vec<_>>())
    })?;
    Ok(tiles.into_iter().flatten().collect())
}
