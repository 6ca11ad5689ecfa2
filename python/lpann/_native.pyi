from collections.abc import Callable
from typing import Any, Self, TypeAlias, final

from typing_extensions import disjoint_base

from lpann._arguments import Rows
from lpann._progress import Bar
from lpann._results import Distances, Ids

_RowsOrWindows: TypeAlias = Rows | tuple[Rows, int, int]
_Texts: TypeAlias = tuple[str, ...] | None
_NewBar: TypeAlias = Callable[[], Bar] | None

__all__ = [
    "BACKGROUND_RANK",
    "MAX_DIM",
    "MAX_RESULTS",
    "MAX_ROWS",
    "VERSION",
    "DamagedIndexError",
    "Index",
    "IndexFileError",
    "MatrixIndex",
    "NewerVersionError",
    "NotAnIndexError",
    "TableParser",
    "default_threads",
    "kinship",
    "mazur_map",
    "pairwise_distances",
    "sample_size",
    "serves_all",
    "set_default_threads",
    "shortfall",
    "sparse_cover",
]

BACKGROUND_RANK: int
MAX_DIM: int
MAX_RESULTS: int
MAX_ROWS: int
VERSION: str

class IndexFileError(ValueError): ...
class NotAnIndexError(IndexFileError): ...
class DamagedIndexError(IndexFileError): ...
class NewerVersionError(IndexFileError): ...

@disjoint_base
class Index:
    def __new__(
        cls,
        data: _RowsOrWindows,
        p: float,
        *,
        ids: Ids | None,
        labels: _Texts,
        columns: _Texts,
        weights: Rows | None,
        threads: int | None,
        new_bar: _NewBar,
        **options: float | str,
    ) -> Self: ...
    @classmethod
    def load(
        cls, path: str, mmap: bool, verify: bool, threads: int | None, new_bar: _NewBar
    ) -> Self: ...
    @classmethod
    def from_bytes(cls, bytes: bytes, threads: int | None, new_bar: _NewBar) -> Self: ...
    def save(self, path: str) -> None: ...
    def to_bytes(self) -> bytes: ...
    def add(
        self, rows: _RowsOrWindows, ids: Ids | None, labels: _Texts, threads: int | None
    ) -> Ids: ...
    def remove(self, ids: Ids, threads: int | None) -> None: ...
    def ids(self) -> Ids: ...
    def get(self, ids: Ids) -> Rows: ...
    def labels(self, ids: Ids) -> list[str]: ...
    @property
    def has_labels(self) -> bool: ...
    def columns(self) -> list[str] | None: ...
    def weights(self) -> list[float] | None: ...
    def __contains__(self, id: int, /) -> bool: ...
    @property
    def dtype(self) -> str: ...
    def __len__(self) -> int: ...
    @property
    def dim(self) -> int: ...
    @property
    def p(self) -> float: ...
    @property
    def method(self) -> str: ...
    def search(
        self,
        queries: Rows | None,
        k: int,
        p: float | None,
        recall: float | None,
        effort: int | None,
        eps: float,
        allow: Ids | None,
        exclude: int | None,
        threads: int | None,
    ) -> tuple[tuple[Distances, Ids], tuple[str, float, float, int] | None]: ...
    def within(
        self,
        queries: Rows | None,
        radius: float | Rows,
        p: float | None,
        allow: Ids | None,
        exclude: int | None,
        threads: int | None,
    ) -> tuple[Distances, Ids, Ids]: ...
    def count_within(
        self,
        queries: Rows | None,
        radius: float | Rows,
        p: float | None,
        allow: Ids | None,
        exclude: int | None,
        threads: int | None,
    ) -> Ids: ...
    def near(
        self, queries: Rows, radius: float | None, threads: int | None
    ) -> tuple[Distances, Ids]: ...
    def explain(self, query: Rows, radius: float | None, within: bool) -> list[dict[str, Any]]: ...
    @property
    def answered_by_graph(self) -> int: ...
    def calibrate(self, k: int, p: float | None, threads: int | None) -> None: ...
    def tune(self, queries: Rows) -> None: ...
    def guarantee(self) -> dict[str, float] | None: ...
    def stats(self) -> dict[str, Any]: ...

@final
class MatrixIndex(Index):
    def __new__(
        cls,
        matrices: Rows,
        columns: int,
        p: float,
        *,
        ids: Ids | None,
        threads: int | None,
        new_bar: _NewBar,
        **options: object,
    ) -> Self: ...
    @property
    def shape(self) -> tuple[int, int]: ...

@final
class TableParser:
    def __new__(cls, roles: str, delimiter: int, quoting: bool) -> Self: ...
    def parse(self, lines: bytes) -> tuple[Distances, list[bytes]] | None: ...

def sample_size(k: int) -> int: ...
def kinship(half: float, whole: float) -> float: ...
def serves_all(recalls: Distances, k: int, recall: float) -> bool: ...
def shortfall(
    distances: Distances, k: int, asked: float, exactly: Callable[[list[int]], object]
) -> tuple[str, float, float, int] | None: ...
def default_threads() -> int: ...
def set_default_threads(count: int) -> None: ...
def pairwise_distances(
    a: Rows, b: Rows, p: float, threads: int | None, new_bar: _NewBar
) -> Distances: ...
def mazur_map(rows: Rows, p: float, t: float, bound: float) -> Distances: ...
def sparse_cover(
    data: Rows, radius: float, p: float, beta: int, threads: int | None, new_bar: _NewBar
) -> list[Ids]: ...
