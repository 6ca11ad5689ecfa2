"""The estimators that only find neighbours."""

from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import validate_data

from lpann.sklearn._base import MODES, KNeighbors, Neighbors, RadiusNeighbors, one_of


class Unsupervised(Neighbors):
    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Index the rows of `X`."""
        self._fit(validate_data(self, X))
        return self


class NearestNeighbors(Unsupervised, KNeighbors, RadiusNeighbors):
    """Finds the nearest rows, or those within a radius. See `lpann.sklearn` for the arguments."""

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float | None = None,
    ) -> None:
        self.n_neighbors, self.radius = n_neighbors, radius
        super().__init__(algorithm, leaf_size, metric, p, metric_params, n_jobs, recall)


class Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Unsupervised):
    mode: str

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Index the rows of `X`."""
        one_of("mode", self.mode, MODES)
        self._n_features_out = super().fit(X).n_samples_fit_
        return self


class KNeighborsTransformer(Transformer, KNeighbors):
    """Turns rows into a sparse graph of their nearest. See `lpann.sklearn` for the arguments."""

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float | None = None,
    ) -> None:
        self.mode, self.n_neighbors = mode, n_neighbors
        super().__init__(algorithm, leaf_size, metric, p, metric_params, n_jobs, recall)

    def transform(self, X: ArrayLike) -> Any:
        """In mode "distance" a row has one entry more, since a fitted row also finds itself."""
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)


class RadiusNeighborsTransformer(Transformer, RadiusNeighbors):
    """Turns rows into a sparse graph of those nearby. See `lpann.sklearn` for the arguments."""

    def __init__(
        self,
        *,
        mode: str = "distance",
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float | None = None,
    ) -> None:
        self.mode, self.radius = mode, radius
        super().__init__(algorithm, leaf_size, metric, p, metric_params, n_jobs, recall)

    def transform(self, X: ArrayLike) -> Any:
        """The graph from each row of `X` to the fitted rows within the radius."""
        return self.radius_neighbors_graph(X, mode=self.mode)
