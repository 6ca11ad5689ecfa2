"""Recall against speed, and build times, beside the approximate peers."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches import graph_peers as peers
from benches.datasets import Array
from benches.measure import norms, seconds

K = 10
ROWS = 100_000
RERANK = "faiss l_2 + rerank"


# The l_p peers answer every fourth query, and skip every other setting, or a run would take hours.
SLOW_STRIDE = 4

# (recall, queries a second), in the order of the sweep
Curve = list[tuple[float, float]]


@lru_cache(maxsize=8)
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
        if ids.shape[1] > K:  # a rerank, which is not timed
            pairs = zip(self.queries, ids, strict=True)
            order = [lpann.pairwise_distances(q, self.base[i], self.p).argsort() for q, i in pairs]
            ids = np.take_along_axis(ids, np.array(order)[:, :K], 1)
        found = norms(self.base[ids] - self.queries[:, None], self.p)
        return float(np.mean((found <= self.kth * (1 + 1e-5)) & (ids >= 0)))

    def sweep(self, search: Callable[[Any], Array], settings: Iterable[Any], until: float) -> Curve:
        curve: Curve = []
        for setting in settings:
            answers: list[Array] = []
            taken = seconds(lambda s=setting, a=answers: a.append(search(s)), 0.12)
            curve.append((self.recall(answers[0]), len(self.queries) / taken))
            if curve[-1][0] >= until or taken > 3:
                break
        return curve

    def lpann(self, until: float) -> Curve:
        search = partial(self.index.search, self.queries, K, self.p, threads=1)
        exact = (1.0, len(self.queries) / seconds(partial(search, recall=1), 0.12))
        walks = self.sweep(lambda effort: search(effort=effort)[1], peers.BEAMS, until)
        return [*(point for point in walks if point[1] > exact[1]), exact]

    def peer(self, search: peers.Search, settings: Sequence[Any], until: float) -> Curve:
        search(self.queries[:2], K, settings[0])
        return self.sweep(partial(search, self.queries, K), settings, until)


def curves(dataset: str, p: float, quick: bool) -> dict[str, Any]:
    """Each peer's curve, and ours on the same rows."""
    until = 0.99 if p == 4 else 0.95
    full = Contest(dataset, ROWS, p)
    mine = {len(full.base): full.lpann(until)}
    results = {"lpann": {"rows": len(full.base), "curve": mine[len(full.base)]}}
    for peer, budget in peers.lineup(p, quick):
        index = peers.built(peer, dataset, p, ROWS, budget)
        rows = ROWS if index.rows == len(full.base) else index.rows
        contest = Contest(dataset, rows, p, SLOW_STRIDE)
        curve = contest.peer(peers.opened(peer, index, contest.base, p), peer.settings[::2], until)
        if index.rows not in mine:
            mine[index.rows] = Contest(dataset, rows, p).lpann(0.95)
        results[peer.name] = {"rows": index.rows, "curve": curve, "lpann": mine[index.rows]}
    index = peers.built(peers.FaissHnsw(), dataset, 2, ROWS)
    search = peers.opened(peers.FaissHnsw(), index, full.base, 2)
    contest = Contest(dataset, ROWS, p, SLOW_STRIDE)
    curve = contest.sweep(lambda beam: search(contest.queries, beam, beam), peers.BEAMS[::2], until)
    results[RERANK] = {"rows": index.rows, "curve": curve, "lpann": mine[len(full.base)]}
    return results


def against_glass(dataset: str) -> list[list[Curve]]:
    """Our curve at p = 4 and Glass's at p = 2, in turns, so that a slow spell hits both."""
    mine, theirs, peer = Contest(dataset, ROWS, 4), Contest(dataset, ROWS, 2), peers.Glass()
    search = peers.opened(peer, peers.built(peer, dataset, 2, ROWS), theirs.base, 2)
    return [[mine.lpann(0.99), theirs.peer(search, peer.settings, 0.99)] for _ in range(3)]


def builds(dataset: str) -> dict[str, float]:
    """Seconds to build at p = 4, or for Glass p = 2. Ours include the tree and the calibration."""
    base, _ = datasets.load(dataset, ROWS)
    build = partial(lpann.Index, base, 4, progress=False)
    return {
        "one": seconds(partial(build, threads=1), 5),
        "two": seconds(partial(build, threads=2), 5),
        "nmslib": peers.built(peers.Nmslib(), dataset, 4, ROWS).seconds,
        "glass": peers.timed_build(peers.Glass(), base, 2)[1],
    }
