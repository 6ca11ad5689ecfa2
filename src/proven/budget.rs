//! The memory that a plan may use.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result};
use crate::memory;

pub(crate) struct Budget {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    /// The limit defaults to half of the machine's memory, or of the container's if that is less.
    pub fn new(limit: Option<usize>) -> Self {
        let limit = limit.unwrap_or_else(|| memory::available() / 2);
        Self { limit, used: AtomicUsize::new(0) }
    }

    /// The same spending so far, under a limit of at most `limit`.
    pub fn capped(&self, limit: usize) -> Self {
        Self { limit: limit.min(self.limit), used: self.used.load(Relaxed).into() }
    }

    pub fn left(&self) -> usize {
        self.limit.saturating_sub(self.used.load(Relaxed))
    }

    /// To be called before the bytes are allocated.
    pub fn charge(&self, bytes: usize) -> Result<()> {
        let needed = self.used.fetch_add(bytes, Relaxed).saturating_add(bytes);
        if needed > self.limit {
            Err(Error::MemoryLimit { needed, limit: self.limit })
        } else {
            // Whatever grows, or is sorted, briefly takes twice its size.
            memory::expect(bytes.saturating_mul(2))
        }
    }

    pub fn refund(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    /// Refuses now what would be refused later, without charging for it.
    pub fn foresee(&self, bytes: usize) -> Result<()> {
        self.charge(bytes).map(|()| self.refund(bytes))
    }

    /// A place in an array of four-byte numbers, which must itself fit in four bytes.
    pub fn as_u32(place: usize) -> Result<u32> {
        u32::try_from(place)
            .map_err(|_| Error::MemoryLimit { needed: 4 * place, limit: 4 * u32::MAX as usize })
    }
}
