//! Large arrays, on huge pages where the system has them.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::error::{Error, Result};

/// Below this size a mapping of its own would waste more than it gains.
const MAPPED_BYTES: usize = 1 << 16;

/// A fixed-length array. Searches jump about in these, so a large one starts on a page boundary
/// (rows then straddle fewer cache lines) and asks for huge pages (fewer TLB misses).
pub(crate) enum Buffer<T> {
    Heap(Vec<T>),
    Pages(MmapMut),
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes < MAPPED_BYTES {
            return Ok(Self::Heap(vec![T::zeroed(); len]));
        }
        let pages = MmapMut::map_anon(bytes).map_err(|cause| Error::System {
            what: format!("{bytes} bytes of memory"),
            cause: cause.to_string(),
        })?;
        // Only a hint: a kernel without huge pages refuses it.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        Ok(Self::Pages(pages))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&**self)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Heap(values) => values,
            Self::Pages(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap(values) => values,
            Self::Pages(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}
