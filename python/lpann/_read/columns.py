"""Which columns of a file are coordinates, and which holds the ids."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lpann._results import Ids

Column = int | str
Table = tuple[NDArray[Any], Ids | None]
# Of the coordinates' columns. Empty if the file gives none.
Names = list[str]

# The empty name and the last two are what pandas calls its index.
UNLIKE_A_COORDINATE = re.compile(
    r"|#|(.*[_ #])?(ids?|labels?)|(?-i:.*[a-z]I[dD])|idx|index|row|class|target"
    r"|unnamed: \d+|__index_level_\d+__",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Choice:
    """What the user said about the columns."""

    id_column: Column | None
    skipped: tuple[Column, ...] | None

    @classmethod
    def of(cls, id_column: Column | None, skipped: Column | Sequence[Column] | None) -> Self:
        if isinstance(skipped, str | int | np.integer):
            skipped = [skipped]
        choice = cls(id_column, None if skipped is None else tuple(skipped))
        for column in choice.mentioned():
            if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
                raise TypeError(f"a column is a name or a number, got {column!r}")
        return choice

    def mentioned(self) -> list[Column]:
        return [*([] if self.id_column is None else [self.id_column]), *(self.skipped or ())]

    def resolve(
        self, count: int, names: Sequence[str] | None, suspects: Sequence[object] = ()
    ) -> tuple[list[int], int | None]:
        """The numbers of the coordinates' columns, and that of the ids'."""
        others = [_number(column, count, names) for column in self.mentioned()]
        kept = sorted(set(range(count)).difference(others))
        if not kept:
            raise ValueError("no column is left for coordinates")
        if names is not None and self.skipped != ():
            for number in kept:
                if UNLIKE_A_COORDINATE.fullmatch(names[number]) or names[number] in suspects:
                    skip, keep = f"skip_columns={number}", "skip_columns=[]"
                    if self.skipped:
                        skip, keep = "skip it too", "rename it"
                    raise ValueError(
                        f"{describe(number, names)} may not be a coordinate; pass "
                        f"id_column={number} or {skip}, or {keep} to keep it"
                    )
        return kept, None if self.id_column is None else others[0]

    def apply(self, array: NDArray[Any]) -> Table:
        """Splits an array that has no column names. A flat one is a single row."""
        if array.dtype.kind not in "biuf":
            raise ValueError(f"it must hold real numbers, but has dtype {array.dtype}")
        if array.ndim not in (1, 2):
            raise ValueError(f"it must have shape (rows, columns), but has {array.shape}")
        array = np.atleast_2d(np.asarray(array))
        if not self.mentioned():
            return array, None
        kept, id_column = self.resolve(array.shape[1], None)
        is_a_run = kept[-1] - kept[0] == len(kept) - 1
        rows = array[:, kept[0] : kept[-1] + 1] if is_a_run else array[:, kept]
        return rows, None if id_column is None else as_ids(array[:, id_column])


def require_same_columns(
    paths: Sequence[Path], matrices: Sequence[NDArray[Any]], headers: Sequence[Names]
) -> None:
    model = next(filter(None, headers), [])
    for path, rows, names in zip(paths, matrices, headers, strict=True):
        if (width := rows.shape[1]) != (first := matrices[0].shape[1]):
            raise ValueError(f"{str(path)!r} has {width} columns, but the first file has {first}")
        for name, expected in zip(names, model, strict=False):
            if name != expected and name in model:
                raise ValueError(
                    f"{str(path)!r} has the column {name!r} where an earlier file has "
                    f"{expected!r}; put their columns in one order"
                )


def stacked(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    ids = [ids for _, ids in tables if ids is not None]
    return np.concatenate([rows for rows, _ in tables]), np.concatenate(ids) if ids else None


def describe(number: int, names: Sequence[str] | None) -> str:
    if names is not None and number < len(names) and names[number]:
        return f"column {number} ({names[number]!r})"
    return f"column {number} (counting from 0)"


def as_ids(values: NDArray[Any]) -> Ids:
    if values.dtype.kind not in "iuf":
        raise ValueError(f"ids must be integers, but have dtype {values.dtype}")
    # Past this a float may be a rounded id.
    limit = 2 ** (np.finfo(values.dtype).nmant + 1) if values.dtype.kind == "f" else 2**63
    wrong = np.flatnonzero(~((values >= 0) & (values < limit) & (values == values.round())))
    if wrong.size:
        row = wrong[0]
        raise ValueError(
            f"row {row} has the id {values[row]}, not an integer from 0 to {limit - 1}"
        )
    return values.astype(np.int64)


def _number(column: Column, count: int, names: Sequence[str] | None) -> int:
    if not isinstance(column, str):
        if not -count <= column < count:
            raise ValueError(f"there is no column {column}: they run from 0 to {count - 1}")
        return int(column) % count
    if names is None:
        raise ValueError(f"its columns have no names, so give {column!r} as a number from 0")
    if names.count(column) != 1:
        problem = "more than one column" if column in names else "no column"
        shown = ", ".join(map(repr, names[:8])) + (", ..." if count > 8 else "")
        is_garbled = any("\N{REPLACEMENT CHARACTER}" in name for name in names)
        fix = "; pass encoding=NAME, such as cp1252" if is_garbled else ""
        raise ValueError(f"{problem} is named {column!r} among {shown}{fix}")
    return names.index(column)
