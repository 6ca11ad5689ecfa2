"""What the default index delivers, with no option set and no tuning."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.measure import seconds

TARGETS = (0.9, 0.95, 0.99)
GROWTH_ROWS = (100_000, 300_000, 1_000_000)


def recall(
    index: lpann.Index, queries: Array, k: int, p: float, targets: Sequence[float]
) -> list[float]:
    kth = index.search(queries, k, p, recall=1)[0][:, -1:]
    return [float(np.mean(index.search(queries, k, p, target)[0] <= kth)) for target in targets]


def rate(
    index: lpann.Index, queries: Array, k: int = 10, threads: int = 1, **options: Any
) -> float:
    index.search(queries[:1], k, **options)
    return len(queries) / seconds(partial(index.search, queries, k, threads=threads, **options), 1)


def whole(dataset: str, exponents: Sequence[float]) -> dict[str, Any]:
    base, queries = datasets.load(dataset)
    start = time.perf_counter()
    index = lpann.Index(base, 4, progress=False)
    build, stats = time.perf_counter() - start, index.stats()
    singles = [1e6 * seconds(partial(index.search, query), 0) for query in queries]
    first_call = seconds(partial(index.search, queries[0], p=5), 0)
    by_p = [recall(index, queries, 10, p, TARGETS) for p in exponents]
    return {
        "rows": len(base),
        "graph": stats["graph"],
        "build": build,
        "bytes": stats["bytes"] / base.nbytes,
        "lowest recalls": np.min(by_p, axis=0).tolist(),
        "rates": [rate(index, queries, k) for k in (1, 10, 100)],
        "recalls": [recall(index, queries, k, 4, [0.95])[0] for k in (1, 10, 100)],
        "two threads": rate(index, queries, threads=2),
        "percentiles": np.percentile(singles, [50, 99]).tolist(),
        "first call": first_call,
    }


def growth(rows: int) -> list[Any]:
    base, queries = datasets.load("ecg", rows)
    start = time.perf_counter()
    index = lpann.Index(base, 4, progress=False)
    build, megabytes = time.perf_counter() - start, index.stats()["bytes"] / 1e6
    delivered = f"{recall(index, queries, 10, 4, [0.95])[0]:.3f}"
    return [rows, build, megabytes, rate(index, queries), delivered, rate(index, queries, recall=1)]
