"""Columns' names: finding them on a data frame, and matching them with an index's."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpann import _arguments as check

SHOWN = 4


def names_of(table: Any) -> tuple[str, ...] | None:
    """Those of a data frame or of one of its rows, if all are strings."""
    places = (getattr(table, place, None) for place in ("column_names", "columns", "index"))
    names = next((tuple(found) for found in places if isinstance(found, Iterable)), ())
    return names if names and all(isinstance(name, str) for name in names) else None


def places(names: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Where each wanted name is among the names. None if they are in place already."""
    if tuple(names) == tuple(wanted):
        return None
    place, known = {name: at for at, name in enumerate(names)}, set(wanted)
    faults = [
        f"{verb} {_some(odd)}"
        for verb, odd in [
            ("has", [name for name in names if name not in known]),
            ("lacks", [name for name in wanted if name not in place]),
        ]
        if odd
    ]
    if faults or not len(place) == len(names) == len(wanted):
        fault = " and ".join(faults) or "repeats names"
        raise ValueError(f"has other columns than the index: it {fault}")
    return [place[name] for name in wanted]


def in_order(name: str, table: ArrayLike, wanted: Sequence[str]) -> ArrayLike:
    """Matches a data frame's columns by name. Warnings point at the caller of `Index`."""
    names = names_of(table)
    if names is None or len(names) != len(wanted):
        return table
    try:
        if (order := places(names, wanted)) is None:
            return table
    except ValueError as mismatch:
        outcome = f"{mismatch}; they are taken by position, as with {name}.to_numpy()"
    else:
        outcome = "has the index's columns in another order; they are matched by name"
        table = np.take(check.numeric(name, table), order, axis=-1)
    warnings.warn(f"{name} {outcome}", stacklevel=4)
    return table


def _some(names: Sequence[str]) -> str:
    rest = len(names) - SHOWN
    return ", ".join(map(repr, names[:SHOWN])) + (f" and {rest} more" if rest > 0 else "")
