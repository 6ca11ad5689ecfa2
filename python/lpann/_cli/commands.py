"""build, search and info."""

import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._atomic import replacing
from lpann._cli import answers, files
from lpann._cli.files import AnyIndex, given
from lpann._index import Index
from lpann._read import read_vectors
from lpann._results import Ids
from lpann.distributed import ShardedIndex
from lpann.distributed._cluster import connect, local_cluster

INDEX_OPTIONS = "p method dtype seed radius failure max_memory beta cover step"
DEFAULT_K = 10


class UsageError(Exception):
    pass


def build(arguments: Namespace) -> None:
    options = given(arguments, *INDEX_OPTIONS.split())
    if arguments.weights is not None:
        options["weights"] = np.atleast_1d(_read_weights(arguments.weights).squeeze())
    is_sharded = arguments.shards is not None or arguments.scheduler is not None
    if arguments.window is not None and (is_sharded or len(arguments.data) > 1):
        raise UsageError("--window cuts one file, and builds one index")
    if is_sharded:
        return _build_shards(arguments, options)
    files.check_output(arguments.output, [*arguments.data, arguments.weights])
    files.require_replaceable(arguments.output)
    rows, ids = files.read_data(arguments)
    if len(rows) == 1 and rows.shape[1] > 1 and arguments.window is None:
        one_row = f"the index has one row, of {rows.shape[1]} columns"
        warnings.warn(f"{one_row}; if that is a series, pass --window", stacklevel=1)
    Index(rows, ids=ids, threads=arguments.threads, **options).save(arguments.output)


def _read_weights(path: Path) -> NDArray[Any]:
    try:
        return read_vectors(path)
    except ValueError as doubt:
        # --header does not reach this file, and a first weight of 0 looks like a column's name.
        try:
            return read_vectors(path, header=False)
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
    reading = files.read_options(arguments).keys() | given(arguments, "id_column", "window")
    if arguments.self and reading:
        raise UsageError(f"--self reads no file, so it takes no --{min(reading).replace('_', '-')}")
    output = arguments.output
    if output is not None:
        write = answers.writer(output)
        files.check_output(output, [arguments.index, arguments.queries])
    with files.opened(arguments) as index:
        if arguments.self:
            found, query_ids = _join(index, arguments)
        else:
            queries, query_ids = files.read_queries(arguments)
            found = _find(index, queries, arguments)
    if output is None:
        answers.write_csv(sys.stdout.buffer, found, query_ids)
    else:
        with replacing(output) as stream:
            write(stream, found, query_ids)


def _join(index: AnyIndex, arguments: Namespace) -> tuple[answers.Found, Ids]:
    if arguments.near:
        raise UsageError("--near needs QUERIES")
    return _list(index, None, arguments), index.ids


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
        elif value:
            print(f"{name}:")
            for entry in value:
                print("  " + ", ".join(f"{key} {_plain(part)}" for key, part in entry.items()))


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
