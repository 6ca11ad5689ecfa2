"""What calls return, beyond plain arrays."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Distances = NDArray[np.float64]
Ids = NDArray[np.int64]
Labels = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class Hits:
    """The rows within a radius of each query: `hits[i]` is query i's `(distances, ids)`.

    The attributes hold all of them end to end, query i's from `offsets[i]` to `offsets[i + 1]`.
    """

    distances: Distances
    ids: Ids
    offsets: Ids

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, query: int) -> tuple[Distances, Ids]:
        query = range(len(self))[operator.index(query)]
        entries = slice(self.offsets[query], self.offsets[query + 1])
        return self.distances[entries], self.ids[entries]

    def __iter__(self) -> Iterator[tuple[Distances, Ids]]:
        return (self[query] for query in range(len(self)))


class MemoryLimitError(MemoryError, ValueError):
    """A proven method's plan needs more than `max_memory`."""


class RecallWarning(UserWarning):
    """A call got less recall than it asked for, on queries unlike those that were calibrated on.

    `Index.tune` is the remedy.

    Attributes:
        asked: The recall asked for.
        measured: The recall of the queries that were checked.
        checked: How many were checked, by exact search.
    """

    def __init__(self, message: str, asked: float, measured: float, checked: int) -> None:
        super().__init__(message, asked, measured, checked)
        self.asked, self.measured, self.checked = asked, measured, checked

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Guarantee:
    """What is proven for each query that was chosen without knowledge of the seed.

    If a row is within `radius`, `near` returns one within `factor * radius`; and `within` reports
    any one row that is within `radius`. Each fails with probability at most `failure`.
    A ladder's `radius` is `inf`: its promise holds at every radius.
    """

    radius: float
    factor: float
    failure: float


@dataclass(frozen=True)
class Step:
    """One step of a query through the proven scheme.

    Attributes:
        action: "grid" looks in the query's cells; "map" enters a home cluster and goes through
            its Mazur map; "tables" looks up LSH tables; "scan" searches a cluster exactly.
        radius: The radius of the step's rung.
        level: The number of Mazur maps that the query had been through.
        p: The exponent at that level.
        stage: For "map" and "scan", the stage's place in its level.
        cluster: For "map" and "scan", the cluster's number in the stage's cover.
        rows: The size of the cluster, or 0 for a grid.
        measured: The candidates that the step produced for measuring.
        distance: The true distance to the nearest row seen so far.
        premise: For "map", the stage starts from a row within this many radii of the query. Below
            level 0 the rows are images, and the radius is the one that the maps above give them.
        factor: For "map", the stage ends with a row within this many radii, if any is within one.
    """

    action: str
    radius: float
    level: int
    p: float
    stage: int | None
    cluster: int | None
    rows: int
    measured: int
    distance: float
    premise: float | None = None
    factor: float | None = None

    def __str__(self) -> str:
        what = {
            "grid": "grids",
            "map": f"stage {self.stage}, map {self.rows:,} rows",
            "tables": f"tables of {self.rows:,} rows",
            "scan": f"scan {self.rows:,} rows",
        }[self.action]
        if self.factor is not None:
            what += f", {self.premise:.3g} -> {self.factor:.3g} radii"
        line = f"{'    ' * self.level}l_{self.p:g} {what}"
        return f"{line:<60} measured {self.measured:>5,}, best {self.distance:.4g}"


class Trace(list[Step]):
    """A list of steps that prints one to a line."""

    def __str__(self) -> str:
        return "\n".join(map(str, self))


@dataclass(frozen=True, eq=False, repr=False)
class SparseCover:
    """Overlapping clusters of rows.

    Attributes:
        clusters: Each cluster's row numbers, ascending.
        centers: Each cluster's centre, as a row number.
        home: For each row, the number of a cluster that holds its whole ball.
    """

    clusters: list[Ids]
    centers: Ids
    home: Ids

    def __repr__(self) -> str:
        return f"<SparseCover of {len(self.home)} rows by {len(self.clusters)} clusters>"
