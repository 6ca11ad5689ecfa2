"""A sheet of an .xlsx workbook, whose cells are read as the fields of a text are."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from lpann._extras import require
from lpann._read import body, compression
from lpann._read.arrays import chosen
from lpann._read.columns import Choice, Contents
from lpann._read.layout import SAMPLE_LINES, detect
from lpann._read.numerals import StoredNumber, is_number
from lpann._read.records import COMMENT, Record

# The filled cells of a row, by column.
Row = dict[int, str]
# Of the rectangle that a sheet's table spans, for each cell that is filled.
MAX_EMPTY_CELLS = 100


def read(
    file: Path,
    choice: Choice,
    key: str | None,
    usual_key: str,
    *,
    header: bool | None,
    decimal: str | None,
) -> Contents:
    sheets = _sheets(file, key)
    shapes = {
        name: (len(rows), len({n for row in rows.values() for n in row}))
        for name, rows in sheets.items()
    }
    records = _records(sheets[chosen(shapes, key, usual_key)])
    layout = detect(records[:SAMPLE_LINES], choice, header, decimal, None)
    return body.parse((record for record in records if record.line >= layout.first_line), layout)


def _sheets(file: Path, key: str | None) -> dict[str, dict[int, Row]]:
    """The filled rows by line, of the sheet named by `key` or else of each with numbers."""
    openpyxl = require("openpyxl", "xlsx", "Reading .xlsx")
    with file.open("rb") as stream, compression.refusing_damage(".xlsx workbook"):
        with zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > compression.limit(file):
                raise compression.too_large("save it as .csv")
            if (damaged := archive.testzip()) is not None:
                raise zipfile.BadZipFile(f"{damaged} is damaged")
        # Its warnings are about styles and other things that it would not write back.
        with warnings.catch_warnings(action="ignore"):
            try:
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
                asked = [sheet for sheet in book.worksheets if sheet.title == key]
                found = {sheet.title: _rows(sheet) for sheet in asked or book.worksheets}
            except (KeyError, IndexError, SyntaxError, TypeError, ValueError) as error:
                raise zipfile.BadZipFile(error) from None
    if not (sheets := {name: rows for name, rows in found.items() if _has_numbers(rows)}):
        raise ValueError("it holds no rows of numbers")
    return sheets


def _has_numbers(rows: dict[int, Row]) -> bool:
    return any(is_number(field) for row in rows.values() for field in row.values())


def _rows(sheet: Any) -> dict[int, Row]:
    sheet.reset_dimensions()  # those that a file states may be too small
    rows = (
        {n: _field(cell) for n, cell in enumerate(cells) if cell.value not in (None, "")}
        for cells in sheet.rows
    )
    return {line: row for line, row in enumerate(rows, 1) if row}


def _field(cell: Any) -> str:
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return str(cell.value)
    digits = repr(cell.value).removesuffix(".0")
    # The format 000 shows 7 as 007.
    is_padded = digits.isdigit() and not cell.number_format.strip("0")
    return StoredNumber(digits.zfill(len(cell.number_format)) if is_padded else digits)


def _records(rows: dict[int, Row]) -> list[Record]:
    """From the first filled column to the last, with one bare line for each run of empty rows."""
    columns = range(min(map(min, rows.values())), max(map(max, rows.values())) + 1)
    if len(rows) * len(columns) > max(1 << 20, MAX_EMPTY_CELLS * sum(map(len, rows.values()))):
        raise ValueError("its sheet is nearly all empty cells; clear those outside the table")
    records: list[Record] = []
    for line, row in rows.items():
        if records and line > records[-1].line + 1:
            records.append(Record(records[-1].line + 1, [""] * len(columns)))
        fields = [row.get(n, "") for n in columns]
        records.append(Record(line, fields, COMMENT.match(fields[0]) is not None))
    return records
