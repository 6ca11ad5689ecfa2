"""The open shards, and the visits that queries pay them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lpann._ahead import ahead
from lpann._arguments import Rows
from lpann._results import Distances, Ids
from lpann.distributed import _ask, _merge
from lpann.distributed._ask import Call, Options, Queries
from lpann.distributed._cluster import Pending, Runner, hold, spread
from lpann.distributed._manifest import Route
from lpann.distributed._merge import Nearest
from lpann.distributed._regions import Mask, Regions
from lpann.distributed._shard import Shard, open_shard

BATCHES_AHEAD = 2
# Beyond this share of a route's reach lies the fringe, whose few neighbours merit a shorter walk.
NEAR = 0.65


@dataclass(frozen=True)
class Batch:
    """Queries, and where they stand. The matrices have a column for each shard."""

    queries: Queries
    homes: Mask
    # A shard has no row nearer than this.
    bounds: Distances

    def away(self, radii: Distances) -> Mask:
        """The shards, other than home, that may have a row within each query's radius."""
        return (self.bounds <= radii[:, None]) & ~self.homes


@dataclass(frozen=True)
class Visits:
    """Answers on their way. Iterating gives each with the positions of its queries."""

    runner: Runner
    wanted: Mask
    positions: list[Ids]
    pending: list[Pending]

    def __iter__(self) -> Iterator[tuple[Ids, Any]]:
        return zip(self.positions, self.runner.gather(self.pending), strict=True)


@dataclass(frozen=True)
class OpenShards:
    runner: Runner
    # What to open, and what is open.
    shards: list[Shard]
    held: list[Pending]
    regions: Regions | None

    @classmethod
    def open(cls, runner: Runner, shards: list[Shard], regions: Regions | None) -> Self:
        held = list(spread(runner, open_shard, zip(shards)))
        return cls(runner, shards, held, regions)

    def ask_each(self, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.runner.gather([self.runner.submit(task, one, *arguments) for one in self.held])

    def locate(self, queries: Queries, p: float, home: int | Ids | None = None) -> Batch:
        """Stored rows are told their `home`. Without regions, other queries are at home in all."""
        shape = len(queries), len(self.shards)
        if self.regions is None:
            nearest, bounds = None, np.broadcast_to(0.0, shape)
        else:
            nearest, bounds = self.regions.locate(queries.rows, p, self.shards[0].threads)
        home = nearest if home is None else home
        homes = True if home is None else np.reshape(home, (-1, 1)) == np.arange(shape[1])
        return Batch(queries, np.broadcast_to(homes, shape), bounds)

    def visit(
        self,
        call: Call,
        options: Options,
        queries: Queries,
        wanted: Mask,
        efforts: Ids | None = None,
    ) -> Visits:
        """Sends each shard the queries that want it."""
        runner = self.runner
        settings = options if options.get("allow") is None else runner.submit(hold, options)
        # What most shards need is sent once. Otherwise no worker should fetch more than its part.
        common = runner.submit(hold, queries) if 2 * wanted.sum() > wanted.size else None
        visits = Visits(runner, wanted, [], [])
        # No queries still go to one shard, so that it checks the options.
        for shard in np.flatnonzero(wanted.any(axis=0)).tolist() if len(queries) else [0]:
            at = np.flatnonzero(wanted[:, shard])
            sent = (queries[at], slice(None)) if common is None else (common, at)
            own = None if efforts is None else efforts[at, shard]
            visits.positions.append(at)
            visits.pending.append(
                runner.submit(_ask.ask_shard, self.held[shard], call, settings, *sent, own)
            )
        return visits

    def look_further(
        self, batch: Batch, kth: Distances, options: Options, route: Route | None
    ) -> Visits:
        """The visits that may better the k-th distances found at home.

        Without a route, only a true bound spares a shard, and each is asked as the home was.
        """
        queries = replace(batch.queries, radii=kth)
        if route is None:
            return self.visit(_ask.search, options, queries, batch.away(kth))
        wanted = batch.away(route.reach * kth)
        if route.effort is None:
            return self.visit(_ask.search, options | {"recall": 1.0}, queries, wanted)
        is_near = batch.away(NEAR * route.reach * kth)
        efforts = np.where(is_near, route.effort, fringe_effort(route.effort, options["k"]))
        return self.visit(_ask.search, options, queries, wanted, efforts)

    def search(
        self, rows: Rows, size: int, options: Options, route: Route | None, limit: float = np.inf
    ) -> tuple[Distances, Ids, int]:
        """The nearest rows within `limit`, and how many visits they took, in batches of `size`."""
        distances, ids = _merge.nothing(len(rows), options["k"])

        def start(at: slice) -> tuple[Nearest, Batch, Visits]:
            batch = self.locate(Queries(rows[at]), options["p"])
            at_home = self.visit(_ask.search, options, batch.queries, batch.homes)
            return (distances[at], ids[at]), batch, at_home

        def go_on(best: Nearest, batch: Batch, at_home: Visits) -> tuple[Nearest, Batch, Visits]:
            kth = np.minimum(_merge.nearest(best, at_home)[0][:, -1], limit)
            return best, batch, self.look_further(batch, kth, options, route)

        visits, started = 0, ahead(map(start, _batches(len(rows), size)), BATCHES_AHEAD)
        for best, batch, away in ahead(itertools.starmap(go_on, started), 1):
            _merge.nearest(best, away)
            visits += int(np.count_nonzero(batch.homes | away.wanted))
        return distances, ids, visits

    def around(
        self, rows: Rows, size: int, radii: Distances, p: float, call: Call, options: Options
    ) -> Iterator[tuple[Ids, Any]]:
        """The answers of the shards that the radii reach, with the positions of their queries."""

        def start(at: slice) -> tuple[int, Visits]:
            batch = self.locate(Queries(rows[at], radii[at]), p)
            wanted = batch.homes | batch.away(radii[at])
            return at.start, self.visit(call, options, batch.queries, wanted)

        for first, visits in ahead(map(start, _batches(len(rows), size)), BATCHES_AHEAD):
            yield from ((first + at, answer) for at, answer in visits)


def fringe_effort(effort: int, k: int) -> int:
    return max(k, effort // 3)


def _batches(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]
