//! A list of strings, end to end: the rows' labels, or the columns' names.

use crate::buffer::Buffer;
use crate::error::{Result, require};
use crate::file::{Reader, Tag, Writer, ensure};

/// Those past its end are empty, so an index without labels pays nothing for them.
#[derive(Default)]
pub(super) struct Texts {
    ends: Buffer<u64>,
    bytes: Buffer<u8>,
}

impl Texts {
    /// The argument `name`, which must hold `count` strings if it is given.
    pub fn admit<'a>(
        name: &'static str,
        given: Option<&'a [&'a str]>,
        count: usize,
        per: &str,
    ) -> Result<&'a [&'a str]> {
        let Some(given) = given else { return Ok(&[]) };
        let expected = format_args!("{count} strings, one for each {per}");
        require(given.len() == count, name, expected, given.len()).map(|()| given)
    }

    pub fn of(texts: &[&str]) -> Result<Self> {
        let mut list = Self::default();
        list.put(0, texts).map(|()| list)
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// One that a damaged file left as no UTF-8 is empty too.
    pub fn get(&self, at: usize) -> &str {
        let Some(&end) = self.ends.get(at) else { return "" };
        let start = at.checked_sub(1).map_or(0, |before| self.ends[before]);
        str::from_utf8(&self.bytes[start as usize..end as usize]).unwrap_or_default()
    }

    /// Makes room, so that the same [`put`](Self::put) cannot fail.
    pub fn reserve(&mut self, first: usize, texts: &[&str]) -> Result<()> {
        if texts.is_empty() {
            return Ok(());
        }
        self.ends.reserve(first + texts.len() - self.ends.len())?;
        self.bytes.reserve(texts.iter().map(|text| text.len()).fold(0, usize::saturating_add))
    }

    /// Appends strings, of which the first gets the number `first`.
    pub fn put(&mut self, first: usize, texts: &[&str]) -> Result<()> {
        self.reserve(first, texts)?;
        (first..).zip(texts).try_for_each(|(at, text)| self.push(at, text))
    }

    fn push(&mut self, at: usize, text: &str) -> Result<()> {
        self.ends.grow(at - self.ends.len(), self.bytes.len() as u64)?;
        self.bytes.grow(text.len(), 0)?.copy_from_slice(text.as_bytes());
        self.ends.grow(1, self.bytes.len() as u64).map(drop)
    }

    /// Those with these numbers, which ascend.
    pub fn subset(&self, numbers: &[u32]) -> Result<Self> {
        let mut subset = Self::default();
        let held = numbers.iter().map(|&at| at as usize).take_while(|&at| at < self.ends.len());
        held.enumerate().try_for_each(|(new, old)| subset.push(new, self.get(old)))?;
        Ok(subset)
    }

    pub fn bytes(&self) -> usize {
        self.ends.bytes() + self.bytes.bytes()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>, tag: Tag) {
        if !self.is_empty() {
            file.array(tag, &self.ends);
            file.array(tag, &self.bytes);
        }
    }

    pub fn read(file: &mut Reader, tag: Tag, most: usize) -> Result<Self> {
        if !file.has(tag) {
            return Ok(Self::default());
        }
        let ends = file.array::<u64>(tag)?;
        ensure(ends.len() <= most && ends.is_sorted(), "its labels or names are out of order")?;
        Ok(Self { bytes: file.shaped(tag, &[ends.last().map_or(0, |&end| end as usize)])?, ends })
    }
}
