"""Sharded builds and searches on a local Dask cluster of one-thread workers, at p = 4."""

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
from benches.measure import cached, publish, publish_machine, seconds, table

SHARDS = 8
BATCHES = (1000, 10_000)
# Half the recording's resolution, in millivolts.
NOISE = 0.0025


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


def shards_alone(folder: Path, queries: Array) -> float:
    """The shards' own time: each searched in turn, on one thread of this process."""
    shards = [lpann.Index.load(path, mmap=True, threads=1) for path in folder.glob("shard-*")]
    return seconds(lambda: [shard.search(queries) for shard in shards], 3)


def measure(millions: int, workers: int) -> dict[str, Any]:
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
        times = [seconds(partial(index.search, queries[:count]), 3) for count in BATCHES]
        own = [shards_alone(folder, queries[:count]) / workers for count in BATCHES]
        return {
            "build": build,
            "driver": (max(samples) - samples[0]) / 1e6,
            "disk": sum(path.stat().st_size for path in folder.iterdir()) / 1e9,
            "recall": f"{np.mean(index.search(held_out)[0] <= kth):.3f}",
            "rate": BATCHES[-1] / times[-1],
            "added": [f"{taken / alone - 1:.0%}" for taken, alone in zip(times, own, strict=True)],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="latest", help="names the results; reuse it to resume")
    run = parser.parse_args().run
    if not datasets.available(["ecg"]):
        return
    datasets.load("ecg", 1)
    rows = []
    for millions in (1, 10):
        results = [
            cached(run, ["shards", millions, n], partial(measure, millions, n)) for n in (1, 2)
        ]
        for workers, found in enumerate(results, 1):
            builds = [found["build"], results[0]["build"] / found["build"]]
            rest = [found[key] for key in ("driver", "disk", "recall", "rate")]
            rows.append([millions * 10**6, workers, *builds, *rest, *found["added"]])
    header = ["rows", "workers", "build, s", "speed-up", "driver grew, MB", "files, GB", "recall"]
    publish_machine("shards")
    publish("shards", table([*header, "queries/s", "added to 1,000", "to 10,000"], rows))


if __name__ == "__main__":
    main()
