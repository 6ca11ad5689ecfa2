"""The MatrixIndex class."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, Rows
from lpann._base import BaseIndex
from lpann._options import given_options
from lpann._progress import bar_maker
from lpann._results import Distances, Hits, Ids


class MatrixIndex(BaseIndex[_native.MatrixIndex]):
    """Matrices that can be searched in the Schatten-p norm of their difference.

    That is the l_p norm of its singular values: p = 2 is the Frobenius norm, and `inf` the spectral
    one. Results are as those of `Index`. A query is one matrix, a stack of them, or `None` for the
    stored matrices, each without itself. The index is static.

    Args:
        matrices: An array-like of shape (n, m, k). It is copied, as float64.
        p: The exponent, from 2 to `inf`.
        method: "exact" finds the true neighbours, and is the quicker at any size that we have
            tried. "mazur" runs the paper's recursion, and needs a radius.
        ids, seed, threads, progress, radius, failure, beta, cover, step, max_memory: As in `Index`.
    """

    _native_type = _native.MatrixIndex

    def __init__(
        self,
        matrices: ArrayLike,
        p: float = 4,
        *,
        method: str = "exact",
        ids: ArrayLike | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: bool | None = None,
        radius: float | None = None,
        failure: float | None = None,
        beta: int | None = None,
        cover: str | None = None,
        step: str | None = None,
        max_memory: float | None = None,
    ) -> None:
        options = given_options(locals())
        stack = check.numeric("matrices", matrices)
        if stack.ndim != 3 or 0 in stack.shape[1:]:
            raise ValueError(f"matrices must have shape (n, m, k), m and k >= 1, got {stack.shape}")
        native = _native.MatrixIndex(
            _flattened("matrices", stack),
            stack.shape[2],
            check.real("p", p),
            method=check.text("method", method),
            seed=check.whole("seed", seed, least=0, bits=64),
            ids=check.optional_ids("ids", ids),
            threads=check.optional_whole("threads", threads),
            new_bar=bar_maker(progress),
            **options,
        )
        self._adopt(native, threads, progress)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, (len(self), *self.shape)))
        return f"<lpann.MatrixIndex of {shape}, p={self.p:g}, method={self.method!r}>"

    @property
    def shape(self) -> tuple[int, int]:
        """Each matrix's shape."""
        return self._native.shape

    def search(
        self,
        queries: ArrayLike | None = None,
        k: int = 10,
        p: float | None = None,
        *,
        allow: IdsLike | None = None,
        exclude: int | None = None,
        threads: int | None = None,
    ) -> tuple[Distances, Ids]:
        """The distances and ids of the k nearest matrices to each query, as in `Index.search`."""
        rows = None if queries is None else self._rows("queries", queries)
        k, p = check.whole("k", k), check.optional_real("p", p)
        allowed, exclude = check.optional_ids("allow", allow), check.exclusion(exclude)
        threads = check.optional_whole("threads", threads)
        return self._native.search(rows, k, p, None, None, 0.0, allowed, exclude, threads)[0]

    def within(
        self,
        queries: ArrayLike | None,
        radius: float,
        p: float | None = None,
        *,
        allow: IdsLike | None = None,
        exclude: int | None = None,
        threads: int | None = None,
    ) -> Hits | tuple[Distances, Ids]:
        """The matrices at most `radius` from each query, as in `Index.within`."""
        rows = None if queries is None else self._rows("queries", queries)
        return self._within(rows, check.real("radius", radius), p, allow, exclude, threads)

    def stats(self) -> dict[str, Any]:
        """What the index is made of, as in `Index.stats`."""
        guarantee = self.guarantee
        return {
            "method": self.method,
            "rows": len(self),
            "shape": self.shape,
            "p": self.p,
            **({} if guarantee is None else asdict(guarantee)),
            **self._native.stats(),
        }

    def _rows(self, name: str, rows: ArrayLike) -> Rows:
        stack = check.numeric(name, rows)
        if stack.ndim > 3 or stack.shape[-2:] != self.shape:
            m, k = self.shape
            raise ValueError(
                f"{name} must have shape (n, {m}, {k}) or ({m}, {k}), got {stack.shape}"
            )
        return _flattened(name, stack)


def _flattened(name: str, stack: Rows) -> Rows:
    """One row for each matrix, once its entries are known to be finite."""
    *count, m, k = stack.shape
    rows = check.rows(name, stack.reshape(*count, m * k), check.FLOAT64)
    if not np.isfinite(rows).all():
        place = tuple(np.argwhere(~np.isfinite(stack))[0])
        entry = f"{name}[{', '.join(map(str, place))}]"
        raise ValueError(f"{entry} is {stack[place]}; remove the matrix or replace the value")
    return rows
