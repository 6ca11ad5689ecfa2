"""Updates, filters and files, at p = 4 and k = 10."""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.measure import cached, command_line, publish, seconds, table

CHURN_BATCH = 5000


def quality(index: lpann.Index, queries: Array, **options: Any) -> list[float]:
    """Recall, and queries a second on one thread."""
    kth = index.search(queries, recall=1, allow=options.get("allow"))[0][:, -1:]
    search = partial(index.search, queries, threads=1, **options)
    return [float(np.mean(search()[0] <= kth)), len(queries) / seconds(search, 1)]


def churn(rounds: int) -> list[list[Any]]:
    """Removes every row and adds it again under a new id, a random batch at a time."""
    base, queries = datasets.load("sift", 100_000)
    fresh, index = (lpann.Index(base, progress=False) for _ in range(2))
    effort = fresh.stats()["calibrations"][0]["effort"]
    rng, ids, largest = np.random.default_rng(0), np.arange(len(base)), 0
    for _ in range(rounds):
        for rows in np.array_split(rng.permutation(len(base)), len(base) // CHURN_BATCH):
            index.remove(ids[rows])
            ids[rows] = index.add(base[rows])
            largest = max(largest, index.stats()["bytes"])
    sizes = {"fresh": (fresh, fresh.stats()["bytes"]), f"replaced {rounds} times": (index, largest)}
    return [
        [name, *quality(each, queries), *quality(each, queries, effort=effort), size / 1e6]
        for name, (each, size) in sizes.items()
    ]


def growth(threads: int) -> list[Any]:
    base, queries = datasets.load("sift", 100_000)
    bulk = seconds(partial(lpann.Index, base, threads=threads, progress=False))
    start, index = time.perf_counter(), lpann.Index(base[:0], threads=threads, progress=False)
    for rows in np.split(base, 1000):
        index.add(rows)
    taken = time.perf_counter() - start
    return [threads, bulk, taken, taken / bulk, *quality(index, queries)]


def filters() -> list[list[Any]]:
    base, queries = datasets.load("sift", 100_000)
    index, rng = lpann.Index(base, progress=False), np.random.default_rng(0)
    # The rows are in the order of their photographs, so a run of them is a biased filter.
    orders = {"at random": rng.permutation(len(base)), "in one run": np.arange(len(base))}
    return [
        [f"{share:.2%} {name}", *quality(index, queries, allow=order[: int(share * len(base))])]
        for share in (0.5, 0.01, 0.0001)
        for name, order in orders.items()
    ]


def files(method: str) -> list[Any]:
    base, _ = datasets.load("ecg", 200_000)
    options = {"radius": 5e-5} if method == "mazur" else {}
    index = lpann.Index(base, method=method, progress=False, **options)
    with tempfile.TemporaryDirectory(dir=datasets.HOME) as folder:
        path = Path(folder) / "index"
        save = seconds(partial(index.save, path))
        ways = [(False, True), (True, True), (True, False)]
        loads = [seconds(partial(lpann.Index.load, path, *way)) for way in ways]
        return [method, path.stat().st_size / 1e6, *(1e3 * taken for taken in (save, *loads))]


def main() -> None:
    run = command_line(__doc__).parse_args().run
    speed = ["recall", "queries/s"]
    header = ["", *speed, "recall at one effort", "queries/s there", "most MB"]
    publish("churn", table(header, cached(run, ["churn"], partial(churn, 3))))
    rows = [cached(run, ["growth", threads], partial(growth, threads)) for threads in (1, 2)]
    publish("growth", table(["threads", "in bulk, s", "in batches, s", "ratio", *speed], rows))
    publish("filters", table(["rows admitted", *speed], cached(run, ["filters"], filters)))
    if datasets.available(["ecg"]):
        rows = [cached(run, ["files", m], partial(files, m)) for m in ("exact", "auto", "mazur")]
        header = ["", "MB", "save, ms", "load, ms", "map, ms", "map unverified, ms"]
        publish("files", table(header, rows))


if __name__ == "__main__":
    main()
