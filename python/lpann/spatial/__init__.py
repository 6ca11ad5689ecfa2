"""SciPy's `KDTree`, also named `cKDTree`, searching an lpann index wherever that is quicker."""

from lpann._extras import require as _require

_require("scipy", "scipy", "lpann.spatial")

from lpann.spatial._tree import KDTree

cKDTree = KDTree

__all__ = ["KDTree", "cKDTree"]
