//! Memory that grows with the input, taken so that a refusal is an error and not an abort.
//!
//! Results are allocated here. Work that needs many pieces of scratch space first [`expect`]s their
//! sum. Either way some headroom must be left, for the small allocations that cannot report.

use std::cell::Cell;
use std::fmt::Display;

use bytemuck::Zeroable;
use memmap2::MmapMut;

use crate::error::{Error, Result};

const HEADROOM: usize = 8 << 20;
/// A thread asks the system again once it has expected this much, so small calls seldom do.
const UNCHECKED: usize = 512 << 10;
/// Assumed where the system does not tell its memory.
const UNKNOWN_MACHINE: u64 = 8 << 30;

/// The bytes that this process may use: the machine's, or fewer if it is confined.
pub(crate) fn available() -> usize {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let machine = Some(system.total_memory()).filter(|&bytes| bytes > 0).unwrap_or(UNKNOWN_MACHINE);
    let limit = crate::confinement::memory_limit(|path| std::fs::read_to_string(path).ok());
    usize::try_from(limit.map_or(machine, |limit| limit.min(machine))).unwrap_or(usize::MAX)
}

/// Fails unless the system would now grant so many bytes, and the headroom.
#[inline]
pub(crate) fn expect(bytes: usize) -> Result<()> {
    thread_local!(static SINCE_CHECK: Cell<usize> = const { Cell::new(0) });
    let since_check = SINCE_CHECK.take().saturating_add(bytes);
    if since_check < UNCHECKED {
        SINCE_CHECK.set(since_check);
        return Ok(());
    }
    // Pages that are never touched cost nothing.
    let trial = MmapMut::map_anon(bytes.saturating_add(HEADROOM));
    trial.map(drop).map_err(|cause| refused(bytes, cause))
}

pub(crate) fn refused(bytes: usize, cause: impl Display) -> Error {
    Error::System { what: format!("{bytes} bytes of memory"), cause: cause.to_string() }
}

/// Makes room for exactly so many more values.
fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = more.saturating_mul(size_of::<T>());
    expect(bytes)?;
    values.try_reserve_exact(more).map_err(|cause| refused(bytes, cause))
}

#[inline]
pub(crate) fn push<T>(values: &mut Vec<T>, value: T) -> Result<()> {
    if values.len() == values.capacity() {
        reserve(values, values.len().max(4))?;
    }
    values.push(value);
    Ok(())
}

pub(crate) fn with_capacity<T>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    reserve(&mut values, len).map(|()| values)
}

/// Collects at most `len` values.
pub(crate) fn collect<T>(len: usize, values: impl IntoIterator<Item = T>) -> Result<Vec<T>> {
    let mut collected = with_capacity(len)?;
    collected.extend(values);
    Ok(collected)
}

/// The same for values that may fail.
pub(crate) fn try_collect<T, E: From<Error>>(
    values: impl ExactSizeIterator<Item = Result<T, E>>,
) -> Result<Vec<T>, E> {
    let mut collected = with_capacity(values.len())?;
    for value in values {
        collected.push(value?);
    }
    Ok(collected)
}

/// Its pages are left for whichever thread first writes to them.
pub(crate) fn zeroed<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let bytes = len.saturating_mul(size_of::<T>());
    expect(bytes)?;
    bytemuck::try_zeroed_vec(len).map_err(|()| refused(bytes, "out of memory"))
}
