"""The estimators and functions that need no targets."""

from typing import Any

from sklearn import neighbors
from sklearn.base import BaseEstimator
from sklearn.neighbors import kneighbors_graph as their_kneighbors_graph
from sklearn.neighbors import radius_neighbors_graph as their_radius_neighbors_graph

from lpann.sklearn._base import KNeighbors, RadiusNeighbors, with_recall


@with_recall
class NearestNeighbors(KNeighbors, RadiusNeighbors, neighbors.NearestNeighbors):
    """Finds the nearest rows, or those within a radius. See `lpann.sklearn`."""


@with_recall
class KNeighborsTransformer(KNeighbors, neighbors.KNeighborsTransformer):
    """Turns rows into a sparse graph of their nearest. See `lpann.sklearn`."""


@with_recall
class RadiusNeighborsTransformer(RadiusNeighbors, neighbors.RadiusNeighborsTransformer):
    """Turns rows into a sparse graph of those nearby. See `lpann.sklearn`."""


@with_recall
class LocalOutlierFactor(KNeighbors, neighbors.LocalOutlierFactor):
    """Scores rows by how much sparser their surroundings are than their neighbours' are.

    See `lpann.sklearn`.
    """

    _refuses_trees_below_one = True
    # A score jumps when rounding swaps two nearly tied neighbours.
    _keeps_float32 = False


def kneighbors_graph(
    X: Any, n_neighbors: int, *, recall: float | None = None, **options: Any
) -> Any:
    """A sparse graph from each row to its nearest. The options are those of scikit-learn's."""
    model = _fitted(X, options, n_neighbors=n_neighbors, recall=recall)
    return their_kneighbors_graph(model, n_neighbors, **options)


def radius_neighbors_graph(X: Any, radius: float, **options: Any) -> Any:
    """A sparse graph from each row to those nearby. The options are those of scikit-learn's."""
    return their_radius_neighbors_graph(_fitted(X, options, radius=radius), radius, **options)


def _fitted(X: Any, options: dict[str, Any], **arguments: Any) -> Any:
    if isinstance(X, BaseEstimator):
        return X
    shared = options.keys() & {"metric", "p", "metric_params", "n_jobs"}
    return NearestNeighbors(**arguments, **{name: options[name] for name in shared}).fit(X)
