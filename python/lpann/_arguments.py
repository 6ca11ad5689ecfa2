"""Turning what users pass into what the extension takes, with errors that name the argument."""

import numbers
import operator
import os
import sys
from collections.abc import Iterable, Set, Sized
from contextlib import suppress
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lpann import _native

Rows = NDArray[np.floating[Any]]
IdsLike = ArrayLike | Set[int]
PathLike = str | bytes | os.PathLike[str] | os.PathLike[bytes]

FLOAT32 = np.dtype(np.float32)
FLOAT64 = np.dtype(np.float64)
LEAST_P = 0.1


def numeric(name: str, values: ArrayLike) -> NDArray[Any]:
    """An array of real numbers, of whichever type they came in."""
    if hasattr(values, "toarray"):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; fill them or remove their rows")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(x, str | bytes) for x in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be rows of numbers, all of one length: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return array


def storage_type(*arrays: NDArray[Any], dtype: DTypeLike | None = None) -> np.dtype[Any]:
    """`dtype` if given; else float32 if that holds every array's type exactly, else float64."""
    if dtype is None:
        return FLOAT32 if all(np.can_cast(array.dtype, FLOAT32) for array in arrays) else FLOAT64
    try:
        chosen = np.dtype(dtype)
    except TypeError:
        raise TypeError(f"dtype must be float32 or float64, got {dtype!r}") from None
    if chosen not in (FLOAT32, FLOAT64):
        raise ValueError(f"dtype must be float32 or float64, got {chosen}")
    return chosen


def rows(name: str, values: ArrayLike, dtype: np.dtype[Any], *, lone: bool = True) -> Rows:
    """A C-ordered matrix of `dtype`, or if `lone` allows it, a single row."""
    array = (
        values if type(values) is np.ndarray and values.dtype is dtype else numeric(name, values)
    )
    if array.ndim != 2 and not (lone and array.ndim == 1):
        shapes = "(rows, columns) or (columns,)" if lone else "(rows, columns)"
        raise ValueError(f"{name} must have shape {shapes}, got {array.shape}")
    flags = array.flags
    if array.dtype is dtype and flags.c_contiguous and flags.aligned:
        return array
    # The extension checks these too, but only after the copy that they are there to prevent.
    if len(array) > _native.MAX_ROWS or array.shape[-1] > _native.MAX_DIM:
        limits = f"{_native.MAX_ROWS} rows of {_native.MAX_DIM} columns"
        raise ValueError(f"{name} must be at most {limits}, got shape {array.shape}")
    try:
        with np.errstate(over="raise", under="ignore"):
            return np.require(array, dtype, ["C", "A"])
    except FloatingPointError:
        matrix = np.atleast_2d(array)
        row, column = np.argwhere(np.abs(matrix) > np.finfo(dtype).max)[0]
        raise ValueError(
            f"{name} row {row}, column {column} is {matrix[row, column]}, which {dtype} cannot "
            "hold; rescale the values, or build the index with dtype='float64'"
        ) from None


def rows_or_windows(
    name: str, values: ArrayLike, dtype: np.dtype[Any], *, lone: bool = True
) -> Rows | tuple[Rows, int, int]:
    """As `rows`, but an overlapping view gives its series, and its windows' width and step."""
    array = numeric(name, values)
    if array.ndim == 2 and len(array) > 1 and array.strides[1]:
        (count, width), (step, rest) = array.shape, divmod(array.strides[0], array.strides[1])
        # A window's place takes eight bytes, which it must save.
        if (
            not rest
            and step > 0
            and (width - step) * dtype.itemsize > 8
            and count <= _native.MAX_ROWS
        ):
            series = as_strided(array, [(count - 1) * step + width], array.strides[1:])
            # Otherwise the windows themselves are converted, so that the error names one.
            with suppress(ValueError):
                return rows(name, series[:, None], dtype).reshape(-1), width, step
    return rows(name, array, dtype, lone=lone)


def radii(values: float | ArrayLike) -> float | Rows:
    """One radius, or one for each query."""
    if not isinstance(values, Sized) or isinstance(values, str | bytes):
        return real("radius", cast(float, values))
    array = numeric("radius", values)
    if array.dtype.kind == "b" or array.ndim > 1:
        found = f"{array.dtype} of shape {array.shape}"
        raise ValueError(f"radius must be a number, or one for each query, got {found}")
    return np.require(array, FLOAT64, ["C", "A"]) if array.ndim else float(array)


def exclusion(value: int | None) -> int | None:
    return None if value is None else whole("exclude", value, least=0)


def real(name: str, value: float) -> float:
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def whole(name: str, value: int, *, least: int = 1, bits: int = 63) -> int:
    if type(value) is not int:
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, got {value!r}")
        value = operator.index(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if value >> bits:
        raise ValueError(f"{name} must be below 2**{bits}, got {value}")
    return value


def optional_real(name: str, value: float | None) -> float | None:
    return None if value is None else real(name, value)


def optional_whole(name: str, value: int | None) -> int | None:
    return None if value is None else whole(name, value)


def byte_count(name: str, value: float) -> int:
    """Takes floats, so that 4e9 and inf can be written."""
    count = real(name, value)
    if not count >= 1:
        raise ValueError(f"{name} must be a positive number of bytes, got {value}")
    return int(min(count, sys.maxsize))


def ids(name: str, values: IdsLike) -> NDArray[np.int64]:
    """One id or many, as a flat array."""
    if isinstance(values, Set):
        values = sorted(values)
    array = np.asarray(values)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a flat list of ids, got shape {array.shape}")
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must be ids and not a mask; numpy.flatnonzero lists a mask's rows")
    if array.size and array.dtype.kind != "i":
        # NumPy reads Python integers past int64 as unsigned, as floats or as objects.
        suspects = array.max() if array.dtype.kind == "u" else values
        for value in np.asarray(suspects, dtype=object).flat:
            whole(f"each of {name}", value, least=0)
    return np.require(array.reshape(-1), np.int64, ["C", "A"])


def optional_ids(name: str, values: IdsLike | None) -> NDArray[np.int64] | None:
    return None if values is None else ids(name, values)


def weights(values: ArrayLike) -> Rows:
    array = numeric("weights", values)
    if array.ndim != 1:
        raise ValueError(f"weights must have shape (columns,), got {array.shape}")
    return rows("weights", array, FLOAT64)


def optional_texts(name: str, values: Iterable[str] | None) -> tuple[str, ...] | None:
    """A lone string is one text."""
    if values is None:
        return None
    if not isinstance(values, Iterable) or isinstance(values, Set) or hasattr(values, "columns"):
        raise TypeError(f"{name} must be a list of strings, got a {type(values).__name__}")
    texts = (values,) if isinstance(values, str) else tuple(values)
    for at, value in enumerate(texts):
        if not isinstance(value, str):
            raise TypeError(f"{name} must be strings, but number {at} is {value!r}; convert it")
    return texts


def text(name: str, value: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, got {value!r}")
    return value


def flag(name: str, value: bool) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)
