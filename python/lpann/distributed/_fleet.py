"""The open shards, and the visits that queries pay them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lpann._results import Distances, Ids
from lpann.distributed import _ask, _merge
from lpann.distributed._ask import Call, Options, Queries
from lpann.distributed._cluster import Pending, Runner, ahead, hold
from lpann.distributed._manifest import Route
from lpann.distributed._merge import Nearest
from lpann.distributed._regions import Mask, Regions
from lpann.distributed._shard import Shard, open_shard

BATCHES_AHEAD = 2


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
class Fleet:
    runner: Runner
    # What to open, and what is open.
    shards: list[Shard]
    held: list[Pending]
    regions: Regions | None

    @classmethod
    def open(cls, runner: Runner, shards: list[Shard], regions: Regions | None) -> Self:
        places = zip(shards, itertools.cycle(runner.workers() or [None]))
        held = [runner.submit(open_shard, shard, near=worker) for shard, worker in places]
        return cls(runner, shards, held, regions)

    def ask_each(self, task: Any, *arguments: Any) -> list[Any]:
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

    def visit(self, call: Call, options: Options, queries: Queries, wanted: Mask) -> Visits:
        """Sends each shard the queries that want it."""
        runner = self.runner
        # No queries still go to one shard, so that it checks the options.
        visited = np.flatnonzero(wanted.any(axis=0)) if len(queries) else [0]
        positions = [np.flatnonzero(wanted[:, shard]) for shard in visited]
        # What most shards need is sent once. Otherwise no worker should fetch more than its part.
        settings = options if options.get("allow") is None else runner.submit(hold, options)
        is_common = 2 * np.count_nonzero(wanted) > wanted.size
        common = runner.submit(hold, queries) if is_common else None
        pending = [
            runner.submit(
                _ask.ask_shard,
                self.held[shard],
                call,
                settings,
                *((common, at) if is_common else (queries[at],)),
            )
            for shard, at in zip(visited, positions, strict=True)
        ]
        return Visits(runner, wanted, positions, pending)

    def look_further(
        self, batch: Batch, kth: Distances, options: Options, route: Route | None
    ) -> Visits:
        """The visits that may better the k-th distances found at home.

        Without a route, only a true bound spares a shard, and each is asked as the home was.
        """
        radii = kth
        if route is not None:
            options = options | manner(route.effort)
            radii = np.multiply(kth, route.reach, where=np.isfinite(kth), out=kth.copy())
        return self.visit(
            _ask.search, options, replace(batch.queries, radii=kth), batch.away(radii)
        )

    def search(
        self, batches: Iterable[Batch], options: Options, route: Route | None, limit: float = np.inf
    ) -> Iterator[tuple[Nearest, int]]:
        """Each batch's nearest rows within `limit`, and how many visits they took."""

        def start(batch: Batch) -> tuple[Batch, Visits]:
            return batch, self.visit(_ask.search, options, batch.queries, batch.homes)

        def go_on(batch: Batch, at_home: Visits) -> tuple[Nearest, Mask, Visits]:
            best = _merge.nearest(_merge.nothing(len(batch.queries), options["k"]), at_home)
            kth = np.minimum(best[0][:, -1], limit)
            return best, at_home.wanted, self.look_further(batch, kth, options, route)

        started = ahead(map(start, batches), BATCHES_AHEAD)
        for best, homes, away in ahead(itertools.starmap(go_on, started), 1):
            yield _merge.nearest(best, away), int(np.count_nonzero(homes | away.wanted))

    def around(
        self, batches: Iterable[Batch], call: Call, options: Options
    ) -> Iterator[tuple[int, Visits]]:
        """Each batch's size, and the answers of the shards that its radii reach."""

        def start(batch: Batch) -> tuple[int, Visits]:
            assert batch.queries.radii is not None
            wanted = batch.homes | batch.away(batch.queries.radii)
            return len(wanted), self.visit(call, options, batch.queries, wanted)

        return ahead(map(start, batches), BATCHES_AHEAD)


def manner(effort: int | None) -> Options:
    """The options of a walk this wide, or of exact search."""
    return {"recall": None if effort else 1.0, "effort": effort}
