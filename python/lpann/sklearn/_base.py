"""Fitting and querying, shared by all the estimators."""

import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from lpann import _arguments as check
from lpann._index import Index
from lpann._results import Hits

Array = NDArray[Any]

ALGORITHMS = ("auto", "ball_tree", "kd_tree", "brute")
MODES = ("connectivity", "distance")
# None stands for the estimator's own p.
EXPONENTS = {
    "minkowski": None,
    "p": None,
    "manhattan": 1,
    "cityblock": 1,
    "l1": 1,
    "euclidean": 2,
    "l2": 2,
    "chebyshev": math.inf,
    "infinity": math.inf,
}
METRIC_NAMES = {1: "manhattan", 2: "euclidean", math.inf: "chebyshev"}


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r}")
    return value


class Neighbors(BaseEstimator):
    def __init__(
        self,
        algorithm: str,
        leaf_size: int,
        metric: str,
        p: float,
        metric_params: dict[str, Any] | None,
        n_jobs: int | None,
        recall: float | None,
    ) -> None:
        self.algorithm, self.leaf_size, self.n_jobs = algorithm, leaf_size, n_jobs
        self.metric, self.p, self.metric_params, self.recall = metric, p, metric_params, recall

    def _fit(self, rows: Array) -> None:
        one_of("algorithm", self.algorithm, ALGORITHMS)
        check.whole("leaf_size", self.leaf_size)
        if (k := getattr(self, "n_neighbors", None)) is not None:
            check.whole("n_neighbors", k)
        radius = getattr(self, "radius", None)
        if radius is not None and not check.real("radius", radius) >= 0:
            raise ValueError(f"radius must be at least 0, got {radius}")
        if self.recall is not None and not 0 < check.real("recall", self.recall) <= 1:
            raise ValueError(f"recall must be above 0 and at most 1, got {self.recall}")
        p, weights = self._exponent_and_weights()
        is_exact = self.recall in (None, 1) or not isinstance(self, KNeighbors)
        self.index_ = Index(
            rows,
            p,
            method="exact" if is_exact else "auto",
            weights=weights,
            # As in scikit-learn, so that fractions in queries survive an index of integers.
            dtype=np.float32 if rows.dtype == np.float32 else np.float64,
            threads=self._threads(),
            progress=False,
        )
        self.n_samples_fit_ = len(rows)
        self.effective_metric_, self.effective_metric_params_ = self.metric, {}
        if EXPONENTS[self.metric] is None:
            if weights is None and p in METRIC_NAMES:
                self.effective_metric_ = METRIC_NAMES[p]
            else:
                self.effective_metric_params_ = {"p": p, "w": weights}

    def _exponent_and_weights(self) -> tuple[float, ArrayLike | None]:
        fixed = EXPONENTS[one_of("metric", self.metric, EXPONENTS)]
        params = self.metric_params or {}
        if unknown := params.keys() - {"p", "w"}:
            raise ValueError(f"metric_params may hold only p and w, got {min(unknown)!r}")
        if "p" in params and self.p is not None:
            warnings.warn(
                "p is ignored, because metric_params has one", SyntaxWarning, stacklevel=4
            )
        return fixed or params.get("p", self.p), params.get("w")

    def _threads(self) -> int | None:
        return None if self.n_jobs is None else int(effective_n_jobs(self.n_jobs))

    def _queries(self, X: ArrayLike | None) -> Array:
        check_is_fitted(self, "index_")
        if X is None:
            return self.index_.get(np.arange(self.n_samples_fit_))
        return np.asarray(validate_data(self, X, reset=False))

    def _graph(self, hits: Hits, mode: str) -> Any:
        """Zero distances stay as explicit entries, and each row stays in order of distance."""
        values = hits.distances if mode == "distance" else np.ones(len(hits.ids))
        as_array = get_config().get("sparse_interface") == "sparray"
        make = scipy.sparse.csr_array if as_array else scipy.sparse.csr_matrix
        return make((values, hits.ids, hits.offsets), shape=(len(hits), self.n_samples_fit_))


class KNeighbors(Neighbors):
    n_neighbors: int

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> tuple[Array, Array] | Array:
        """The distances and row numbers of each query's nearest rows, or the numbers alone.

        With no `X` the queries are the fitted rows, and none is its own neighbour.
        """
        distances, rows = self._nearest(X, n_neighbors)
        return (distances, rows) if return_distance else rows

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """`kneighbors` as a sparse matrix of ones, or of distances."""
        one_of("mode", mode, MODES)
        distances, rows = self._nearest(X, n_neighbors)
        offsets = np.arange(0, rows.size + 1, rows.shape[1])
        return self._graph(Hits(distances.ravel(), rows.ravel(), offsets), mode)

    def _nearest(self, X: ArrayLike | None, k: int | None = None) -> tuple[Array, Array]:
        queries = self._queries(X)
        k = check.whole("n_neighbors", self.n_neighbors if k is None else k)
        asked = k + (X is None)
        if asked > self.n_samples_fit_:
            raise ValueError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k}, n_samples_fit = {self.n_samples_fit_}"
            )
        recall = 1 if self.recall is None else self.recall
        distances, rows = self.index_.search(queries, asked, recall=recall, threads=self._threads())
        if X is not None:
            return distances, rows
        others = rows != np.arange(len(rows))[:, None]
        # A row's duplicates can crowd it out of its own answer.
        others[others.all(axis=1), -1] = False
        return distances[others].reshape(-1, k), rows[others].reshape(-1, k)


class RadiusNeighbors(Neighbors):
    radius: float

    def radius_neighbors(
        self,
        X: ArrayLike | None = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> tuple[Array, Array] | Array:
        """For each query, an array of distances and one of row numbers, or the numbers alone.

        They are always sorted. With no `X` the queries are the fitted rows, and none is its own
        neighbour.
        """
        hits = self._within(X, radius)
        distances, rows = np.empty(len(hits), object), np.empty(len(hits), object)
        for query, pair in enumerate(hits):
            distances[query], rows[query] = pair
        return (distances, rows) if return_distance else rows

    def radius_neighbors_graph(
        self,
        X: ArrayLike | None = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """`radius_neighbors` as a sparse matrix of ones, or of distances."""
        one_of("mode", mode, MODES)
        return self._graph(self._within(X, radius), mode)

    def _within(self, X: ArrayLike | None, radius: float | None) -> Hits:
        queries, radius = self._queries(X), self.radius if radius is None else radius
        hits = self.index_.within(queries, radius, threads=self._threads())
        assert isinstance(hits, Hits)
        if X is not None:
            return hits
        others = hits.ids != np.repeat(np.arange(len(hits)), np.diff(hits.offsets))
        return Hits(
            hits.distances[others], hits.ids[others], hits.offsets - np.arange(len(hits) + 1)
        )
