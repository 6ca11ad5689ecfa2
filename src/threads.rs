//! How many threads a call takes if it names no number.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(crate) const MAX_THREADS: usize = 1024;

/// What threadpoolctl has set, or 0.
static OVERRIDE: AtomicUsize = AtomicUsize::new(0);

/// None stands for every core.
pub(crate) fn limit() -> Option<usize> {
    let limit = Some(OVERRIDE.load(Relaxed)).filter(|&threads| threads > 0).or_else(by_environment);
    limit.map(|threads| threads.min(MAX_THREADS))
}

fn by_environment() -> Option<usize> {
    // OpenMP lists a number for each level of nesting.
    let number = |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
    let numbers = ["OMP_NUM_THREADS", "RAYON_NUM_THREADS"].into_iter().filter_map(number);
    numbers.filter(|&threads| threads > 0).min()
}

#[cfg(feature = "python")]
pub(crate) fn current() -> usize {
    limit().unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// threadpoolctl lifts a limit by setting the number that it found, which must not stick.
#[cfg(feature = "python")]
pub(crate) fn set(threads: usize) {
    OVERRIDE.store(0, Relaxed);
    if threads != current() {
        OVERRIDE.store(threads, Relaxed);
    }
}
