//! Reading sections, from a stream or a mapping, trusting nothing in them.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use memmap2::Mmap;

use super::{ALIGNMENT, Entry, Header, MAGIC, Tag, VERSION, checksum, ensure, padding, table_end};
use crate::buffer::Buffer;
use crate::error::{Error, Result};

trait Stream: Read + Seek {}

impl<S: Read + Seek> Stream for S {}

/// Hands out each tag's sections in the order in which they were written.
pub(crate) struct Reader<'a> {
    stream: Box<dyn Stream + 'a>,
    mapping: Option<Arc<Mmap>>,
    verify: bool,
    unread: HashMap<[u8; 4], VecDeque<Entry>>,
}

impl<'a> Reader<'a> {
    pub fn new(stream: impl Read + Seek + 'a, verify: bool) -> Result<Self> {
        let mut reader =
            Self { stream: Box::new(stream), mapping: None, verify, unread: HashMap::new() };
        let header = reader.header()?;
        let mut end = table_end(header.sections).next_multiple_of(ALIGNMENT);
        ensure(end <= header.file_bytes, "its table runs past its end")?;
        let mut table = vec![Entry::zeroed(); header.sections as usize];
        let found =
            reader.fill(size_of::<Header>() as u64, bytemuck::cast_slice_mut(&mut table), true)?;
        ensure(found == header.table_checksum, "its table fails its checksum")?;
        // Sections may not overlap, so reading them all allocates no more than the file's size.
        for entry in table {
            ensure(
                entry.offset == end && entry.bytes <= header.file_bytes - end,
                "a section is out of place",
            )?;
            end += entry.bytes.next_multiple_of(ALIGNMENT);
            reader.unread.entry(entry.tag).or_default().push_back(entry);
        }
        ensure(end == header.file_bytes, "its sections do not fill it")?;
        Ok(reader)
    }

    /// Arrays then point into the file instead of being read.
    pub fn mapping(file: File, verify: bool) -> Result<Self> {
        let mut reader = Self::new(file.try_clone()?, verify)?;
        #[expect(unsafe_code)]
        // SAFETY: The mapping is only read, as plain numbers. That the file is not changed in
        // place meanwhile is the documented condition of `Loader::mmap`; our own saves replace it.
        let mapping = unsafe { Mmap::map(&file)? };
        let is_inside = |entry: &Entry| {
            entry.offset + entry.bytes.next_multiple_of(ALIGNMENT) <= mapping.len() as u64
        };
        ensure(
            reader.unread.values().flatten().all(is_inside),
            "it shrank while it was being opened",
        )?;
        reader.mapping = Some(Arc::new(mapping));
        Ok(reader)
    }

    fn header(&mut self) -> Result<Header> {
        let file_bytes = self.stream.seek(SeekFrom::End(0))?;
        self.stream.rewind()?;
        let mut start = Vec::new();
        (&mut self.stream).take(size_of::<Header>() as u64).read_to_end(&mut start)?;
        if start.is_empty() || start.iter().zip(MAGIC).any(|(&found, expected)| found != expected) {
            return Err(Error::NotAnIndex);
        }
        ensure(start.len() == size_of::<Header>(), "it ends inside its header")?;
        let header: Header = bytemuck::pod_read_unaligned(&start);
        ensure(header.checksum == header.own_checksum(), "its header fails its checksum")?;
        if header.version > VERSION {
            return Err(Error::NewerVersion {
                found: format!("format version {}", header.version),
            });
        }
        let expected = header.file_bytes;
        ensure(
            file_bytes == expected,
            format_args!("it has {file_bytes} bytes instead of {expected}"),
        )?;
        ensure(
            header.version > 0 && file_bytes.is_multiple_of(ALIGNMENT),
            "its header is impossible",
        )?;
        Ok(header)
    }

    /// Reads `bytes` at `offset`. If `sum`, returns their checksum together with their padding.
    fn fill(&mut self, offset: u64, bytes: &mut [u8], sum: bool) -> Result<u32> {
        let tail = &mut [0; ALIGNMENT as usize][..padding(offset + bytes.len() as u64)];
        self.stream.seek(SeekFrom::Start(offset))?;
        self.stream.read_exact(bytes)?;
        self.stream.read_exact(tail)?;
        Ok(if sum { checksum(bytes, tail) } else { 0 })
    }

    fn section<T: Pod>(&mut self, entry: Entry) -> Result<Buffer<T>> {
        let name = entry.tag.escape_ascii();
        let bytes =
            usize::try_from(entry.bytes).ok().filter(|bytes| bytes.is_multiple_of(size_of::<T>()));
        let bytes = bytes.ok_or_else(|| wrong_size(&entry.tag))?;
        let (values, found) = match &self.mapping {
            Some(mapping) => {
                let range = entry.offset as usize..entry.offset as usize + bytes;
                let padded = &mapping[range.start..range.end + padding(entry.bytes)];
                (
                    Buffer::File(mapping.clone(), range),
                    if self.verify { checksum(padded, &[]) } else { 0 },
                )
            }
            None => {
                let mut values = Buffer::<T>::zeroed(bytes / size_of::<T>())?;
                let found =
                    self.fill(entry.offset, bytemuck::cast_slice_mut(&mut values), self.verify)?;
                (values, found)
            }
        };
        ensure(
            !self.verify || found == entry.checksum,
            format_args!("section {name} fails its checksum"),
        )?;
        Ok(values)
    }

    pub fn has(&self, tag: Tag) -> bool {
        self.unread.get(tag).is_some_and(|entries| !entries.is_empty())
    }

    pub fn array<T: Pod>(&mut self, tag: Tag) -> Result<Buffer<T>> {
        let entry = self.unread.get_mut(tag).and_then(VecDeque::pop_front);
        let missing =
            || Error::Damaged { problem: format!("section {} is missing", tag.escape_ascii()) };
        self.section(entry.ok_or_else(missing)?)
    }

    /// An array whose length must be the product of `shape`.
    pub fn shaped<T: Pod>(&mut self, tag: Tag, shape: &[usize]) -> Result<Buffer<T>> {
        let len = shape.iter().try_fold(1_usize, |len, &axis| len.checked_mul(axis));
        Some(self.array(tag)?)
            .filter(|values| Some(values.len()) == len)
            .ok_or_else(|| wrong_size(tag))
    }

    pub fn words<const N: usize>(&mut self, tag: Tag) -> Result<[u64; N]> {
        let words = self.shaped::<u64>(tag, &[N])?;
        Ok(std::array::from_fn(|at| words[at]))
    }

    /// Checks the sections that nobody asked for. One whose tag starts in lower case may be skipped.
    pub fn finish(mut self) -> Result<()> {
        for entry in std::mem::take(&mut self.unread).into_values().flatten() {
            if self.verify {
                self.section::<u8>(entry)?;
            }
            if !entry.tag[0].is_ascii_lowercase() {
                return Err(Error::NewerVersion {
                    found: format!("section {}", entry.tag.escape_ascii()),
                });
            }
        }
        Ok(())
    }
}

fn wrong_size(tag: &[u8; 4]) -> Error {
    Error::Damaged { problem: format!("section {} has the wrong size", tag.escape_ascii()) }
}
