"""Merging the shards' answers, in the order of one index: by distance, and then by id."""

from collections.abc import Iterable

import numpy as np

from lpann._results import Distances, Hits, Ids

Nearest = tuple[Distances, Ids]


def nothing(queries: int, k: int) -> Nearest:
    return np.full((queries, k), np.inf), np.full((queries, k), -1, np.int64)


def nearest(best: Nearest, answers: Iterable[tuple[Ids, Nearest]]) -> Nearest:
    """Improves `best` in place. Each answer comes with the positions of its queries."""
    distances, ids = best
    turns, useful = np.zeros(len(ids), np.int64), []
    for at, (new_distances, new_ids) in answers:
        gains = (new_ids[:, 0] >= 0) & (new_distances[:, 0] <= distances[at, -1])
        at = at[gains]
        useful.append((at, turns[at], new_distances[gains], new_ids[gains]))
        turns[at] += 1
    if not useful:
        return best
    # Every query's first useful answer at once, then its second: far fewer steps than shards.
    askers, turns, new_distances, new_ids = map(np.concatenate, zip(*useful, strict=True))
    for turn in range(turns.max(initial=-1) + 1):
        now = np.flatnonzero(turns == turn)
        at, found = askers[now], (new_distances[now], new_ids[now])
        if (ids[at, 0] >= 0).any():
            found = _better_half(
                np.hstack([distances[at], found[0]]), np.hstack([ids[at], found[1]])
            )
        distances[at], ids[at] = found
    return best


def _better_half(distances: Distances, ids: Ids) -> Nearest:
    k = ids.shape[1] // 2
    order = np.argsort(distances, axis=1)[:, : k + 1]
    # Sorting by two keys is several times slower, so only queries with a tie get it.
    ranked = np.take_along_axis(distances, order, 1)
    tied = (ranked[:, 1:] == ranked[:, :-1]).any(axis=1)
    # As an unsigned number, a missing neighbour's -1 comes last.
    order[tied] = np.lexsort((ids[tied].view(np.uint64), distances[tied]))[:, : k + 1]
    return ranked[:, :k], np.take_along_axis(ids, order[:, :k], 1)


def within(queries: int, answers: Iterable[tuple[Ids, Hits]]) -> Hits:
    parts = [
        (np.repeat(at, np.diff(hits.offsets)), hits.distances, hits.ids) for at, hits in answers
    ]
    none = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)
    askers, distances, ids = map(np.concatenate, zip(none, *parts, strict=True))
    order = np.lexsort((ids, distances, askers))
    return Hits(distances[order], ids[order], askers[order].searchsorted(np.arange(queries + 1)))


def counts(queries: int, answers: Iterable[tuple[Ids, Ids]]) -> Ids:
    total = np.zeros(queries, np.int64)
    for at, found in answers:
        total[at] += found
    return total
