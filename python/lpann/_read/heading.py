"""Where the titles, names and units of a table end, and its rows begin.

A line belongs to the heading only if it cannot be a row, or the user says that it holds names.
"""

import itertools
from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from lpann._read import numbered_names, numerals
from lpann._read.columns import describe
from lpann._read.numerals import VALUES, WORDS, Kind
from lpann._read.records import BLANKS, Record, split
from lpann._read.shape import Shape, few


class Heading(NamedTuple):
    # How many of the lines it takes.
    size: int
    names: list[str] | None


def find(
    lines: Sequence[Record],
    shape: Shape,
    header: bool | None,
    asked: Set[str],
    delimiter: str | None,
    comments: Mapping[int, Record],
) -> Heading:
    """`asked` are the names by which the user knows columns, and `comments` are by line."""
    if asked and header is not False:
        for at, line in enumerate(lines):
            if asked <= {*map(numerals.tidy, line.fields)} and _names(line, shape):
                return _under(lines, at, shape)
            if not shape.is_wordy(line) and not shape.may_precede_names(line):
                break
    for at, line in enumerate(lines):
        if shape.is_names(line):
            heading = _under(lines, at, shape)
            names = _best_names(lines, at, heading.size, shape)
            return Heading(heading.size, None if header is False else names)
        if not shape.may_precede_names(line):
            break
    titles = _count_titles(lines, shape, is_text=delimiter is not None)
    if header is False or titles == len(lines):
        return Heading(titles, None)
    comment = comments.get(lines[titles].line - 1)
    if comment and delimiter and (names := _commented_names(comment, shape, delimiter)):
        return Heading(titles, names)
    return _without_plain_names(lines, titles, shape, header, delimiter == BLANKS)


def _count_titles(lines: Sequence[Record], shape: Shape, *, is_text: bool) -> int:
    for at, line in enumerate(lines):
        if not shape.is_title(line) and not _is_padded_title(line, lines[at + 1 :], shape, is_text):
            return at
    return len(lines)


def _is_padded_title(line: Record, rows: Sequence[Record], shape: Shape, is_text: bool) -> bool:
    """`Results,,` above labelled rows may be one that has only its label."""
    if line.filled != 1 or 0 in shape.numeric or not rows:
        return False
    is_set_off = rows[0].line > line.line + 1
    is_a_phrase = len(line.fields[0].split()) > max(len(row.fields[0].split()) for row in rows)
    return is_set_off or is_a_phrase or (is_text and shape.rules_out_gaps(rows))


def _commented_names(comment: Record, shape: Shape, delimiter: str) -> list[str] | None:
    """Those in the comment just above the rows, where `numpy.savetxt` puts them."""
    fields = split(delimiter.join(comment.fields).lstrip("# \t"), delimiter)
    are_names = len(fields) == shape.width > 1 and not {*map(numerals.kind, fields)} & VALUES
    return [*map(numerals.tidy, fields)] if are_names else None


def _under(lines: Sequence[Record], at: int, shape: Shape) -> Heading:
    """The heading whose names are at this place, with the units below them."""
    below = lines[at + 1 :]
    wordy = [*itertools.takewhile(lambda line: shape.is_wordy(line) or shape.is_units(line), below)]
    while wordy and not shape.is_units(wordy[-1]):
        wordy.pop()
    return Heading(at + 1 + len(wordy), _names(lines[at], shape))


def _names(line: Record, shape: Shape) -> list[str] | None:
    """R and pandas leave out the name of the first column."""
    names = [*map(numerals.tidy, line.fields)]
    if line.filled < shape.width and len(names) + 1 in (shape.width, shape.length):
        names.insert(0, "")
    return names[: shape.width] if len(names) >= shape.width else None


def _best_names(lines: Sequence[Record], first: int, end: int, shape: Shape) -> list[str] | None:
    """Of several lines of words, the first after a title that is set off. Units follow names."""
    best = lines[first]
    touches_rows = end < len(lines) and lines[end].line == lines[end - 1].line + 1
    for above, line in itertools.pairwise(lines[first:end]):
        is_set_off = touches_rows and line.line > above.line + 1
        if shape.is_names(line) and (is_set_off or shape.width == 1):
            best = line
    return _names(best, shape)


def _without_plain_names(
    lines: Sequence[Record], at: int, shape: Shape, header: bool | None, is_blank: bool
) -> Heading:
    """The line at this place could be a row. It, or the last title, may still be the header."""
    line, rows = lines[at], few(lines[at + 1 :])
    if rows and numbered_names.is_header(line, rows, shape):
        return _under(lines, at, shape)
    is_doubted = numbered_names.may_be_header(line, rows, shape)
    if at and (not is_doubted or lines[at - 1].first_character == '"'):
        if header and lines[at - 1].filled == shape.width - 1:
            return _under(lines, at - 1, shape)
        _refuse_miscounted_names(lines[at - 1], [line, *rows], shape, is_blank)
    if header:
        return _under(lines, at, shape)
    if is_doubted:
        raise ValueError(_question(line, shape))
    return Heading(at, None)


def _refuse_miscounted_names(
    title: Record, rows: Sequence[Record], shape: Shape, is_blank: bool
) -> None:
    """R gives its column of row names no name. Between blanks, any title may be one word off."""
    has_row_names = title.first_character == rows[0].first_character == '"' or (
        len(rows) > 1 and numbered_names.counts_up([row.fields[0] for row in rows])
    )
    is_one_off = abs(title.filled - shape.width) == 1 < title.filled and not is_blank
    is_short = title.filled == shape.width - 1
    if is_one_off or (is_short and has_row_names):
        which = "first" if len(title.fields) < len(rows[0].fields) else "last"
        other = f", or header=True if the {which} column has no name" * is_short
        raise ValueError(
            f"line {title.line} has {title.filled} names, but line {rows[0].line} has "
            f"{shape.width} values; pass header=False if it is a title{other}"
        )


def _question(line: Record, shape: Shape) -> str:
    question = "; pass header=True or header=False"
    for n in shape.numeric:
        if (kind := numerals.kind(line.fields[n])) in WORDS or (kind is Kind.EMPTY and n == 0):
            return (
                f"line {line.line}, {describe(n, None)}: {numerals.fault(line.fields[n])}; pass "
                f"header=True if the line holds names"
            )
    if line.looks_like_comment:
        return f"line {line.line} may be a comment or a row{question}"
    return f"line {line.line} may be the columns' numbers or a row{question}"
