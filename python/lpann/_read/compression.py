"""Compressed files and pipes, which are unpacked into a temporary file before they are read."""

import bz2
import errno
import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from lpann._read import formats

STANDARD_INPUT = "-"
# A file may expand to this many times its size, or to the allowance if that is more.
MAX_RATIO = 100
ALLOWANCE = 64 << 20
STREAMS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# The standard library's errors for a damaged stream, a wrong checksum among them.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError)


@contextmanager
def unpacked(name: str) -> Iterator[tuple[Path, str]]:
    """A regular file or a folder with the contents, and the suffix of their format."""
    file = Path(name)
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lpann-")), "rows")

        suffix = file.suffix
        if name == STANDARD_INPUT or file.is_fifo() or file.is_char_device():
            _drain(name, file := scratch())
        if (kind := formats.identify(file, suffix)) in (*STREAMS, ".zip"):
            inner = _expand(file, kind, expanded := scratch()) or Path(name).stem
            yield expanded, formats.identify(expanded, Path(inner).suffix)
        else:
            yield file, kind


def limit(file: Path) -> int:
    return max(ALLOWANCE, MAX_RATIO * file.stat().st_size)


def too_large(fix: str) -> ValueError:
    return ValueError(
        f"it expands to over {ALLOWANCE >> 20} MiB and over {MAX_RATIO} times its size; {fix}"
    )


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        # EINVAL is a seek to a damaged offset. Other codes are the machine's faults.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise ValueError(f"it is not a whole {what} ({error})") from None


def _drain(name: str, target: Path) -> None:
    if name == STANDARD_INPUT and sys.stdin is None:
        raise ValueError("standard input is closed")
    with (
        nullcontext(sys.stdin.buffer) if name == STANDARD_INPUT else open(name, "rb") as source,
        target.open("wb") as sink,
    ):
        start = source.read(4096)
        # A device such as /dev/zero has no end.
        if Path(name).is_char_device() and 0 in start:
            raise ValueError("it is not text, and is a device")
        sink.write(start)
        shutil.copyfileobj(source, sink)


def _expand(file: Path, kind: str, target: Path) -> str | None:
    """Returns the name of the contents, if the file records one."""
    with file.open("rb") as raw, refusing_damage(f"{kind} file"), ExitStack() as stack:
        if kind == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(raw))
            name = _only_member(archive)
            source = stack.enter_context(archive.open(name))
        else:
            name, source = None, stack.enter_context(STREAMS[kind](raw))
        sink, most = stack.enter_context(target.open("wb")), limit(file)
        while block := source.read(1 << 20):
            if sink.tell() + len(block) > most:
                raise too_large("unpack it first")
            sink.write(block)
    return name


def _only_member(archive: zipfile.ZipFile) -> str:
    """Folders, and what macOS adds to an archive, do not count."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if len(names) != 1:
        listed = ", ".join(map(repr, names[:4])) + ", ..." * (len(names) > 4)
        raise ValueError(
            f"it is a .zip archive of {len(names)} files ({listed}); unpack it and name the file"
        )
    return names[0]
