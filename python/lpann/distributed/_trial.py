"""Finding the cheapest route that meets a recall, on queries whose true neighbours are known.

A query loses neighbours at home, in the shards that it skips, and in its walks through the others.
The home shard is calibrated already, and the route may lose the rest of what the recall allows.
"""

import bisect
from dataclasses import replace

import numpy as np

from lpann._results import Ids
from lpann.distributed import _ask, _merge
from lpann.distributed._ask import Queries
from lpann.distributed._fleet import Batch, Fleet, Visits, manner
from lpann.distributed._manifest import Route
from lpann.distributed._regions import Floats
from lpann.distributed._shard import sample_rows

LOSSLESS = Route(1.0, None)
# As in an index's own calibration, which docs/search.md describes: the cases are judged as a whole
# and in twentieths, a part may fall short by the allowance, and a stored row's kin are hidden.
CASES, PARTS, ALLOWANCE, ERRORS = 2000, 20, 0.01, 2
BACKGROUND_RANK, KIN_HALVINGS = 100, 9
# The widths of walk to try, in units of k. A walk costs as if it were this much wider.
EFFORTS, WALK_OVERHEAD = (1, 1.5, 2.25, 3.5, 5, 8, 12, 20), 6
# Even if all neighbours seem to be at home, the route gets this share of the loss allowed.
LEAST_SHARE = 0.1
REACHES = np.round(np.geomspace(0.01, 1, 200), 6)


def of_join(fleet: Fleet, p: float, k: int, exclude: int) -> Batch:
    """Stored rows, as they ask in a join."""
    count = int(np.clip(CASES * (10 / k) ** 0.5, CASES / 5, 2 * CASES))
    ids, rows = zip(*fleet.ask_each(sample_rows, -(-count // len(fleet.shards))), strict=True)
    homes = np.repeat(np.arange(len(ids)), list(map(len, ids)))
    queries = Queries(np.concatenate(rows), ids=np.concatenate(ids), exclude=exclude)
    return fleet.locate(queries, p, homes)


def of_stored_rows(fleet: Fleet, p: float, k: int) -> Batch:
    """Stored rows that pass for new queries, without their near-copies and overlapping windows."""
    cases = of_join(fleet, p, k, exclude=0)
    options = {"k": BACKGROUND_RANK + 1, "p": p, "recall": 1.0}
    visits = fleet.visit(_ask.search, options, Queries(cases.queries.rows), cases.homes)
    distances, _ = _merge.nearest(_merge.nothing(len(cases.homes), options["k"]), visits)
    half, whole = distances[:, BACKGROUND_RANK // 2], distances[:, -1]
    with np.errstate(all="ignore"):
        kinship = np.nan_to_num(whole * (half / whole) ** KIN_HALVINGS)
    # A row that is lost among its copies says nothing about new queries.
    at = np.flatnonzero(kinship < whole)
    return Batch(replace(cases.queries, kinship=kinship)[at], cases.homes[at], cases.bounds[at])


class Trial:
    def __init__(self, fleet: Fleet, cases: Batch, p: float, k: int) -> None:
        self.fleet, self.cases, self.options = fleet, cases, {"k": k, "p": p}
        exactly = self.options | manner(None)
        at_home = fleet.visit(_ask.search, exactly, cases.queries, cases.homes)
        best = _merge.nearest(_merge.nothing(len(cases.queries), k), at_home)
        home_distances = best[0].copy()
        self.home_kth = home_distances[:, -1]
        away = fleet.look_further(cases, self.home_kth, exactly, None)
        distances, ids = _merge.nearest(best, away)

        self.kth, self.due = distances[:, -1], np.maximum(np.sum(ids >= 0, axis=1), 1)
        self.at_home = np.minimum(np.sum(home_distances <= self.kth[:, None], axis=1), self.due)
        self.present = self._right_answers(away)
        by_distance, by_home = np.argsort(self.kth), np.argsort(cases.homes.argmax(axis=1))
        parts = max(1, len(self.kth) * PARTS // CASES)
        self.parts = np.array_split(by_distance, parts) + np.array_split(by_home, parts)

    def cheapest_route(self, recall: float, has_graphs: bool) -> Route:
        exact_reach = self._least_reach(self.present, recall)
        if exact_reach is None:
            return LOSSLESS
        if not has_graphs:
            # Exact answers are worth up to twice the visits.
            pays = 2 * self._visits(exact_reach) < self._visits(1)
            return Route(exact_reach, None) if pays else LOSSLESS
        best, least_cost = Route(exact_reach, None), np.inf
        for effort in (int(self.options["k"] * factor + 0.5) for factor in EFFORTS):
            if (self._visits(exact_reach) - 1) * (effort + WALK_OVERHEAD) >= least_cost:
                break
            walking = self.options | manner(effort)
            walks = self.fleet.visit(_ask.search, walking, self.cases.queries, self.present > 0)
            if (reach := self._least_reach(self._right_answers(walks), recall)) is not None:
                cost = (self._visits(reach) - 1) * (effort + WALK_OVERHEAD)
                if cost < least_cost:
                    best, least_cost = Route(reach, effort), cost
        return best

    def _right_answers(self, visits: Visits) -> Ids:
        """For each case and shard, how many of the rows found are as near as the true k-th."""
        counts = np.zeros(visits.wanted.shape, np.int64)
        shards = np.flatnonzero(visits.wanted.any(axis=0))
        for shard, (at, (distances, ids)) in zip(shards, visits, strict=True):
            counts[at, shard] = np.sum((distances <= self.kth[at, None]) & (ids >= 0), axis=1)
        return counts

    def _visits(self, reach: float) -> float:
        return 1 + float(self.cases.away(reach * self.home_kth).sum(axis=1).mean())

    def _least_reach(self, found: Ids, recall: float) -> float | None:
        # A walk misses mostly its farthest answers, which are those that other shards' rows replace.
        spent_at_home = np.minimum((self.at_home / self.due) ** 2, 1 - LEAST_SHARE)
        allowed = (1 - recall) * (1 - spent_at_home)

        def is_enough(reach: float) -> bool:
            gained = np.sum(found, axis=1, where=self.cases.away(reach * self.home_kth))
            excess = np.maximum(1 - (self.at_home + gained) / self.due, 0) - allowed
            return excess.mean() + ERRORS * standard_error(excess, self.options["k"]) <= 0 and all(
                excess[part].mean() <= ALLOWANCE for part in self.parts
            )

        at = bisect.bisect_left(REACHES, True, key=is_enough)
        return float(REACHES[at]) if at < len(REACHES) else None


def standard_error(recalls: Floats, k: float) -> float:
    """It counts one miss that was not seen, or a flawless sample would vouch for anything."""
    return float(np.sqrt(np.sum((recalls - recalls.mean()) ** 2) + 1 / k) / len(recalls))
