"""What a shard does with the queries that are sent to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from lpann import _arguments as check
from lpann._arguments import Rows
from lpann._index import Index
from lpann._results import Distances, Hits, Ids
from lpann.distributed import _merge
from lpann.distributed._cluster import share_of_cores
from lpann.distributed._merge import Nearest
from lpann.distributed._regions import Mask
from lpann.distributed._shard import Shard

# The keyword arguments of a call on an Index.
Options = dict[str, Any]
# About the most neighbours that are listed at once, only for some to be dropped.
MOST_LISTED = 1 << 22


@dataclass(frozen=True)
class Queries:
    rows: Rows
    # For `search` these are a hint: whatever is farther may be left out.
    radii: Distances | None = None
    # A stored row must not find the ids within `exclude` of its own, nor the rows within `kinship`.
    ids: Ids | None = None
    exclude: int = 0
    kinship: Distances | None = None
    # The width of each one's walk, in place of the call's.
    efforts: Ids | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: slice | Ids) -> Self:
        arrays: dict[str, Any] = {
            name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **{name: array[at] for name, array in arrays.items()})

    def hides(self, askers: Ids, distances: Distances, ids: Ids) -> Mask:
        hidden = np.zeros(ids.shape, bool)
        if self.ids is not None:
            hidden |= np.abs(ids - self.ids[askers]) <= self.exclude
        if self.kinship is not None:
            hidden |= distances <= self.kinship[askers]
        return hidden & (ids >= 0)


Call = Callable[[Index, Queries, Options], Any]


def ask_shard(
    shard: Shard,
    call: Call,
    options: Options,
    queries: Queries,
    at: slice | Ids,
    efforts: Ids | None,
) -> Any:
    with share_of_cores(shard.on_worker, shard.threads) as threads:
        own = replace(queries[at], efforts=efforts)
        return call(shard.index, own, options | {"threads": threads})


def search(index: Index, queries: Queries, options: Options) -> Nearest:
    if queries.efforts is not None:
        groups = [
            (np.flatnonzero(queries.efforts == effort), {"effort": effort, "recall": None})
            for effort in set(queries.efforts.tolist())
        ]
    elif queries.radii is not None and options["recall"] == 1 and index.guarantee is None:
        # Exact search far from home is slow, and a count that shows it to be futile is not.
        shared = {name: options.get(name) for name in ("p", "allow", "threads")}
        groups = [(np.flatnonzero(index.count_within(queries.rows, queries.radii, **shared)), {})]
    else:
        return _unhidden(index, queries, options)
    distances, ids = _merge.nothing(len(queries), options["k"])
    for at, own in groups:
        distances[at], ids[at] = _unhidden(index, queries[at], options | own)
    return distances, ids


def _unhidden(index: Index, queries: Queries, options: Options, spare: int = 0) -> Nearest:
    """Queries that had more than `spare` of their neighbours hidden ask again, for more."""
    k, effort = options["k"], options.get("effort")
    wider: Options = {"k": k + spare, "effort": effort and effort + spare}
    distances, ids = search_quietly(index, queries.rows, **options | wider)
    if queries.ids is None:
        return distances, ids
    hidden = queries.hides(np.arange(len(ids))[:, None], distances, ids)
    short = np.flatnonzero((hidden.sum(axis=1) > spare) & (ids[:, -1] >= 0))
    distances[hidden], ids[hidden] = np.inf, -1
    shown = np.argsort(hidden, axis=1, kind="stable")[:, :k]
    distances, ids = np.take_along_axis(distances, shown, 1), np.take_along_axis(ids, shown, 1)
    spare = 3 * spare + k
    for at in _pieces(short, np.full(len(short), k + spare)):
        distances[at], ids[at] = _unhidden(index, queries[at], options, spare)
    return distances, ids


def search_quietly(
    index: Index,
    rows: Rows | None,
    k: int,
    p: float | None = None,
    recall: float | None = None,
    effort: int | None = None,
    eps: float = 0.0,
    allow: Ids | None = None,
    exclude: int | None = None,
    threads: int | None = None,
) -> Nearest:
    """Without a warning, which is for the whole call to give. A filter would affect all threads."""
    # Arrays that Dask has carried may be misaligned.
    rows, allow = (
        None if rows is None else check.rows("queries", rows, index.dtype),
        check.optional_ids("allow", allow),
    )
    return index._native.search(rows, k, p, recall, effort, eps, allow, exclude, threads)[0]


def within(index: Index, queries: Queries, options: Options) -> Hits:
    hits = cast(Hits, index.within(queries.rows, cast(Distances, queries.radii), **options))
    if not queries.exclude:
        return hits
    askers = np.repeat(np.arange(len(hits)), np.diff(hits.offsets))
    shown = np.flatnonzero(~queries.hides(askers, hits.distances, hits.ids))
    return Hits(hits.distances[shown], hits.ids[shown], shown.searchsorted(hits.offsets))


def count_within(index: Index, queries: Queries, options: Options) -> Ids:
    counts = index.count_within(queries.rows, cast(Distances, queries.radii), **options)
    if queries.exclude:
        found = np.flatnonzero(counts)
        for at in _pieces(found, counts[found]):
            counts[at] = np.diff(within(index, queries[at], options).offsets)
    return counts


def near(index: Index, queries: Queries, options: Options) -> Nearest:
    distances, ids = index.near(queries.rows, **options)
    return distances[:, None], ids[:, None]


# For each call that takes a radius, how a shard answers it and how their answers are merged.
RADIUS_CALLS: dict[str, tuple[Call, Callable[..., Any]]] = {
    "within": (within, _merge.within),
    "count_within": (count_within, _merge.counts),
}


def _pieces(positions: Ids, sizes: Ids) -> list[Ids]:
    """Runs of the positions, whose sizes come to about MOST_LISTED."""
    cuts = np.flatnonzero(np.diff(sizes.cumsum() // MOST_LISTED)) + 1
    return np.split(positions, cuts) if len(positions) else []
