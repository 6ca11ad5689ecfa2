"""The estimators that predict from their neighbours' targets."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from sklearn import config_context, neighbors
from sklearn.neighbors._base import _get_weights

from lpann.sklearn._base import Indexed, KNeighbors, RadiusNeighbors, with_recall
from lpann.sklearn._metrics import Array


class Voting(Indexed):
    """Counts votes sparsely, where scikit-learn makes a table of all queries by all classes."""

    def _tallies(
        self, weights: Array, voters: Array, offsets: Array
    ) -> Iterator[tuple[Array, Any]]:
        """For each output, its classes and the votes that each query's voters give them."""
        outputs = self.classes_ if self.outputs_2d_ else [self.classes_]
        for classes, labels in zip(outputs, self._y.reshape(len(self._y), -1).T, strict=True):
            shape = (len(offsets) - 1, len(classes))
            tally = csr_array((weights, labels[voters], offsets), shape, np.float64, copy=True)
            tally.sum_duplicates()
            yield classes, tally

    def _stacked(self, outputs: list[Array]) -> Array:
        return np.column_stack(outputs) if self.outputs_2d_ else outputs[0]


def winners(tally: Any) -> Array:
    """The first column that holds each row's largest entry; anything for an empty row."""
    queries = np.repeat(np.arange(tally.shape[0]), np.diff(tally.indptr))
    ranked = tally.indices[np.lexsort((-tally.data, queries))]
    return np.asarray(np.append(ranked, 0)[tally.indptr[:-1]])


@with_recall
class KNeighborsClassifier(Voting, KNeighbors, neighbors.KNeighborsClassifier):
    """Predicts by a vote of the nearest rows. See `lpann.sklearn`."""

    def predict(self, X: ArrayLike | None) -> Array:
        """Each query's class. With None, each fitted row's, leaving that row out."""
        return self._stacked([classes[winners(tally)] for classes, tally in self._votes(X)])

    def predict_proba(self, X: ArrayLike | None) -> Array | list[Array]:
        """Each class's share of each query's vote; with several outputs, a list of such."""
        shares = [tally.toarray() for _, tally in self._votes(X)]
        for table in shares:
            table /= table.sum(axis=1, keepdims=True)
        return shares if self.outputs_2d_ else shares[0]

    def _votes(self, X: ArrayLike | None) -> Iterator[tuple[Array, Any]]:
        distances, voters = self.kneighbors(X)
        weights = _get_weights(distances, self.weights)
        weights = np.broadcast_to(1.0 if weights is None else weights, voters.shape)
        if not weights.any(axis=1).all():
            super().predict(X)  # raises scikit-learn's error
        offsets = np.arange(len(voters) + 1) * voters.shape[1]
        return self._tallies(weights.ravel(), voters.ravel(), offsets)


@with_recall
class RadiusNeighborsClassifier(Voting, RadiusNeighbors, neighbors.RadiusNeighborsClassifier):
    """Predicts by a vote of the rows within a radius. See `lpann.sklearn`."""

    _refuses_trees_below_one = True

    def predict(self, X: ArrayLike | None) -> Array:
        """Each query's class. With None, each fitted row's, leaving that row out."""
        distances, voters = self.radius_neighbors(X)
        offsets = np.cumsum([0, *map(len, voters)])
        weights = _get_weights(distances, self.weights)
        weights = np.ones(offsets[-1]) if weights is None else np.concatenate(weights)
        outputs: list[Array] = []
        for classes, tally in self._tallies(weights, np.concatenate(voters), offsets):
            predicted, is_outlier = classes[winners(tally)], tally.sum(axis=1) == 0
            if is_outlier.any():
                predicted[is_outlier] = self._outlier_label(len(outputs), classes, is_outlier)
            outputs.append(predicted)
        return self._stacked(outputs)

    def predict_proba(self, X: ArrayLike | None) -> Any:
        """Each class's share of each query's vote; with several outputs, a list of such."""
        # Otherwise scikit-learn takes a shortcut around `radius_neighbors`.
        with config_context(enable_cython_pairwise_dist=False if self._answers(X) else None):
            return super().predict_proba(X)

    def _outlier_label(self, output: int, classes: Array, is_outlier: Array) -> Any:
        if self.outlier_label_ is None:
            raise ValueError(
                f"No neighbors found for test samples {np.flatnonzero(is_outlier)!r}; "
                "give a larger radius, or an outlier_label"
            )
        if (label := self.outlier_label_[output]) not in classes:
            warnings.warn(f"Outlier label {label} is not in training classes.", stacklevel=3)
        return label


@with_recall
class KNeighborsRegressor(KNeighbors, neighbors.KNeighborsRegressor):
    """Predicts the mean target of the nearest rows. See `lpann.sklearn`."""


@with_recall
class RadiusNeighborsRegressor(RadiusNeighbors, neighbors.RadiusNeighborsRegressor):
    """Predicts the mean target of the rows within a radius. See `lpann.sklearn`."""

    _refuses_trees_below_one = True
