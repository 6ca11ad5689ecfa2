"""The MatrixIndex class."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, PathLike, Rows
from lpann._index import _naming
from lpann._options import given_options
from lpann._progress import bar_maker
from lpann._results import Distances, Guarantee, Hits, Ids


class MatrixIndex:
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
        self._threads, self._progress = check.optional_whole("threads", threads), progress
        self._native = _native.MatrixIndex(
            _flattened("matrices", stack),
            (stack.shape[1], stack.shape[2]),
            check.real("p", p),
            method=check.text("method", method),
            seed=check.whole("seed", seed, least=0, bits=64),
            ids=check.optional_ids("ids", ids),
            threads=self._threads,
            new_bar=bar_maker(progress),
            **options,
        )

    @classmethod
    def load(
        cls,
        path: PathLike,
        mmap: bool = False,
        verify: bool = True,
        *,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Open a saved index, as `Index.load` does."""
        index = cls.__new__(cls)
        index._threads, index._progress = check.optional_whole("threads", threads), progress
        with _naming(path) as name:
            index._native = _native.MatrixIndex.load(
                name, bool(mmap), bool(verify), index._threads, bar_maker(progress)
            )
        return index

    def save(self, path: PathLike) -> None:
        """Save to one file. Whatever goes wrong, `path` keeps its old contents or gets them all."""
        with _naming(path) as name:
            self._native.save(name)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._native = _native.MatrixIndex.from_bytes(
            state["_native"], self._threads, bar_maker(self._progress)
        )

    def __len__(self) -> int:
        return len(self._native)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, (len(self), *self.shape)))
        return f"<lpann.MatrixIndex of {shape}, p={self.p:g}, method={self.method!r}>"

    @property
    def shape(self) -> tuple[int, int]:
        """Each matrix's shape."""
        return self._native.shape

    @property
    def p(self) -> float:
        """The exponent of calls that name none."""
        return self._native.p

    @property
    def method(self) -> str:
        """The method that the index was built with."""
        return self._native.method

    @property
    def ids(self) -> Ids:
        """A copy of the matrices' ids, in their order."""
        return self._native.ids()

    @property
    def guarantee(self) -> Guarantee | None:
        """What "mazur" proves, for the plan that it built. None for "exact"."""
        fields = self._native.guarantee()
        return None if fields is None else Guarantee(**fields)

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
        return self._native.search(
            None if queries is None else self._queries(queries),
            check.whole("k", k),
            check.optional_real("p", p),
            check.optional_ids("allow", allow),
            check.exclusion(exclude),
            check.optional_whole("threads", threads),
        )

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
        rows = None if queries is None else self._queries(queries)
        distances, ids, offsets = self._native.within(
            rows,
            check.real("radius", radius),
            check.optional_real("p", p),
            check.optional_ids("allow", allow),
            check.exclusion(exclude),
            check.optional_whole("threads", threads),
        )
        is_lone = rows is not None and rows.ndim == 1
        return (distances, ids) if is_lone else Hits(distances, ids, offsets)

    def near(
        self, queries: ArrayLike, radius: float | None = None, *, threads: int | None = None
    ) -> tuple[Distances, Ids]:
        """The (c, r) query, as in `Index.near`. "exact" gives the nearest within the radius."""
        distances, ids = self._native.near(
            self._queries(queries),
            check.optional_real("radius", radius),
            check.optional_whole("threads", threads),
        )
        return distances[()], ids[()]

    def stats(self) -> dict[str, Any]:
        """What the index is made of, as in `Index.stats`."""
        guarantee, (size, stages) = self.guarantee, self._native.stats()
        return {
            "method": self.method,
            "rows": len(self),
            "shape": self.shape,
            "p": self.p,
            **({} if guarantee is None else asdict(guarantee)),
            "bytes": size,
            "stages": stages,
        }

    def _queries(self, queries: ArrayLike) -> Rows:
        stack = check.numeric("queries", queries)
        if stack.ndim > 3 or stack.shape[-2:] != self.shape:
            m, k = self.shape
            raise ValueError(
                f"queries must have shape (n, {m}, {k}) or ({m}, {k}), got {stack.shape}"
            )
        return _flattened("queries", stack)


def _flattened(name: str, stack: Rows) -> Rows:
    """One row for each matrix, once its entries are known to be finite."""
    *count, m, k = stack.shape
    rows = check.rows(name, stack.reshape(*count, m * k), check.FLOAT64)
    if not np.isfinite(rows).all():
        place = tuple(np.argwhere(~np.isfinite(stack))[0])
        entry = f"{name}[{', '.join(map(str, place))}]"
        raise ValueError(f"{entry} is {stack[place]}; remove the matrix or replace the value")
    return rows
