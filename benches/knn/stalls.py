"""What calibration costs, and the slowest single query wherever one might have to wait for it."""

import pickle
import statistics
from collections.abc import Callable
from functools import partial

import lpann

from benches import datasets
from benches.datasets import Array
from benches.knn import peers
from benches.knn.graph import ROWS, K
from benches.measure import seconds

SINGLES = 200
GROWN_ROWS = 20_000


def slowest(index: lpann.Index, queries: Array, k: int = K, p: float = 4) -> float:
    """The slowest single query, in exact ones."""
    worst = max(seconds(partial(index.search, query, k, p), 0) for query in queries[:SINGLES])
    exact = [seconds(partial(index.search, query, k, p, 1), 0) for query in queries[:50]]
    return worst / statistics.mean(exact)


def stalls(dataset: str) -> dict[str, float]:
    base, queries = datasets.load(dataset, ROWS)
    tenth = len(base) // 10
    index = lpann.Index(base[tenth:], progress=False)
    index.remove(range(tenth // 2))
    updated = slowest(index, queries)
    index.add(base[:tenth])
    updated = max(updated, slowest(index, queries))
    index = pickle.loads(pickle.dumps(index))
    exact = partial(index.search, queries, K, 3, 1, threads=1)
    before, calibrating = seconds(exact), seconds(partial(index.calibrate, K, 3, threads=1), 0)
    return {
        "calibrate at p = 3": len(queries)
        * calibrating
        / statistics.mean([before, seconds(exact)]),
        "slowest: after updates": updated,
        "after loading": slowest(pickle.loads(pickle.dumps(index)), queries),
        "at another k": max(slowest(index, queries, k) for k in (9, 8, 5, 11, 100)),
        "at another p": max(slowest(index, queries, p=p) for p in (1, 2, 8)),
    }


def growth(dataset: str) -> list[list[float]]:
    """Seconds in single adds, and in a search after every tenth, for us and then for hnswlib."""
    base, queries = datasets.load(dataset, GROWN_ROWS)
    ours, theirs = lpann.Index(base[:0], threads=1, progress=False), peers.hnswlib_index(base)
    theirs.set_ef(40)

    def grow(add: Callable[[Array], object], search: Callable[..., object]) -> list[float]:
        adding = searching = 0.0
        for number, row in enumerate(base):
            adding += seconds(partial(add, row), 0)
            if number % 10 == 9:
                searching += seconds(partial(search, queries[number // 10 % len(queries)], K), 0)
        return [adding, searching]

    return [grow(ours.add, ours.search), grow(theirs.add_items, theirs.knn_query)]
