//! Rows with equal codes. One of each group is a vertex, so that duplicates can neither crowd a
//! beam nor fill each other's links.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::NONE;
use super::codes::Codes;
use crate::buffer::Buffer;
use crate::error::Result;
use crate::parallel::Work;

pub(super) struct Twins {
    /// For each row, the vertex of its group, and the group's next row or [`NONE`].
    pub entries: Buffer<[u32; 2]>,
    /// A bit for each row that has a twin. It stays in the cache, which the entries do not.
    flags: Vec<u64>,
}

impl Twins {
    pub fn new(codes: &Codes, rows: usize, work: Work) -> Result<Self> {
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        let mut hashed =
            work.map(0..rows as u32, |row| Ok((hasher.hash_one(codes.of(row)), row)))?;
        hashed.sort_unstable();
        let mut entries: Buffer<[u32; 2]> = Buffer::zeroed(rows)?;
        let mut flags = vec![0; rows.div_ceil(64)];
        let mut previous: Option<(u64, u32)> = None;
        for (hash, row) in hashed {
            entries[row as usize] = [row, NONE];
            if let Some((_, twin)) =
                previous.filter(|&(other, twin)| other == hash && codes.of(twin) == codes.of(row))
            {
                entries[row as usize][0] = entries[twin as usize][0];
                entries[twin as usize][1] = row;
                [twin, row].into_iter().for_each(|row| flags[row as usize / 64] |= 1 << (row % 64));
            }
            previous = Some((hash, row));
        }
        Ok(Self { entries, flags })
    }

    #[inline]
    fn entry(&self, row: u32) -> [u32; 2] {
        let has_twin = self.flags[row as usize / 64] >> (row % 64) & 1 == 1;
        if has_twin { self.entries[row as usize] } else { [row, NONE] }
    }

    #[inline]
    pub fn vertex(&self, row: u32) -> u32 {
        self.entry(row)[0]
    }

    /// The vertex and then its twins.
    pub fn group(&self, vertex: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(vertex), |&row| {
            Some(self.entry(row)[1]).filter(|&next| next != NONE)
        })
    }
}
