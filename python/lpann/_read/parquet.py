"""Parquet, with a column for each coordinate or with lists of them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._extras import require
from lpann._read.columns import Choice, Names, Table, as_ids, describe

SUFFIXES = (".parquet", ".pq")


def read(file: Path, choice: Choice) -> tuple[Table, Names]:
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    # Opened here, because Arrow would take some names for addresses.
    with file.open("rb") as stream:
        try:
            table = parquet.ParquetFile(stream).read()
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(f"it is not a whole Parquet file ({error})") from None
    names = table.column_names
    pandas_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    kept, id_column = choice.resolve(len(names), names, pandas_index)
    kept_names = [names[number] for number in kept]

    def block(number: int) -> NDArray[Any]:
        try:
            return _block(arrow.types, table.column(number).combine_chunks(), number)
        except ValueError as error:
            raise ValueError(f"{describe(number, names)} {error}") from None

    blocks = [block(number) for number in kept]
    rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    if id_column is None:
        return (rows, None), kept_names
    if (ids := block(id_column)).shape[1] != 1:
        raise ValueError(f"{describe(id_column, names)} holds lists, and not ids")
    return (rows, as_ids(ids[:, 0])), kept_names


def _block(types: Any, column: Any, number: int) -> NDArray[Any]:
    """A column's values, with a row for each of the table's."""
    rows, width = len(column), 1
    if any(
        test(column.type) for test in (types.is_list, types.is_large_list, types.is_fixed_size_list)
    ):
        _refuse_nulls(column, 1)
        lengths = column.value_lengths().to_numpy()
        width = int(lengths[0]) if rows else 0
        if (others := np.flatnonzero(lengths != width)).size:
            raise ValueError(f"has {lengths[others[0]]} values in row {others[0]}, not {width}")
        column = column.flatten()
    if types.is_decimal(column.type):
        column = column.cast("float64")
    if not any(
        test(column.type) for test in (types.is_integer, types.is_floating, types.is_boolean)
    ):
        raise ValueError(f"holds {column.type}, and not numbers; pass skip_columns={number}")
    _refuse_nulls(column, width)
    return np.asarray(column.to_numpy(zero_copy_only=False)).reshape(rows, width)


def _refuse_nulls(column: Any, width: int) -> None:
    if column.null_count:
        raise ValueError(f"lacks a value in row {column.is_null().index(True).as_py() // width}")
