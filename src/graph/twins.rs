//! Rows with equal codes. One of each group is a vertex, so that duplicates can neither crowd a
//! beam nor fill each other's links.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::NONE;
use super::codes::Codes;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::parallel::Work;
use crate::row_set::RowSet;

/// A group larger than this is left to the tree.
pub(super) const MOST_TWINS: usize = 64;
const STEP_ROWS: usize = 1024;

#[derive(Default)]
pub(super) struct Twins {
    rows: usize,
    /// For each row that has a twin, the vertex of its group, and the group's next row or [`NONE`].
    entries: HashMap<u32, [u32; 2]>,
    /// The same rows. Asking this first is quicker, and nearly always enough.
    flagged: RowSet,
}

impl Twins {
    /// Groups the rows that `codes` has gained among themselves.
    pub fn extend(&mut self, codes: &Codes, work: Work) -> Result<()> {
        let (hasher, rows) =
            (BuildHasherDefault::<DefaultHasher>::default(), self.rows as u32..codes.len() as u32);
        let mut hashed = Vec::from_iter(rows.map(|row| (0, row)));
        work.for_each(hashed.chunks_mut(STEP_ROWS), |run| {
            run.iter_mut().for_each(|(hash, row)| *hash = hasher.hash_one(codes.of(*row)));
            Ok(())
        })?;
        hashed.sort_unstable();
        self.rows = codes.len();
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
        for row in rows as u32..self.rows as u32 {
            let vertex = self.vertex(row);
            if (vertex as usize) < rows {
                let older = self.chain(vertex).skip(1).find(|&twin| (twin as usize) < rows);
                self.set(vertex, [vertex, older.unwrap_or(NONE)]);
            }
        }
        self.flagged = self.flagged.iter().take_while(|&row| (row as usize) < rows).collect();
        self.entries.retain(|&row, _| (row as usize) < rows);
        self.rows = self.rows.min(rows);
    }

    fn set(&mut self, row: u32, entry: [u32; 2]) {
        self.entries.insert(row, entry);
        self.flagged.set(row, entry != [row, NONE]);
    }

    #[inline]
    fn entry(&self, row: u32) -> [u32; 2] {
        if self.flagged.contains(row) { self.entries[&row] } else { [row, NONE] }
    }

    #[inline]
    pub fn vertex(&self, row: u32) -> u32 {
        self.entry(row)[0]
    }

    /// Bounded, because a damaged file could hold a loop.
    fn chain(&self, row: u32) -> impl Iterator<Item = u32> {
        let next = |&row: &u32| Some(self.entry(row)[1]).filter(|&next| next != NONE);
        std::iter::successors(Some(row), next).take(self.rows)
    }

    /// The vertex and then its twins, up to one more than [`MOST_TWINS`].
    pub fn group(&self, vertex: u32) -> impl Iterator<Item = u32> {
        self.chain(vertex).take(MOST_TWINS + 1)
    }

    /// A table is about half full.
    pub fn bytes(&self) -> usize {
        self.entries.len() * 2 * size_of::<(u32, [u32; 2])>()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let word = |row: usize| bytemuck::cast(self.entry(row as u32));
        file.words(b"TWIN", &(0..self.rows).map(word).collect::<Vec<u64>>());
        file.array(b"TWFL", &self.flagged.words);
    }

    pub fn read(file: &mut Reader, rows: usize) -> Result<Self> {
        let all = file.shaped::<[u32; 2]>(b"TWIN", &[rows])?;
        let flagged = RowSet { words: file.array(b"TWFL")?.to_vec() };
        let is_sound = |row: u32| {
            let [vertex, next] = all[row as usize];
            (vertex as usize) < rows && (next == NONE || (next as usize) < rows)
        };
        ensure(flagged.is_below(rows) && flagged.iter().all(is_sound), "a twin is not a row")?;
        Ok(Self {
            rows,
            entries: flagged.iter().map(|row| (row, all[row as usize])).collect(),
            flagged,
        })
    }
}
