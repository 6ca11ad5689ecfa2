//! Ordering the rows of a k-d tree by halving them along one axis at a time.

use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::Space;
use crate::tree::{BLOCK_ROWS, KD_COLUMNS};

/// The rows from which an axis is chosen.
const SAMPLE_ROWS: usize = 32;
/// A split leans this much along a second axis. That parts rows which tie on the first by where
/// they lie, and keeps equal rows together.
const TILT: f64 = 1e-4;
/// Fewer rows than this are not worth another thread.
const STEP_ROWS: usize = 1 << 13;

/// Of so many blocks, those that go left. A power of two, so that every aligned run of 16, 256 or
/// more blocks is a node.
pub(super) fn left_share(blocks: usize) -> usize {
    1 << (blocks - 1).ilog2()
}

/// Orders `keys`, whose low halves are rows, and fills `splits`: for each boundary between blocks,
/// an axis and a threshold. Equal rows end up in ascending order.
pub(super) fn split<T: Scalar>(
    space: Space<T>,
    keys: &mut [u64],
    splits: &mut [T],
    work: Work,
) -> Result<()> {
    let blocks = keys.len().div_ceil(BLOCK_ROWS);
    let Some([widest, next]) = (blocks > 1).then(|| widest_axes(space, keys)).flatten() else {
        keys.iter_mut().for_each(|key| *key &= u64::from(u32::MAX));
        keys.sort_unstable();
        // Any threshold will do. The first entry is the parent's.
        splits.as_chunks_mut().0[1..].fill([T::default(), space.row(keys[0] as u32)[0]]);
        return Ok(());
    };
    let axis = widest.column;
    let rekey = |keys: &mut [u64]| {
        for key in keys {
            let row = space.row(*key as u32);
            let height = (widest.height(row) + TILT * next.height(row) + 0.0) as f32;
            // These bits order as the float does.
            let bits = height.to_bits() ^ ((height.to_bits() as i32 >> 31) as u32 | 1 << 31);
            *key = u64::from(bits) << 32 | u64::from(*key as u32);
        }
        Ok(())
    };
    let is_large = keys.len() >= 2 * STEP_ROWS;
    if is_large {
        work.for_each(keys.chunks_mut(STEP_ROWS), rekey)?
    } else {
        rekey(keys)?
    };
    let middle = left_share(blocks);
    let first_right = *if space.points.dim() == 1 {
        // Heights are rounded, and counting in one column needs the blocks strictly in order.
        let value = |key: u64| space.row(key as u32)[0].wide() + 0.0;
        let by_value = |&a: &u64, &b: &u64| {
            (a >> 32).cmp(&(b >> 32)).then_with(|| value(a).total_cmp(&value(b)).then(a.cmp(&b)))
        };
        keys.select_nth_unstable_by(middle * BLOCK_ROWS, by_value).1
    } else {
        keys.select_nth_unstable(middle * BLOCK_ROWS).1
    } as u32;
    let ((left, right), (left_splits, right_splits)) =
        (keys.split_at_mut(middle * BLOCK_ROWS), splits.split_at_mut(2 * middle));
    right_splits[..2].copy_from_slice(&[T::narrow(axis as f64), space.row(first_right)[axis]]);
    let halves = [(left, left_splits), (right, right_splits)];
    let split = |(keys, splits)| split(space, keys, splits, work);
    if is_large { work.for_each(halves, split) } else { halves.into_iter().try_for_each(split) }
}

/// A column, with an origin and a scale at which an `f32` can tell some rows apart in it.
#[derive(Clone, Copy)]
struct Axis {
    column: usize,
    origin: f64,
    scale: f64,
}

impl Axis {
    #[inline(always)]
    fn height<T: Scalar>(self, row: &[T]) -> f64 {
        (row[self.column].wide() - self.origin) * self.scale
    }
}

/// The two axes along which the rows spread most. None if no column that counts varies.
fn widest_axes<T: Scalar>(space: Space<T>, keys: &[u64]) -> Option<[Axis; 2]> {
    let row = |at: usize| space.row(keys[at] as u32);
    let dim = space.points.dim();
    // Where nearly all the rows are equal, a sample may show no spread.
    for count in [SAMPLE_ROWS.min(keys.len() / 4), keys.len()] {
        let (mut spreads, mut last) = ([0.0; KD_COLUMNS], row(keys.len() - 1));
        let stride = keys.len() / count;
        // From either end in turn, because rows that came in order would hide their spread.
        for next in (0..count)
            .map(|i| row(if i % 2 == 0 { i / 2 } else { count.div_ceil(2) + i / 2 } * stride))
        {
            for (spread, (a, b)) in spreads.iter_mut().zip(next.iter().zip(last)) {
                *spread += (a.wide() - b.wide()).abs();
            }
            last = next;
        }
        let unscaled = spreads;
        space.metric.apply_scales(&mut spreads[..dim]);
        let widest = |except: Option<usize>| {
            let others = (0..dim).filter(|&column| Some(column) != except);
            others.max_by_key(|&column| spreads[column].to_bits()).unwrap_or(0)
        };
        let first = widest(None);
        if spreads[first] > 0.0 {
            return Some([first, widest(Some(first))].map(|column| {
                let spread =
                    if unscaled[column] > 0.0 { unscaled[column] } else { unscaled[first] };
                Axis {
                    column,
                    origin: last[column].wide(),
                    scale: 1.0 / spread.clamp(f64::MIN_POSITIVE, f64::MAX),
                }
            }));
        }
    }
    None
}
