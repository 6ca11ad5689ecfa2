"""Signs that a first line with numbers in it is a header. One alone leads only to a question."""

import itertools
import math
import re
from collections.abc import Sequence

from lpann._read import numerals
from lpann._read.columns import UNLIKE_A_COORDINATE
from lpann._read.numerals import WORDS, Notation
from lpann._read.records import Record
from lpann._read.shape import Shape

FRACTION = re.compile(r"[.,](\d+)")
YEARS = range(1900, 2040)
# So many rows that lack a pattern make it remarkable in the first line.
ENOUGH_ROWS = 5
# An even run of this length is remarkable by itself.
LONG_RUN = 8
# Among integers, 0, 1, 2, ... is doubted if chance would write it less than once in so many rows.
UNLIKELY = 100


def counts_up(fields: Sequence[str]) -> bool:
    found = [numerals.tidy(field) for field in fields]
    return any(found == [str(start + n) for n in range(len(found))] for start in (0, 1))


def is_header(line: Record, rows: Sequence[Record], shape: Shape) -> bool:
    """Two signs at once: columns numbered as pandas does, beside one named like ids or labels."""
    numbers = [field for field in line.fields[: shape.width] if numerals.is_number(field)]
    if not numbers or (numerals.tidy(numbers[0]) != "0" and numerals.tidy(line.fields[0])):
        return False
    return counts_up(numbers) and shape.fits(line) and _names_a_label(line, rows, shape)


def may_be_header(line: Record, rows: Sequence[Record], shape: Shape) -> bool:
    if not rows or not shape.fits(line):
        return False
    columns = [n for n in range(shape.width) if numerals.is_number(line.fields[n])]
    head = [line.fields[n] for n in columns]
    below = [[row.fields[n] for n in columns] for row in rows if shape.fits(row)]
    below = [numbers for fields in below if (numbers := [*filter(numerals.is_number, fields)])]
    return (
        line.looks_like_comment
        or bool(shape.kinds(line) & WORDS)
        or _names_a_label(line, rows, shape)
        or (bool(below) and _is_unlike(head, below))
    )


def _names_a_label(line: Record, rows: Sequence[Record], shape: Shape) -> bool:
    """Whether a field is such as `label`, or is empty at the start, and no row repeats it."""
    for n, field in enumerate(map(numerals.tidy, line.fields[: shape.width])):
        is_a_name = UNLIKE_A_COORDINATE.fullmatch(field) and (field or n == 0)
        if is_a_name and not any(row.fields[n : n + 1] == [line.fields[n]] for row in rows):
            return True
    return False


def _is_unlike(head: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether the numbers of the first line follow a pattern that those of the rows do not."""
    values, rows = _values(head), [_values(row) for row in below]
    is_many = len(rows) >= ENOUGH_ROWS
    run = len(values) >= (LONG_RUN // 2 if is_many else LONG_RUN)
    if run and _is_even(values) and not any(map(_is_even, rows)) and not _is_in_format(head, below):
        return True
    if not all(map(numerals.is_whole, head)):
        return False
    are_whole = [[*map(numerals.is_whole, row)] for row in below]
    has_fractions = not all(map(all, are_whole))
    largest = max(map(abs, itertools.chain(*rows)))
    if values == [*range(len(values))]:
        goes_on = counts_up([*head, *below[0]])
        chances = max(largest + 1, len(values)) ** min(len(values), LONG_RUN)
        return has_fractions or (len(values) > 1 and chances > UNLIKELY and not goes_on)
    if _ends_in_years(values) and not _ends_in_years(rows[0]):
        return True
    if len(set(values)) != len(values) or len(values) < 2:
        return False
    if is_many:
        is_orderly = values == sorted(values) or max(values) > 2 * largest
        return is_orderly and not any(map(all, are_whole))
    is_a_series = counts_up(head) or (len(values) > 2 and _is_even(values))
    return (is_a_series or min(values) > 2 * largest) and not any(map(any, are_whole))


def _is_in_format(head: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether one format, such as %.3f, has padded the line's numbers as it has the rows'."""
    fractions = [FRACTION.search(field) for field in itertools.chain(head, *below)]
    digits = [found[1] if found else "" for found in fractions]
    is_padded = any(len(each) > 1 and each.endswith("0") for each in digits[: len(head)])
    return is_padded and len({*map(len, digits)}) == 1


def _values(fields: Sequence[str]) -> list[float]:
    """Small enough to multiply, and NaN where the notation is mixed."""
    notation = Notation(Notation.of(fields, None, None).mark, "stated")
    try:
        return [min(max(notation.parse(field), -1e30), 1e30) for field in fields]
    except ValueError:
        return [math.nan] * len(fields)


def _is_even(values: Sequence[float]) -> bool:
    steps = [b - a for a, b in itertools.pairwise(values)]
    return all(step and math.isclose(step, steps[0], rel_tol=1e-3) for step in steps)


def _ends_in_years(values: Sequence[float]) -> bool:
    years = [value for value in values[-3:] if value in YEARS]
    return len(years) > 1 and all(b - a == 1 for a, b in itertools.pairwise(years))
