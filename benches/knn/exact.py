"""Exact search beside the exact peers, on whole datasets."""

import math
from collections.abc import Sequence
from functools import partial

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.measure import seconds, slow_rate

K = 10


def faiss_metric(p: float) -> int:
    import faiss

    faiss.omp_set_num_threads(1)
    special = {1: faiss.METRIC_L1, 2: faiss.METRIC_L2, math.inf: faiss.METRIC_Linf}
    return int(special.get(p, faiss.METRIC_Lp))


def faiss_flat(base: Array, queries: Array, p: float) -> float:
    import faiss

    flat = faiss.IndexFlat(base.shape[1], faiss_metric(p))
    flat.metric_arg = p
    flat.add(base)
    return slow_rate(lambda batch: flat.search(batch, K), queries)


def scikit_learn(base: Array, queries: Array, p: float) -> float:
    """Its own choice of algorithm: a k-d tree up to 15 columns, and brute force above."""
    from sklearn.neighbors import NearestNeighbors
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return slow_rate(NearestNeighbors(n_neighbors=K, p=p).fit(base).kneighbors, queries)


def rates(dataset: str, exponents: Sequence[float]) -> list[dict[str, float]]:
    """Queries a second for each exponent."""
    from scipy.spatial import KDTree

    base, queries = datasets.load(dataset)
    index, tree = lpann.Index(base, method="exact", threads=1), KDTree(base)
    results = []
    for p in exponents:
        np.testing.assert_allclose(
            index.search(queries[:2], K, p)[0], tree.query(queries[:2], K, p=p)[0], rtol=1e-5
        )
        ours = len(queries) / seconds(partial(index.search, queries, K, p))
        peers = {
            "faiss": faiss_flat(base, queries, p),
            "scikit-learn": scikit_learn(base, queries, p),
            "scipy": slow_rate(partial(tree.query, k=K, p=p), queries),
        }
        results.append({"p": p, "lpann": ours, **peers})
    return results
