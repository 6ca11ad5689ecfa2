from collections.abc import Callable
from typing import Any, Self, TypeAlias, final

from lpann._arguments import Rows
from lpann._progress import Bar
from lpann._results import Distances, Ids

_NewBar: TypeAlias = Callable[[], Bar] | None

__all__ = ["VERSION", "Index", "mazur_map", "pairwise_distances", "sparse_cover"]

VERSION: str

@final
class Index:
    def __new__(
        cls,
        data: Rows,
        p: float,
        method: str,
        seed: int,
        radius: float | None,
        failure: float | None,
        beta: int | None,
        max_memory: int | None,
        threads: int | None,
        new_bar: _NewBar,
    ) -> Self: ...
    def __len__(self) -> int: ...
    @property
    def dim(self) -> int: ...
    @property
    def p(self) -> float: ...
    @property
    def method(self) -> str: ...
    def search(
        self,
        queries: Rows,
        k: int,
        p: float | None,
        recall: float | None,
        effort: int | None,
        eps: float,
        threads: int | None,
    ) -> tuple[Distances, Ids]: ...
    def within(
        self, queries: Rows, radius: float, p: float | None, threads: int | None
    ) -> tuple[Distances, Ids, Ids]: ...
    def count_within(
        self, queries: Rows, radius: float, p: float | None, threads: int | None
    ) -> Ids: ...
    def near(self, queries: Rows, threads: int | None) -> tuple[Distances, Ids]: ...
    def explain(self, query: Rows, within: bool) -> list[dict[str, Any]]: ...
    def tune(self, queries: Rows) -> None: ...
    def guarantee(self) -> dict[str, float] | None: ...
    def stats(self) -> dict[str, Any]: ...

def pairwise_distances(
    a: Rows, b: Rows, p: float, threads: int | None, new_bar: _NewBar
) -> Distances: ...
def mazur_map(rows: Rows, p: float, t: float, bound: float) -> Distances: ...
def sparse_cover(
    data: Rows, radius: float, p: float, beta: int, threads: int | None, new_bar: _NewBar
) -> list[Ids]: ...
