//! Running a call without the GIL, while honouring Ctrl-C and feeding a progress bar.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use pyo3::prelude::*;

use crate::{Execution, Progress};

/// `new_bar` makes an object with `update(phase, done, total)` and `close()`. It is called only
/// once a call has lasted long enough to report.
pub fn watched<R: Send>(
    py: Python,
    threads: Option<usize>,
    new_bar: Option<&Py<PyAny>>,
    task: impl FnOnce(Execution) -> crate::Result<R> + Send,
) -> PyResult<R> {
    let (bar, raised) = (OnceLock::<Py<PyAny>>::new(), OnceLock::new());
    let report = |py: Python, progress: Progress| -> PyResult<()> {
        py.check_signals()?;
        if let Some(new_bar) = new_bar.filter(|_| bar.get().is_none()) {
            let new = new_bar.call0(py)?;
            bar.get_or_init(|| new);
        }
        let arguments = (progress.phase, progress.done, progress.total);
        bar.get().map_or(Ok(()), |bar| bar.call_method1(py, "update", arguments).map(drop))
    };
    let monitor = |progress| match Python::try_attach(|py| report(py, progress)) {
        Some(Ok(())) => ControlFlow::Continue(()),
        Some(Err(error)) => {
            raised.get_or_init(|| error);
            ControlFlow::Break(())
        }
        // The interpreter is shutting down.
        None => ControlFlow::Break(()),
    };
    let execution = Execution::new().monitor(&monitor);
    let result =
        py.detach(|| task(threads.map_or(execution, |threads| execution.threads(threads))));
    if let Some(bar) = bar.get() {
        bar.call_method0(py, "close")?;
    }
    raised.into_inner().map_or_else(|| Ok(result?), Err)
}
