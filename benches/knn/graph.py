"""The default call beside approximate peers that are swept to the same recall, and build times."""

import multiprocessing
import statistics
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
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
        self.index.calibrate(K, self.p)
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
    """Queries a second. The peer's are interpolated at the recall asked for and at the one that we
    deliver, and 0 if it never gets there."""
    call = mine.default_call(recall)
    targets = [recall, mine.recall(call())]
    brackets = [theirs.bracket(search, peer.settings, target) for target in targets]
    own, *times = in_turns([call, *(call for bracket in brackets for _, call in bracket)])
    rates = []
    for target, bracket in zip(targets, brackets, strict=True):
        recalls, logs = [reached for reached, _ in bracket], [np.log(times.pop(0)) for _ in bracket]
        taken = float(np.exp(np.interp(target, recalls, logs))) if bracket else np.inf
        rates.append(len(theirs.queries) / taken)
    return {
        "recall": targets[1],
        "lpann": len(mine.queries) / own,
        "peer": rates[0],
        "peer at ours": rates[1],
    }


def against_euclidean(dataset: str) -> dict[str, dict[str, Any]]:
    """SymphonyQG at p = 2 against our p = 4 at two recalls and our p = 2, and Glass at one."""
    fourth, second = Contest(dataset, ROWS, 4), Contest(dataset, ROWS, 2)

    def against(peer: peers.Peer) -> Callable[..., dict[str, Any]]:
        search = peers.opened(peer, peers.built(peer, dataset, 2, ROWS), second.base, 2)
        return partial(race, theirs=second, peer=peer, search=search)

    symphony = against(peers.SymphonyQG())
    return {
        "default": symphony(fourth, recall=0.95),
        "high": symphony(fourth, recall=0.99),
        "euclidean": symphony(second, recall=0.95),
        "glass": against(peers.Glass())(fourth, recall=0.95),
    }


def against_lp(dataset: str, p: float, quick: bool) -> dict[str, Any]:
    """Each peer at p, against us on the same rows."""
    results, whole = {}, len(ours(dataset, ROWS)[1])
    for peer, budget in peers.lineup(p, quick):
        index = peers.built(peer, dataset, p, ROWS, budget)
        rows = ROWS if index.rows == whole else index.rows
        mine, theirs = Contest(dataset, rows, p), Contest(dataset, rows, p, SLOW_STRIDE)
        results[peer.name] = race(mine, theirs, peer, peers.opened(peer, index, mine.base, p), 0.95)
    return results


def peak_bytes(file: str) -> int:
    """How far a build raises the peak memory of a new process, on Linux."""

    def status(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    base, before = np.load(file), status("VmRSS:")
    lpann.Index(base, 4, threads=1, progress=False)
    return status("VmHWM:") - before


def builds(dataset: str) -> dict[str, float]:
    """Seconds to build at p = 4, or for Glass p = 2. Ours include the tree and the calibration."""
    index, base, queries = ours(dataset, ROWS)
    build = [partial(lpann.Index, base, 4, threads=threads, progress=False) for threads in (1, 2)]
    # Ours on both sides of Glass's, so that a slow spell hits both.
    times = [[seconds(task, 0) for task in build]]
    glass = peers.timed_build(peers.Glass(), base, 2)[1]
    one, two = np.mean([*times, [seconds(task, 0) for task in build]], axis=0)
    batch = in_turns([partial(index.search, queries, threads=threads) for threads in (1, 2)], 1)
    singles = [seconds(partial(index.search, query), 0) for query in queries]
    with (
        tempfile.NamedTemporaryFile(dir=datasets.HOME, suffix=".npy") as file,
        multiprocessing.get_context("spawn").Pool(1) as process,
    ):
        np.save(file.name, base)
        peak = process.apply(peak_bytes, [file.name])
    return {
        "one query, µs": 1e6 * statistics.median(singles),
        "build, s": one,
        "Glass's build / ours": glass / one,
        "two threads: build": one / two,
        "batch": batch[0] / batch[1],
        "size / rows": index.stats()["bytes"] / base.nbytes,
        "peak / rows": peak / base.nbytes,
    }
