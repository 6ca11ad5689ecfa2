//! Thread pools, progress and cancellation. Every use of rayon is in this file.
//!
//! Tasks reach rayon as trait objects. Compiled again for each closure, it would be a quarter of the
//! library's machine code.
#![expect(clippy::disallowed_methods, reason = "`Work::pooled` says that we are in our own pool")]

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result, require};
use crate::threads::{self, MAX_THREADS};

const MAX_IDLE_POOLS: usize = 8;
const MONITOR_INTERVAL: Duration = Duration::from_millis(50);

/// How far a long call has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done. A call may go through several phases.
    pub phase: &'static str,
    /// Steps finished in this phase.
    pub done: usize,
    /// Steps in this phase.
    pub total: usize,
}

type Task<'a> = Box<dyn FnOnce(Work) -> Result<()> + Send + 'a>;
type Monitor<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// How a call runs: on how many threads, and who watches it. It never changes the answer.
///
/// ```
/// use std::ops::ControlFlow;
///
/// let report = |progress: lpann::Progress| {
///     eprintln!("{}: {} of {}", progress.phase, progress.done, progress.total);
///     ControlFlow::Continue(())
/// };
/// let execution = lpann::Execution::new().threads(2).monitor(&report);
/// ```
#[derive(Clone, Copy, Default)]
pub struct Execution<'a> {
    pub(crate) threads: Option<usize>,
    monitor: Option<Monitor<'a>>,
}

impl<'a> Execution<'a> {
    /// Unwatched, on every core, or on the lesser of `OMP_NUM_THREADS` and `RAYON_NUM_THREADS`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses this many threads, from 1 to 1024.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls `monitor` on the calling thread every 50 ms. If it breaks, the call ends with
    /// [`Error::Cancelled`], unless it was all but done.
    pub fn monitor(self, monitor: Monitor<'a>) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// Runs `task`: on this thread if it is `brief`, which saves waking a pool.
    pub(crate) fn run<R: Send>(
        &self,
        brief: bool,
        task: impl FnOnce(Work) -> Result<R> + Send,
    ) -> Result<R> {
        let mut result = None;
        self.run_task(brief, Box::new(|work| task(work).map(|done| result = Some(done))))?;
        result.ok_or(Error::Cancelled)
    }

    fn run_task(&self, brief: bool, task: Task) -> Result<()> {
        check_threads(self.threads)?;
        let status = Status::default();
        let work = Work { status: &status, pooled: !brief, reporting: self.monitor.is_some() };
        if brief {
            return task(work);
        }
        let pool = Pool::take(self.threads.or_else(threads::limit))?;
        let result = match self.monitor {
            None => pool.workers.install(|| task(work)),
            Some(monitor) => watch(&pool.workers, monitor, &status, || task(work)),
        };
        pool.put_back();
        result
    }
}

pub(crate) fn check_threads(threads: Option<usize>) -> Result<()> {
    let threads = threads.unwrap_or(1);
    require(
        (1..=MAX_THREADS).contains(&threads),
        "threads",
        format_args!("from 1 to {MAX_THREADS}"),
        threads,
    )
}

/// Runs `task` in the pool while this thread reports to `monitor`.
fn watch(
    workers: &ThreadPool,
    monitor: Monitor,
    status: &Status,
    task: impl FnOnce() -> Result<()> + Send,
) -> Result<()> {
    let (sender, receiver) = mpsc::channel();
    workers.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(task())));
        loop {
            match receiver.recv_timeout(MONITOR_INTERVAL) {
                // A task that finished has had its effect, however late the request to stop.
                Ok(result) => return result,
                // A lost sender means that the task panicked, which the scope passes on.
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Cancelled),
                Err(RecvTimeoutError::Timeout) => {
                    if !status.cancelled.load(Relaxed) && monitor(status.progress()).is_break() {
                        status.cancelled.store(true, Relaxed);
                    }
                }
            }
        }
    })
}

/// A pool serves one call at a time, so that concurrent callers never queue behind each other.
struct Pool {
    workers: ThreadPool,
    threads: Option<usize>,
    process: u32,
}

/// Only ever `try_lock`ed: a fork may have copied the lock while another thread held it.
static IDLE_POOLS: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

impl Pool {
    fn take(threads: Option<usize>) -> Result<Self> {
        let process = std::process::id();
        if let Ok(mut idle) = IDLE_POOLS.try_lock() {
            // A parent's threads do not exist after a fork, so its pools cannot even be shut down.
            idle.extract_if(.., |pool| pool.process != process).for_each(std::mem::forget);
            if let Some(at) = idle.iter().position(|pool| pool.threads == threads) {
                return Ok(idle.remove(at));
            }
        }
        let workers = ThreadPoolBuilder::new()
            .num_threads(threads.unwrap_or(0))
            .thread_name(|number| format!("lpann-{number}"))
            .build()
            .map_err(|cause| Error::System { what: "threads".into(), cause: cause.to_string() })?;
        Ok(Self { workers, threads, process })
    }

    fn put_back(self) {
        if let Ok(mut idle) = IDLE_POOLS.try_lock() {
            idle.insert(0, self);
            idle.truncate(MAX_IDLE_POOLS);
        }
    }
}

#[derive(Default)]
struct Status {
    cancelled: AtomicBool,
    phase: Mutex<(&'static str, usize)>,
    done: AtomicUsize,
}

impl Status {
    fn progress(&self) -> Progress {
        let (phase, total) = *self.phase.lock().unwrap_or_else(PoisonError::into_inner);
        Progress { phase, done: self.done.load(Relaxed).min(total), total }
    }
}

/// What a running task uses to go parallel, report progress and notice cancellation.
#[derive(Clone, Copy)]
pub(crate) struct Work<'a> {
    status: &'a Status,
    pooled: bool,
    reporting: bool,
}

impl Work<'_> {
    /// For a subtask whose steps are not those of the current phase.
    pub fn quiet(self) -> Self {
        Self { reporting: false, ..self }
    }

    pub fn threads(self) -> usize {
        if self.pooled { rayon::current_num_threads() } else { 1 }
    }

    pub fn begin(self, phase: &'static str, total: usize) {
        if self.reporting {
            *self.status.phase.lock().unwrap_or_else(PoisonError::into_inner) = (phase, total);
            self.status.done.store(0, Relaxed);
        }
    }

    pub fn advance(self, steps: usize) {
        if self.reporting {
            self.status.done.fetch_add(steps, Relaxed);
        }
    }

    /// Fails once the call has been cancelled.
    pub fn check(self) -> Result<()> {
        if self.status.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Applies `step` to each item in parallel, keeping their order.
    pub fn map<I: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = I>,
        step: impl Fn(I) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        // Each holds an item until its turn, and then its result.
        let slots = Vec::from_iter(items.into_iter().map(|item| Mutex::new((Some(item), None))));
        self.for_numbers(slots.len(), &|number| {
            let (item, result) = &mut *slots[number].lock().unwrap_or_else(PoisonError::into_inner);
            *result = item.take().map(&step).transpose()?;
            Ok(())
        })?;
        Ok(slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1).collect())
    }

    fn for_numbers(self, count: usize, step: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        let step = |number| self.check().and_then(|()| step(number));
        if !self.pooled {
            return (0..count).try_for_each(step);
        }
        // Steps are uneven, and a thread cannot steal from a run that another has begun.
        let longest_run = count.div_ceil(64 * self.threads()).max(1);
        (0..count).into_par_iter().with_max_len(longest_run).try_for_each(step)
    }

    pub fn for_each<I: Send>(
        self,
        items: impl IntoIterator<Item = I>,
        step: impl Fn(I) -> Result<()> + Sync,
    ) -> Result<()> {
        self.map(items, step).map(drop)
    }
}

/// Whether a task that reads about this many coordinates is over before a pool would wake.
pub(crate) fn is_brief(factors: &[usize]) -> bool {
    factors.iter().fold(1_usize, |product, &factor| product.saturating_mul(factor)) < 1 << 18
}
