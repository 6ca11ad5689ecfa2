"""Reading regular text quickly, with Arrow's parser of numbers or NumPy's of tables.

The result is that of `body.parse`, or none.
"""

import functools
import importlib.util
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._read import numerals
from lpann._read.columns import Contents
from lpann._read.encoding import decoded
from lpann._read.layout import Layout
from lpann._read.records import BLANKS

# NumPy reads fewer bytes than this in the time that it takes to import Arrow.
LEAST_FOR_ARROW = 4 << 20
# Points become commas, which then fail in every column that is read.
SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
LINE_END, QUOTE = b'\n"'

# The coordinates, and the fields of the ids' and the labels' columns.
Parsed = tuple[NDArray[np.float64], dict[int, list[str]]]
# It raises ValueError for text that it cannot read.
Engine = Callable[[bytes, str, Layout], Parsed]


def engines(file_size: int) -> list[Engine]:
    has_arrow = file_size >= LEAST_FOR_ARROW and importlib.util.find_spec("pyarrow")
    return [_by_arrow, _by_numpy] if has_arrow else [_by_numpy]


def parse(data: bytes, delimiter: str, layout: Layout, tried: Sequence[Engine]) -> Contents | None:
    columns, padding = layout.columns, layout.shape.length - layout.shape.width
    if not _is_regular(data, delimiter, layout):
        return None
    if padding:
        data = data.replace(f"{delimiter * padding}\n".encode(), b"\n")
    for engine in tried:
        try:
            rows, fields = engine(data, delimiter, layout)
            ids = [] if columns.id is None else [*map(numerals.parse_id, fields[columns.id])]
        except ValueError:
            continue
        if np.isfinite(rows).all():
            return columns.contents(
                rows, ids, [] if columns.label is None else fields[columns.label]
            )
    return None


def _is_regular(data: bytes, delimiter: str, layout: Layout) -> bool:
    """Whether the text is free of what the engines would accept, but read in another way."""
    if not delimiter.isascii() or (b"#" in data and re.search(rb"\n[ \t]*#[ \t#\n]", b"\n" + data)):
        return False
    if layout.notation.basis == "doubted" and b"." in data:
        return not numerals.TWO_FACED.search(decoded(data)) and b'"' not in data
    if b'"' in data:
        return layout.announced_rows is None and bool(_whole_quotes(delimiter).fullmatch(data))
    return True


@functools.cache
def _whole_quotes(delimiter: str) -> re.Pattern[bytes]:
    """Matches text whose quotes all enclose whole fields, within a line."""
    other = rf"[^{re.escape(delimiter)}\n]"
    return re.compile(rf'(?:[^"]*+(?<!{other})"(?:[^"\n]++|"")*+"(?!{other}))*+[^"]*+'.encode())


def _spans(data: bytes, delimiter: str, width: int) -> NDArray[np.int64]:
    """Where each field starts and ends, less its quotes, in an array of (rows, width, 2)."""
    codes = np.frombuffer(data, np.uint8)
    ends_line = codes == LINE_END
    is_gap = ends_line | (codes == ord(delimiter))
    if delimiter == BLANKS:
        is_gap |= codes == ord("\t")
    if has_quotes := b'"' in data:
        is_gap &= ~np.logical_xor.accumulate(codes == QUOTE)
    if delimiter == BLANKS:
        spans = np.flatnonzero(np.diff(is_gap, prepend=True)).reshape(-1, width, 2)
        rows_so_far = np.searchsorted(spans[:, :, 0].ravel(), np.flatnonzero(ends_line)) / width
        are_lines = np.array_equal(rows_so_far, np.arange(1, len(spans) + 1))
    else:
        ends = np.flatnonzero(is_gap)
        spans = np.empty((len(ends), 2), np.int64)
        spans[0, 0], spans[1:, 0], spans[:, 1] = 0, ends[:-1] + 1, ends
        spans = spans.reshape(-1, width, 2)
        are_lines = np.count_nonzero(ends_line) == len(spans) and ends_line[spans[:, -1, 1]].all()
    if not are_lines:
        raise ValueError("the lines differ in width")
    if has_quotes:
        spans += (codes[spans[..., :1]] == QUOTE) * [1, -1]
    return spans


def _by_arrow(data: bytes, delimiter: str, layout: Layout) -> Parsed:
    """Arrow's own reader of CSV works by columns, and takes up to twice as long for a matrix."""
    arrow, kept = importlib.import_module("pyarrow"), layout.columns.kept
    spans = _spans(data, delimiter, layout.shape.width)
    offsets = (spans if len(kept) == spans.shape[1] else spans.take(kept, axis=1)).ravel()
    # The strings are the fields where they lie. What lies between two of them is marked as null.
    count = len(offsets) - 1
    buffers = [
        bytes([0b01010101]) * (count // 8 + 1),
        offsets,
        data.translate(SWAPPED_MARKS) if layout.notation.mark == "," else data,
    ]
    strings = arrow.Array.from_buffers(
        arrow.large_string(), count, [*map(arrow.py_buffer, buffers)]
    )
    values = np.frombuffer(strings.cast(arrow.float64()).buffers()[1], np.float64, count)
    fields = {
        n: [decoded(data[start:end]).replace('""', '"') for start, end in spans[:, n].tolist()]
        for n in layout.columns.texts
    }
    return values[::2].reshape(-1, len(kept)).copy(), fields


def _by_numpy(data: bytes, delimiter: str, layout: Layout) -> Parsed:
    is_swapped = layout.notation.mark == ","
    if is_swapped and delimiter in ",.":
        raise ValueError("the delimiter would be swapped too")
    fields: dict[int, list[str]] = {n: [] for n in layout.columns.texts}

    def keeper(kept: list[str]) -> Callable[[str], float]:
        def keep(field: str) -> float:
            kept.append(field.translate(SWAPPED_MARKS) if is_swapped else field)
            return 0

        return keep

    text = decoded(data.translate(SWAPPED_MARKS) if is_swapped else data)
    if delimiter == BLANKS and not text.isascii() and re.search(r"[^\S \t\n]", text):
        raise ValueError("NumPy would split at every kind of blank")
    others = {*range(layout.shape.width)}.difference(layout.columns.kept)
    converters: dict[Any, Any] = {n: keeper(fields[n]) if n in fields else len for n in others}
    table = np.loadtxt(
        text.split("\n"),
        comments=None,
        delimiter=None if delimiter == BLANKS else delimiter,
        converters=converters,
        quotechar='"',
        ndmin=2,
        encoding=None,
    )
    if table.shape[1] != layout.shape.width:
        raise ValueError("the lines have another width")
    return np.take(table, layout.columns.kept, axis=1) if others else table, fields
