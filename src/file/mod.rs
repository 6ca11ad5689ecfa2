//! The container of a saved index: a header, a table and checksummed sections. It knows nothing of
//! what the sections mean. `docs/format.md` specifies both.

mod read;
mod replace;
mod write;

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result};

pub(crate) use read::Reader;
pub(crate) use write::Writer;

#[cfg(target_endian = "big")]
compile_error!("lpann maps little-endian files directly, so it needs a little-endian target");

const MAGIC: [u8; 8] = *b"\x89LPANN\r\n";
const VERSION: u32 = 3;
/// Sections start at multiples of this, so that mapped arrays are aligned to cache lines.
const ALIGNMENT: u64 = 64;

pub(crate) type Tag = &'static [u8; 4];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    sections: u32,
    file_bytes: u64,
    table_checksum: u32,
    /// Of the bytes before it.
    checksum: u32,
}

impl Header {
    fn own_checksum(&self) -> u32 {
        crc32fast::hash(&bytemuck::bytes_of(self)[..std::mem::offset_of!(Self, checksum)])
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    tag: [u8; 4],
    /// Of the section and its padding.
    checksum: u32,
    offset: u64,
    bytes: u64,
}

/// A file is written in the first version that has all its sections, which the most releases open.
fn first_version_with(tag: Tag) -> u32 {
    match tag {
        b"FULL" | b"REGN" | b"SMPL" => 3,
        b"BAND" | b"COLS" | b"GRP4" | b"LABL" | b"MTRX" | b"NARW" | b"SKCH" | b"STRT" | b"WAYS" => {
            2
        }
        _ => 1,
    }
}

/// The length of the padding that follows this many bytes.
fn padding(bytes: u64) -> usize {
    (bytes.wrapping_neg() % ALIGNMENT) as usize
}

fn table_end(sections: u32) -> u64 {
    size_of::<Header>() as u64 + u64::from(sections) * size_of::<Entry>() as u64
}

fn checksum(bytes: &[u8], padding: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(bytes);
    hasher.update(padding);
    hasher.finalize()
}

/// Calls the file damaged unless `sound`.
pub(crate) fn ensure(sound: bool, problem: impl std::fmt::Display) -> Result<()> {
    if sound { Ok(()) } else { Err(Error::Damaged { problem: problem.to_string() }) }
}
