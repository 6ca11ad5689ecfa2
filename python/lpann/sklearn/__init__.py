"""scikit-learn's neighbour estimators for Minkowski metrics on dense data, on an lpann index.

They take the arguments of the classes of the same names in `sklearn.neighbors`, and one more:
`recall`, the share of the true k nearest to find. By default they are exact, and searches by radius
always are. `algorithm` and `leaf_size` are checked and have no effect. `n_jobs=None` uses every
core. Once fitted, each has its `lpann.Index` as `index_`.
"""

from lpann._extras import require as _require

_require("sklearn", "sklearn", "lpann.sklearn")

from lpann.sklearn._supervised import KNeighborsClassifier, KNeighborsRegressor
from lpann.sklearn._unsupervised import (
    KNeighborsTransformer,
    NearestNeighbors,
    RadiusNeighborsTransformer,
)

__all__ = [
    "KNeighborsClassifier",
    "KNeighborsRegressor",
    "KNeighborsTransformer",
    "NearestNeighbors",
    "RadiusNeighborsTransformer",
]
