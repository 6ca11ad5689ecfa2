"""Parquet files and folders of them, with a column for each coordinate or with lists of them."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from lpann._extras import require
from lpann._read.columns import Choice, Contents, Names, as_ids, describe
from lpann._read.formats import foreign, loading

# Folders in which table formats record which of their Parquet files still count.
LOGS = {
    "_delta_log": ("a Delta Lake table", "deltalake"),
    ".hoodie": ("a Hudi table", "hudi"),
}


def read(path: Path, choice: Choice) -> Contents:
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    table, keys = _folder(arrow, path) if path.is_dir() else (_file(arrow, path), [])
    names = table.column_names
    faults = {
        number: f"{describe(number, names)} holds {kind}, and not numbers"
        for number, kind in enumerate(table.schema.types)
        if not _holds_numbers(arrow, kind)
    }
    pandas_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = choice.resolve(len(names), names, faults=faults, suspects=[*pandas_index, *keys])

    def block(number: int) -> NDArray[Any]:
        if number in faults:
            raise ValueError(faults[number])
        try:
            return _block(arrow, table.column(number).combine_chunks())
        except ValueError as error:
            raise ValueError(f"{describe(number, names)} {error}") from None

    blocks = [block(number) for number in columns.kept]
    ids = labels = None
    if columns.id is not None:
        if (values := block(columns.id)).shape[1] != 1:
            raise ValueError(f"{describe(columns.id, names)} holds lists, and not ids")
        ids = as_ids(values[:, 0])
    if columns.label is not None:
        try:
            texts = table.column(columns.label).cast(arrow.large_string()).to_pylist()
        except arrow.ArrowException:
            raise ValueError(f"{describe(columns.label, names)} does not hold text") from None
        labels = [text or "" for text in texts]
    rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    return Contents(rows, ids, _names([names[n] for n in columns.kept], blocks), labels)


def _names(columns: list[str], blocks: list[NDArray[Any]]) -> Names:
    """One column of lists names no coordinate. Beside others, its own are `v[0]`, `v[1]`, ..."""
    widths = [block.shape[1] for block in blocks]
    if len(widths) == 1 and widths != [1]:
        return None
    return [
        name if width == 1 else f"{name}[{n}]"
        for name, width in zip(columns, widths, strict=True)
        for n in range(width)
    ]


def _file(arrow: Any, file: Path) -> Any:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    # Opened here, because Arrow would take some names for addresses.
    with file.open("rb") as stream:
        try:
            return parquet.ParquetFile(stream, page_checksum_verification=True).read()
        except MemoryError:
            raise
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(f"it is not a whole Parquet file ({error})") from None


def _folder(arrow: Any, folder: Path) -> tuple[Any, list[str]]:
    """The table, and the names of the columns that come from subfolders such as `year=2024`."""
    for log, (name, tool) in LOGS.items():
        if (folder / log).exists():
            raise foreign(name, loading(tool))
    tables, keys = [], list[dict[str, str]]()
    for file in _parts(folder):
        part = file.relative_to(folder)
        try:
            tables.append(_file(arrow, file))
        except ValueError as error:
            raise ValueError(
                f"a folder must hold Parquet alone, but for {str(part)!r}: {error}"
            ) from None
        names = {*tables[-1].column_names}
        pairs = (unquote(name).partition("=") for name in part.parts[:-1])
        keys.append({key: value for key, sign, value in pairs if sign and key not in names})
        if names != {*tables[0].column_names} or keys[-1].keys() != keys[0].keys():
            raise ValueError(f"{str(part)!r} has other columns than the files before it")
    if not tables:
        raise ValueError("it is a folder with no Parquet files")
    try:
        table = arrow.concat_tables(tables, promote_options="permissive")
    except (arrow.ArrowInvalid, arrow.ArrowTypeError) as error:
        raise ValueError(f"its files hold different types ({error})") from None
    owners = np.repeat(range(len(tables)), [len(each) for each in tables])
    for key in keys[0]:
        values = [each[key] for each in keys]
        are_integers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values)
        column = arrow.array([*map(int, values)] if are_integers else values)
        table = table.append_column(key, column.take(owners))
    return table, [*keys[0]]


def _parts(folder: Path) -> list[Path]:
    """By name, with `part.2` before `part.10`. Writers begin other files' names with . or _."""

    def order(path: Path) -> list[Any]:
        pieces = re.split(r"([0-9]+)", path.name)
        return [[int(each) if n % 2 else each for n, each in enumerate(pieces)], path.name]

    entries = sorted((each for each in folder.iterdir() if each.name[0] not in "._"), key=order)
    return [file for each in entries for file in (_parts(each) if each.is_dir() else [each])]


def _is_list(arrow: Any, kind: Any) -> bool:
    return isinstance(kind, arrow.ListType | arrow.LargeListType | arrow.FixedSizeListType)


def _holds_numbers(arrow: Any, kind: Any) -> bool:
    if isinstance(kind, arrow.BaseExtensionType):
        return _is_list(arrow, kind.storage_type) and _holds_numbers(arrow, kind.storage_type)
    if _is_list(arrow, kind):
        return _holds_numbers(arrow, kind.value_type)
    types = arrow.types
    tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    return any(test(kind) for test in tests)


def _block(arrow: Any, column: Any) -> NDArray[Any]:
    """A column's values, with a row for each of the table's. Tensors and lists are flattened."""
    kind, rows, width = column.type, len(column), 1
    while True:
        if isinstance(column.type, arrow.BaseExtensionType):
            column = column.storage
        if column.null_count:
            row = column.is_null().index(True).as_py() // width
            raise ValueError(f"lacks a value in row {row}")
        if not _is_list(arrow, column.type):
            break
        lengths = column.value_lengths().to_numpy()
        length = int(lengths[0]) if len(lengths) else 0
        if (others := np.flatnonzero(lengths != length)).size:
            raise ValueError(
                f"has {lengths[others[0]]} values in row {others[0] // width}, not {length}"
            )
        column, width = column.flatten(), width * length
    if arrow.types.is_decimal(column.type):
        column = column.cast("float64")
    values = np.asarray(column.to_numpy(zero_copy_only=False))
    if isinstance(kind, arrow.FixedShapeTensorType) and kind.permutation:
        values = values.reshape(rows, *kind.shape).transpose(0, *np.add(kind.permutation, 1))
    return values.reshape(rows, width)
