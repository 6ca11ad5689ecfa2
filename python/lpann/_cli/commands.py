"""build, search and info."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._atomic import replacing
from lpann._cli import answers, files
from lpann._cli.files import AnyIndex, given
from lpann._index import Index
from lpann._read import read_vectors
from lpann.distributed import ShardedIndex
from lpann.distributed._cluster import connect, local_cluster

INDEX_OPTIONS = "p method dtype seed radius failure max_memory beta cover step"
DEFAULT_K = 10


def build(arguments: Namespace) -> None:
    options = given(arguments, *INDEX_OPTIONS.split())
    if arguments.weights is not None:
        options["weights"] = np.atleast_1d(read_vectors(arguments.weights).squeeze())
    if arguments.shards is not None or arguments.scheduler is not None:
        return _build_shards(arguments, options)
    files.check_output(arguments.output, [*arguments.data, arguments.weights])
    files.require_replaceable(arguments.output)
    rows, ids = files.read_data(arguments)
    Index(rows, ids=ids, threads=arguments.threads, **options).save(arguments.output)


def _build_shards(arguments: Namespace, options: dict[str, Any]) -> None:
    options |= given(arguments, "shards", "id_column") | files.read_options(arguments)
    if arguments.scheduler is None:
        cluster = local_cluster(arguments.shards, arguments.threads)
    else:
        cluster, options["threads"] = connect(arguments.scheduler), arguments.threads
    with cluster as client:
        ShardedIndex.build(arguments.data, arguments.output, client=client, **options)


def search(arguments: Namespace) -> None:
    output = arguments.output
    if output is not None:
        write = answers.writer(output)
        files.check_output(output, [arguments.index, arguments.queries])
    with files.opened(arguments) as index:
        queries, query_ids = files.read_queries(arguments)
        found = _find(index, queries, arguments)
    if output is None:
        answers.write_csv(sys.stdout.buffer, found, query_ids)
    else:
        with replacing(output) as stream:
            write(stream, found, query_ids)


def _find(index: AnyIndex, queries: NDArray[Any], arguments: Namespace) -> answers.Found:
    radius, k = arguments.radius, arguments.k
    if arguments.near or (index.method == "indyk" and arguments.recall != 1):
        if unused := given(arguments, "k", "p", "recall", "eps"):
            mode = "--near" if arguments.near else 'method "indyk"'
            raise ValueError(f"{mode} finds one row at the index's p, and takes no {min(unused)}")
        distances, ids = index.near(queries, radius)
        return distances[:, None], ids[:, None]
    options = given(arguments, "p", "recall", "eps")
    if radius is None:
        return index.search(queries, DEFAULT_K if k is None else k, **options)
    if k is None:
        if options.keys() - {"p"}:
            raise ValueError("--recall and --eps do not apply to all the rows within --radius")
        return index.within(queries, radius, **options)
    index.count_within(queries[:0], radius)  # refuses a radius that the index cannot answer for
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
