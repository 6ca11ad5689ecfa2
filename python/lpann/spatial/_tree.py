"""The KDTree class."""

import os
import sys
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_matrix
from scipy.spatial import KDTree as SciPyTree
from scipy.spatial import cKDTree as AnyTree

from lpann import _arguments as check
from lpann._index import Index
from lpann._native import MAX_DIM
from lpann._results import Distances, Hits, Ids
from lpann.spatial._nodes import Node, root

# SciPy calls no `pow` at these exponents. It is then the quicker on few rows, and in up to this
# many columns at the calls that gain most from walking two trees at once.
FEW_COLUMNS = {1: 3, 2: 3, np.inf: 2}
FEW_ROWS = 128
# To count this many pairs at several radii, their distances are listed once.
FEW_PAIRS = 1 << 22
ENTRY = np.dtype([("i", np.intp), ("j", np.intp), ("v", np.float64)], align=True)


class KDTree(SciPyTree):
    """`scipy.spatial.KDTree`, with the same arguments, attributes and results.

    Each call goes to an exact `lpann.Index` or to SciPy's own tree, and either is built when it is
    first needed. SciPy has periodic boxes, weighted counts, the attributes that describe its nodes,
    and the calls at which it is quicker. p may be as low as 0.1, and without `workers` a call uses
    lpann's default of threads.
    """

    def __init__(
        self,
        data: ArrayLike,
        leafsize: int = 10,
        compact_nodes: bool = True,
        copy_data: bool = False,
        balanced_tree: bool = True,
        boxsize: ArrayLike | None = None,
    ) -> None:
        if leafsize < 1:
            raise ValueError("leafsize must be at least 1")
        self._layout = (int(leafsize), compact_nodes, False, balanced_tree)
        # One leaf takes no building, yet is a true tree to any of SciPy's code that is handed it.
        super().__init__(data, sys.maxsize, copy_data=copy_data, boxsize=boxsize)

    @cached_property
    def _index(self) -> Index:
        return Index(self.data, 2, method="exact", progress=False)

    @cached_property
    def _scipy(self) -> Any:
        return SciPyTree(self.data, *self._layout, self.boxsize)

    def __getstate__(self) -> tuple[Any, ...]:
        kept = {name: value for name, value in vars(self).items() if name not in ("_scipy", "tree")}
        return self.data, self.boxsize, kept

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        data, boxsize, kept = state
        KDTree.__init__(self, data, boxsize=boxsize)
        self.__dict__.update(kept)

    @property
    def leafsize(self) -> int:
        """The most rows in a leaf of SciPy's tree."""
        return self._layout[0]

    @property
    def size(self) -> int:
        """The number of nodes in SciPy's tree."""
        return int(self._scipy.size)

    @property
    def indices(self) -> Any:
        """The rows' numbers, in the order of the leaves of SciPy's tree."""
        return self._scipy.indices

    @cached_property
    def tree(self) -> Node:
        """The root of SciPy's tree."""
        return root(self._scipy)

    def query(
        self,
        x: ArrayLike,
        k: int | ArrayLike = 1,
        eps: float = 0.0,
        p: float = 2.0,
        distance_upper_bound: float = np.inf,
        workers: int | None = None,
    ) -> Any:
        """The distances and numbers of each point's k nearest rows, or those of the ranks in k.

        Rows at `distance_upper_bound` or beyond are missing, and a missing row is `inf` and `n`.
        """
        if k is None or not self._gains(p):
            return self._scipy.query(x, k, eps, p, distance_upper_bound, workers)
        points, shape = self._points(x)
        ranks = np.asarray(k, np.intp)
        if not ranks.size or ranks.min() < 1:
            raise ValueError(f"k must be at least 1, or a list of such ranks, got {k}")
        distances, ids = self._index.search(
            points, ranks.max(), float(p), eps=float(eps), threads=_threads(workers)
        )
        if ranks.ndim:
            distances, ids = distances[:, ranks - 1], ids[:, ranks - 1]
        is_missing = distances >= distance_upper_bound
        distances[is_missing], ids[is_missing] = np.inf, self.n
        if ranks.ndim or ranks > 1:
            shape += ids.shape[1:]
        if not shape:
            return distances.item(), ids[0, 0]
        return distances.reshape(shape), ids.reshape(shape)

    def query_ball_point(
        self,
        x: ArrayLike,
        r: ArrayLike,
        p: float = 2.0,
        eps: float = 0.0,
        workers: int | None = None,
        return_sorted: bool | None = None,
        return_length: bool = False,
    ) -> Any:
        """For each point, a list of the rows at most r from it, or its length. r may broadcast."""
        if not self._gains(p, r):
            return self._scipy.query_ball_point(x, r, p, eps, workers, return_sorted, return_length)
        points, shape = self._points(x)
        radii = np.broadcast_to(r, shape).ravel() if shape else _radius(r)
        if return_length:
            counts = self._index.count_within(points, radii, float(p), threads=_threads(workers))
            return counts.reshape(shape)[()]
        hits = cast(Hits, self._index.within(points, radii, float(p), threads=_threads(workers)))
        if not shape:
            return np.sort(hits.ids).tolist()
        lists = _lists(_askers(hits), hits.ids, len(points))
        return np.fromiter(lists, object, len(points)).reshape(shape)

    def query_ball_tree(self, other: Any, r: float, p: float = 2.0, eps: float = 0.0) -> Any:
        """For each row, a list of the rows of `other` at most r from it."""
        if not self._gains(p, r, other, dual=True):
            return self._scipy.query_ball_tree(_in_scipy(other), r, p, eps)
        mine, theirs, _ = self._pairs(other, r, p)
        return _lists(mine, theirs, self.n)

    def query_pairs(
        self, r: float, p: float = 2.0, eps: float = 0.0, output_type: str = "set"
    ) -> Any:
        """The pairs (i, j) of rows at most r apart, with i < j, as a "set" or an "ndarray"."""
        if output_type not in ("set", "ndarray") or not self._gains(p, r, dual=True):
            return self._scipy.query_pairs(r, p, eps, output_type)
        hits = cast(Hits, self._index.within(None, _radius(r), float(p)))
        askers = _askers(hits)
        is_ordered = askers < hits.ids
        i, j = askers[is_ordered], hits.ids[is_ordered]
        return set(_tuples(i, j)) if output_type == "set" else np.column_stack([i, j])

    def count_neighbors(
        self, other: Any, r: ArrayLike, p: float = 2.0, weights: Any = None, cumulative: bool = True
    ) -> Any:
        """How many pairs of a row and one of `other` are within each r, or between successive r."""
        radii = np.asarray(r, np.float64)
        is_usual = radii.ndim < 2 and (cumulative or (np.diff(radii.ravel()) >= 0).all())
        if weights is not None or not (is_usual and self._gains(p, r, other, dual=radii.size > 1)):
            return self._scipy.count_neighbors(_in_scipy(other), r, p, weights, cumulative)
        indexed, asking = self._roles(other)
        distinct, places = np.unique(radii.ravel(), return_inverse=True)
        counts = _pair_counts(indexed._index, asking.data, distinct, float(p))[places]
        counts = counts if cumulative else np.diff(counts, prepend=0)
        return counts if radii.ndim else int(counts[0])

    def sparse_distance_matrix(
        self, other: Any, max_distance: float, p: float = 2.0, output_type: str = "dok_matrix"
    ) -> Any:
        """The distances up to `max_distance` from each row to those of `other`.

        They come as a "dok_matrix", a "coo_matrix", a "dict", or an "ndarray" of i, j and v.
        """
        is_known = output_type in ("dok_matrix", "coo_matrix", "dict", "ndarray")
        if not (is_known and self._gains(p, max_distance, other, dual=True)):
            other = _in_scipy(other)
            return self._scipy.sparse_distance_matrix(other, max_distance, p, output_type)
        i, j, distances = self._pairs(other, max_distance, p)
        if output_type == "dict":
            return dict(zip(_tuples(i, j), distances.tolist(), strict=True))
        if output_type == "ndarray":
            return np.rec.fromarrays([i, j, distances], dtype=ENTRY).view(ENTRY, np.ndarray)
        matrix = coo_matrix((distances, (i, j)), shape=(self.n, other.n))
        return matrix.todok() if output_type == "dok_matrix" else matrix

    def _gains(self, p: float, r: Any = 0.0, other: Any = ..., dual: bool = False) -> bool:
        """Whether lpann can take a call, and is the quicker. SciPy answers or refuses the rest."""
        other = self if other is ... else other
        if not isinstance(other, AnyTree) or other.m != self.m or self.boxsize is not None:
            return False
        if float(p) in FEW_COLUMNS and (
            max(self.n, other.n) <= FEW_ROWS or (dual and self.m <= FEW_COLUMNS[float(p)])
        ):
            return False
        is_radius = r >= 0 if isinstance(r, float) else np.all(np.asarray(r) >= 0)
        return bool(is_radius and p >= check.LEAST_P and 0 < self.m <= MAX_DIM)

    def _points(self, x: ArrayLike) -> tuple[NDArray[Any], tuple[int, ...]]:
        """The points as rows, and the shape that they came in."""
        points = np.atleast_1d(check.numeric("x", np.asarray(x)))
        if points.shape[-1] != self.m:
            raise ValueError(f"x must hold vectors of length {self.m}, got shape {points.shape}")
        return points.reshape(-1, self.m), points.shape[:-1]

    def _roles(self, other: Any) -> tuple["KDTree", Any]:
        """Which tree is searched, and which gives the queries: the fewer, the quicker."""
        return (other, self) if isinstance(other, KDTree) and other.n > self.n else (self, other)

    def _pairs(self, other: Any, r: float, p: float) -> tuple[Ids, Ids, Distances]:
        """Each row here and row of `other` that are at most r apart, and their distance."""
        indexed, asking = self._roles(other)
        hits = cast(Hits, indexed._index.within(asking.data, _radius(r), float(p)))
        if asking is self:
            return _askers(hits), hits.ids, hits.distances
        return hits.ids, _askers(hits), hits.distances


def _in_scipy(tree: Any) -> Any:
    return tree._scipy if isinstance(tree, KDTree) else tree


def _threads(workers: int | None) -> int | None:
    return os.cpu_count() if workers == -1 else check.optional_whole("workers", workers)


def _radius(r: ArrayLike) -> float:
    return float(np.asarray(r).item())


def _askers(hits: Hits) -> Ids:
    return np.repeat(np.arange(len(hits)), np.diff(hits.offsets))


def _tuples(i: Ids, j: Ids) -> "zip[tuple[int, int]]":
    return zip(i.tolist(), j.tolist(), strict=True)


def _lists(owners: Ids, members: Ids, count: int) -> list[list[int]]:
    """For each of `count` owners, its members in order. Both are below 2**31."""
    ordered = (np.sort(owners << 32 | members) & 0xFFFFFFFF).data
    ends = np.bincount(owners, minlength=count).cumsum().tolist()
    return [ordered[start:stop].tolist() for start, stop in pairwise([0, *ends])]


def _pair_counts(index: Index, points: Distances, radii: Distances, p: float) -> Ids:
    """The number of pairs within each of the ascending radii."""
    counts = np.zeros(len(radii), np.int64)
    for place in reversed(range(len(radii))):
        counts[place] = index.count_within(points, radii[place], p).sum()
        if place > 1 and counts[place] <= FEW_PAIRS:
            distances = cast(Hits, index.within(points, radii[place - 1], p)).distances
            counts[:place] = np.searchsorted(np.sort(distances), radii[:place], "right")
            break
    return counts
