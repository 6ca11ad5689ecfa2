"""Shards at p = 4 and the default recall.

"routing" sets a query's work on 8 to 32 shards against that on one index. "scaling" builds and
searches up to ten million rows on a local Dask cluster of one-thread workers, and takes an hour.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import lpann
import numpy as np
import psutil
from lpann.distributed import ShardedIndex
from lpann.distributed._cluster import local_cluster

from benches import datasets
from benches.datasets import Array
from benches.measure import cached, in_turns, publish, seconds, table

SHARD_COUNTS = (8, 16, 32)
SHARDS = 8
BATCHES = (1000, 10_000)
# Half the recording's resolution, in millivolts.
NOISE = 0.0025


def routing(name: str, rows: int | None) -> list[list[object]]:
    """In this process. Builds use every core, and searches one."""
    base, queries = datasets.load(name, rows)
    with tempfile.TemporaryDirectory(dir=datasets.HOME) as home:
        whole, folders = Path(home, "whole"), [Path(home, str(n)) for n in SHARD_COUNTS]
        builds = [seconds(lambda: lpann.Index(base).save(whole), 0)]
        indexes: list[Any] = [lpann.Index.load(whole, mmap=True, threads=1)]
        for shards, folder in zip(SHARD_COUNTS, folders, strict=True):
            builds.append(seconds(partial(ShardedIndex.build, base, folder, shards=shards), 0))
            indexes.append(ShardedIndex.open(folder, threads=1))
        kth = indexes[0].search(queries, recall=1)[0][:, -1:]
        times = in_turns([partial(index.search, queries) for index in indexes], budget=12)
        lines = []
        for index, build, taken in zip(indexes, builds, times, strict=True):
            sizes = [shard["rows"] for shard in index.stats().get("shards", [index.stats()])]
            recall = f"{np.mean(index.search(queries)[0] <= kth):.3f}"
            speed = [len(queries) / taken, times[0] / taken]
            lines.append(
                [name, len(base), len(sizes), build, max(sizes) / min(sizes), recall, *speed]
            )
        return lines


def piece(number: int, pieces: int) -> Array:
    """Every `pieces`-th row of ecg. Past its million rows they repeat, with noise."""
    repeat, first = divmod(number, pieces)
    rows = np.load(datasets.files("ecg")[0], mmap_mode="r")[first::pieces]
    if repeat == 0:
        return np.array(rows)
    return rows + NOISE * np.random.default_rng(number).standard_normal(rows.shape, np.float32)


def lazy_rows(millions: int) -> Any:
    make = partial(da.from_delayed, shape=(1_000_000 // SHARDS, 128), dtype=np.float32)
    return da.concatenate([make(dask.delayed(piece)(n, SHARDS)) for n in range(millions * SHARDS)])


@contextmanager
def memory_watched() -> Iterator[list[int]]:
    """This process's resident bytes, sampled. It holds the scheduler as well as the client."""
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.1):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    yield samples
    done.set()


def scaling(millions: int, workers: int) -> dict[str, Any]:
    held_out = np.load(datasets.files("ecg")[1])
    noise = np.random.default_rng(0).standard_normal((BATCHES[-1], 128), np.float32)
    queries = np.resize(held_out, noise.shape) + NOISE * noise
    with (
        tempfile.TemporaryDirectory(dir=datasets.HOME) as name,
        local_cluster(workers, workers) as client,
    ):
        folder = Path(name)
        with memory_watched() as samples:
            start = time.perf_counter()
            index = ShardedIndex.build(lazy_rows(millions), folder, client=client, shards=SHARDS)
            build = time.perf_counter() - start
        kth = index.search(held_out, recall=1)[0][:, -1:]
        index.search(queries)  # reads the pages
        times = [seconds(partial(index.search, queries[:count]), 3) for count in BATCHES]
        here = ShardedIndex.open(folder, verify=False, threads=1)
        own = [seconds(partial(here.search, queries[:count]), 3) / workers for count in BATCHES]
        return {
            "build": build,
            "driver": (max(samples) - samples[0]) / 1e6,
            "disk": sum(path.stat().st_size for path in folder.iterdir()) / 1e9,
            "recall": f"{np.mean(index.search(held_out)[0] <= kth):.3f}",
            "rate": BATCHES[-1] / times[-1],
            "added": [f"{taken / alone - 1:.0%}" for taken, alone in zip(times, own, strict=True)],
        }


def report_routing(arguments: argparse.Namespace) -> None:
    lines = []
    for name in datasets.available(arguments.data):
        key = ["shards", name, arguments.rows]
        lines += cached(arguments.run, key, partial(routing, name, arguments.rows))
    header = ["data", "rows", "shards", "build, s", "largest / smallest", "recall", "queries/s"]
    publish("shards-routing", table([*header, "of one index's"], lines))


def report_scaling(arguments: argparse.Namespace) -> None:
    if not datasets.available(["ecg"]):
        return
    datasets.load("ecg", 1)
    lines = []
    for millions in arguments.millions:
        results = [
            cached(arguments.run, ["shards", millions, n], partial(scaling, millions, n))
            for n in (1, 2)
        ]
        for workers, found in enumerate(results, 1):
            builds = [found["build"], results[0]["build"] / found["build"]]
            rest = [found[key] for key in ("driver", "disk", "recall", "rate")]
            lines.append([millions * 10**6, workers, *builds, *rest, *found["added"]])
    header = ["rows", "workers", "build, s", "speed-up", "driver grew, MB", "files, GB", "recall"]
    publish("shards", table([*header, "queries/s", "added to 1,000", "to 10,000"], lines))


def main() -> None:
    parts = {"routing": report_routing, "scaling": report_scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("part", nargs="?", choices=parts, default="routing")
    add("--data", nargs="+", choices=datasets.BUILDERS, default=["sift", "ecg"], help="for routing")
    add("--rows", type=int, help="for routing, at most this many rows")
    add("--millions", nargs="+", type=int, default=[1, 10], help="for scaling, the sizes")
    add("--run", default="latest", help="names the results; reuse it to resume")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
