//! The rows themselves: their coordinates, their ids and labels, and which are still there.

use std::ops::Range;

use super::ids::Ids;
use super::texts::Texts;
use crate::buffer::Buffer;
use crate::error::{Result, require};
use crate::file::{Reader, Writer, ensure};
use crate::memory;
use crate::metric::{Metric, Scalar};
use crate::parallel::Work;
use crate::points::{MAX_DIM, MAX_ROWS, Points, all_finite};
use crate::row_set::RowSet;
use crate::search::{Query, Space};

/// About this many coordinates are copied in one parallel step.
const STEP_VALUES: usize = 1 << 19;

pub(super) struct Store<T> {
    pub dim: usize,
    values: Buffer<T>,
    /// Where each row starts among the values, once some rows overlap. Ascending.
    starts: Option<Buffer<u64>>,
    pub ids: Ids,
    pub labels: Texts,
    /// Removed rows stay in place, outside this set, until there are enough to be worth a copy.
    live: RowSet,
    live_count: usize,
}

impl<T: Scalar> Store<T> {
    pub fn empty(dim: usize) -> Self {
        Self {
            dim,
            values: Buffer::default(),
            starts: None,
            ids: Ids::default(),
            labels: Texts::default(),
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
        new_labels: &[&str],
        work: Work,
    ) -> Result<Self> {
        let (dim, old, rows) = (self.dim, self.points(), kept.len() + new.len());
        let mut starts =
            (old.overlap() || new.overlap()).then(|| Buffer::zeroed(rows)).transpose()?;
        // The stretches of values that kept rows use, and their total length.
        let (mut runs, mut len) = (Vec::<Range<usize>>::new(), 0);
        for (at, start) in kept.iter().map(|&row| old.start(row as usize)).enumerate() {
            match runs.last_mut().filter(|run| start <= run.end) {
                Some(run) => (len, run.end) = (len + start + dim - run.end, start + dim),
                None => {
                    memory::push(&mut runs, start..start + dim)?;
                    len += dim;
                }
            }
            if let Some(starts) = &mut starts {
                starts[at] = (len - dim) as u64;
            }
        }
        let mut values = Buffer::zeroed(len + new.values().len())?;
        let mut rest = &mut *values;
        for part in runs.into_iter().flat_map(|run| old.values()[run].chunks(STEP_VALUES)) {
            work.check()?;
            let copy;
            (copy, rest) = rest.split_at_mut(part.len());
            copy.copy_from_slice(part);
        }
        copy_checked(rest, name, new, work)?;
        if let Some(starts) = &mut starts {
            list_starts(&mut starts[kept.len()..], len, new);
        }
        let (mut ids, mut labels) = (self.ids.subset(kept)?, self.labels.subset(kept)?);
        ids.push(new_ids)?;
        labels.put(kept.len(), new_labels)?;
        Ok(Self { dim, values, starts, ids, labels, live: RowSet::full(rows), live_count: rows })
    }

    /// Appends coordinates, which [`commit`](Self::commit) or [`abandon`](Self::abandon) must follow.
    pub fn stage(&mut self, new: Points<T>, labels: &[&str], work: Work) -> Result<()> {
        self.ids.reserve(new.len())?;
        self.labels.reserve(self.ids.all().len(), labels)?;
        if self.starts.is_none() && new.overlap() {
            let mut starts = Buffer::zeroed(self.points().len())?;
            list_starts(&mut starts, 0, self.points());
            self.starts = Some(starts);
        }
        if let Some(starts) = &mut self.starts {
            list_starts(starts.grow(new.len(), 0)?, self.values.len(), new);
        }
        copy_checked(self.values.grow(new.values().len(), T::default())?, "rows", new, work)
    }

    pub fn commit(&mut self, ids: &[i64], labels: &[&str]) -> Result<()> {
        let first = self.ids.all().len();
        (first..first + ids.len()).for_each(|row| self.live.set(row as u32, true));
        self.live_count += ids.len();
        self.labels.put(first, labels)?;
        self.ids.push(ids)
    }

    pub fn abandon(&mut self) {
        let rows = self.ids.all().len();
        self.values
            .truncate(rows.checked_sub(1).map_or(0, |last| self.points().start(last) + self.dim));
        self.starts.iter_mut().for_each(|starts| starts.truncate(rows));
    }

    pub fn mark_removed(&mut self, rows: &[u32]) {
        rows.iter().for_each(|&row| self.live.set(row, false));
        self.live_count -= rows.len();
    }

    /// With removed rows among them.
    pub fn points(&self) -> Points<'_, T> {
        match &self.starts {
            Some(starts) => Points::starting_at(&self.values, self.dim, starts),
            None => Points::trusted(&self.values, self.dim),
        }
    }

    /// Makes queries of rows, which may not find those whose id is within `exclude` of their own.
    pub fn querier<'a>(&'a self, exclude: u64) -> impl Fn(u32) -> Query<'a, T> + Sync {
        let (points, barred) = (self.points(), self.ids.barrier(exclude));
        move |row| Query { barred: barred(row), ..Query::new(points.row(row as usize)) }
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

    pub fn live_rows(&self) -> Result<Vec<u32>> {
        memory::collect(self.len(), self.live())
    }

    pub fn row(&self, id: i64) -> Option<u32> {
        self.ids.row(id).filter(|&row| self.live.contains(row))
    }

    pub fn rows(&self, ids: &[i64]) -> Result<Vec<u32>> {
        let row = |&id: &i64| {
            self.row(id).map_or_else(|| require(false, "ids", "in the index", id).map(|()| 0), Ok)
        };
        self.ids.prepare_lookups()?;
        memory::try_collect(ids.iter().map(row))
    }

    pub fn bytes(&self) -> usize {
        self.values.bytes()
            + self.starts.as_ref().map_or(0, Buffer::bytes)
            + self.ids.bytes()
            + self.labels.bytes()
            + size_of_val(&*self.live.words)
    }

    /// The size of a store of these rows, known before it is made.
    pub fn bytes_for(rows: Points<T>) -> usize {
        let per_row = size_of::<i64>() + if rows.overlap() { size_of::<u64>() } else { 0 };
        size_of_val(rows.values())
            + rows.len() * per_row
            + rows.len().div_ceil(64) * size_of::<u64>()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"SIZE", &[self.points().len() as u64, self.dim as u64]);
        file.array(b"ROWS", &self.values);
        self.starts.iter().for_each(|starts| file.array(b"STRT", starts));
        self.ids.write(file);
        self.labels.write(file, b"LABL");
        file.array(b"LIVE", &self.live.words);
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        let [rows, dim] = file.words(b"SIZE")?;
        ensure(
            rows <= MAX_ROWS as u64 && (1..=MAX_DIM as u64).contains(&dim),
            "its shape is past the limits",
        )?;
        let (rows, dim) = (rows as usize, dim as usize);
        let starts = file.has(b"STRT").then(|| file.shaped::<u64>(b"STRT", &[rows])).transpose()?;
        let last = starts.as_ref().and_then(|starts| starts.last());
        let values = match last {
            Some(&last) => file.shaped(b"ROWS", &[(last as usize).saturating_add(dim)])?,
            None => file.shaped(b"ROWS", &[rows, dim])?,
        };
        let is_sound = |starts: &Buffer<u64>| {
            starts.first().is_none_or(|&first| first == 0)
                && starts.is_sorted_by(|a, b| a < b && b - a <= dim as u64)
        };
        ensure(starts.as_ref().is_none_or(is_sound), "its rows' starts are out of order")?;
        let (ids, labels) = (Ids::read(file, rows)?, Texts::read(file, b"LABL", rows)?);
        let live = RowSet { words: file.array(b"LIVE")?.to_vec() };
        ensure(live.is_below(rows), "a live row is not a row")?;
        Ok(Self { dim, values, starts, ids, labels, live_count: live.len(), live })
    }
}

fn list_starts<T>(starts: &mut [u64], offset: usize, rows: Points<T>) {
    starts
        .iter_mut()
        .enumerate()
        .for_each(|(row, start)| *start = (offset + rows.start(row)) as u64);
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
    if finite.contains(&false) { original.over(copy).check(name, original.dim()) } else { Ok(()) }
}
