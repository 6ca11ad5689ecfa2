"""The default call beside approximate peers that are swept to the same recall, and build times."""

import statistics
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.knn import peers
from benches.measure import in_turns, norms, seconds

K = 10
ROWS = 100_000
# The l_p peers answer every fourth query, or a run would take hours.
SLOW_STRIDE = 4


@lru_cache(maxsize=4)
def ours(dataset: str, rows: int) -> tuple[lpann.Index, Array, Array]:
    base, queries = datasets.load(dataset, rows)
    return lpann.Index(base, 4, progress=False), base, queries


class Contest:
    """One dataset at one size and p. Recall is judged by distance, because ties are common."""

    def __init__(self, dataset: str, rows: int, p: float, stride: int = 1) -> None:
        self.index, self.base, queries = ours(dataset, rows)
        self.p, self.queries = p, np.ascontiguousarray(queries[::stride])
        self.kth = self.index.search(self.queries, K, p, recall=1)[0][:, -1:]

    def recall(self, ids: Array) -> float:
        found = norms(self.base[ids] - self.queries[:, None], self.p)
        return float(np.mean((found <= self.kth * (1 + 1e-5)) & (ids >= 0)))

    def default_call(self, recall: float) -> Callable[[], Array]:
        self.index.search(self.queries[:1], K, self.p, recall)  # calibrates, on every core
        return lambda: self.index.search(self.queries, K, self.p, recall, threads=1)[1]

    def bracket(
        self, search: peers.Search, settings: tuple[Any, ...], recall: float
    ) -> list[tuple[float, Callable[[], Array]]]:
        """The peer's calls on either side of a recall, with theirs. None if it is not reached."""
        below = []
        for setting in settings:
            call = partial(search, self.queries, K, setting)
            reached = self.recall(call())
            if reached >= recall:
                return [*below, (reached, call)]
            below = [(reached, call)]
        return []


def race(
    mine: Contest, theirs: Contest, peer: peers.Peer, search: peers.Search, recall: float
) -> dict[str, Any]:
    """Queries a second. The peer's are interpolated at the recall, and 0 if it never gets there."""
    call, bracket = mine.default_call(recall), theirs.bracket(search, peer.settings, recall)
    own, *times = in_turns([call, *(call for _, call in bracket)])
    recalls = [reached for reached, _ in bracket]
    taken = float(np.exp(np.interp(recall, recalls, np.log(times)))) if bracket else np.inf
    return {
        "rows": len(mine.base),
        "recall": mine.recall(call()),
        "lpann": len(mine.queries) / own,
        "peer": len(theirs.queries) / taken,
    }


def against_euclidean(dataset: str) -> dict[str, dict[str, Any]]:
    """The peers at p = 2, against our p = 4 at two recalls and our p = 2."""
    fourth, second, results = Contest(dataset, ROWS, 4), Contest(dataset, ROWS, 2), {}
    for peer in (peers.SymphonyQG(), peers.Glass()):
        search = peers.opened(peer, peers.built(peer, dataset, 2, ROWS), second.base, 2)
        results[peer.name] = {
            f"{mine.p:g} {recall}": race(mine, second, peer, search, recall)
            for mine, recall in [(fourth, 0.95), (fourth, 0.99), (second, 0.95)]
        }
    return results


def against_lp(dataset: str, p: float, quick: bool) -> dict[str, Any]:
    """Each peer at p, against us on the same rows."""
    results, whole = {}, len(ours(dataset, ROWS)[1])
    for peer, budget in peers.lineup(p, quick):
        index = peers.built(peer, dataset, p, ROWS, budget)
        rows = ROWS if index.rows == whole else index.rows
        mine, theirs = Contest(dataset, rows, p), Contest(dataset, rows, p, SLOW_STRIDE)
        results[peer.name] = race(mine, theirs, peer, peers.opened(peer, index, mine.base, p), 0.95)
    return results


def builds(dataset: str) -> dict[str, float]:
    """Seconds to build at p = 4, or for Glass p = 2. Ours include the tree and the calibration."""
    base, queries = datasets.load(dataset, ROWS)
    build, index = partial(lpann.Index, base, 4, progress=False), ours(dataset, ROWS)[0]
    singles = [seconds(partial(index.search, query), 0) for query in queries]
    return {
        "one": seconds(partial(build, threads=1), 0),
        "glass": peers.timed_build(peers.Glass(), base, 2)[1],
        "size": index.stats()["bytes"] / base.nbytes,
        "single": 1e6 * statistics.median(singles),
    }
