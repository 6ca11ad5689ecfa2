//! Ordering the rows of a tree by halving them again and again.

use super::shape::{PcaNode, PcaShape};
use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::Space;

/// The most rows that a direction is estimated from.
const SAMPLE_ROWS: usize = 128;
const POWER_ITERATIONS: usize = 3;
/// Rows projected in one parallel step.
const STEP_ROWS: usize = 2048;

pub(super) struct Splitter<'a, T> {
    pub shape: PcaShape,
    pub space: Space<'a, T>,
    pub work: Work<'a>,
}

impl<T: Scalar> Splitter<'_, T> {
    /// Orders the node's `rows` and fills its `splits`, of which there is one for each block.
    pub fn split(&self, node: PcaNode, rows: &mut [u32], splits: &mut [T]) -> Result<()> {
        let Some((left, right)) = self.shape.children(node) else {
            self.work.advance(rows.len());
            return Ok(());
        };
        let (dim, middle) = (self.shape.dim, self.shape.positions(left).len());
        let (left_splits, right_splits) =
            splits.split_at_mut((right.start - node.start) * (dim + 1));
        let direction = self.widest_direction(rows);
        right_splits[..dim].copy_from_slice(&direction);
        right_splits[dim] = T::narrow(self.partition(rows, &direction, middle)?);
        let (left_rows, right_rows) = rows.split_at_mut(middle);
        let halves = [(left, left_rows, left_splits), (right, right_rows, right_splits)];
        self.work.for_each(halves, |(node, rows, splits)| self.split(node, rows, splits))
    }

    /// Moves the `middle` rows lowest along `direction` to the front, and returns the threshold.
    fn partition(&self, rows: &mut [u32], direction: &[T], middle: usize) -> Result<f64> {
        let space = self.space;
        let mut heights = vec![0.0; rows.len()];
        let steps = rows.chunks(STEP_ROWS).zip(heights.chunks_mut(STEP_ROWS));
        self.work.for_each(steps, |(rows, heights)| {
            for (row, height) in space.fetching(rows, |row| row).zip(heights) {
                *height = space.metric.dot(space.row(row), direction);
            }
            Ok(())
        })?;
        let threshold = *heights.clone().select_nth_unstable_by(middle, f64::total_cmp).1;
        // Each side keeps its order, so that its rows are read in the order of their addresses.
        let below = heights.iter().filter(|height| height.total_cmp(&threshold).is_lt()).count();
        let (mut ties_left, mut next) = (middle - below, [0, middle]);
        let unsorted = rows.to_vec();
        for (row, height) in unsorted.into_iter().zip(heights) {
            let order = height.total_cmp(&threshold);
            let tied_left = order.is_eq() && ties_left > 0;
            ties_left -= usize::from(tied_left);
            let side = usize::from(!(order.is_lt() || tied_left));
            rows[next[side]] = row;
            next[side] += 1;
        }
        Ok(threshold)
    }

    /// About the direction in which the rows spread most. Only speed depends on it.
    fn widest_direction(&self, rows: &[u32]) -> Vec<T> {
        let dim = self.shape.dim;
        let sample = self.centred_sample(rows);
        let sample = || sample.chunks_exact(dim);
        let mut direction = vec![T::default(); dim];
        let farthest = sample().max_by_key(|row| self.space.metric.dot(row, row).to_bits());
        direction.copy_from_slice(farthest.unwrap_or(self.space.points.row(0)));
        for _ in 0..POWER_ITERATIONS {
            let mut next = vec![T::default(); dim];
            for row in sample() {
                let weight = T::narrow(self.space.metric.dot(row, &direction));
                next.iter_mut().zip(row).for_each(|(sum, &x)| *sum += weight * x);
            }
            normalise(&mut next);
            direction = next;
        }
        // The direction is among scaled rows, and will be applied to unscaled ones.
        self.space.metric.apply_scales(&mut direction);
        direction
    }

    /// Some of the rows, less their mean, scaled so that their products cannot overflow.
    fn centred_sample(&self, rows: &[u32]) -> Vec<T> {
        let count = (rows.len() / 4).min(SAMPLE_ROWS);
        let picked =
            || (0..count).map(|i| self.space.points.row(rows[i * rows.len() / count] as usize));
        let (mut mean, share) = (vec![T::default(); self.shape.dim], T::narrow(1.0 / count as f64));
        picked().for_each(|row| mean.iter_mut().zip(row).for_each(|(sum, &x)| *sum += share * x));
        let mut sample = Vec::with_capacity(count * mean.len());
        picked().for_each(|row| sample.extend(row.iter().zip(&mean).map(|(&x, &mean)| x - mean)));
        sample.chunks_exact_mut(mean.len()).for_each(|row| self.space.metric.apply_scales(row));
        normalise(&mut sample);
        sample
    }
}

/// Scales the largest magnitude to one.
fn normalise<T: Scalar>(values: &mut [T]) {
    // Independent lanes, so that the loop vectorises.
    let mut lanes = [T::default(); 16];
    for chunk in values.chunks(lanes.len()) {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &x)| *lane = lane.greater(x.greater(-x)));
    }
    let largest = lanes.into_iter().fold(T::narrow(T::SMALLEST_NORMAL), T::greater);
    let scale = T::narrow(1.0) / largest;
    values.iter_mut().for_each(|x| *x *= scale);
}
