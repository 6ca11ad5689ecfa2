"""Which columns of a file are coordinates, and which hold the ids and the labels."""

import numbers
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lpann._results import Ids

Column = int | str
Table = tuple[NDArray[Any], Ids | None]
# Of the coordinates' columns, if the file gives them.
Names = list[str] | None

# The empty name and the last two are what pandas calls its index.
UNLIKE_A_COORDINATE = re.compile(
    r"|#|(.*[_ #])?(ids?|labels?)|(?-i:.*[a-z]I[dD])|idx|index|row|class|target"
    r"|unnamed: \d+|__index_level_\d+__",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Contents:
    """What was read from a file. It unpacks as `rows, ids`."""

    rows: NDArray[Any]
    ids: Ids | None = None
    names: Names = None
    labels: list[str] | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.rows, self.ids))


@dataclass(frozen=True)
class Selection:
    """The numbers of the columns that are read."""

    kept: list[int]
    id: int | None
    label: int | None
    names: Names

    @property
    def texts(self) -> set[int]:
        return {column for column in (self.id, self.label) if column is not None}

    def contents(self, rows: NDArray[Any], ids: Sequence[int], labels: list[str]) -> Contents:
        id_array = None if self.id is None else np.array(ids, np.int64)
        return Contents(rows, id_array, self.names, None if self.label is None else labels)


@dataclass(frozen=True)
class Choice:
    """What the user said about the columns."""

    id_column: Column | None
    label_column: Column | None
    skipped: tuple[Column, ...] | None

    @classmethod
    def of(
        cls,
        id_column: Column | None,
        label_column: Column | None,
        skipped: Column | Sequence[Column] | None,
    ) -> Self:
        if isinstance(skipped, str | int | np.integer):
            skipped = [skipped]
        choice = cls(id_column, label_column, None if skipped is None else tuple(skipped))
        for column in choice.mentioned():
            if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
                raise TypeError(f"a column is a name or a number, got {column!r}")
        return choice

    def mentioned(self) -> list[Column]:
        columns = [self.id_column, self.label_column]
        return [column for column in columns if column is not None] + [*(self.skipped or ())]

    def resolve(
        self,
        count: int,
        names: Names,
        *,
        faults: Mapping[int, str] = {},
        suspects: Collection[object] = (),
        ignored: Collection[int] = (),
    ) -> Selection:
        """Refuses to take a column for a coordinate that is not one, or may not be.

        Args:
            faults: Why each column that does not hold numbers cannot be read.
            suspects: Names that the file itself marks as no coordinates.
            ignored: Columns that by the format's definition are none.
        """
        id_column, label = (
            None if column is None else _number(column, count, names)
            for column in (self.id_column, self.label_column)
        )
        skipped = {_number(column, count, names) for column in self.skipped or ()}
        kept = sorted({*range(count)} - {id_column, label, *skipped, *ignored})
        if not kept:
            raise ValueError("no column is left for coordinates")
        for n in kept:
            if n in faults:
                faulty = faults.keys() & kept
                fix = f"; pass {_skipping(skipped | faulty)} to leave out what is not numbers"
                raise ValueError(faults[n] + fix * (len(faulty) < len(kept)))
            is_suspect = names and (UNLIKE_A_COORDINATE.fullmatch(names[n]) or names[n] in suspects)
            if is_suspect and self.skipped != ():
                leave = [f"id_column={n}"] * (id_column is None) + [_skipping(skipped | {n})]
                keep = "rename it" if skipped else "skip_columns=[]"
                fix = f"{' or '.join(leave)}, or {keep}" if len(kept) > 1 else keep
                raise ValueError(
                    f"{describe(n, names)} may not be a coordinate; "
                    f"{'pass ' * ('=' in fix)}{fix} to keep it"
                )
        return Selection(kept, id_column, label, names and [names[n] for n in kept])

    def apply(self, array: NDArray[Any]) -> Contents:
        """Splits an array that has no column names. A flat one is a single row."""
        if array.dtype.kind not in "biuf":
            raise ValueError(f"it must hold real numbers, but has dtype {array.dtype}")
        if array.ndim not in (1, 2):
            raise ValueError(f"it must have shape (rows, columns), but has {array.shape}")
        array = np.atleast_2d(np.asarray(array))
        if not self.mentioned():
            return Contents(array)
        columns = self.resolve(array.shape[1], None)
        kept, label = columns.kept, columns.label
        is_a_run = kept[-1] - kept[0] == len(kept) - 1
        return Contents(
            array[:, kept[0] : kept[-1] + 1] if is_a_run else array[:, kept],
            None if columns.id is None else as_ids(array[:, columns.id]),
            labels=None if label is None else [str(x).removesuffix(".0") for x in array[:, label]],
        )


def _skipping(columns: Collection[int]) -> str:
    listed = ",".join(map(str, sorted(columns)))
    return f"skip_columns={listed}" if len(columns) == 1 else f"skip_columns=[{listed}]"


def require_same_columns(paths: Sequence[object], parts: Sequence[Contents]) -> None:
    model = next((part.names for part in parts if part.names), [])
    for path, part in zip(paths, parts, strict=True):
        if (width := part.rows.shape[1]) != (first := parts[0].rows.shape[1]):
            raise ValueError(f"{str(path)!r} has {width} columns, but the first file has {first}")
        for name, expected in zip(part.names or (), model, strict=False):
            if name != expected and name in model:
                raise ValueError(
                    f"{str(path)!r} has the column {name!r} where an earlier file has "
                    f"{expected!r}; put their columns in one order"
                )


def require_finite(path: object, rows: NDArray[Any], first_row: int = 0) -> None:
    """An index would refuse such rows too, but could not name their file."""
    if rows.dtype.kind != "f" or not rows.size:
        return
    step = max(1, 2**20 // rows.shape[1])
    for start in range(0, len(rows), step):
        if not (finite := np.isfinite(rows[start : start + step])).all():
            row, column = np.argwhere(~finite)[0]
            raise ValueError(
                f"{str(path)!r}: row {first_row + start + row}, column {column} is "
                f"{rows[start + row, column]}; remove the row or replace the value"
            )


def joined(parts: Sequence[Contents]) -> Contents:
    """The parts one below another, under the first names that any of them has."""
    if len(parts) == 1:
        return parts[0]
    rows = [part.rows for part in parts]
    ids = [part.ids for part in parts if part.ids is not None]
    labels = [part.labels for part in parts if part.labels is not None]
    dtype = np.result_type(*{each.dtype for each in rows})
    # Left to itself, NumPy would keep the order of transposed parts, which an index must copy.
    whole = np.empty((sum(map(len, rows)), rows[0].shape[1]), dtype)
    return Contents(
        np.concatenate(rows, out=whole),
        np.concatenate(ids) if ids else None,
        next((part.names for part in parts if part.names), None),
        [label for part in labels for label in part] if labels else None,
    )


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
