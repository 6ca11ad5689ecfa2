"""Nearest-neighbour search in any l_p (Minkowski) metric."""

from lpann import _threadpools
from lpann._functions import mazur_map, pairwise_distances, sparse_cover
from lpann._index import Index
from lpann._matrix import MatrixIndex
from lpann._native import VERSION as _VERSION
from lpann._native import DamagedIndexError, IndexFileError, NewerVersionError, NotAnIndexError
from lpann._read.reader import read_vectors
from lpann._results import Guarantee, Hits, RecallWarning, SparseCover, Step

_threadpools.enlist()

__version__ = _VERSION
__all__ = [
    "DamagedIndexError",
    "Guarantee",
    "Hits",
    "Index",
    "IndexFileError",
    "MatrixIndex",
    "NewerVersionError",
    "NotAnIndexError",
    "RecallWarning",
    "SparseCover",
    "Step",
    "mazur_map",
    "pairwise_distances",
    "read_vectors",
    "sparse_cover",
]
