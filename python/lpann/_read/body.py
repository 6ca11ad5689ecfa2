"""Reading the rows of a table one at a time. This defines what a text or a sheet means."""

import math
import re
from collections.abc import Iterable

import numpy as np

from lpann._read import numerals
from lpann._read.columns import Contents, describe
from lpann._read.layout import Layout
from lpann._read.records import Record

# Fields of these characters alone mean to `float` what they mean here, once the mark is a point.
PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}


def parse(records: Iterable[Record], layout: Layout) -> Contents:
    columns, width = layout.columns, layout.shape.width
    rows, ids, labels = [], [], []
    bare_line = None
    for record in records:
        if record.is_bare:
            if layout.may_have_missing_rows and len(record.fields) == layout.shape.length:
                bare_line = bare_line or record.line
            continue
        if record.looks_like_comment and not _is_a_row(record, layout):
            continue
        if bare_line is not None:
            raise ValueError(
                f"line {bare_line} may be a row of missing values; fill it in or delete it"
            )
        if not layout.shape.fits(record):
            count = len(record.fields) if len(record.fields) < width else record.filled
            raise ValueError(f"line {record.line} has {count} fields, where others have {width}")
        rows.append(_coordinates(record, layout))
        if columns.id is not None:
            try:
                ids.append(numerals.parse_id(record.fields[columns.id]))
            except ValueError as error:
                raise _at(record, columns.id, layout, error) from None
        if columns.label is not None:
            labels.append(str(record.fields[columns.label]))
    return columns.contents(np.array(rows, np.float64).reshape(-1, len(columns.kept)), ids, labels)


def _is_a_row(comment: Record, layout: Layout) -> bool:
    """A row may begin with # if its first column is text."""
    columns = layout.columns
    if 0 in columns.kept or columns.id == 0 or not layout.shape.has_values(comment):
        return False
    if len(comment.fields[0].split()) == 1:
        return True
    is_commented_out = comment.fields[0].lstrip("# \t") in layout.beginnings
    if columns.label != 0 and (is_commented_out or 0 in layout.shape.numeric):
        return False
    raise ValueError(
        f"line {comment.line} may be a comment or a row; delete it, or quote its first field"
    )


def _coordinates(record: Record, layout: Layout) -> list[float]:
    notation, fields = layout.notation, [record.fields[n] for n in layout.columns.kept]
    if notation.basis != "doubted" and PLAIN[notation.mark].fullmatch("".join(fields)):
        try:
            values = [float(field.replace(",", ".")) for field in fields]
        except ValueError:
            pass
        else:
            if math.isfinite(sum(values)):
                return values
    values = []
    for column, field in zip(layout.columns.kept, fields, strict=True):
        try:
            values.append(notation.parse(field))
        except ValueError as error:
            raise _at(record, column, layout, error) from None
    return values


def _at(record: Record, column: int, layout: Layout, error: ValueError) -> ValueError:
    return ValueError(f"line {record.line}, {describe(column, layout.names)}: {error}")
