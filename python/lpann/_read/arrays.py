"""Binary files that hold whole arrays, mapped wherever their bytes allow it."""

import math
import struct
import tokenize
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from lpann._read.compression import refusing_damage
from lpann._read.formats import foreign, loading

Array = NDArray[Any]
Shape = tuple[int, ...]

# Version 3 differs from 2 only in how it encodes the names of fields, which numbers do not have.
NPY_HEADERS = {
    (1, 0): npy.read_array_header_1_0,
    (2, 0): npy.read_array_header_2_0,
    (3, 0): npy.read_array_header_2_0,
}


def mapped(file: Path, dtype: DTypeLike, shape: Shape, offset: int) -> Array:
    if math.prod(shape) == 0:
        return np.empty(shape, dtype)
    return np.memmap(file, dtype, "r", offset, shape)


def _require_size(found: int, expected: int, shape: Shape) -> None:
    if found != expected:
        raise ValueError(
            f"its header announces shape {shape}, which takes {expected} bytes, but {found} follow"
        )


def _leading_counts(file: Path, count: int) -> tuple[int, ...]:
    with file.open("rb") as stream:
        header = stream.read(4 * count)
    if len(header) < 4 * count:
        raise ValueError("it is empty, or cut short in its header")
    return struct.unpack(f"<{count}I", header)


def _vecs(file: Path, dtype: str) -> Array:
    """Each row is its length as an int32, and then its values."""
    (dim,) = _leading_counts(file, 1)
    size, row_bytes = file.stat().st_size, 4 + dim * np.dtype(dtype).itemsize
    if dim == 0 or size % row_bytes:
        raise ValueError(f"its {size} bytes are not whole rows of the first row's length, {dim}")
    records = mapped(file, np.uint8, (size // row_bytes, row_bytes), 0)
    lengths = records[:, :4].view("<u4")[:, 0]
    if (others := np.flatnonzero(lengths != dim)).size:
        raise ValueError(f"row {others[0]} has length {lengths[others[0]]}, but row 0 has {dim}")
    return records[:, 4:].view(dtype)


def _bin(file: Path, dtype: str) -> Array:
    """The numbers of rows and of columns as uint32, and then the values."""
    shape = _leading_counts(file, 2)
    _require_size(file.stat().st_size - 8, math.prod(shape) * np.dtype(dtype).itemsize, shape)
    return mapped(file, dtype, shape, 8)


def _npy_header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    try:
        header = NPY_HEADERS[npy.read_magic(stream)](stream)
    except (KeyError, ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("it does not begin as a NumPy array does") from None
    if min(header[0], default=0) < 0:
        raise ValueError(f"its header announces the impossible shape {header[0]}")
    return header


def _npy_array(stream: IO[bytes], size: int, file: Path, start: int | None) -> Array:
    """The array in `size` bytes of a stream, which lie at `start` in the file unless compressed."""
    shape, is_transposed, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded; save an array of numbers"
        )
    _require_size(size - stream.tell(), math.prod(shape) * dtype.itemsize, shape)
    stored = shape[::-1] if is_transposed else shape
    if start is None:
        array = np.frombuffer(stream.read(), dtype).reshape(stored)
    else:
        array = mapped(file, dtype, stored, start + stream.tell())
    return array.T if is_transposed else array


def _npy(file: Path) -> Array:
    with file.open("rb") as stream:
        return _npy_array(stream, file.stat().st_size, file, 0)


def chosen(shapes: Mapping[str, Shape], key: str | None, usual_key: str) -> str:
    """Which of a file's arrays to read: that of `key`, or the usual one, or the only matrix."""
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 or len(shapes) == 1]
    if (wanted := usual_key if key is None else key) in shapes:
        return wanted
    if key is None and len(matrices) == 1:
        return matrices[0]
    listed = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items()) or "no array"
    missing = "" if key is None else f", but not {key!r}"
    raise ValueError(f"it holds {listed}{missing}; pass key=NAME")


def read_npz(file: Path, key: str | None, usual_key: str) -> Array:
    with file.open("rb") as raw, refusing_damage(".npz archive"), zipfile.ZipFile(raw) as archive:
        shapes = {}
        for name in archive.namelist():
            # Opening a member checks its name against the copy that precedes its bytes.
            with archive.open(name) as stream:
                if name.endswith(".npy"):
                    shapes[name.removesuffix(".npy")] = _npy_header(stream)[0]
        if key is None and shapes.keys() >= {"format", "shape", "data"}:
            raise foreign("a SciPy sparse matrix", loading("scipy.sparse.load_npz(path).toarray()"))
        member, start = archive.getinfo(chosen(shapes, key, usual_key) + ".npy"), None
        if member.compress_type == zipfile.ZIP_STORED:
            # A member's local header is 30 bytes, which end in the lengths of two more fields.
            raw.seek(member.header_offset + 26)
            start = sum(struct.unpack("<2H", raw.read(4))) + raw.tell()
        with archive.open(member) as stream:
            array = _npy_array(stream, member.file_size, file, start)
            # The checksum is compared once the last byte has been read.
            while stream.read(1 << 20):
                pass
        return array


PLAIN: dict[str, Callable[[Path], Array]] = {
    ".npy": _npy,
    ".fvecs": partial(_vecs, dtype="<f4"),
    ".ivecs": partial(_vecs, dtype="<i4"),
    ".bvecs": partial(_vecs, dtype="u1"),
    ".fbin": partial(_bin, dtype="<f4"),
    ".f16bin": partial(_bin, dtype="<f2"),
    ".ibin": partial(_bin, dtype="<i4"),
    ".u8bin": partial(_bin, dtype="u1"),
    ".i8bin": partial(_bin, dtype="i1"),
}
