"""Tables of text, read a chunk at a time."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from lpann._read import body, bulk, delimiters, formats
from lpann._read.columns import Choice, Contents, joined
from lpann._read.encoding import Recoded, decoded
from lpann._read.layout import SAMPLE_LINES, detect
from lpann._read.records import records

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
        sample = decoded(start)
        formats.refuse_foreign_text(sample, is_delimiter_stated=delimiter is not None)
        delimiter = delimiter or delimiters.detect(sample, header, decimal)
        layout = detect([*records(sample, delimiter)], choice, header, decimal, delimiter)
        parts, line, quoting = [], layout.first_line, layout.announced_rows is None
        engines = bulk.engines(file.stat().st_size)
        for chunk in _chunks(start.split(b"\n", line - 1)[-1], stream, delimiter):
            parts.append(
                bulk.parse(chunk, delimiter, layout, engines)
                or body.parse(records(decoded(chunk), delimiter, line, quoting=quoting), layout)
            )
            # Several times as fast as bytes.count.
            line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    contents = joined(parts)
    if layout.announced_rows not in (None, len(contents.rows)):
        raise ValueError(
            f"its first line announces {layout.announced_rows} rows, as word2vec's does, but "
            f"{len(contents.rows)} follow"
        )
    if encoding is None:
        _refuse_garbled_labels(contents)
    return contents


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
