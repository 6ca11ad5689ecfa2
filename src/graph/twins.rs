//! Rows with equal codes. One of each group is a vertex, so that duplicates can neither crowd a
//! beam nor fill each other's links.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::NONE;
use super::codes::Codes;
use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::parallel::Work;
use crate::row_set::RowSet;

/// A group larger than this is left to the tree.
pub(super) const MOST_TWINS: usize = 64;

#[derive(Default)]
pub(super) struct Twins {
    /// For each row, the vertex of its group, and the group's next row or [`NONE`].
    entries: Buffer<[u32; 2]>,
    /// The rows that have a twin. This stays in the cache, which the entries do not.
    flagged: RowSet,
}

impl Twins {
    /// Groups the rows that `codes` has gained among themselves.
    pub fn extend(&mut self, codes: &Codes, work: Work) -> Result<()> {
        let (hasher, rows) = (
            BuildHasherDefault::<DefaultHasher>::default(),
            self.entries.len() as u32..codes.len() as u32,
        );
        let mut hashed = work.map(rows.clone(), |row| Ok((hasher.hash_one(codes.of(row)), row)))?;
        hashed.sort_unstable();
        self.entries
            .grow(rows.len(), [NONE; 2])?
            .iter_mut()
            .zip(rows)
            .for_each(|(entry, row)| entry[0] = row);
        for pair in hashed.windows(2) {
            let ((hash, earlier), (other_hash, row)) = (pair[0], pair[1]);
            if hash == other_hash && codes.of(earlier) == codes.of(row) {
                self.join(row, earlier);
            }
        }
        Ok(())
    }

    /// Puts the group of the vertex `newcomer` into another group, after that one's row `host`.
    pub fn join(&mut self, newcomer: u32, host: u32) {
        let ([vertex, rest], mut last) = (self.entry(host), newcomer);
        loop {
            let next = self.entry(last)[1];
            self.set(last, [vertex, if next == NONE { rest } else { next }]);
            if next == NONE {
                return self.set(host, [vertex, newcomer]);
            }
            last = next;
        }
    }

    /// Forgets the rows from `rows` on. In an older group they can only follow its vertex directly.
    pub fn truncate(&mut self, rows: usize) {
        for row in rows as u32..self.entries.len() as u32 {
            let vertex = self.vertex(row);
            if (vertex as usize) < rows {
                let older = self.chain(vertex).skip(1).find(|&twin| (twin as usize) < rows);
                self.set(vertex, [vertex, older.unwrap_or(NONE)]);
            }
        }
        self.flagged = self.flagged.iter().take_while(|&row| (row as usize) < rows).collect();
        self.entries.truncate(rows);
    }

    fn set(&mut self, row: u32, entry: [u32; 2]) {
        self.entries[row as usize] = entry;
        self.flagged.set(row, entry != [row, NONE]);
    }

    #[inline]
    fn entry(&self, row: u32) -> [u32; 2] {
        if self.flagged.contains(row) { self.entries[row as usize] } else { [row, NONE] }
    }

    #[inline]
    pub fn vertex(&self, row: u32) -> u32 {
        self.entry(row)[0]
    }

    /// Bounded, because a damaged file could hold a loop.
    fn chain(&self, row: u32) -> impl Iterator<Item = u32> {
        let next = |&row: &u32| Some(self.entry(row)[1]).filter(|&next| next != NONE);
        std::iter::successors(Some(row), next).take(self.entries.len())
    }

    /// The vertex and then its twins, up to one more than [`MOST_TWINS`].
    pub fn group(&self, vertex: u32) -> impl Iterator<Item = u32> {
        self.chain(vertex).take(MOST_TWINS + 1)
    }

    pub fn bytes(&self) -> usize {
        self.entries.bytes()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"TWIN", &self.entries);
        file.array(b"TWFL", &self.flagged.words);
    }

    pub fn read(file: &mut Reader, rows: usize) -> Result<Self> {
        let twins = Self {
            entries: file.shaped(b"TWIN", &[rows])?,
            flagged: RowSet { words: file.array(b"TWFL")?.to_vec() },
        };
        let is_sound = |row| {
            let [vertex, next] = twins.entry(row);
            (vertex as usize) < rows && (next == NONE || (next as usize) < rows)
        };
        ensure(
            twins.flagged.is_below(rows) && twins.flagged.iter().all(is_sound),
            "a twin is not a row",
        )?;
        Ok(twins)
    }
}
