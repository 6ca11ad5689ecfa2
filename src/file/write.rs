//! Writing sections.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use bytemuck::Pod;

use super::replace::replace;
use super::{
    ALIGNMENT, Entry, Header, MAGIC, Tag, checksum, first_version_with, padding, table_end,
};

const ZEROS: [u8; ALIGNMENT as usize] = [0; ALIGNMENT as usize];

/// A list of sections. Arrays are borrowed, so saving takes no second copy of an index.
#[derive(Default)]
pub(crate) struct Writer<'a> {
    sections: Vec<(Tag, Cow<'a, [u8]>)>,
}

impl<'a> Writer<'a> {
    pub fn array<T: Pod>(&mut self, tag: Tag, values: &'a [T]) {
        self.sections.push((tag, Cow::Borrowed(bytemuck::cast_slice(values))));
    }

    pub fn words(&mut self, tag: Tag, words: &[u64]) {
        self.copy(tag, words);
    }

    /// For a small array that cannot be borrowed for long enough.
    pub fn copy<T: Pod>(&mut self, tag: Tag, values: &[T]) {
        self.sections.push((tag, Cow::Owned(bytemuck::cast_slice(values).to_vec())));
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        replace(path, |file| self.write(BufWriter::new(file)))
    }

    /// The length of the file.
    #[cfg(feature = "python")]
    pub fn bytes(&self) -> usize {
        let sections = self.sections.iter().map(|(_, bytes)| bytes.len() as u64);
        let parts = sections.chain([table_end(self.sections.len() as u32)]);
        parts.map(|bytes| bytes.next_multiple_of(ALIGNMENT) as usize).sum()
    }

    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let sections = u32::try_from(self.sections.len()).map_err(io::Error::other)?;
        let table_padding = &ZEROS[..padding(table_end(sections))];
        let mut end = table_end(sections).next_multiple_of(ALIGNMENT);
        let entry = |(tag, bytes): &(Tag, Cow<[u8]>)| {
            let (offset, len) = (end, bytes.len() as u64);
            end += len.next_multiple_of(ALIGNMENT);
            let checksum = checksum(bytes, &ZEROS[..padding(len)]);
            Entry { tag: **tag, checksum, offset, bytes: len }
        };
        let entries: Vec<Entry> = self.sections.iter().map(entry).collect();
        let table = bytemuck::cast_slice(&entries);
        let table_checksum = checksum(table, table_padding);
        let mut header = Header {
            magic: MAGIC,
            version: self.sections.iter().map(|(tag, _)| first_version_with(tag)).fold(1, u32::max),
            sections,
            file_bytes: end,
            table_checksum,
            checksum: 0,
        };
        header.checksum = header.own_checksum();
        [bytemuck::bytes_of(&header), table, table_padding]
            .into_iter()
            .try_for_each(|part| out.write_all(part))?;
        for (_, bytes) in &self.sections {
            out.write_all(bytes)?;
            out.write_all(&ZEROS[..padding(bytes.len() as u64)])?;
        }
        out.flush()
    }
}
