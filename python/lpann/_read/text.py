"""Tables of text, read a chunk at a time."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from lpann._read import body, bulk, delimiters, formats, table_like
from lpann._read.columns import Choice, Contents, joined
from lpann._read.encoding import Recoded, decoded
from lpann._read.layout import SAMPLE_LINES, Layout, detect
from lpann._read.records import Record, records

# The sample has this many lines, and then about this many bytes.
LEAST_SAMPLE_LINES = 50
SAMPLE_BYTES = 1 << 18
# Small enough to stay in the cache, and for an odd line to slow only those near it.
CHUNK_BYTES = 1 << 18
LONGEST_QUOTE_LINES = 1000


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
    with file.open("rb") as raw, io.BufferedReader(Recoded(raw, encoding)) as stream:
        start = _sample(stream)
        if (table := table_like.as_table(start, file, choice)) is None:
            formats.refuse_foreign_text(decoded(start), is_delimiter_stated=delimiter is not None)
        elif table != start:
            start, header = table, True
        sample = decoded(start)
        delimiter = delimiter or delimiters.detect(sample, header, decimal)
        lines = [*records(sample, delimiter)]
        layout = detect(lines, choice, header, decimal, delimiter)
        rest = start.split(b"\n", layout.first_line - 1)[-1]
        contents = _parse(_chunks(rest, stream, delimiter), delimiter, layout)
    if layout.announced_rows not in (None, len(contents.rows)):
        raise ValueError(
            f"its first line announces {layout.announced_rows} rows, as word2vec's does, but "
            f"{len(contents.rows)} follow"
        )
    if contents.labels and layout.columns.label and all(map(_is_spaced, lines)):
        contents = replace(contents, labels=[label.removeprefix(" ") for label in contents.labels])
    if encoding is None:
        _refuse_garbled_labels(contents)
    return contents


def _parse(chunks: Iterator[bytes], delimiter: str, layout: Layout) -> Contents:
    # The values grow in place, where joining them at the end would hold them twice.
    values, parts, line = bytearray(), [], layout.first_line
    for chunk, part in bulk.ChunkParser(delimiter, layout).parse_each(chunks):
        if part is None:
            lines = records(decoded(chunk), delimiter, line, quoting=layout.has_quoting)
            part = body.parse(lines, layout)
        values += part.rows.data
        parts.append(replace(part, rows=part.rows[:0].copy()))
        # Several times as fast as bytes.count.
        line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    return replace(joined(parts), rows=np.frombuffer(values).reshape(-1, len(layout.columns.kept)))


def _is_spaced(line: Record) -> bool:
    """As in `1.5, cat`, where the blank is no part of the label."""
    return all(field.startswith(" ") for field in line.fields[1:])


def _refuse_garbled_labels(contents: Contents) -> None:
    for label in contents.labels or ():
        if "\N{REPLACEMENT CHARACTER}" in label:
            raise ValueError(
                f"the label {label!r} is not in UTF-8; pass encoding=NAME, such as cp1252"
            )


def _sample(stream: IO[bytes]) -> bytes:
    lines, size = [*itertools.islice(stream, LEAST_SAMPLE_LINES)], 0
    while len(lines) < SAMPLE_LINES and size < SAMPLE_BYTES and (line := stream.readline()):
        lines.append(line)
        size += len(line)
    return _completed(b"".join(lines), stream)


def _completed(data: bytes, stream: IO[bytes]) -> bytes:
    """The data up to a line's end, going on a while if a quote is still open."""
    lines = [data, b"" if data.endswith(b"\n") else stream.readline()]
    if sum(part.count(b'"') for part in lines if b'"' in part) % 2:
        for line in itertools.islice(stream, LONGEST_QUOTE_LINES):
            lines.append(line)
            if line.count(b'"') % 2:
                break
    data = b"".join(lines)
    return data if data.endswith(b"\n") else data + b"\n"


def _chunks(start: bytes, stream: IO[bytes], delimiter: str) -> Iterator[bytes]:
    """Lines of bare delimiters wait for the row after them, and at the end are dropped."""
    bare, waiting = f"{delimiter} \t\n".encode(), list[bytes]()
    for more in itertools.chain([start], iter(lambda: stream.read(CHUNK_BYTES), b"")):
        data = _completed(more, stream)
        filled = len(data.rstrip(bare))
        if end := filled and data.index(b"\n", filled) + 1:
            yield b"".join([*waiting, data[:end]])
            waiting.clear()
        if end < len(data):
            waiting.append(data[end:])
