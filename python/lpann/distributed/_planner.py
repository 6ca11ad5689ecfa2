"""What an open index has learnt about the routes that each recall needs."""

from dataclasses import dataclass, field, replace

import numpy as np

from lpann import _native
from lpann._arguments import Rows
from lpann.distributed import _trial
from lpann.distributed._ask import Queries
from lpann.distributed._audit import Auditor
from lpann.distributed._manifest import Route
from lpann.distributed._open_shards import OpenShards
from lpann.distributed._shard import describe_shard
from lpann.distributed._trial import LOSSLESS, Trial

DEFAULT_K, DEFAULT_RECALL = 10, 0.95
# A trial says too little about fewer rows, and takes too much memory for more neighbours.
LEAST_ROWS, MOST_K = 4096, 1000
# A shard that is home to fewer of the queries to tune on gets the nearest others too.
LEAST_TUNING = 100

# A call's p, k and recall, and for a join its exclusion.
CallKind = tuple[float, int, float, int | None]


@dataclass(frozen=True)
class Planner:
    rows: int
    has_graphs: bool
    tuning: Rows | None = None
    routes: dict[CallKind, Route] = field(default_factory=dict)
    auditor: Auditor = field(default_factory=Auditor)

    def route(
        self, opened: OpenShards, p: float, k: int, recall: float, exclude: int | None
    ) -> Route | None:
        """None if there is nothing to choose, and each shard should just meet the recall."""
        if len(opened.shards) == 1 or (opened.regions is None and exclude is None):
            return None
        kind = p, k, recall, exclude
        if kind not in self.routes:
            self.routes[kind] = self._calibrate(opened, *kind)
        return self.routes[kind]

    def _calibrate(
        self, opened: OpenShards, p: float, k: int, recall: float, exclude: int | None
    ) -> Route:
        if self.rows < LEAST_ROWS or k > MOST_K:
            return LOSSLESS
        if exclude is not None:
            cases = _trial.of_join(opened, p, k, exclude)
        elif self.tuning is not None:
            cases = opened.locate(Queries(self.tuning), p)
        else:
            cases = _trial.of_stored_rows(opened, p, k)
        if not len(cases.queries):
            return LOSSLESS
        return Trial(opened, cases, p, k).cheapest_route(recall, self.has_graphs)

    def tuned(self, opened: OpenShards, queries: Rows, p: float) -> tuple["Planner", OpenShards]:
        """The queries become part of what a shard is, so that it is tuned wherever it reopens."""
        queries = queries[:: max(1, -(-len(queries) // _native.sample_size(DEFAULT_K)))].copy()
        batch = opened.locate(Queries(queries), p)
        shards = []
        for shard, is_home, bounds in zip(
            opened.shards, batch.homes.T, batch.bounds.T, strict=True
        ):
            nearest = np.lexsort((bounds, ~is_home))[: max(is_home.sum(), LEAST_TUNING)]
            shards.append(replace(shard, verify=False, tuning=queries[np.sort(nearest)]))
        opened = OpenShards.open(opened.runner, shards, opened.regions)
        # Waited for, since the shards may refuse.
        opened.ask_each(describe_shard)
        return Planner(self.rows, self.has_graphs, queries), opened
