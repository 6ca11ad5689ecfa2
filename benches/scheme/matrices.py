"""MatrixIndex beside NumPy's batched SVD, on 10,000 covariance matrices of 12 x 12."""

from functools import partial
from typing import Any

import lpann
import numpy as np
from threadpoolctl import threadpool_limits

from benches import datasets
from benches.datasets import Array
from benches.measure import in_turns, norms, timed

HEADER = ["p", "build, s", "a query, ms", "by NumPy, ms", "lead"]


def covariances(windows: Array) -> Array:
    """Of twelve copies of the signal, each four samples later than the last."""
    channels = np.float64(np.stack([windows[:, 4 * lag :][:, :80] for lag in range(12)], axis=1))
    channels -= channels.mean(axis=2, keepdims=True)
    return np.asarray(channels @ channels.transpose(0, 2, 1) / 80)


def by_svd(matrices: Array, query: Array, p: float) -> Array:
    return np.sort(norms(np.linalg.svd(matrices - query, compute_uv=False), p))[:10]


def measure(dataset: str) -> list[list[Any]]:
    base, queries = datasets.load(dataset, 10_000)
    matrices, queries, results = covariances(base), covariances(queries[::10]), []
    for p in (3, 4, np.inf):
        index, build = timed(partial(lpann.MatrixIndex, matrices, p, threads=1))
        np.testing.assert_allclose(index.search(queries[0])[0], by_svd(matrices, queries[0], p))
        with threadpool_limits(1):
            all_ours, theirs = in_turns(
                [partial(index.search, queries), partial(by_svd, matrices, queries[0], p)], 1
            )
        ours = all_ours / len(queries)
        results.append([f"{p:g}", build, 1e3 * ours, 1e3 * theirs, theirs / ours])
    return results
