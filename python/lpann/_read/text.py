"""Tables of text: NumPy's parser where it will do, and a careful one where it will not."""

import codecs
import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._read import numerals
from lpann._read.columns import Choice, Names, Table, describe
from lpann._read.layout import BLANKS, Layout, detect, filled_width, records

SAMPLE_CHARACTERS = 1 << 18
SAMPLE_LINES = 50
CHUNK_CHARACTERS = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
LEGACY_SPACERS = {b"\xa0": "\N{NO-BREAK SPACE}", b"\x92": "'"}

Chunk = tuple[NDArray[np.float64], list[int]]


def read(
    file: Path,
    choice: Choice,
    *,
    header: bool | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[Table, Names]:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    with file.open("rb") as raw:
        encoding = _encoding(raw.peek(4096), encoding)
        with io.TextIOWrapper(raw, encoding, "lpann") as stream:
            sample = [*itertools.islice(stream, SAMPLE_LINES), *_lines(stream, SAMPLE_CHARACTERS)]
            layout = detect(sample, choice, header, delimiter, decimal)
            rest = iter(lambda: _lines(stream, CHUNK_CHARACTERS), [])
            chunks = list(_chunks(itertools.chain([sample[layout.first_line - 1 :]], rest), layout))
    rows = np.concatenate([rows for rows, _ in chunks])
    ids = np.array([each for _, ids in chunks for each in ids], np.int64)
    names = [layout.names[column] for column in layout.kept] if layout.names else []
    return (rows, None if layout.id_column is None else ids), names


def _replace_all_but_spacers(error: UnicodeError) -> tuple[str, int]:
    """Numbers are ASCII in every legacy code page, except for what groups their thousands."""
    assert isinstance(error, UnicodeDecodeError)
    stray = bytes(error.object[error.start : error.end])
    return LEGACY_SPACERS.get(stray, "\N{REPLACEMENT CHARACTER}"), error.end


codecs.register_error("lpann", _replace_all_but_spacers)


def _encoding(start: bytes, stated: str | None) -> str:
    if marked := next(
        (name for bom, name in MARKED_ENCODINGS.items() if start.startswith(bom)), None
    ):
        return marked
    if stated is not None:
        try:
            "".encode(stated)
        except LookupError:
            raise ValueError(f"there is no encoding {stated!r}") from None
        return stated
    if 0 not in start:
        return "utf-8"
    for zeros, others, name in [(start[1::2], start[::2], "le"), (start[::2], start[1::2], "be")]:
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.1 * len(others):
            return f"utf-16-{name}"
    raise ValueError(
        "it is not text, and its suffix is none of .npy, .npz, .fvecs, .ivecs, .bvecs, .fbin, "
        ".u8bin, .i8bin, .hdf5, .h5 and .parquet"
    )


def _lines(stream: io.TextIOWrapper, characters: int) -> list[str]:
    """About so many characters in whole lines, going on a while if a quote is still open."""
    lines = stream.readlines(characters)
    if "".join(lines).count('"') % 2:
        for line in itertools.islice(stream, SAMPLE_LINES):
            lines.append(line)
            if line.count('"') % 2:
                break
    return lines


def _chunks(batches: Iterator[list[str]], layout: Layout) -> Iterator[Chunk]:
    first_line = layout.first_line
    for lines in batches:
        try:
            yield _parse_quickly(lines, layout)
        except ValueError:
            yield _parse_carefully(lines, layout, first_line)
        first_line += len(lines)


def _parse_quickly(lines: Sequence[str], layout: Layout) -> Chunk:
    """Agrees with `_parse_carefully`, or raises."""
    delimiter, filler, ids = layout.delimiter, f"{layout.delimiter} \n", []
    lines = [line for line in lines if line.strip(filler)]
    if not lines or ("#" in "".join(lines) and any(line.lstrip()[:1] == "#" for line in lines)):
        raise ValueError
    if layout.mark == ",":
        if delimiter == ",":
            raise ValueError
        # Points become commas, which then fail in every column that is read.
        swap = str.maketrans(",.", ".,")
        lines = [line.translate(swap) for line in lines]
    if delimiter == BLANKS and not all(map(str.isascii, lines)):
        raise ValueError
    if lines[0].endswith(f"{delimiter}\n"):
        lines = [line.rstrip(f"{delimiter}\n") for line in lines]

    def keep_id(field: str) -> float:
        ids.append(numerals.parse_id(field.strip()))
        return 0.0

    converters: dict[Any, Any] = dict.fromkeys(
        set(range(layout.width)).difference(layout.kept), len
    )
    if layout.id_column is not None:
        converters[layout.id_column] = keep_id
    table = np.loadtxt(
        lines,
        comments=None,
        delimiter=None if delimiter == BLANKS else delimiter,
        converters=converters,
        quotechar='"',
        ndmin=2,
        encoding=None,
    )
    if table.shape[1] != layout.width or not np.isfinite(table).all():
        raise ValueError
    return np.take(table, layout.kept, axis=1) if converters else table, ids


def _parse_carefully(lines: Sequence[str], layout: Layout, first_line: int) -> Chunk:
    rows, ids = [], []
    for line, fields in records(lines, layout.delimiter, first_line):
        if not filled_width(fields) <= layout.width <= len(fields):
            count = len(fields) if len(fields) < layout.width else filled_width(fields)
            raise ValueError(f"line {line} has {count} fields, where others have {layout.width}")
        is_first, row = line == layout.first_line, []
        try:
            for column in layout.kept:
                row.append(numerals.parse(fields[column], layout.mark, layout.is_mark_stated))
            if layout.id_column is not None:
                column = layout.id_column
                ids.append(numerals.parse_id(fields[column]))
        except ValueError as error:
            fix = _fix(column, layout) if is_first and "; pass " not in str(error) else ""
            raise ValueError(
                f"line {line}, {describe(column, layout.names)}: {error}{fix}"
            ) from None
        rows.append(row)
    return np.array(rows, np.float64).reshape(-1, len(layout.kept)), ids


def _fix(column: int, layout: Layout) -> str:
    """For a fault in the very first row, which is more likely about the layout than the value."""
    fixes = [] if column == layout.id_column else [f"skip_columns={column} to leave the column out"]
    fixes += [] if layout.names else ["header=True if the line holds names"]
    return f"; pass {', or '.join(fixes)}" if fixes else ""
