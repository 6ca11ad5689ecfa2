"""Distances, and the parts of the proven scheme that are useful alone."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lpann import _arguments as check
from lpann import _native
from lpann._progress import bar_maker
from lpann._results import Distances, SparseCover


def pairwise_distances(
    a: ArrayLike,
    b: ArrayLike,
    p: float = 4,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> Distances:
    """The l_p distance from each row of `a` to each row of `b`, with shape (len(a), len(b)).

    A 1-D argument drops its axis.
    """
    a, b = check.numeric("a", a), check.numeric("b", b)
    dtype = check.storage_type(a, b)
    distances = _native.pairwise_distances(
        check.rows("a", a, dtype),
        check.rows("b", b, dtype),
        check.real("p", p),
        check.optional_whole("threads", threads),
        bar_maker(progress),
    )
    return distances[..., 0][()] if b.ndim == 1 else distances


def mazur_map(rows: ArrayLike, p: float = 4, t: float = 2, *, bound: float) -> NDArray[np.float64]:
    """Map rows from l_p to l_t, for 1 <= t <= p, by raising each coordinate to the power p / t.

    Signs are kept, and the result is scaled so that, for x and y within `bound` of the origin,

        (t/p) (2 bound)^(1 - p/t) |x - y|_p^(p/t)  <=  |Mx - My|_t  <=  |x - y|_p.
    """
    return _native.mazur_map(
        check.rows("rows", rows, check.FLOAT64),
        check.real("p", p),
        check.real("t", t),
        check.real("bound", bound),
    )


def sparse_cover(
    data: ArrayLike,
    radius: float,
    p: float = 4,
    beta: int = 2,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> SparseCover:
    """Cover n rows with clusters so that each row's ball of `radius` lies in its home cluster.

    Each cluster lies within `2 * beta * radius` of its centre, and their sizes add up to at most
    n^(1 + 1/beta). It needs p >= 1.
    """
    data = check.numeric("data", data)
    members, sizes, centers, home = _native.sparse_cover(
        check.rows("data", data, check.storage_type(data), lone=False),
        check.real("radius", radius),
        check.real("p", p),
        check.whole("beta", beta, bits=32),
        check.optional_whole("threads", threads),
        bar_maker(progress),
    )
    return SparseCover(np.split(members, np.cumsum(sizes))[:-1], centers, home)
