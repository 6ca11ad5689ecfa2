"""Tables of text: decoding them, and reading them a chunk at a time."""

import codecs
import io
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from lpann._read import body, bulk, delimiters, formats
from lpann._read.columns import Choice, Contents, joined
from lpann._read.layout import SAMPLE_LINES, Layout, detect
from lpann._read.records import records

# The sample has this many lines, and then about this many characters.
LEAST_SAMPLE_LINES = 50
SAMPLE_CHARACTERS = 1 << 18
# A parser has a cost for each column of each chunk, so wide tables take larger chunks.
CHUNK_CHARACTERS = 1 << 21
NARROW_COLUMNS = 256
PIECE_CHARACTERS = 1 << 16
LONGEST_QUOTE_LINES = 10_000
# UTF-32's little-endian mark begins with UTF-16's.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
LEGACY_SPACERS = {b"\xa0": "\N{NO-BREAK SPACE}", b"\x92": "'"}


def read(
    file: Path,
    choice: Choice,
    *,
    header: bool | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Contents:
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    with (
        file.open("rb") as raw,
        io.TextIOWrapper(raw, _encoding(raw.peek(4096), encoding), "lpann") as stream,
    ):
        sample = _sample(stream)
        formats.refuse_foreign_text(sample, is_delimiter_stated=delimiter is not None)
        delimiter = delimiter or delimiters.detect(sample, header, decimal)
        layout = detect([*records(sample, delimiter)], choice, header, decimal, delimiter)
        rest = sample.split("\n", layout.first_line - 1)[-1]
        size = CHUNK_CHARACTERS * min(1 + layout.shape.width // NARROW_COLUMNS, 16)
        contents = joined([*_parts(_chunks(rest, stream, delimiter, size), delimiter, layout)])
    if layout.announced_rows not in (None, len(contents.rows)):
        raise ValueError(
            f"its first line announces {layout.announced_rows} rows, as word2vec's does, but "
            f"{len(contents.rows)} follow"
        )
    if encoding is None:
        _refuse_garbled_labels(contents)
    return replace(contents, rows=np.ascontiguousarray(contents.rows))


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
        "it is not text, and its suffix names no format that lpann reads; give it the right one, "
        "or save its rows with numpy.save"
    )


def _refuse_garbled_labels(contents: Contents) -> None:
    for label in contents.labels or ():
        if "\N{REPLACEMENT CHARACTER}" in label:
            raise ValueError(
                f"the label {label!r} is not in UTF-8; pass encoding=NAME, such as cp1252"
            )


def _sample(stream: TextIO) -> str:
    lines, size = [*itertools.islice(stream, LEAST_SAMPLE_LINES)], 0
    while len(lines) < SAMPLE_LINES and size < SAMPLE_CHARACTERS and (line := stream.readline()):
        lines.append(line)
        size += len(line)
    return _completed("".join(lines), stream)


def _completed(text: str, stream: TextIO) -> str:
    """The text up to a line's end, going on a while if a quote is still open."""
    lines = [text, "" if text.endswith("\n") else stream.readline()]
    if sum(part.count('"') for part in lines if '"' in part) % 2:
        for line in itertools.islice(stream, LONGEST_QUOTE_LINES):
            lines.append(line)
            if line.count('"') % 2:
                break
    text = "".join(lines)
    return text if text.endswith("\n") else text + "\n"


def _chunks(start: str, stream: TextIO, delimiter: str, size: int) -> Iterator[str]:
    """Lines of bare delimiters wait for the row after them, and at the end are dropped."""
    bare, waiting = delimiter + " \t\n", start
    while (more := stream.read(size)) or start:
        text, waiting, start = _completed(waiting + more, stream), "", ""
        if not text[text.rfind("\n", 0, -1) + 1 :].strip(bare):
            filled = len(text.rstrip(bare))
            end = text.index("\n", filled) + 1 if filled else 0
            text, waiting = text[:end], text[end:]
        if text:
            yield text


def _parts(chunks: Iterable[str], delimiter: str, layout: Layout) -> Iterator[Contents]:
    """An irregular chunk is tried again in pieces, so that an odd line slows only those near it."""
    line, quoting = layout.first_line, layout.announced_rows is None
    for chunk in chunks:
        whole = bulk.parse(chunk, delimiter, layout)
        for text in (
            [chunk] if whole else _chunks("", io.StringIO(chunk), delimiter, PIECE_CHARACTERS)
        ):
            yield (
                whole
                or bulk.parse(text, delimiter, layout)
                or body.parse(records(text, delimiter, line, quoting=quoting), layout)
            )
            # Several times as fast as str.count.
            line += int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))
