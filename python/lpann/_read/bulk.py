"""Reading regular text quickly, in the extension. The result is that of `body.parse`, or none."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lpann import _native
from lpann._ahead import ahead
from lpann._read import numerals
from lpann._read.columns import Contents
from lpann._read.encoding import decoded
from lpann._read.layout import Layout
from lpann._results import Ids

# Decimal commas become points. Points become commas, and so fail in a number.
SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
# A file of no more chunks than this is read before threads would pay. So many are read ahead.
FEW_CHUNKS = 8


class ChunkParser:
    def __init__(self, delimiter: str, layout: Layout) -> None:
        self.columns, self.notation, self.native = layout.columns, layout.notation, None
        roles = dict.fromkeys(self.columns.kept, "n") | dict.fromkeys(self.columns.texts, "t")
        if delimiter.isascii():
            self.native = _native.TableParser(
                "".join(roles.get(n, "-") for n in range(layout.shape.width)),
                ord(self._swapped(delimiter.encode())),
                quoting=layout.has_quoting,
            )

    def parse_each(self, chunks: Iterator[bytes]) -> Iterator[tuple[bytes, Contents | None]]:
        """In order, each with its contents."""
        threads = min(_native.default_threads(), FEW_CHUNKS)
        for chunk in itertools.islice(chunks, FEW_CHUNKS if threads > 1 else None):
            yield chunk, self.parse(chunk)
        with ThreadPoolExecutor(threads) as pool:
            started = ((chunk, pool.submit(self.parse, chunk)) for chunk in chunks)
            for chunk, parsed in ahead(started, FEW_CHUNKS):
                yield chunk, parsed.result()

    def parse(self, lines: bytes) -> Contents | None:
        is_doubted = self.notation.basis == "doubted" and b"." in lines
        if is_doubted and numerals.TWO_FACED.search(decoded(lines)):
            return None
        if self.native is None or (parsed := self.native.parse(self._swapped(lines))) is None:
            return None
        columns, (numbers, fields) = self.columns, parsed
        rows = numbers.reshape(-1, len(columns.kept))
        texts = dict(zip(sorted(columns.texts), map(self._swapped, fields), strict=True))
        try:
            ids = None if columns.id is None else _ids(texts[columns.id], len(rows))
        except ValueError:
            return None
        labels = None if columns.label is None else _lines(texts[columns.label])
        return Contents(rows, ids, columns.names, labels)

    def _swapped(self, text: bytes) -> bytes:
        return text.translate(SWAPPED_MARKS) if self.notation.mark == "," else text


def _lines(text: bytes) -> list[str]:
    return decoded(text).split("\n")[:-1]


def _ids(text: bytes, count: int) -> Ids:
    if text.replace(b"\n", b"").isdigit():
        # NumPy passes over empty lines, and clips what is too large.
        ids = np.fromstring(text, np.int64, sep="\n")
        if len(ids) == count and ids.max() < np.iinfo(np.int64).max:
            return ids
    return np.array([*map(numerals.parse_id, _lines(text))], np.int64)
