"""What the default index delivers on a whole dataset, with no option set and no tuning."""

import math
import time
from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.measure import seconds

# k and p
CALLS = ((10, 4), (1, 4), (100, 4), (10, 1), (10, 8), (10, math.inf))
QUERIES_FOR_RECALL = 500


def whole(dataset: str) -> dict[str, Any]:
    base, queries = datasets.load(dataset)
    start = time.perf_counter()
    index = lpann.Index(base, 4, progress=False)
    build, some = time.perf_counter() - start, queries[:: len(queries) // QUERIES_FOR_RECALL]
    calls, calibrations = [], []
    for k, p in CALLS:
        calibrations.append(seconds(partial(index.calibrate, k, p), 0))
        kth = index.search(some, k, p, recall=1)[0][:, -1:]
        rate = len(queries) / seconds(partial(index.search, queries, k, p, threads=1))
        calls.append([rate, float(np.mean(index.search(some, k, p)[0] <= kth))])
    two = len(queries) / seconds(partial(index.search, queries, threads=2))
    return {
        "rows": len(base),
        "build": build,
        "calls": calls,
        "two": two,
        "first": max(calibrations),
    }
