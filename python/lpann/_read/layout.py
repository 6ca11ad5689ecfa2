"""Working out from a table's first lines where its rows are, and how to read them."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from lpann._read import heading, numerals
from lpann._read.columns import Choice, Selection, describe
from lpann._read.numerals import Kind, Notation
from lpann._read.records import BLANKS, Record
from lpann._read.shape import Shape, few

# A layout is judged from at most so many lines.
SAMPLE_LINES = 2000
UNDERLINE = re.compile(r"[-=_+: ]*[-=_]{3}[-=_+: ]*")


@dataclass(frozen=True)
class Layout:
    first_line: int
    shape: Shape
    names: list[str] | None
    columns: Selection
    notation: Notation
    # Whether a line of bare delimiters above a row may be a row of missing values.
    may_have_missing_rows: bool
    # The number of rows that a word2vec file announces.
    announced_rows: int | None
    # The first fields of the first rows.
    beginnings: frozenset[str]

    @property
    def has_quoting(self) -> bool:
        """In word2vec's text a quote is part of a word."""
        return self.announced_rows is None


def detect(
    sample: Sequence[Record],
    choice: Choice,
    header: bool | None,
    decimal: str | None,
    delimiter: str | None,
) -> Layout:
    """A spreadsheet has no delimiter."""
    shape, lines = _shape_and_lines(sample, choice, delimiter)
    announced = _announced_rows(lines[0], shape) if delimiter == BLANKS else None
    if announced is None:
        asked = {column for column in choice.mentioned() if isinstance(column, str)}
        comments = {line.line: line for line in sample if line.looks_like_comment}
        size, names = heading.find(lines, shape, header, asked, delimiter, comments)
    else:
        size, names = 1, None
    if not (rows := lines[size:]):
        raise ValueError("it holds a header but no rows")
    first_line = _first_line(sample, rows[0], is_under_title=size > 0 and names is None)
    has_words = delimiter == BLANKS and names is None and _begin_with_words(rows, shape)
    words = [0] if has_words or announced is not None else []
    columns = choice.resolve(shape.width, names, faults=_faults(rows, shape, names), ignored=words)
    marked = (row.fields for row in rows if re.search("[.,]", "".join(row.fields)))
    cells = (fields[n] for fields in marked for n in columns.kept if n < len(fields))
    # A spreadsheet also pads its titles.
    is_exported = shape.rules_out_gaps(rows) or any(
        line.filled == 1 < len(line.fields) == shape.length for line in lines[: max(size - 1, 0)]
    )
    may_have_missing_rows = columns.id is None and (delimiter is None or not is_exported)
    notation = Notation.of(cells, decimal, delimiter)
    beginnings = frozenset(row.fields[0] for row in rows)
    return Layout(
        first_line, shape, names, columns, notation, may_have_missing_rows, announced, beginnings
    )


def _shape_and_lines(
    sample: Sequence[Record], choice: Choice, delimiter: str | None
) -> tuple[Shape, list[Record]]:
    """The lines are those that say something: no comments, bare delimiters or underlines."""
    lines = [line for line in sample if not line.is_bare and not _is_underline(line, delimiter)]
    plain = [line for line in lines if not line.looks_like_comment]
    if not plain:
        raise ValueError("it holds no rows")
    numbers = [column for column in choice.mentioned() if not isinstance(column, str)]
    shape = Shape.of(plain, numbers)
    if 0 not in shape.numeric:
        plain = [line for line in lines if not line.looks_like_comment or shape.has_values(line)]
    top = plain[0]
    # Between blanks, pandas writes the empty name of its index as an indent.
    is_indented = top.first_character == " " != plain[-1].first_character
    if delimiter == BLANKS and is_indented and len(top.fields) == shape.width - 1:
        plain[0] = top._replace(fields=["", *top.fields])
    return shape, plain


def _is_underline(line: Record, delimiter: str | None) -> bool:
    """Between commas or semicolons, `---` is more likely a missing value."""
    is_dashes = all(map(UNDERLINE.fullmatch, filter(None, line.fields))) and any(line.fields)
    return is_dashes and (len(line.fields) == 1 or delimiter in (BLANKS, "|", "\t"))


def _first_line(sample: Sequence[Record], row: Record, *, is_under_title: bool) -> int:
    """Bare delimiters above the first row are left for the rows to judge, unless under a title."""
    above = [line for line in sample if line.line < row.line]
    bare = [*itertools.takewhile(lambda line: line.is_bare, reversed(above))]
    return bare[-1].line if bare and not is_under_title else row.line


def _announced_rows(first: Record, shape: Shape) -> int | None:
    """word2vec begins with the numbers of rows and of coordinates."""
    is_a_count = len(first.fields) == 2 and all(map(str.isdecimal, first.fields))
    is_unlike_a_row = shape.width > 2 or 0 not in shape.numeric
    if is_a_count and is_unlike_a_row and first.fields[1] == str(shape.width - 1):
        return int(first.fields[0])
    return None


def _begin_with_words(rows: Sequence[Record], shape: Shape) -> bool:
    """As in GloVe's files, where each row is a different word and then its coordinates."""
    words = [row.fields[0] for row in rows]
    kinds = [numerals.kind(word) for word in words]
    is_vocabulary = 2 * kinds.count(Kind.WORD) >= len(words) < 2 * len(set(words))
    return is_vocabulary and shape.width > 2 and {*shape.numeric} >= {*range(1, shape.width)}


def _faults(rows: Sequence[Record], shape: Shape, names: list[str] | None) -> dict[int, str]:
    """For each column that mostly lacks numbers, the first fault in it."""
    faults, whole = {}, [row for row in few(rows) if shape.fits(row)]
    for n in {*range(shape.width)}.difference(shape.numeric):
        wrong = [row for row in whole if not numerals.is_number(row.fields[n])]
        if 2 * len(wrong) > len(whole):
            cause = numerals.fault(wrong[0].fields[n])
            faults[n] = f"line {wrong[0].line}, {describe(n, names)}: {cause}"
    return faults
