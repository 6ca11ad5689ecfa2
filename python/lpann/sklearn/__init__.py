"""scikit-learn's neighbour estimators, searching an lpann index wherever they can.

Each extends the class of the same name in `sklearn.neighbors`, and takes one more argument:
`recall`, the share of the true k nearest to find. By default they are exact, and searches by radius
always are.

lpann takes dense rows under the Minkowski metrics, "sqeuclidean" and "cosine", and scikit-learn
takes the rest. A fitted model's `engine_` says which. With lpann, `index_` is the `lpann.Index`,
`algorithm` and `leaf_size` have no effect, and `n_jobs=None` means lpann's default of threads.
"""

from lpann._extras import require as _require

_require("sklearn", "sklearn", "lpann.sklearn")

from lpann.sklearn._supervised import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    RadiusNeighborsClassifier,
    RadiusNeighborsRegressor,
)
from lpann.sklearn._unsupervised import (
    KNeighborsTransformer,
    LocalOutlierFactor,
    NearestNeighbors,
    RadiusNeighborsTransformer,
)
from lpann.sklearn._unsupervised import kneighbors_graph as kneighbors_graph
from lpann.sklearn._unsupervised import radius_neighbors_graph as radius_neighbors_graph

# Only the estimators, since programs take this for a list of them.
__all__ = [
    "KNeighborsClassifier",
    "KNeighborsRegressor",
    "KNeighborsTransformer",
    "LocalOutlierFactor",
    "NearestNeighbors",
    "RadiusNeighborsClassifier",
    "RadiusNeighborsRegressor",
    "RadiusNeighborsTransformer",
]
