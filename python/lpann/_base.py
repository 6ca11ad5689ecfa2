"""What Index and MatrixIndex share: saving, pickling, and the calls that are the same in both."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, PathLike, Rows
from lpann._atomic import about
from lpann._progress import bar_maker
from lpann._results import Distances, Guarantee, Hits, Ids

Native = TypeVar("Native", bound=_native.Index)


@contextmanager
def _naming(path: PathLike) -> Iterator[str]:
    """Makes errors about a file say which file."""
    name = os.fsdecode(path)
    try:
        yield name
    except _native.IndexFileError as error:
        raise type(error)(f"{name!r}: {error}") from None
    except OSError as error:
        raise about(error, name) from None


class BaseIndex(ABC, Generic[Native]):
    _native_type: type[Native]

    def _adopt(self, native: Native, threads: int | None, progress: bool | None) -> None:
        self._native: Native = native
        self._threads, self._progress = threads, progress

    @abstractmethod
    def _rows(self, name: str, rows: ArrayLike) -> Rows:
        """The argument `name` as the extension takes it."""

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
        """Open a saved index.

        Args:
            mmap: Map the file, so that processes share its pages and only those needed are read.
                It may then be replaced, as `save` does, but must not be changed in place.
            verify: Check every checksum. Without, damage can give wrong answers.

        Raises:
            NotAnIndexError, DamagedIndexError, NewerVersionError: Each is an `IndexFileError`.
        """
        threads, new_bar = check.optional_whole("threads", threads), bar_maker(progress)
        with _naming(path) as name:
            native = cls._native_type.load(name, bool(mmap), bool(verify), threads, new_bar)
        index = cls.__new__(cls)
        index._adopt(native, threads, progress)
        return index

    def save(self, path: PathLike) -> None:
        """Save to one file. Whatever goes wrong, `path` keeps its old contents or gets them all."""
        with _naming(path) as name:
            self._native.save(name)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        threads, progress = self._threads, self._progress
        native = self._native_type.from_bytes(state["_native"], threads, bar_maker(progress))
        self._adopt(native, threads, progress)

    def __len__(self) -> int:
        return len(self._native)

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
        """A copy of the rows' ids, in the order in which the rows were added."""
        return self._native.ids()

    @property
    def guarantee(self) -> Guarantee | None:
        """What a proven method proves, for the plan that it built. None for other methods."""
        fields = self._native.guarantee()
        return None if fields is None else Guarantee(**fields)

    def near(
        self, queries: ArrayLike, radius: float | None = None, *, threads: int | None = None
    ) -> tuple[Distances, Ids]:
        """The (c, r) query of the proven methods: one distance and one id for each query.

        The row is within `guarantee.factor` radii, or missing if none such was found. If some row
        is within one radius, that happens with probability at most `guarantee.failure`.
        The radius defaults to the index's own, and a ladder must be given one. A sketch without
        one gives the first row of `search`. An exact `MatrixIndex` gives the nearest matrix
        within the radius.
        """
        distances, ids = self._native.near(
            self._rows("queries", queries),
            check.optional_real("radius", radius),
            check.optional_whole("threads", threads),
        )
        return distances[()], ids[()]

    def _within(
        self,
        queries: Rows | None,
        radius: float | Rows,
        p: float | None,
        allow: IdsLike | None,
        exclude: int | None,
        threads: int | None,
    ) -> Hits | tuple[Distances, Ids]:
        """`within`, once the queries and the radius have been checked."""
        distances, ids, offsets = self._native.within(
            queries,
            radius,
            check.optional_real("p", p),
            check.optional_ids("allow", allow),
            check.exclusion(exclude),
            check.optional_whole("threads", threads),
        )
        is_lone = queries is not None and queries.ndim == 1
        return (distances, ids) if is_lone else Hits(distances, ids, offsets)
