"""What a shard does with the queries that are sent to it."""

from collections.abc import Callable, Iterator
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

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: slice | Ids) -> Self:
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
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
    shard: Shard, call: Call, options: Options, queries: Queries, at: Ids | None = None
) -> Any:
    with share_of_cores(shard.on_worker, shard.threads) as threads:
        queries = queries if at is None else queries[at]
        return call(shard.index, queries, options | {"threads": threads})


def search(index: Index, queries: Queries, options: Options) -> Nearest:
    """Those that lose neighbours to hiding ask again, for more."""
    k = options["k"]
    if queries.radii is None and queries.ids is None:
        return search_quietly(index, queries.rows, **options)
    best, left, asked = _merge.nothing(len(queries), k), _hopeful(index, queries, options), k
    while len(left):
        short = []
        for at in _pieces(left, np.full(len(left), asked)):
            effort = options.get("effort") and options["effort"] + asked - k
            more = options | {"k": asked, "effort": effort}
            distances, ids = search_quietly(index, queries.rows[at], **more)
            hidden = queries.hides(at[:, None], distances, ids)
            short.append(at[(hidden.sum(axis=1) > asked - k) & (ids[:, -1] >= 0)])
            distances[hidden], ids[hidden] = np.inf, -1
            shown = np.argsort(hidden, axis=1, kind="stable")[:, :k]
            best[0][at], best[1][at] = (np.take_along_axis(x, shown, 1) for x in (distances, ids))
        left, asked = np.concatenate(short), 3 * asked
    return best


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
    """One shard's recall is not the call's, so it must not warn. No filter is safe in threads."""
    rows = check.optional_rows("queries", rows, index.dtype)
    return index._native.search(rows, k, p, recall, effort, eps, allow, exclude, threads)[0]


def _hopeful(index: Index, queries: Queries, options: Options) -> Ids:
    """The queries worth a search. Exact search far from home is slow, and a count is not."""
    if queries.radii is None or options.get("recall") != 1 or index.guarantee is not None:
        return np.arange(len(queries))
    shared = {name: options.get(name) for name in ("p", "allow", "threads")}
    return np.flatnonzero(index.count_within(queries.rows, queries.radii, **shared))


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


def _pieces(positions: Ids, sizes: Ids) -> Iterator[Ids]:
    yield from np.split(positions, np.flatnonzero(np.diff(sizes.cumsum() // MOST_LISTED)) + 1)
