"""The data of a build, and how each span of its rows gets to a worker.

A source has a `shape`, a `dtype` and its columns' `names`. `submit` starts a task on each span.
"""

import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpann import _arguments as check
from lpann._ahead import ahead
from lpann._extras import require
from lpann._names import names_of
from lpann._read.columns import (
    Column,
    Contents,
    Table,
    joined,
    require_finite,
    require_same_columns,
)
from lpann._read.compression import STANDARD_INPUT
from lpann._read.reader import ReadOptions, read_table
from lpann.distributed._cluster import Pending, Runner, at_once, shared_path

# Takes the number of a span's first row, and its rows or something that reads them.
Task = Callable[[int, "Table | FileParts"], Any]
Span = tuple[int, int]


def source_of(
    data: Any, ids: Any, id_column: Column | None, reading: ReadOptions, runner: Runner
) -> "Source":
    files = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(files, list | tuple) and files and isinstance(files[0], str | os.PathLike):
        if ids is not None:
            raise ValueError("ids cannot be given for files; pass id_column=COLUMN")
        if STANDARD_INPUT in map(os.fspath, files):
            raise ValueError("shards cannot be built from standard input; save it to a file")
        return Files([shared_path("data", file) for file in files], id_column, reading, runner)
    if reading or id_column is not None:
        raise ValueError(f"{min(reading, default='id_column')} applies only to files")
    return LazyArray(data, ids) if hasattr(data, "__dask_graph__") else InMemory(data, ids)


def _checked_shape(data: Any, ids: Any) -> tuple[int, int]:
    if data.ndim != 2:
        raise ValueError(f"data must have shape (rows, columns), got {data.shape}")
    if ids is not None and ids.shape != data.shape[:1]:
        raise ValueError(f"ids must have shape {data.shape[:1]}, one for each row, got {ids.shape}")
    return data.shape[0], data.shape[1]


class InMemory:
    def __init__(self, data: Any, ids: Any) -> None:
        self.rows, self.ids = check.numeric("data", data), check.optional_ids("ids", ids)
        self.shape, self.dtype = _checked_shape(self.rows, self.ids), self.rows.dtype
        self.names: Sequence[str] | None = names_of(data)

    def submit(self, task: Task, spans: list[Span], runner: Runner) -> Iterable[Pending]:
        def start(span: Span) -> Pending:
            part = slice(*span)
            table = self.rows[part], None if self.ids is None else self.ids[part]
            return runner.submit(task, span[0], table)

        # The scheduler holds a task's rows until it is done, so only a few are sent at a time.
        return ahead(map(start, spans), len(runner.workers()))


class LazyArray:
    names: Sequence[str] | None = None

    def __init__(self, data: Any, ids: Any) -> None:
        array = require("dask.array", "dask", "A Dask array")
        if not isinstance(data, array.Array):
            raise TypeError(f"data must be a Dask array, got a {type(data).__name__}; convert it")
        if np.isnan(data.shape).any():
            raise ValueError("data has chunks of unknown size; call data.compute_chunk_sizes()")
        self.rows, self.ids = data, None if ids is None else array.asarray(ids)
        self.shape = _checked_shape(data, self.ids)
        self.dtype = check.numeric("data", np.empty(0, data.dtype)).dtype

    def submit(self, task: Task, spans: list[Span], runner: Runner) -> Iterable[Pending]:
        def pieces(array: Any) -> list[Any]:
            sizes = (tuple(stop - start for start, stop in spans), *array.shape[1:])
            return list(array.rechunk(sizes, method="tasks").to_delayed().ravel())

        ids = [None] * len(spans) if self.ids is None else pieces(self.ids)
        delayed = require("dask", "dask", "A Dask array").delayed(
            task, name="take-rows", pure=False
        )
        tables = zip(pieces(self.rows), ids, strict=True)
        calls = [delayed(start, table) for (start, _), table in zip(spans, tables, strict=True)]
        return runner.submit_lazy(calls)


@dataclass(frozen=True)
class File:
    path: Path
    id_column: Column | None
    options: ReadOptions

    def read(self) -> Contents:
        return read_table(self.path, self.id_column, "train", **self.options)


@dataclass(frozen=True)
class FileParts:
    """Runs of rows in files, with the number of rows that each file should have."""

    parts: list[tuple[File, int, slice]]

    def read(self) -> Table:
        contents = joined([_part(*part) for part in self.parts])
        return contents.rows, contents.ids


def _part(file: File, count: int, part: slice) -> Contents:
    rows, ids = file.read()
    if len(rows) != count:
        raise ValueError(f"{str(file.path)!r} changed from {count} to {len(rows)} rows meanwhile")
    require_finite(file.path, rows[part], part.start)
    return Contents(rows[part], None if ids is None else ids[part])


def survey_file(file: File) -> tuple[int, Contents]:
    """The number of rows, and the file's columns with none of them."""
    contents = file.read()
    return len(contents.rows), Contents(np.array(contents.rows[:0]), names=contents.names)


class Files:
    def __init__(
        self, paths: Sequence[Path], id_column: Column | None, options: ReadOptions, runner: Runner
    ) -> None:
        self.files = [File(path, id_column, options) for path in paths]
        surveys = runner.gather([runner.submit(survey_file, file) for file in self.files])
        self.counts, samples = zip(*surveys, strict=True)
        self.shape = sum(self.counts), samples[0].rows.shape[1]
        require_same_columns(paths, samples)
        self.dtype = check.storage_type(*(sample.rows for sample in samples))
        self.names: Sequence[str] | None = joined(samples).names

    def submit(self, task: Task, spans: list[Span], runner: Runner) -> Iterable[Pending]:
        def parts(start: int, stop: int) -> FileParts:
            firsts = itertools.accumulate(self.counts, initial=0)
            return FileParts(
                [
                    (file, count, slice(max(start - first, 0), stop - first))
                    for file, count, first in zip(self.files, self.counts, firsts, strict=False)
                    if (first < stop and start < first + count) or start == stop
                ]
            )

        return at_once(runner, (runner.submit(task, span[0], parts(*span)) for span in spans))


Source = InMemory | LazyArray | Files
