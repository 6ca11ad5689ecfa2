"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import io
from collections.abc import Iterator
from typing import Any

BLOCK_BYTES = 1 << 18
# UTF-32's little-endian mark begins with UTF-16's.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
LEGACY_SPACERS = {b"\xa0": "\N{NO-BREAK SPACE}", b"\x92": "'"}


class Recoded(io.RawIOBase):
    """Bytes that are meant to be UTF-8 pass unchecked, since numbers need no decoding."""

    def __init__(self, raw: io.BufferedReader, stated: str | None) -> None:
        self.blocks = _blocks(raw, _encoding(raw.peek(4096), stated))
        self.rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(filter(None, self.blocks), b""))
        count = min(len(buffer), len(self.rest))
        buffer[:count], self.rest = self.rest[:count], self.rest[count:]
        return count


def decoded(data: bytes) -> str:
    return data.decode("utf-8", "lpann")


def _blocks(raw: io.BufferedReader, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("lpann")
    follows_return = False
    while block := raw.read(BLOCK_BYTES):
        if encoding != "utf-8":
            block = decoder.decode(block, final=not raw.peek(1)).encode()
        if follows_return:
            block = block.removeprefix(b"\n")
        follows_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _replace_all_but_spacers(error: UnicodeError) -> tuple[str, int]:
    """Numbers are ASCII in every legacy code page, except for what groups their thousands."""
    assert isinstance(error, UnicodeDecodeError)
    stray = bytes(error.object[error.start : error.end])
    return LEGACY_SPACERS.get(stray, "\N{REPLACEMENT CHARACTER}"), error.end


codecs.register_error("lpann", _replace_all_but_spacers)


def _encoding(start: bytes, stated: str | None) -> str:
    for mark, name in MARKED_ENCODINGS.items():
        if start.startswith(mark):
            return name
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
