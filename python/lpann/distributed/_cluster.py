"""Running tasks on a Dask client, or without one in this process."""

import functools
import itertools
import logging
import os
import pickle
import re
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from lpann._arguments import PathLike
from lpann._extras import require
from lpann._progress import Bar

Item = TypeVar("Item")
# A Dask future, or in this process the value itself. A task that is passed one gets its value.
Pending = Any

# With one slash, since a Path keeps no more, and two letters, since one is a drive.
URL = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z0-9+.-]+)*:[/\\]", re.IGNORECASE)
LEAST_PIECE_BYTES = 1 << 14


class Here:
    """Runs each task as it is submitted."""

    is_remote = False

    def workers(self) -> list[str]:
        return []

    def submit(self, task: Callable[..., Any], *arguments: Any, near: str | None = None) -> Pending:
        return task(*arguments)

    def submit_lazy(self, values: list[Any]) -> Iterable[Pending]:
        return (value.compute(scheduler="synchronous") for value in values)

    def gather(self, pending: list[Pending]) -> list[Any]:
        return pending

    def has_lost(self, pending: list[Pending]) -> bool:
        return False


class OnDask:
    """Nothing is scattered: Dask can recompute a dead worker's results, but not scattered data."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        if not isinstance(client, _distributed().Client):
            raise TypeError(f"client must be a dask.distributed.Client, got {client!r}")
        self.client = client

    def workers(self) -> list[str]:
        return sorted(self.client.nthreads())

    def submit(self, task: Callable[..., Any], *arguments: Any, near: str | None = None) -> Pending:
        place = {} if near is None else {"workers": [near], "allow_other_workers": True}
        return self.client.submit(task, *map(self._lightened, arguments), pure=False, **place)

    def submit_lazy(self, values: list[Any]) -> Iterable[Pending]:
        return list(self.client.compute(values))

    def gather(self, pending: list[Pending]) -> list[Any]:
        return list(self.client.gather(pending))

    def has_lost(self, pending: list[Pending]) -> bool:
        """As after a restart, when Dask forgets how to compute them too."""
        return any(future.cancelled() for future in pending)

    def _lightened(self, argument: Any) -> Any:
        """A large argument goes in pieces, or Dask would warn and advise scattering it."""
        if isinstance(argument, _distributed().Future):
            return argument
        limit = _dask().config.get("distributed.admin.large-graph-warning-threshold")
        size = max(_dask().utils.parse_bytes(limit) // 2, LEAST_PIECE_BYTES)
        pickled = pickle.dumps(argument, pickle.HIGHEST_PROTOCOL)
        if len(pickled) <= size:
            return argument
        pieces = [
            self.client.submit(hold, pickled[first : first + size], pure=False)
            for first in range(0, len(pickled), size)
        ]
        return self.client.submit(join_pieces, *pieces, pure=False)


Runner = Here | OnDask


def hold(value: Item) -> Item:
    """As a task's result, a value crosses the scheduler once and not once for each user."""
    return value


def join_pieces(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))


def shared_path(name: str, path: PathLike) -> Path:
    """The path as every worker will understand it."""
    if URL.match(text := os.fsdecode(path)):
        raise ValueError(
            f"{name} must be a path and not a URL, got {text!r}; "
            "mount the storage under one path on every machine"
        )
    return Path(text).absolute()


def runner_for(client: Any) -> Runner:
    return Here() if client is None else OnDask(client)


@dataclass(frozen=True)
class Workers:
    """Those who do a long job's tasks, and the bar that shows how far they are."""

    runner: Runner
    new_bar: Callable[[], Bar] | None

    def finish(self, phase: str, tasks: Iterable[Pending], count: int) -> list[Any]:
        bar, results = self.new_bar() if self.new_bar else None, []
        try:
            for pending in tasks:
                results += self.runner.gather([pending])
                if bar:
                    bar.update(phase, len(results), count)
        finally:
            if bar:
                bar.close()
        return results

    def map(self, phase: str, task: Callable[..., Any], calls: list[tuple[Any, ...]]) -> list[Any]:
        return self.finish(
            phase, at_once(self.runner, spread(self.runner, task, calls)), len(calls)
        )


def at_once(runner: Runner, tasks: Iterable[Pending]) -> Iterable[Pending]:
    """A cluster gets all the tasks now. This process runs each when it is drawn, so a bar moves."""
    return list(tasks) if runner.is_remote else tasks


def spread(
    runner: Runner, task: Callable[..., Any], calls: Iterable[tuple[Any, ...]]
) -> Iterator[Pending]:
    """Deals the calls out to the workers in turn. Dask would send all to where their input is."""
    for arguments, worker in zip(calls, itertools.cycle(runner.workers() or [None])):
        yield runner.submit(task, *arguments, near=worker)


_TURNS: "weakref.WeakKeyDictionary[Any, threading.Lock]" = weakref.WeakKeyDictionary()


@contextmanager
def share_of_cores(on_worker: bool, threads: int | None) -> Iterator[int | None]:
    """The threads that a task may use.

    A worker with n threads runs up to n tasks at once. Ours take turns and use all n, so that one
    shard keeps the worker as busy as many, and many do not start n * n threads.
    """
    if not on_worker:
        yield threads
        return
    worker = _distributed().get_worker()
    with _TURNS.setdefault(worker, threading.Lock()):
        yield min(worker.state.nthreads, threads or worker.state.nthreads)


def connect(address: str) -> Any:
    return _distributed().Client(address, set_as_default=False)


@contextmanager
def local_cluster(shards: int | None, threads: int | None) -> Iterator[Any]:
    """Processes that divide the cores between them, and listen only on the loopback address."""
    distributed = _distributed()
    cores = distributed.deploy.local.CPU_COUNT if threads is None else threads
    workers = max(1, min(cores, shards or cores))
    # The caller reports a failed task in one line, which Dask would repeat with a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, cores // workers),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@functools.cache
def _distributed() -> ModuleType:
    return require("distributed", "dask", "A Dask cluster")


@functools.cache
def _dask() -> ModuleType:
    return require("dask", "dask", "A Dask cluster")
