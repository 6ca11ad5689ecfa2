"""Reading vectors from the files that people keep them in."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

from numpy.typing import NDArray

from lpann._arguments import PathLike
from lpann._read import arrays, parquet, text
from lpann._read.columns import Choice, Column, Names, Table
from lpann._results import Ids

__all__ = ["ReadOptions", "read_table", "read_vectors"]

OPTIONS_OF = {"key": "a .npz or HDF5 file"} | dict.fromkeys(
    ["header", "delimiter", "decimal", "encoding"], "a text file"
)


class ReadOptions(TypedDict, total=False):
    skip_columns: Column | Sequence[Column] | None
    key: str | None
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None


@overload
def read_vectors(
    path: PathLike, *, id_column: None = None, **options: Unpack[ReadOptions]
) -> NDArray[Any]: ...


@overload
def read_vectors(
    path: PathLike, *, id_column: Column, **options: Unpack[ReadOptions]
) -> tuple[NDArray[Any], Ids]: ...


def read_vectors(
    path: PathLike, *, id_column: Column | None = None, **options: Unpack[ReadOptions]
) -> NDArray[Any] | tuple[NDArray[Any], Ids]:
    """The rows of a file as a matrix, or with `id_column`, the pair `(rows, ids)`.

    The suffix names the format: .npy, .npz, .fvecs, .ivecs, .bvecs, .fbin, .u8bin, .i8bin, .hdf5,
    .h5 or .parquet. Anything else is read as a table of text, into float64. Binary files keep their
    type, and are mapped read-only unless they are compressed or columns are left out.

    Args:
        id_column: The column of integer ids, by its name or its number from 0.
        skip_columns: The columns that are not coordinates. Any other whose name suggests ids or
            labels is an error; an empty list reads such a column too.
        key: The array of a .npz or HDF5 file. By default "train", or else the only matrix.
        header: Whether text has a line of column names. By default, if one is not numbers.
        delimiter: What separates the fields of text; " " stands for any run of blanks.
        decimal: "." or ",". The other may then group thousands.
        encoding: For column names that are not in UTF-8, UTF-16 or UTF-32.

    Raises:
        ValueError: The file is damaged or can be read in two ways. The message says where and why.
    """
    (rows, ids), _ = read_table(path, id_column, "train", **options)
    return rows if ids is None else (rows, ids)


def read_table(
    path: PathLike, id_column: Column | None, usual_key: str, **options: Unpack[ReadOptions]
) -> tuple[Table, Names]:
    if unknown := options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r} for reading vectors")
    file = Path(os.fsdecode(path))
    choice = Choice.of(id_column, options.get("skip_columns"))
    try:
        return _read(file, choice, usual_key, options)
    except ValueError as error:
        raise ValueError(f"{str(file)!r}: {error}") from None


def _read(file: Path, choice: Choice, usual_key: str, options: ReadOptions) -> tuple[Table, Names]:
    suffix = file.suffix.lower()
    if suffix in arrays.ARCHIVES:
        _refuse_others(options, "a .npz or HDF5 file")
        return choice.apply(arrays.ARCHIVES[suffix](file, options.get("key"), usual_key)), []
    if suffix in arrays.PLAIN:
        _refuse_others(options, None)
        return choice.apply(arrays.PLAIN[suffix](file)), []
    if suffix in parquet.SUFFIXES:
        _refuse_others(options, None)
        return parquet.read(file, choice)
    _refuse_others(options, "a text file")
    return text.read(
        file,
        choice,
        header=options.get("header"),
        delimiter=options.get("delimiter"),
        decimal=options.get("decimal"),
        encoding=options.get("encoding"),
    )


def _refuse_others(options: ReadOptions, kind: str | None) -> None:
    for name, its_kind in OPTIONS_OF.items():
        if options.get(name) is not None and its_kind != kind:
            raise ValueError(f"the option {name} applies only to {its_kind}")
