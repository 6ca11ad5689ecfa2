"""The files that a command names: reading them, and checking outputs before the work starts."""

import errno
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from numpy.lib.stride_tricks import sliding_window_view

from lpann._index import Index
from lpann._names import places
from lpann._native import IndexFileError, NotAnIndexError
from lpann._read.columns import Contents, Names, joined, require_finite, require_same_columns
from lpann._read.reader import ReadOptions, read_table
from lpann.distributed._cluster import connect
from lpann.distributed._index import ShardedIndex

AnyIndex = Index | ShardedIndex


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_options(arguments: Namespace) -> ReadOptions:
    return cast(ReadOptions, given(arguments, *ReadOptions.__annotations__))


def read_queries(arguments: Namespace, index: AnyIndex) -> Contents:
    """With their columns in the index's order, where both have names."""
    queries = _read(arguments.queries, "test", arguments)
    if not (queries.names and index.columns):
        return queries
    try:
        order = places(queries.names, index.columns)
    except ValueError as mismatch:
        fix = "rename them, or leave some out with --skip-columns"
        raise ValueError(f"{str(arguments.queries)!r} {mismatch}; {fix}") from None
    return queries if order is None else replace(queries, rows=queries.rows[:, order])


def read_data(arguments: Namespace) -> Contents:
    parts = [_read(path, "train", arguments) for path in arguments.data]
    require_same_columns(arguments.data, parts)
    return joined(parts)


def read_names(arguments: Namespace) -> Names:
    """Those that `read_data` would give, without holding all the files."""
    options = read_options(arguments)
    parts = (read_table(path, arguments.id_column, "train", **options) for path in arguments.data)
    return next((part.names for part in parts if part.names), None)


def _read(path: Path, usual_key: str, arguments: Namespace) -> Contents:
    id_column, label_column = arguments.id_column, arguments.label_column
    contents = read_table(path, id_column, usual_key, label_column, **read_options(arguments))
    require_finite(path, contents.rows)
    return contents if arguments.window is None else _windows(contents, arguments.window)


def _windows(series: Contents, width: int) -> Contents:
    """A single row is a series, and so is each column of a table.

    A window has the id and the label of its first sample.
    """
    is_across = len(series.rows) == 1 and series.ids is None and series.labels is None
    samples = series.rows.T if is_across else series.rows
    count, channels = samples.shape
    if not 1 <= width <= count:
        raise ValueError(f"--window must be from 1 to the series' length, {count}, got {width}")
    rows = sliding_window_view(samples.reshape(-1), width * channels)[::channels]
    ids = None if series.ids is None else series.ids[: len(rows)]
    # Only several channels can be mixed up.
    names = [f"{name}[{at}]" for at in range(width) for name in series.names or () if channels > 1]
    return Contents(rows, ids, names or None, series.labels and series.labels[: len(rows)])


@contextmanager
def opened(arguments: Namespace) -> Iterator[AnyIndex]:
    path, threads = arguments.index, getattr(arguments, "threads", None)
    if arguments.scheduler is not None:
        if not path.is_dir():
            raise ValueError(f"--scheduler needs a folder of shards, and {str(path)!r} is not one")
        with connect(arguments.scheduler) as client:
            yield ShardedIndex.open(path, client, threads=threads)
    elif path.is_dir():
        yield ShardedIndex.open(path, threads=threads)
    else:
        yield Index.load(path, mmap=True, threads=threads)


def checked_output(name: str, inputs: Iterable[Path | None]) -> Path:
    """Takes the name as it was typed, since a `Path` forgets that it ended in a slash."""
    output = Path(name)
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"{str(output)!r} is also an input; write to another file")
    folder = output.resolve().parent
    if output.is_dir() or os.path.basename(name) in ("", "."):
        code = errno.EISDIR
    elif output.exists() and not output.is_file():
        raise ValueError(f"{str(output)!r} is not a regular file, so it cannot be replaced")
    elif not folder.is_dir():
        code = errno.ENOENT
    elif not os.access(folder, os.W_OK):
        code = errno.EACCES
    else:
        return output
    raise OSError(code, os.strerror(code), name)


def require_replaceable(output: Path) -> None:
    """In `lpann build -o *.npy`, the shell makes the first data file the output."""
    if not output.exists() or output.stat().st_size == 0:
        return
    try:
        Index.load(output, mmap=True, verify=False)
    except NotAnIndexError:
        raise ValueError(
            f"{str(output)!r} exists and is not an index; remove it, or write to another file"
        ) from None
    except IndexFileError:
        pass
