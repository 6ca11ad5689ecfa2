"""Merging the shards' answers, in the order of one index: by distance, and then by id."""

from collections.abc import Sequence

import numpy as np

from lpann._results import Distances, Hits, Ids


def nearest(answers: Sequence[tuple[Distances, Ids]]) -> tuple[Distances, Ids]:
    k = answers[0][1].shape[1]
    distances, ids = (np.hstack(parts) for parts in zip(*answers, strict=True))
    order = np.argsort(distances, axis=1)[:, : k + 1]
    # Sorting by two keys is several times slower, so only queries with a tie get it.
    ranked = np.take_along_axis(distances, order, 1)
    tied = (ranked[:, 1:] == ranked[:, :-1]).any(axis=1)
    # As an unsigned number, a missing neighbour's -1 comes last.
    order[tied] = np.lexsort((ids[tied].view(np.uint64), distances[tied]))[:, : k + 1]
    return ranked[:, :k], np.take_along_axis(ids, order[:, :k], 1)


def within(answers: Sequence[Hits]) -> Hits:
    numbers = np.arange(len(answers[0]))
    queries = np.concatenate([np.repeat(numbers, np.diff(hits.offsets)) for hits in answers])
    distances = np.concatenate([hits.distances for hits in answers])
    ids = np.concatenate([hits.ids for hits in answers])
    order = np.lexsort((ids, distances, queries))
    return Hits(distances[order], ids[order], np.sum([hits.offsets for hits in answers], axis=0))


def end_to_end(batches: Sequence[Hits]) -> Hits:
    counts = np.concatenate([[0], *(np.diff(hits.offsets) for hits in batches)])
    distances = np.concatenate([hits.distances for hits in batches])
    return Hits(distances, np.concatenate([hits.ids for hits in batches]), np.cumsum(counts))
