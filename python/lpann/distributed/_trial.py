"""Finding the cheapest route that meets a recall, on queries whose true neighbours are known.

A query loses neighbours at home, in the shards that it skips, and in its walks through the others.
The home shard is calibrated already, and the route may lose the rest of what the recall allows.
The sample and the verdict on its recalls are those of an index's own calibration.
"""

import bisect
from dataclasses import replace

import numpy as np

from lpann import _native
from lpann._native import BACKGROUND_RANK
from lpann._results import Ids
from lpann.distributed import _ask, _merge
from lpann.distributed._ask import Queries
from lpann.distributed._manifest import Route
from lpann.distributed._merge import Nearest
from lpann.distributed._open_shards import NEAR, Batch, OpenShards, Visits, fringe_effort
from lpann.distributed._regions import Mask
from lpann.distributed._shard import sample_rows

LOSSLESS = Route(1.0, None)
# The widths of walk to try, in units of k. A walk costs as if it were this much wider.
EFFORTS, WALK_OVERHEAD = (1, 1.5, 2, 3, 4, 6, 9, 14, 21), 16
# Even if all neighbours seem to be at home, the route gets this share of the loss allowed.
LEAST_SHARE = 0.1
REACHES = np.round(np.geomspace(0.01, 1, 200), 6)


def of_join(opened: OpenShards, p: float, k: int, exclude: int) -> Batch:
    """Stored rows, as they ask in a join."""
    count = _native.sample_size(k)
    ids, rows = zip(*opened.ask_each(sample_rows, -(-count // len(opened.shards))), strict=True)
    homes = np.repeat(np.arange(len(ids)), list(map(len, ids)))
    queries = Queries(np.concatenate(rows), ids=np.concatenate(ids), exclude=exclude)
    return opened.locate(queries, p, homes)


def of_stored_rows(opened: OpenShards, p: float, k: int) -> Batch:
    """Stored rows that pass for new queries, without their near-copies and overlapping windows."""
    cases = of_join(opened, p, k, exclude=0)
    distances, _ = _at_home(opened, cases, Queries(cases.queries.rows), p, BACKGROUND_RANK + 1)
    half, whole = distances[:, BACKGROUND_RANK // 2], distances[:, -1]
    kinship = np.fromiter(map(_native.kinship, half, whole), float)
    # A row that is lost among its copies says nothing about new queries.
    at = np.flatnonzero(kinship < whole)
    return Batch(replace(cases.queries, kinship=kinship)[at], cases.homes[at], cases.bounds[at])


class Trial:
    """Its matrices count, for each case and shard, the rows as near as the case's true k-th."""

    def __init__(self, opened: OpenShards, cases: Batch, p: float, k: int) -> None:
        self.opened, self.cases, self.p, self.k = opened, cases, p, k
        at_home, ids = _at_home(opened, cases, cases.queries, p, k)
        self.home_kth = at_home[:, -1]
        away = opened.look_further(cases, self.home_kth, {"k": k, "p": p}, LOSSLESS)
        distances, ids = _merge.nearest((at_home.copy(), ids), away)
        self.kth, self.due = distances[:, -1], np.maximum(np.sum(ids >= 0, axis=1), 1)
        self.at_home = np.sum((at_home <= self.kth[:, None]) & np.isfinite(at_home), axis=1)
        self.present = self._count(away)
        self._walked: dict[int, Ids] = {}

        self.orders = np.argsort(self.kth), np.argsort(cases.homes.argmax(axis=1))

    def cheapest_route(self, recall: float, has_graphs: bool) -> Route:
        exact = self._shortest_route(None, recall)
        if exact is None:
            return LOSSLESS
        if not has_graphs:
            # Exact answers are worth up to twice the visits.
            return exact if 2 * (1 + self._visits(exact.reach)) < 1 + self._visits(1) else LOSSLESS
        best, least_cost = exact, np.inf
        for effort in (round(self.k * factor) for factor in EFFORTS):
            if self._cost(exact.reach, effort) >= least_cost:
                break
            route = self._shortest_route(effort, recall)
            if route and (cost := self._cost(route.reach, effort)) < least_cost:
                best, least_cost = route, cost
        return best

    def _shortest_route(self, effort: int | None, recall: float) -> Route | None:
        # A walk misses mostly its farthest answers, and those are the ones that others replace.
        spent_at_home = np.minimum((self.at_home / self.due) ** 2, 1 - LEAST_SHARE)
        lost_at_home = (1 - recall) * spent_at_home
        near = self._found(effort)
        fringe = self._found(effort and fringe_effort(effort, self.k))

        def is_enough(reach: float) -> bool:
            found = np.where(self._within(NEAR * reach), near, fringe * self._within(reach))
            recalls = np.minimum((self.at_home + found.sum(axis=1)) / self.due, 1) - lost_at_home
            return all(_native.serves_all(recalls[order], self.k, recall) for order in self.orders)

        at = bisect.bisect_left(REACHES, True, key=is_enough)
        return Route(float(REACHES[at]), effort) if at < len(REACHES) else None

    def _found(self, effort: int | None) -> Ids:
        """Only the shards that have something to find are walked."""
        if effort is not None and effort not in self._walked:
            options = {"k": self.k, "p": self.p, "effort": effort}
            walks = self.opened.visit(_ask.search, options, self.cases.queries, self.present > 0)
            self._walked[effort] = self._count(walks)
        return self.present if effort is None else self._walked[effort]

    def _count(self, visits: Visits) -> Ids:
        counts = np.zeros(visits.wanted.shape, np.int64)
        shards = np.flatnonzero(visits.wanted.any(axis=0))
        for shard, (at, (distances, ids)) in zip(shards, visits, strict=True):
            counts[at, shard] = np.sum((distances <= self.kth[at, None]) & (ids >= 0), axis=1)
        return counts

    def _within(self, reach: float) -> Mask:
        return self.cases.away(reach * self.home_kth)

    def _visits(self, reach: float) -> float:
        return float(self._within(reach).sum(axis=1).mean())

    def _cost(self, reach: float, effort: int) -> float:
        near, every = self._visits(NEAR * reach), self._visits(reach)
        return (
            near * effort + (every - near) * fringe_effort(effort, self.k) + every * WALK_OVERHEAD
        )


def _at_home(opened: OpenShards, cases: Batch, queries: Queries, p: float, k: int) -> Nearest:
    visits = opened.visit(_ask.search, {"k": k, "p": p, "recall": 1.0}, queries, cases.homes)
    return _merge.nearest(_merge.nothing(len(queries), k), visits)
