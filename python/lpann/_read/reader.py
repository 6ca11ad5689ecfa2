"""`read_vectors`, which hands a file to the reader of its format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from lpann._arguments import PathLike
from lpann._read import arrays, compression, formats, hdf5, parquet, sheets, text
from lpann._read.columns import Choice, Column, Contents
from lpann._results import Ids

# The formats that each option applies to, and how to say so.
OPTIONS_OF = {
    "key": ({".npz", ".hdf5", ".xlsx"}, "a .npz, HDF5 or .xlsx file"),
    "header": ({formats.TEXT, ".xlsx"}, "a text or .xlsx file"),
    "decimal": ({formats.TEXT, ".xlsx"}, "a text or .xlsx file"),
    "delimiter": ({formats.TEXT}, "a text file"),
    "encoding": ({formats.TEXT}, "a text file"),
}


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

    It reads .npy, .npz, .fvecs, .ivecs, .bvecs, .fbin, .f16bin, .ibin, .u8bin, .i8bin, HDF5,
    Parquet or a folder of it, .xlsx, and tables of text, GloVe's and word2vec's among them. A file
    may be packed as .gz, .bz2, .xz or .zip, and "-" is standard input. Text and .xlsx give float64.
    Binary files keep their type, and are mapped read-only where their bytes allow it.

    Args:
        id_column: The column of integer ids, by its name or its number from 0.
        skip_columns: The columns that are not coordinates. Any other whose name suggests ids or
            labels is an error; an empty list reads such a column too.
        key: The array of a .npz or HDF5 file, or the sheet of a workbook. By default "train", or
            else the only one.
        header: Whether text or a sheet has a line of column names. By default, if one is words.
        delimiter: What separates the fields of text; " " stands for any run of blanks.
        decimal: "." or ",". The other may then group thousands.
        encoding: For column names that are not in UTF-8, UTF-16 or UTF-32.

    Raises:
        ValueError: The file is damaged or can be read in two ways. The message says where and why.
    """
    found = read_table(path, id_column, "train", **options)
    return found.rows if found.ids is None else (found.rows, found.ids)


def read_table(
    path: PathLike,
    id_column: Column | None,
    usual_key: str,
    label_column: Column | None = None,
    /,
    **options: Unpack[ReadOptions],
) -> Contents:
    """As `read_vectors`, with names and labels. `usual_key` is the array to read by default."""
    if unknown := options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r} for reading vectors")
    name = os.fsdecode(path)
    choice = Choice.of(id_column, label_column, options.get("skip_columns"))
    try:
        with compression.unpacked(name) as (file, suffix):
            contents = _read(file, suffix, choice, usual_key, options)
            if file != Path(name) and suffix != formats.TEXT:
                # The rows may be mapped from a temporary file, which is about to go.
                contents = replace(contents, rows=np.array(contents.rows))
            return contents
    except ValueError as error:
        raise ValueError(f"{str(Path(name))!r}: {error}") from None


def _read(
    file: Path, suffix: str, choice: Choice, usual_key: str, options: ReadOptions
) -> Contents:
    for name, (suffixes, described) in OPTIONS_OF.items():
        if options.get(name) is not None and suffix not in suffixes:
            raise ValueError(f"the option {name} applies only to {described}")
    key, header, decimal = options.get("key"), options.get("header"), options.get("decimal")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    match suffix:
        case formats.TEXT:
            delimiter, encoding = options.get("delimiter"), options.get("encoding")
            return text.read(
                file, choice, header=header, delimiter=delimiter, decimal=decimal, encoding=encoding
            )
        case ".xlsx":
            return sheets.read(file, choice, key, usual_key, header=header, decimal=decimal)
        case ".parquet":
            return parquet.read(file, choice)
        case ".hdf5":
            return choice.apply(hdf5.read(file, key, usual_key))
        case ".npz":
            return choice.apply(arrays.read_npz(file, key, usual_key))
        case _ if suffix in arrays.PLAIN:
            return choice.apply(arrays.PLAIN[suffix](file))
    raise ValueError(f"it holds another packed file, a {suffix}; unpack it first")
