//! Hash tables from keys to rows, for grids and for LSH.

use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::prefetch;
use crate::parallel::Work;
use crate::proven::settings::Budget;

/// Rows hashed in one parallel step.
const STEP_ROWS: usize = 128;
const ROWS_PER_SLOT: usize = 4;

/// A static table that costs six bytes a row. It stores eight bits of each key, so a look-up may
/// return rows of other keys too (one in 64 look-ups does), but never loses one.
pub(crate) struct Buckets {
    starts: Buffer<u32>,
    tags: Buffer<u8>,
    rows: Buffer<u32>,
}

/// Hashes a run of rows.
pub(crate) type Keys<'a> = &'a (dyn Fn(&[u32]) -> Vec<u64> + Sync);

/// Spreads a key's bits.
fn scramble(key: u64) -> u32 {
    let key = (key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

fn slot(hash: u32, slots: usize) -> usize {
    ((u64::from(hash) * slots as u64) >> 32) as usize
}

impl Buckets {
    /// For a run of rows, `keys` gives each one's key in the first table, then in the second, and
    /// so on.
    pub fn fill(rows: &[u32], tables: usize, work: Work, keys: Keys) -> Result<Vec<Self>> {
        let hashes = work.map(rows.chunks(STEP_ROWS), |run| {
            work.advance(run.len() * tables);
            Ok(keys(run).into_iter().map(scramble).collect::<Vec<_>>())
        })?;
        work.map(0..tables, |table| {
            let hashes = hashes
                .iter()
                .flat_map(|run| &run[table * (run.len() / tables)..][..run.len() / tables]);
            Ok(Self::new(rows, hashes.copied()))
        })
    }

    /// A counting sort by slot.
    fn new(rows: &[u32], hashes: impl Iterator<Item = u32> + Clone) -> Self {
        let slots = rows.len() / ROWS_PER_SLOT + 1;
        let mut starts = vec![0_u32; slots + 1];
        hashes.clone().for_each(|hash| starts[slot(hash, slots) + 1] += 1);
        (0..slots).for_each(|slot| starts[slot + 1] += starts[slot]);
        let mut next = starts.clone();
        let (mut tags, mut sorted) = (vec![0; rows.len()], vec![0; rows.len()]);
        for (hash, &row) in hashes.zip(rows) {
            let at = &mut next[slot(hash, slots)];
            (tags[*at as usize], sorted[*at as usize]) = (hash as u8, row);
            *at += 1;
        }
        Self { starts: starts.into(), tags: tags.into(), rows: sorted.into() }
    }

    pub fn get(&self, key: u64) -> impl Iterator<Item = u32> {
        let hash = scramble(key);
        BucketsView::of(self)
            .get(Place { slot: slot(hash, self.starts.len() - 1), tag: hash as u8 })
    }

    pub fn bytes_for(rows: usize, tables: usize) -> usize {
        tables.saturating_mul(size_of::<Self>() + 5 * rows + 4 * (rows / ROWS_PER_SLOT + 2))
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"BSLT", &self.starts);
        file.array(b"BTAG", &self.tags);
        file.array(b"BROW", &self.rows);
    }

    pub fn read_all(file: &mut Reader, tables: u64, rows: usize) -> Result<Vec<Self>> {
        let read = |_| {
            let starts = file.array(b"BSLT")?;
            ensure(starts.len() >= 2, "a table has no slot")?;
            let (tags, rows) = (file.shaped(b"BTAG", &[rows])?, file.shaped(b"BROW", &[rows])?);
            Ok(Self { starts, tags, rows })
        };
        (0..tables).map(read).collect()
    }
}

/// Tables of the same rows, end to end, so that they are large enough for huge pages.
pub(crate) struct Stack {
    all: Buckets,
    /// The number of slots in each table.
    slots: usize,
}

impl Stack {
    pub fn new(tables: Vec<Buckets>) -> Result<Self> {
        let (slots, rows) = (tables[0].starts.len() - 1, tables[0].rows.len());
        let entries = Budget::as_u32(tables.len() * rows)? as usize;
        let mut all = Buckets {
            starts: Buffer::zeroed(tables.len() * slots + 1)?,
            tags: Buffer::zeroed(entries)?,
            rows: Buffer::zeroed(entries)?,
        };
        for (number, table) in tables.into_iter().enumerate() {
            let (first, starts) = (number * rows, &mut all.starts[number * slots..]);
            starts
                .iter_mut()
                .zip(&*table.starts)
                .for_each(|(to, start)| *to = first as u32 + start);
            all.tags[first..][..rows].copy_from_slice(&table.tags);
            all.rows[first..][..rows].copy_from_slice(&table.rows);
        }
        Ok(Self { all, slots })
    }

    #[inline]
    pub fn place(&self, table: usize, key: u64) -> Place {
        let hash = scramble(key);
        Place { slot: table * self.slots + slot(hash, self.slots), tag: hash as u8 }
    }

    pub fn view(&self) -> BucketsView<'_> {
        BucketsView::of(&self.all)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        self.all.write(file);
    }

    pub fn read(file: &mut Reader, tables: usize, rows: usize) -> Result<Self> {
        let all = Buckets::read_all(file, 1, tables.saturating_mul(rows))?.remove(0);
        let slots = (all.starts.len() - 1) / tables;
        ensure(slots > 0, "a table has no slot").map(|()| Self { all, slots })
    }
}

/// Where a key's rows are.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    slot: usize,
    tag: u8,
}

/// For many look-ups, each of which may be fetched in two steps before it is made.
#[derive(Clone, Copy)]
pub(crate) struct BucketsView<'a> {
    starts: &'a [u32],
    tags: &'a [u8],
    rows: &'a [u32],
}

impl<'a> BucketsView<'a> {
    fn of(buckets: &'a Buckets) -> Self {
        Self { starts: &buckets.starts, tags: &buckets.tags, rows: &buckets.rows }
    }

    #[inline]
    pub fn fetch_start(self, place: Place) {
        prefetch(&self.starts[place.slot..][..1]);
    }

    #[inline]
    pub fn fetch_entries(self, place: Place) {
        let (tags, rows) = self.entries(place);
        prefetch(tags.get(..1).unwrap_or_default());
        prefetch(rows.get(..1).unwrap_or_default());
    }

    #[inline]
    fn entries(self, Place { slot, .. }: Place) -> (&'a [u8], &'a [u32]) {
        let entries = self.starts[slot] as usize..self.starts[slot + 1] as usize;
        // Only a damaged file's slots can be out of range.
        self.tags.get(entries.clone()).zip(self.rows.get(entries)).unwrap_or_default()
    }

    #[inline]
    pub fn get(self, place: Place) -> impl Iterator<Item = u32> + use<'a> {
        let (tags, rows) = self.entries(place);
        tags.iter().zip(rows).filter(move |&(&tag, _)| tag == place.tag).map(|(_, &row)| row)
    }
}
