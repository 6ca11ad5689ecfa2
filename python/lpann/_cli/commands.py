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
from lpann._names import places
from lpann._options import OPTIONS
from lpann._read.columns import Contents, Names
from lpann._read.reader import ReadOptions, read_table
from lpann.distributed._cluster import connect, local_cluster
from lpann.distributed._index import ShardedIndex

DEFAULT_K = 10


class UsageError(Exception):
    pass


def build(arguments: Namespace) -> None:
    is_sharded = arguments.shards is not None or arguments.scheduler is not None
    if arguments.window is not None and (is_sharded or len(arguments.data) > 1):
        raise UsageError("--window cuts one file, and builds one index")
    if is_sharded and arguments.label_column is not None:
        raise UsageError("shards keep no labels, so they take no --label-column")
    options = given(arguments, "p", "method", "dtype", "seed", *OPTIONS)
    weights = None if arguments.weights is None else _read_weights(arguments.weights)
    (_build_shards if is_sharded else _build_file)(arguments, options, weights)


def _build_file(arguments: Namespace, options: dict[str, Any], weights: Contents | None) -> None:
    output = files.checked_output(arguments.output, [*arguments.data, arguments.weights])
    files.require_replaceable(output)
    data = files.read_data(arguments)
    count, width = data.rows.shape
    if count == 1 and width > 1 and arguments.window is None:
        one_row = f"the index has one row, of {width} columns"
        warnings.warn(f"{one_row}; if that is a series, pass --window", stacklevel=1)
    if weights:
        options["weights"] = _in_order(weights, data.names)
    options |= {"ids": data.ids, "labels": data.labels, "columns": data.names}
    Index(data.rows, threads=arguments.threads, **options).save(output)


def _build_shards(arguments: Namespace, options: dict[str, Any], weights: Contents | None) -> None:
    if weights:
        options["weights"] = _in_order(weights, weights.names and files.read_names(arguments))
    options |= given(arguments, "shards", "id_column") | files.read_options(arguments)
    if arguments.scheduler is None:
        cluster = local_cluster(arguments.shards, arguments.threads)
    else:
        cluster, options["threads"] = connect(arguments.scheduler), arguments.threads
    with cluster as client:
        ShardedIndex.build(arguments.data, arguments.output, client=client, **options)


def _read_weights(path: Path) -> Contents:
    try:
        return read_table(path, None, "train")
    except ValueError as doubt:
        # --header does not reach this file, and a first weight of 0 looks like a column's name.
        try:
            return read_table(path, None, "train", header=False)
        except ValueError:
            raise doubt from None


def _in_order(weights: Contents, names: Names) -> NDArray[Any]:
    """Matched by name if their file has the data's names, and otherwise by position."""
    values = np.atleast_1d(weights.rows.squeeze())
    if weights.names and names and sorted(weights.names) == sorted(names):
        return values[places(weights.names, names) or ...]
    return values


def search(arguments: Namespace) -> None:
    _refuse_mixed_modes(arguments)
    if arguments.output is None:
        return answers.write_csv(sys.stdout.buffer, _answer(arguments))
    output = files.checked_output(arguments.output, [arguments.index, arguments.queries])
    write = answers.writer(output)
    answer = _answer(arguments)
    with replacing(output) as stream:
        write(stream, answer)


def _refuse_mixed_modes(arguments: Namespace) -> None:
    if arguments.self == (arguments.queries is not None):
        raise UsageError("give either QUERIES or --self (see lpann search --help)")
    if arguments.exclude is not None and not arguments.self:
        raise UsageError("--exclude needs --self")
    reading = given(arguments, *ReadOptions.__annotations__, "id_column", "label_column", "window")
    if arguments.self and reading:
        raise UsageError(f"--self reads no file, so it takes no --{min(reading).replace('_', '-')}")
    if arguments.self and arguments.near:
        raise UsageError("--near needs QUERIES")


def _answer(arguments: Namespace) -> answers.Answer:
    with files.opened(arguments) as index:
        labels = index.labels if isinstance(index, Index) and index.stats()["labels"] else None
        if arguments.self:
            own = None if labels is None else labels(index.ids)
            return answers.Answer(_list(index, None, arguments), index.ids, own, labels)
        queries = files.read_queries(arguments, index)
        own = None if queries.labels is None else np.array(queries.labels, object)
        return answers.Answer(_find(index, queries.rows, arguments), queries.ids, own, labels)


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
