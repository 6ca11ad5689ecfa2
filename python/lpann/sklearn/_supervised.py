"""The estimators that predict from their neighbours' targets."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d, validate_data

from lpann.sklearn._base import Array, KNeighbors, one_of

Weights = str | Callable[[Array], ArrayLike] | None


class Supervised(MultiOutputMixin, KNeighbors):
    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: Weights = "uniform",
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float | None = None,
    ) -> None:
        self.n_neighbors, self.weights = n_neighbors, weights
        super().__init__(algorithm, leaf_size, metric, p, metric_params, n_jobs, recall)

    def _validated(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        if self.weights is not None and not callable(self.weights):
            one_of("weights", self.weights, ("uniform", "distance"))
        rows, targets = validate_data(self, X, y, multi_output=True)
        return rows, targets.toarray() if hasattr(targets, "toarray") else targets

    def _voters(self, X: ArrayLike | None) -> tuple[Array, Array]:
        """Each query's neighbours, and the weights of their votes."""
        distances, rows = self._nearest(X)
        if callable(self.weights):
            weights = np.asarray(self.weights(distances), np.float64)
        elif self.weights == "distance":
            # Relative to the nearest, so that nothing overflows. Exact matches take the whole vote.
            weights = np.divide(
                distances[:, :1], distances, np.ones_like(distances), where=distances > 0
            )
        else:
            weights = np.ones_like(distances)
        totals = weights.sum(axis=1)
        if not totals.all():
            raise ValueError(f"weights gave every neighbour of row {np.abs(totals).argmin()} zero")
        return rows, weights


class KNeighborsClassifier(ClassifierMixin, Supervised):
    """Predicts by a vote of the nearest rows. See `lpann.sklearn` for the arguments."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Index the rows of `X`, whose classes are `y`, with a column for each output."""
        rows, targets = self._validated(X, y)
        self.outputs_2d_ = targets.ndim == 2 and targets.shape[1] > 1
        if not self.outputs_2d_:
            targets = column_or_1d(targets, warn=True)
        check_classification_targets(targets)
        self._outputs = [
            np.unique(y, return_inverse=True) for y in targets.reshape(len(rows), -1).T
        ]
        classes = [classes for classes, _ in self._outputs]
        self.classes_ = classes if self.outputs_2d_ else classes[0]
        self._fit(rows)
        return self

    def predict(self, X: ArrayLike | None) -> Array:
        """Each query's class. With None, each fitted row's, leaving that row out."""
        votes = self._votes(X)
        winners = [
            classes[v.argmax(axis=1)] for v, (classes, _) in zip(votes, self._outputs, strict=True)
        ]
        return np.column_stack(winners) if self.outputs_2d_ else np.asarray(winners[0])

    def predict_proba(self, X: ArrayLike | None) -> Array | list[Array]:
        """Each class's share of each query's vote; with several outputs, a list of such."""
        votes = self._votes(X)
        return votes if self.outputs_2d_ else votes[0]

    def _votes(self, X: ArrayLike | None) -> list[Array]:
        rows, weights = self._voters(X)
        votes = [np.zeros((len(rows), len(classes))) for classes, _ in self._outputs]
        for tally, (_, labels) in zip(votes, self._outputs, strict=True):
            np.add.at(tally, (np.arange(len(rows))[:, None], labels[rows]), weights)
        # Divided last, so that rounding cannot take a share above 1.
        return [tally / tally.sum(axis=1, keepdims=True) for tally in votes]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags


class KNeighborsRegressor(RegressorMixin, Supervised):
    """Predicts the mean target of the nearest rows. See `lpann.sklearn` for the arguments."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Index the rows of `X`, whose targets are `y`, with a column for each output."""
        rows, targets = self._validated(X, y)
        self._targets = targets.astype(np.float64)
        self._fit(rows)
        return self

    def predict(self, X: ArrayLike | None) -> Array:
        """Each query's target. With None, each fitted row's, leaving that row out."""
        rows, weights = self._voters(X)
        sums = np.einsum("qk,qk...->q...", weights, self._targets[rows])
        return np.asarray((sums.T / weights.sum(axis=1)).T)
