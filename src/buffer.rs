//! Large arrays: in memory of our own, on huge pages where the system has them, or in a mapped file.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::{Mmap, MmapMut};

use crate::error::Result;
use crate::memory;

/// Below this size a mapping of its own would waste more than it gains.
const PAGED_BYTES: usize = 1 << 16;

/// Searches jump about in these arrays, so a large one starts on a page boundary (rows then
/// straddle fewer cache lines) and asks for huge pages (fewer TLB misses).
pub(crate) enum Buffer<T> {
    Heap(Vec<T>),
    /// With the bytes in use. The pages beyond them take no memory until they are touched.
    Pages(MmapMut, usize),
    /// Copied before it is changed.
    File(Arc<Mmap>, Range<usize>),
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Result<Self> {
        Self::with_room(len, len)
    }

    fn with_room(len: usize, room: usize) -> Result<Self> {
        let bytes = room.saturating_mul(size_of::<T>());
        memory::expect(bytes)?;
        if bytes < PAGED_BYTES {
            let mut values = Vec::with_capacity(room);
            values.resize(len, T::zeroed());
            return Ok(Self::Heap(values));
        }
        let pages = MmapMut::map_anon(bytes).map_err(|cause| memory::refused(bytes, cause))?;
        // Only a hint: a kernel without huge pages refuses it.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        Ok(Self::Pages(pages, len * size_of::<T>()))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&**self)
    }

    /// Makes room, so that growing by `count` cannot fail.
    pub fn reserve(&mut self, count: usize) -> Result<()> {
        let (len, needed) = (self.len(), self.len().saturating_add(count));
        let has_room = match self {
            Self::Heap(values) => needed <= values.capacity(),
            Self::Pages(pages, _) => needed <= pages.len() / size_of::<T>(),
            Self::File(..) => false,
        };
        if !has_room {
            let mut larger = Self::with_room(len, needed.saturating_add(len / 2))?;
            larger.copy_from_slice(self);
            *self = larger;
        }
        Ok(())
    }

    /// Adds `count` copies of `value`, and returns them. On failure nothing changes.
    pub fn grow(&mut self, count: usize, value: T) -> Result<&mut [T]> {
        self.reserve(count)?;
        let old = self.len();
        match self {
            Self::Heap(values) => values.resize(old + count, value),
            Self::Pages(_, used) => *used += count * size_of::<T>(),
            Self::File(..) => unreachable!("a file has no room"),
        }
        self[old..].fill(value);
        Ok(&mut self[old..])
    }

    pub fn truncate(&mut self, len: usize) {
        let bytes = self.bytes().min(len * size_of::<T>());
        match self {
            Self::Heap(values) => values.truncate(len),
            Self::Pages(_, used) => *used = bytes,
            Self::File(_, range) => range.end = range.start + bytes,
        }
    }
}

impl<T> From<Vec<T>> for Buffer<T> {
    fn from(values: Vec<T>) -> Self {
        Self::Heap(values)
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self::Heap(Vec::new())
    }
}

impl<T: Pod + std::fmt::Debug> std::fmt::Debug for Buffer<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        (**self).fmt(formatter)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Heap(values) => values,
            Self::Pages(pages, used) => bytemuck::cast_slice(&pages[..*used]),
            Self::File(file, range) => bytemuck::cast_slice(&file[range.clone()]),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap(values) => values,
            Self::Pages(pages, used) => bytemuck::cast_slice_mut(&mut pages[..*used]),
            Self::File(..) => {
                *self = Self::Heap(self.to_vec());
                self
            }
        }
    }
}
