"""Reading regular text quickly: with Arrow if it is installed, or else with NumPy.

The result is that of `body.parse`, or none.
"""

import functools
import importlib.util
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._extras import require
from lpann._read import numerals
from lpann._read.columns import Contents
from lpann._read.layout import Layout
from lpann._read.records import BLANKS

# NumPy reads less text than this in the time that it takes to import Arrow.
LEAST_FOR_ARROW = 1 << 20
SWAPPED_MARKS = str.maketrans(",.", ".,")

# The coordinates, and the fields of the ids' and the labels' columns.
Parsed = tuple[NDArray[np.float64], dict[int, list[str]]]


def parse(text: str, delimiter: str, layout: Layout) -> Contents | None:
    columns, shape = layout.columns, layout.shape
    if not _is_regular(text, delimiter, layout):
        return None
    if delimiter == BLANKS:
        text = text.replace(" \n", "\n") if text.endswith(" \n") else text
    elif shape.length > shape.width:
        text = text.replace(delimiter * (shape.length - shape.width) + "\n", "\n")
    suits_arrow = len(text) >= LEAST_FOR_ARROW and (delimiter != BLANKS or _has_lone_spaces(text))
    engine = _by_arrow if suits_arrow and importlib.util.find_spec("pyarrow") else _by_numpy
    try:
        rows, fields = engine(text, delimiter, layout)
        ids = [] if columns.id is None else [*map(numerals.parse_id, fields[columns.id])]
    except ValueError:
        return None
    labels = [] if columns.label is None else fields[columns.label]
    return columns.contents(rows, ids, labels) if np.isfinite(rows).all() else None


def _is_regular(text: str, delimiter: str, layout: Layout) -> bool:
    """Whether the text is free of what the libraries would accept, but read in another way."""
    if "#" in text and re.search(r"\n[ \t]*#([ \t#\n])", "\n" + text):
        return False
    if "." in text and layout.notation.basis == "doubted" and numerals.TWO_FACED.search(text):
        return False
    if '"' in text:
        return layout.announced_rows is None and bool(_whole_quotes(delimiter).fullmatch(text))
    return True


@functools.cache
def _whole_quotes(delimiter: str) -> re.Pattern[str]:
    """Matches text whose quotes all enclose whole fields, within a line."""
    other = rf"[^{re.escape(delimiter)}\n]"
    return re.compile(rf'(?:[^"]*+(?<!{other})"(?:[^"\n]++|"")*+"(?!{other}))*+[^"]*+')


def _has_lone_spaces(text: str) -> bool:
    """Whether the only blanks are single spaces between fields."""
    is_blank = np.frombuffer(text.encode(), np.uint8) <= ord(" ")
    return "\t" not in text and not is_blank[0] and not (is_blank[1:] & is_blank[:-1]).any()


def _by_arrow(text: str, delimiter: str, layout: Layout) -> Parsed:
    arrow, csv = (require(name, "parquet", "Arrow") for name in ("pyarrow", "pyarrow.csv"))
    kept, texts = layout.columns.kept, layout.columns.texts
    types = {str(n): arrow.float64() for n in kept} | {str(n): arrow.string() for n in texts}
    data, names = text.encode(), [*map(str, range(layout.shape.width))]
    table = csv.read_csv(
        arrow.py_buffer(data),
        csv.ReadOptions(
            column_names=names, block_size=min(len(data) + 1, 1 << 30), use_threads=False
        ),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=types,
            include_columns=[*types],
            null_values=[],
            decimal_point=layout.notation.mark,
        ),
    )
    rows = np.array([column.to_numpy() for column in table.columns[: len(kept)]]).T
    return rows, {n: table.column(str(n)).to_pylist() for n in texts}


def _by_numpy(text: str, delimiter: str, layout: Layout) -> Parsed:
    is_swapped = layout.notation.mark == ","
    # NumPy splits at every kind of Unicode blank.
    is_any_blank = delimiter == BLANKS and not _has_lone_spaces(text)
    if (is_any_blank and not text.isascii()) or (is_swapped and delimiter in ",."):
        raise ValueError
    fields: dict[int, list[str]] = {n: [] for n in layout.columns.texts}

    def keeper(kept: list[str]) -> Callable[[str], float]:
        def keep(field: str) -> float:
            kept.append(field.translate(SWAPPED_MARKS) if is_swapped else field)
            return 0

        return keep

    others = {*range(layout.shape.width)}.difference(layout.columns.kept)
    converters: dict[Any, Any] = {n: keeper(fields[n]) if n in fields else len for n in others}
    table = np.loadtxt(
        # Points become commas, which then fail in every column that is read.
        (text.translate(SWAPPED_MARKS) if is_swapped else text).split("\n"),
        comments=None,
        delimiter=None if is_any_blank else delimiter,
        converters=converters,
        quotechar='"',
        ndmin=2,
        encoding=None,
    )
    if table.shape[1] != layout.shape.width:
        raise ValueError
    return np.take(table, layout.columns.kept, axis=1) if others else table, fields
