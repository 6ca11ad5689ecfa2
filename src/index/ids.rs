//! The users' names for rows.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use crate::buffer::Buffer;
use crate::error::{Result, require};
use crate::file::{Reader, Writer};
use crate::memory;
use crate::search::Barred;

/// The most that a hash table takes for each id.
const HASHED_BYTES: usize = 40;

#[derive(Default)]
pub(super) struct Ids {
    /// By row. A removed row keeps its id until its place is reclaimed.
    of_rows: Buffer<i64>,
    /// Unless this is set, ids rise with the rows: they can be bisected, and rows break ties.
    is_shuffled: bool,
    /// The last row with each id, for shuffled ids. Made when first needed.
    rows: OnceLock<HashMap<i64, u32>>,
    /// One more than the highest id ever used.
    next: u64,
}

impl Ids {
    /// Checks the ids for `count` new rows, or counts some off if none are `given`.
    pub fn admit(
        &self,
        given: Option<&[i64]>,
        count: usize,
        is_taken: impl Fn(i64) -> bool,
    ) -> Result<Vec<i64>> {
        let Some(given) = given else {
            let fits = self.next.saturating_add(count as u64) <= 1 << 63;
            require(
                fits,
                "ids",
                "given, because counting on would pass 2^63 - 1",
                format_args!("none"),
            )?;
            return memory::collect(count, (0..count as u64).map(|at| (self.next + at) as i64));
        };
        require(
            given.len() == count,
            "the number of ids",
            format_args!("{count}, one for each row"),
            given.len(),
        )?;
        self.prepare_lookups()?;
        let ids = memory::collect(count, given.iter().copied())?;
        for (row, &id) in ids.iter().enumerate() {
            let received = format_args!("{id} for row {row}");
            require(id >= 0, "ids", "at least 0", received)?;
            require(!is_taken(id), "ids", "new to the index (remove the old row first)", received)?;
        }
        check_distinct(&ids).map(|()| ids)
    }

    /// Makes room, so that [`push`](Self::push) cannot fail.
    pub fn reserve(&mut self, count: usize) -> Result<()> {
        if let Some(rows) = self.rows.get_mut() {
            let bytes = (rows.len() + count) * HASHED_BYTES;
            rows.try_reserve(count).map_err(|cause| memory::refused(bytes, cause))?;
        }
        self.of_rows.reserve(count)
    }

    pub fn push(&mut self, ids: &[i64]) -> Result<()> {
        let first = self.of_rows.len();
        self.of_rows.grow(ids.len(), 0)?.copy_from_slice(ids);
        self.is_shuffled |= !self.of_rows[first.saturating_sub(1)..].is_sorted_by(|a, b| a < b);
        self.next = ids.iter().map(|&id| (id as u64).saturating_add(1)).fold(self.next, u64::max);
        if let Some(rows) = self.rows.get_mut() {
            rows.extend(ids.iter().copied().zip(first as u32..));
        }
        Ok(())
    }

    /// The ids of some rows, still counting on from the same place.
    pub fn subset(&self, rows: &[u32]) -> Result<Self> {
        let mut subset = Self { next: self.next, ..Self::default() };
        let ids = rows.iter().map(|&row| self.of_rows[row as usize]);
        subset.push(&memory::collect(rows.len(), ids)?)?;
        Ok(subset)
    }

    pub fn all(&self) -> &[i64] {
        &self.of_rows
    }

    /// The ids, if the rows' own order would not do to break ties.
    pub fn for_ties(&self) -> Option<&[i64]> {
        self.is_shuffled.then_some(&self.of_rows)
    }

    /// The first id, if each row's is one more than the last.
    fn consecutive_from(&self) -> Option<i64> {
        let (&first, &last) = self.all().first().zip(self.all().last())?;
        (!self.is_shuffled && last.checked_sub(first) == Some(self.all().len() as i64 - 1))
            .then_some(first)
    }

    /// For each row, those whose id is within `exclude` of its own.
    pub fn barrier(&self, exclude: u64) -> impl Fn(u32) -> Barred + Sync {
        let (ids, is_shuffled) = (self.all(), self.is_shuffled);
        let is_by_row = exclude == 0 || self.consecutive_from().is_some();
        let around = move |order: i64| Barred {
            low: order.saturating_sub_unsigned(exclude).max(0),
            high: order.saturating_add_unsigned(exclude),
        };
        move |row| match (is_shuffled, is_by_row) {
            (true, _) => around(ids[row as usize]),
            (false, true) => Barred {
                high: around(row.into()).high.min(ids.len() as i64 - 1),
                ..around(row.into())
            },
            (false, false) => {
                let Barred { low, high } = around(ids[row as usize]);
                let (low, end) =
                    (ids.partition_point(|&id| id < low), ids.partition_point(|&id| id <= high));
                Barred { low: low as i64, high: end as i64 - 1 }
            }
        }
    }

    /// The id of each row. Consecutive ones are worked out, which saves a cache miss each.
    pub fn namer(&self) -> impl Fn(u32) -> i64 + Sync {
        let (ids, first) = (self.all(), self.consecutive_from());
        move |row| first.map_or_else(|| ids[row as usize], |first| first + i64::from(row))
    }

    /// For a caller of [`row`](Self::row) with many ids, which would otherwise be slow to find if
    /// memory is short.
    pub fn prepare_lookups(&self) -> Result<()> {
        if self.is_shuffled { self.rows_by_id().map(drop) } else { Ok(()) }
    }

    fn rows_by_id(&self) -> Result<&HashMap<i64, u32>> {
        if self.rows.get().is_none() {
            memory::expect(self.all().len() * HASHED_BYTES)?;
        }
        Ok(self.rows.get_or_init(|| self.all().iter().copied().zip(0..).collect()))
    }

    /// The last row to have had this id, which may since have been removed.
    pub fn row(&self, id: i64) -> Option<u32> {
        let ids = self.all();
        if self.is_shuffled {
            return match self.rows_by_id() {
                Ok(rows) => rows.get(&id).copied(),
                Err(_) => ids.iter().rposition(|&other| other == id).map(|row| row as u32),
            };
        }
        // Rising ids are most often consecutive.
        let guess = usize::try_from(id.checked_sub(*ids.first()?)?).ok()?;
        let row = if ids.get(guess) == Some(&id) { guess } else { ids.binary_search(&id).ok()? };
        Some(row as u32)
    }

    pub fn bytes(&self) -> usize {
        self.of_rows.bytes()
            + self.rows.get().map_or(0, |rows| rows.capacity() * (size_of::<(i64, u32)>() + 1))
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.words(b"IDST", &[self.is_shuffled.into(), self.next]);
        file.array(b"IDS_", &self.of_rows);
    }

    pub fn read(file: &mut Reader, rows: usize) -> Result<Self> {
        let [is_shuffled, next] = file.words(b"IDST")?;
        Ok(Self {
            of_rows: file.shaped(b"IDS_", &[rows])?,
            is_shuffled: is_shuffled != 0,
            rows: OnceLock::new(),
            next,
        })
    }
}

pub(super) fn check_distinct(ids: &[i64]) -> Result<()> {
    if ids.is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    memory::expect(ids.len() * HASHED_BYTES)?;
    let mut seen = HashSet::with_capacity(ids.len());
    let repeated = ids.iter().find(|&id| !seen.insert(id));
    repeated.map_or(Ok(()), |id| require(false, "ids", "distinct", format_args!("{id} twice")))
}
