//! The rows themselves: their coordinates, their ids, and which are still there.

use super::ids::Ids;
use crate::buffer::Buffer;
use crate::error::{Result, require};
use crate::exact::Space;
use crate::file::{Reader, Writer, ensure};
use crate::metric::{Metric, Scalar};
use crate::parallel::Work;
use crate::points::{MAX_DIM, MAX_ROWS, Points, all_finite};
use crate::row_set::RowSet;

/// About this many coordinates are copied in one parallel step.
const STEP_VALUES: usize = 1 << 19;

pub(super) struct Store<T> {
    pub dim: usize,
    pub values: Buffer<T>,
    pub ids: Ids,
    /// Removed rows stay in place, outside this set, until there are enough to be worth a copy.
    live: RowSet,
    live_count: usize,
}

impl<T: Scalar> Store<T> {
    pub fn empty(dim: usize) -> Self {
        Self {
            dim,
            values: Buffer::default(),
            ids: Ids::default(),
            live: RowSet::default(),
            live_count: 0,
        }
    }

    /// A copy of the rows `kept`, followed by `new` ones, which are called `name` in errors.
    pub fn rewritten(
        &self,
        kept: &[u32],
        name: &'static str,
        new: Points<T>,
        new_ids: &[i64],
        work: Work,
    ) -> Result<Self> {
        let (dim, old, rows) = (self.dim, self.points(), kept.len() + new.len());
        let mut values = Buffer::zeroed(rows * dim)?;
        let (front, back) = values.split_at_mut(kept.len() * dim);
        let step = STEP_VALUES.div_ceil(dim);
        work.for_each(front.chunks_mut(step * dim).zip(kept.chunks(step)), |(copies, rows)| {
            copies
                .chunks_exact_mut(dim)
                .zip(rows)
                .for_each(|(copy, &row)| copy.copy_from_slice(old.row(row as usize)));
            Ok(())
        })?;
        copy_checked(back, name, new, work)?;
        let mut ids = self.ids.subset(kept)?;
        ids.push(new_ids)?;
        Ok(Self { dim, values, ids, live: RowSet::full(rows), live_count: rows })
    }

    /// Appends coordinates, which [`commit`](Self::commit) or [`abandon`](Self::abandon) must follow.
    pub fn stage(&mut self, new: Points<T>, work: Work) -> Result<()> {
        self.ids.reserve(new.len())?;
        copy_checked(self.values.grow(new.values().len(), T::default())?, "rows", new, work)
    }

    pub fn commit(&mut self, ids: &[i64]) -> Result<()> {
        let first = self.ids.all().len();
        (first..first + ids.len()).for_each(|row| self.live.set(row as u32, true));
        self.live_count += ids.len();
        self.ids.push(ids)
    }

    pub fn abandon(&mut self) {
        self.values.truncate(self.ids.all().len() * self.dim);
    }

    pub fn mark_removed(&mut self, rows: &[u32]) {
        rows.iter().for_each(|&row| self.live.set(row, false));
        self.live_count -= rows.len();
    }

    /// With removed rows among them.
    pub fn points(&self) -> Points<'_, T> {
        Points::trusted(&self.values, self.dim)
    }

    pub fn space<'a>(&'a self, metric: &'a Metric<T>) -> Space<'a, T> {
        let admitted = (self.live_count < self.ids.all().len()).then_some(&self.live);
        Space { points: self.points(), metric, admitted, ids: self.ids.for_ties() }
    }

    pub fn len(&self) -> usize {
        self.live_count
    }

    pub fn live(&self) -> impl Iterator<Item = u32> {
        self.live.iter()
    }

    pub fn row(&self, id: i64) -> Option<u32> {
        self.ids.row(id).filter(|&row| self.live.contains(row))
    }

    pub fn rows(&self, ids: &[i64]) -> Result<Vec<u32>> {
        let row = |&id: &i64| {
            self.row(id).map_or_else(|| require(false, "ids", "in the index", id).map(|()| 0), Ok)
        };
        ids.iter().map(row).collect()
    }

    pub fn bytes(&self) -> usize {
        self.values.bytes() + self.ids.bytes() + size_of_val(&*self.live.words)
    }

    /// The size of a store of so many rows, known before it is made.
    pub fn bytes_for(rows: usize, dim: usize) -> usize {
        rows * (dim * size_of::<T>() + size_of::<i64>()) + rows.div_ceil(64) * size_of::<u64>()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"SIZE", &[self.points().len() as u64, self.dim as u64]);
        file.array(b"ROWS", &self.values);
        self.ids.write(file);
        file.array(b"LIVE", &self.live.words);
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        let [rows, dim] = file.words(b"SIZE")?;
        ensure(
            rows <= MAX_ROWS as u64 && (1..=MAX_DIM as u64).contains(&dim),
            "its shape is past the limits",
        )?;
        let (rows, dim) = (rows as usize, dim as usize);
        let (values, ids) = (file.shaped(b"ROWS", &[rows, dim])?, Ids::read(file, rows)?);
        let live = RowSet { words: file.array(b"LIVE")?.to_vec() };
        ensure(live.is_below(rows), "a live row is not a row")?;
        Ok(Self { dim, values, ids, live_count: live.len(), live })
    }
}

/// Checks the copy and not the original, which a Python thread could change meanwhile.
fn copy_checked<T: Scalar>(
    copy: &mut [T],
    name: &'static str,
    original: Points<T>,
    work: Work,
) -> Result<()> {
    let steps = copy.chunks_mut(STEP_VALUES).zip(original.values().chunks(STEP_VALUES));
    let finite = work.map(steps, |(copy, original)| {
        copy.copy_from_slice(original);
        Ok(all_finite(copy))
    })?;
    if finite.contains(&false) {
        Points::trusted(copy, original.dim()).check(name, original.dim())
    } else {
        Ok(())
    }
}
