"""Mixins that put an index under scikit-learn's estimators.

Their other methods all search through `kneighbors` and `radius_neighbors`, so they are inherited.
"""

import inspect
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import Any, Self, TypeVar

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, is_regressor
from sklearn.neighbors import BallTree, KDTree, NearestNeighbors
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from lpann import _arguments as check
from lpann._native import MAX_DIM
from lpann.sklearn._metrics import Array, Minkowski, searchable

Estimator = TypeVar("Estimator", bound=type["Indexed"])


def with_recall(cls: Estimator) -> Estimator:
    """Gives a class the signature of its last base, and `recall`. `get_params` reads that."""

    def __init__(self: Indexed, *args: Any, **kwargs: Any) -> None:
        Indexed.__init__(self, *args, **kwargs)

    theirs = inspect.signature(vars(cls.__bases__[-1])["__init__"])
    recall = inspect.signature(Indexed.__init__).parameters["recall"]
    vars(__init__)["__signature__"] = theirs.replace(
        parameters=[*theirs.parameters.values(), recall]
    )
    cls.__init__ = __init__  # type: ignore[method-assign]
    return cls


def is_sparse(X: Any) -> bool:
    """Whether scikit-learn takes it as sparse, as it does a DataFrame of sparse columns."""
    return issparse(X) or hasattr(X, "sparse")


class Indexed(BaseEstimator):
    # scikit-learn refuses to be asked for a tree at p < 1. The classes of lpann 0.1 never did.
    _refuses_trees_below_one = False
    # Whether float32 rows are searched in float32, which takes half the memory.
    _keeps_float32 = True

    def __init__(self, *args: Any, recall: float | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.recall = recall

    @property
    def engine_(self) -> str:
        """What searches the fitted rows: "lpann" or "scikit-learn"."""
        check_is_fitted(self)
        return "lpann" if hasattr(self, "index_") else "scikit-learn"

    def _fit(self, X: Any, y: Any = None) -> Self:
        if self.recall is not None and not 0 < check.real("recall", self.recall) <= 1:
            raise ValueError(f"recall must be above 0 and at most 1, got {self.recall}")
        if metric := self._metric_for(X):
            rows, targets = self._validated(X, y)
            if rows.shape[1] < MAX_DIM:
                return self._fit_index(metric, rows, targets)
        super()._fit(X, y)
        for stale in ("index_", "_metric"):
            self.__dict__.pop(stale, None)
        return self

    def _metric_for(self, X: Any) -> Minkowski | None:
        metric = searchable(self.metric, self.p, self.metric_params or {})
        if metric is None or is_sparse(X) or isinstance(X, BallTree | KDTree | BaseEstimator):
            return None
        is_refused = self._refuses_trees_below_one and "tree" in self.algorithm and metric.p < 1
        return None if is_refused else metric

    def _validated(self, X: ArrayLike, y: Any) -> tuple[Array, Array | None]:
        if not get_tags(self).target_tags.required:
            return validate_data(self, X), None
        rows, y = validate_data(self, X, y, multi_output=True)
        y = y.toarray() if issparse(y) else y
        return rows, y.astype(np.float64) if is_regressor(self) else y

    def _fit_index(self, metric: Minkowski, rows: Array, targets: Array | None) -> Self:
        is_exact = self.recall in (None, 1) or not isinstance(self, KNeighbors)
        index = metric.build(
            rows,
            method="exact" if is_exact else "auto",
            # As in scikit-learn, so that fractions in queries survive an index of integers.
            dtype=np.float32 if rows.dtype == np.float32 and self._keeps_float32 else np.float64,
            threads=self._threads(),
        )
        # Given a fitted model in place of rows, scikit-learn builds nothing, and does all the rest.
        fitted = NearestNeighbors()
        fitted._fit_X, fitted.n_samples_fit_ = rows, len(rows)
        fitted._tree, fitted._fit_method = None, self.algorithm.replace("auto", "brute")
        super()._fit(fitted, targets)
        self.index_, self._metric = index, metric
        return self

    def _check_algorithm_metric(self) -> None:
        # These are aliases that only scikit-learn's trees know.
        if self.metric not in ("p", "infinity"):
            super()._check_algorithm_metric()

    def _threads(self) -> int | None:
        return None if self.n_jobs is None else int(effective_n_jobs(self.n_jobs))

    def _answers(self, X: ArrayLike | None) -> bool:
        """Whether the index takes these queries. Sparse ones go to scikit-learn's brute force."""
        return hasattr(self, "index_") and not is_sparse(X)

    def _queries(self, X: ArrayLike | None) -> Array | None:
        return None if X is None else np.asarray(validate_data(self, X, reset=False))

    @cached_property
    def _fit_X(self) -> Array:
        """scikit-learn's name for the fitted rows. A pickle holds them once, in the index."""
        return self._metric.rows(self.index_)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "index_" in state:
            state.pop("_fit_X", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # scikit-learn's classes have both of these, where those of lpann 0.1 had only their own.
        state = {"n_neighbors": None, "radius": None} | state
        is_old = "index_" in state and "_metric" not in state
        super().__setstate__(upgraded(state) if is_old else state)


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a model that lpann 0.1 fitted, under scikit-learn's names."""
    state |= {"_metric": Minkowski(), "_tree": None, "_fit_method": "brute"}
    if "_targets" in state:
        state["_y"] = state.pop("_targets")
    if "_outputs" in state:
        labels = [labels for _, labels in state.pop("_outputs")]
        state["_y"] = np.column_stack(labels) if state["outputs_2d_"] else labels[0]
    return state


class KNeighbors(Indexed):
    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """The distances and row numbers of each query's nearest rows, or the numbers alone.

        With no `X` the queries are the fitted rows, and none is its own neighbour.
        """
        k: Any = self.n_neighbors if n_neighbors is None else n_neighbors
        # scikit-learn also words the error for a wrong k.
        if not (self._answers(X) and self._has(k, spare=X is None)):
            return super().kneighbors(X, n_neighbors, return_distance)
        distances, rows = self._metric.nearest(
            self.index_,
            self._queries(X),
            k=int(k),
            recall=self.recall or 1,
            threads=self._threads(),
        )
        return (distances, rows) if return_distance else rows

    def _has(self, k: object, spare: int) -> bool:
        return isinstance(k, Integral) and 0 < int(k) <= self.n_samples_fit_ - spare


class RadiusNeighbors(Indexed):
    def radius_neighbors(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """For each query, an array of distances and one of row numbers, or the numbers alone.

        `radius` may hold one for each query. With no `X` the queries are the fitted rows, and none
        is its own neighbour. lpann always sorts the results.
        """
        if not self._answers(X):
            return super().radius_neighbors(X, radius, return_distance, sort_results)
        radii = np.squeeze(check.radii(self.radius if radius is None else radius))
        hits = self._metric.within(self.index_, self._queries(X), radii, threads=self._threads())
        rows = ragged(hits.ids, hits.offsets)
        return (ragged(hits.distances, hits.offsets), rows) if return_distance else rows


def ragged(values: Array, offsets: Array) -> Array:
    parts = (values[start:stop] for start, stop in pairwise(offsets.tolist()))
    return np.fromiter(parts, object, len(offsets) - 1)
