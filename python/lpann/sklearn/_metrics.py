"""The metrics of scikit-learn that an index can search, and how it does."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lpann import _arguments as check
from lpann._index import Index
from lpann._results import Hits

Array = NDArray[Any]

EXPONENTS = {
    **dict.fromkeys(["manhattan", "cityblock", "l1"], 1),
    **dict.fromkeys(["euclidean", "l2"], 2),
    **dict.fromkeys(["chebyshev", "infinity"], math.inf),
}


class Minkowski:
    """The index's own metric. Queries of None stand for the fitted rows, each without itself."""

    def __init__(self, p: float = 2, weights: ArrayLike | None = None) -> None:
        self.p, self.weights = p, weights

    def build(self, rows: Array, **options: Any) -> Index:
        return Index(rows, self.p, weights=self.weights, progress=False, **options)

    def rows(self, index: Index) -> Array:
        return index.get(index.ids)

    def nearest(self, index: Index, queries: Array | None, **options: Any) -> tuple[Array, Array]:
        return index.search(queries, **options)

    def within(self, index: Index, queries: Array | None, radius: Array, **options: Any) -> Hits:
        return cast(Hits, index.within(queries, radius, **options))


class SquaredEuclidean(Minkowski):
    """Ranks rows as the Euclidean distance does."""

    def nearest(self, index: Index, queries: Array | None, **options: Any) -> tuple[Array, Array]:
        lengths, ids = super().nearest(index, queries, **options)
        return squared(lengths), ids

    def within(self, index: Index, queries: Array | None, radius: Array, **options: Any) -> Hits:
        found = super().within(index, queries, generous_root(radius), **options)
        return trimmed(found, squared(found.distances), radius)


class Cosine(Minkowski):
    """Half the squared distance between rows of unit length.

    A row of zeros is at 1 from every row. As in scikit-learn, it is at 0 from itself only if the
    queries are the very array that was fitted.
    """

    def build(self, rows: Array, **options: Any) -> Index:
        self._fitted = rows
        return super().build(on_sphere(rows), **options)

    def rows(self, index: Index) -> Array:
        return self._fitted

    def nearest(self, index: Index, queries: Array | None, **options: Any) -> tuple[Array, Array]:
        points, is_zero = self._placed(queries)
        chords, ids = super().nearest(index, points, **options)
        distances, zeros = cosine(chords, index), np.flatnonzero(is_zero)
        distances[zeros] = 1
        if queries is self._fitted:
            distances[zeros, 0] = 0
            ids[zeros] = (zeros[:, None] + np.arange(ids.shape[1])) % len(index)
        return distances, ids

    def within(self, index: Index, queries: Array | None, radius: Array, **options: Any) -> Hits:
        points, is_zero = self._placed(queries)
        found = super().within(index, points, generous_root(2 * radius), **options)
        distances = cosine(found.distances, index)
        for query in np.flatnonzero(is_zero):
            entries = slice(*found.offsets[query : query + 2])
            is_other = (found.ids[entries] != query) | (queries is not self._fitted)
            order = np.argsort(is_other, kind="stable")
            distances[entries], found.ids[entries] = is_other[order], found.ids[entries][order]
        return trimmed(found, distances, radius)

    def _placed(self, queries: Array | None) -> tuple[Array | None, Array]:
        """The queries as the index takes them, and which of them are zero."""
        if queries is None:
            return None, ~np.any(self._fitted, axis=1)
        return on_sphere(queries), ~np.any(queries, axis=1)


def searchable(name: Any, p: float | None, params: dict[str, Any]) -> Minkowski | None:
    """The metric that an estimator's arguments describe, if lpann has it."""
    if name in ("sqeuclidean", "cosine") and not params:
        return Cosine() if name == "cosine" else SquaredEuclidean()
    if name not in ("minkowski", "p", *EXPONENTS):
        return None
    if unknown := params.keys() - {"p", "w"}:
        raise ValueError(f"metric_params may hold only p and w, got {min(unknown)!r}")
    p = EXPONENTS.get(name, params.get("p", p))
    return Minkowski(p, params.get("w")) if p is not None and p >= check.LEAST_P else None


def on_sphere(rows: Array) -> Array:
    """Rows of unit length. Those of zeros get an axis of their own, at right angles to the rest."""
    points = np.hstack([rows, ~rows.any(axis=1, keepdims=True)], dtype=np.float64)
    points /= np.abs(points).max(axis=1, keepdims=True)  # so that no square overflows
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points


def cosine(chords: Array, index: Index) -> Array:
    """Rows at right angles are at exactly 1, which is also the default radius."""
    distances = np.minimum(chords**2 / 2, 2)
    return np.where(np.abs(distances - 1) < 16 * np.finfo(index.dtype).eps, 1, distances)


def squared(lengths: Array) -> Array:
    """Without the last bits, which are the root's rounding: the square of sqrt(2) is 2."""
    fractions, exponents = np.frexp(lengths**2)
    return np.asarray(np.ldexp(np.rint(fractions * 2**48), exponents - 48))


def generous_root(radius: Array) -> Array:
    """Past all rounding, so that `trimmed` draws the boundary, on the distances that users see."""
    return np.asarray(np.sqrt(np.maximum(radius, 0)) * (1 + 1e-5))


def trimmed(hits: Hits, distances: Array, radius: Array) -> Hits:
    limits = np.repeat(np.broadcast_to(radius, len(hits)), np.diff(hits.offsets))
    kept = np.flatnonzero(distances <= limits)
    return Hits(distances[kept], hits.ids[kept], np.searchsorted(kept, hits.offsets))
