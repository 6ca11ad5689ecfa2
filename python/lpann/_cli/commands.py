"""build, search and info."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._atomic import replacing
from lpann._cli import answers, files
from lpann._cli.files import AnyIndex, given
from lpann._index import Index
from lpann._names import places
from lpann._options import OPTIONS
from lpann._read import read_table
from lpann._read.columns import Contents
from lpann._results import Ids, Labels
from lpann.distributed import ShardedIndex
from lpann.distributed._cluster import connect, local_cluster

DEFAULT_K = 10


class UsageError(Exception):
    pass


def build(arguments: Namespace) -> None:
    options = given(arguments, "p", "method", "dtype", "seed", *OPTIONS)
    weights = None if arguments.weights is None else _read_weights(arguments.weights)
    if weights is not None:
        options["weights"] = np.atleast_1d(weights.rows.squeeze())
    is_sharded = arguments.shards is not None or arguments.scheduler is not None
    if arguments.window is not None and (is_sharded or len(arguments.data) > 1):
        raise UsageError("--window cuts one file, and builds one index")
    if is_sharded and arguments.label_column is not None:
        raise UsageError("shards keep no labels, so they take no --label-column")
    if is_sharded:
        return _build_shards(arguments, options)
    output = files.checked_output(arguments.output, [*arguments.data, arguments.weights])
    files.require_replaceable(output)
    data = files.read_data(arguments)
    rows = data.rows
    if len(rows) == 1 and rows.shape[1] > 1 and arguments.window is None:
        one_row = f"the index has one row, of {rows.shape[1]} columns"
        warnings.warn(f"{one_row}; if that is a series, pass --window", stacklevel=1)
    if weights and weights.names and data.names and sorted(weights.names) == sorted(data.names):
        options["weights"] = options["weights"][places(weights.names, data.names) or ...]
    options |= {"ids": data.ids, "labels": data.labels, "columns": data.names}
    Index(rows, threads=arguments.threads, **options).save(output)


def _read_weights(path: Path) -> Contents:
    try:
        return read_table(path, None, "train")
    except ValueError as doubt:
        # --header does not reach this file, and a first weight of 0 looks like a column's name.
        try:
            return read_table(path, None, "train", header=False)
        except ValueError:
            raise doubt from None


def _build_shards(arguments: Namespace, options: dict[str, Any]) -> None:
    options |= given(arguments, "shards", "id_column") | files.read_options(arguments)
    if arguments.scheduler is None:
        cluster = local_cluster(arguments.shards, arguments.threads)
    else:
        cluster, options["threads"] = connect(arguments.scheduler), arguments.threads
    with cluster as client:
        ShardedIndex.build(arguments.data, arguments.output, client=client, **options)


def search(arguments: Namespace) -> None:
    if arguments.self == (arguments.queries is not None):
        raise UsageError("give either QUERIES or --self (see lpann search --help)")
    if arguments.exclude is not None and not arguments.self:
        raise UsageError("--exclude needs --self")
    reading = files.read_options(arguments).keys() | given(
        arguments, "id_column", "label_column", "window"
    )
    if arguments.self and reading:
        raise UsageError(f"--self reads no file, so it takes no --{min(reading).replace('_', '-')}")
    output = None
    if arguments.output is not None:
        output = files.checked_output(arguments.output, [arguments.index, arguments.queries])
        write = answers.writer(output)
    with files.opened(arguments) as index:
        answer = _join(index, arguments) if arguments.self else _ask(index, arguments)
    if output is None:
        answers.write_csv(sys.stdout.buffer, answer)
    else:
        with replacing(output) as stream:
            write(stream, answer)


def _join(index: AnyIndex, arguments: Namespace) -> answers.Answer:
    if arguments.near:
        raise UsageError("--near needs QUERIES")
    ids, labels = index.ids, _labels(index)
    own = None if labels is None else labels(ids)
    return answers.Answer(_list(index, None, arguments), ids, own, labels)


def _ask(index: AnyIndex, arguments: Namespace) -> answers.Answer:
    queries = files.read_queries(arguments, index)
    own = None if queries.labels is None else np.array(queries.labels, object)
    return answers.Answer(_find(index, queries.rows, arguments), queries.ids, own, _labels(index))


def _labels(index: AnyIndex) -> Callable[[Ids], Labels] | None:
    return index.labels if isinstance(index, Index) and index.stats()["labels"] else None


def _find(index: AnyIndex, queries: NDArray[Any], arguments: Namespace) -> answers.Found:
    if arguments.near or (index.method == "indyk" and arguments.recall != 1):
        if unused := given(arguments, "k", "p", "recall", "eps"):
            mode = "--near" if arguments.near else 'method "indyk"'
            raise ValueError(f"{mode} finds one row at the index's p, and takes no {min(unused)}")
        distances, ids = index.near(queries, arguments.radius)
        return distances[:, None], ids[:, None]
    return _list(index, queries, arguments)


def _list(index: AnyIndex, queries: Any, arguments: Namespace) -> answers.Found:
    radius, k = arguments.radius, arguments.k
    options = given(arguments, "p", "recall", "eps", "exclude")
    if radius is None:
        return index.search(queries, DEFAULT_K if k is None else k, **options)
    if k is None:
        if options.keys() - {"p", "exclude"}:
            raise ValueError("--recall and --eps do not apply to all the rows within --radius")
        return index.within(queries, radius, **options)
    # Refuses a radius that the index cannot answer for.
    index.count_within(np.empty((0, index.dim)), radius)
    distances, ids = index.search(queries, k, **options)
    return np.where(distances <= radius, distances, np.inf), np.where(distances <= radius, ids, -1)


def info(arguments: Namespace) -> None:
    with files.opened(arguments) as index:
        stats = index.stats()
    if "factor" not in stats:
        stats.pop("stored_points", None)
    for name, value in stats.items():
        if not isinstance(value, list):
            print(f"{name}: {_plain(value)}")
        elif value and not isinstance(value[0], dict):
            print(f"{name}: {', '.join(map(_plain, value))}")
        elif value:
            print(f"{name}:")
            for entry in value:
                print("  " + ", ".join(f"{key} {_plain(part)}" for key, part in entry.items()))


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    # A column's name may hold anything.
    text = str(value)
    return text if text and text.isprintable() and "," not in text else repr(text)
