"""Working out from a text file's first lines how its table is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lpann._read import numerals
from lpann._read.columns import Choice, describe

BLANKS = " "
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
COMMENT = re.compile(r"\s*#(\s|#|$)")
BLANK_SEPARATED = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
# The delimiter is judged by the last this many lines of the sample, which are least like a title.
JUDGED_LINES = 20
# In a file of integers, a first line that counts 0, 1, 2, ... this far is no accident.
SUSPICIOUS_RUN = 8
YEARS = range(1900, 2040)
# How a faulty number begins, unlike a unit such as 1/s; and unlike a name such as 400nm as well.
LIKE_A_NUMBER = re.compile(r"[<>~]?[-+]?\.?\d(?!/)")
LIKE_A_FRACTION = re.compile(r"[<>~]?[-+]?\d*[.,]\d")

# A line's number from 1, and its fields.
Record = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int
    width: int
    names: list[str] | None
    kept: list[int]
    id_column: int | None
    mark: str
    is_mark_stated: bool


def records(lines: Sequence[str], delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """The lines that are neither empty nor comments. A quoted field may span several."""
    lines = ["" if COMMENT.match(line) else line for line in lines]
    if delimiter == BLANKS:
        for number, line in enumerate(lines, first_line):
            fields = [numerals.tidy(a or b) for a, b in BLANK_SEPARATED.findall(line)]
            if any(fields):
                yield number, fields
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first_line
    try:
        for row in reader:
            if any(fields := [numerals.tidy(field) for field in row]):
                yield number, fields
            number = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {number} has a quote that is never closed ({error})") from None


def detect(
    lines: Sequence[str],
    choice: Choice,
    header: bool | None,
    delimiter: str | None,
    mark: str | None,
) -> Layout:
    delimiter = delimiter or _delimiter(lines, mark)
    sample = list(records(lines, delimiter))
    if not sample:
        raise ValueError("it holds no rows")
    width = _usual_width(sample)
    if header is not False:
        sample = _commented_header(lines, sample[0], delimiter, width) + sample
    first = _first_row(sample, width, choice, header)
    above, rows = sample[:first], sample[first:]
    names = None if header is False else _names(above, rows, width, delimiter, header)
    if names is None and header is None:
        _refuse_numbered_header(rows, width)
    kept, id_column = choice.resolve(width, names)
    cells = [(line, n, fields[n]) for line, fields in rows for n in kept if n < len(fields)]
    found = mark or _mark(cells, delimiter, names)
    return Layout(delimiter, rows[0][0], width, names, kept, id_column, found, mark is not None)


def filled_width(fields: Sequence[str]) -> int:
    """The number of fields, less the empty ones with which spreadsheets pad lines."""
    return next((n for n in range(len(fields), 0, -1) if fields[n - 1]), 0)


def _delimiter(lines: Sequence[str], mark: str | None) -> str:
    """The one that makes most numbers, and leaves fewest fields that are not."""
    judged = [line for line in lines if line.strip() and not COMMENT.match(line)][-JUDGED_LINES:]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = [fields for _, fields in records(judged, delimiter) if len(fields) > 1]
        except ValueError:
            return 0, 0
        values = [numerals.is_value(field) for fields in rows for field in fields if field]
        # Commas that split "1,5;2,5" make as many numbers, but also pieces such as "5;2".
        debris = sum(
            bool(re.fullmatch(r"\d+(e[-+]?\d+)?[\t;| ]+\S.*", field, re.IGNORECASE))
            for fields in rows
            for field in fields[1:]
            if delimiter == ","
        )
        return sum(values) - debris, -values.count(False)

    is_comma_taken = mark == "," and '"' not in "".join(judged)
    possible = [each for each in DELIMITERS if not (each == "," and is_comma_taken)]
    best = max(possible, key=merit)
    if merit(best)[0] > 0:
        return best
    return next((each for each in possible[:-1] if each in "".join(judged[-1:])), possible[-2])


def _usual_width(sample: Sequence[Record]) -> int:
    """The commonest among lines with numbers. A value missing at the end does not narrow it."""
    rows = [fields for _, fields in sample if any(map(numerals.is_value, fields))]
    if not rows:
        raise ValueError(f"it holds no numbers; line {sample[-1][0]} begins {sample[-1][1][0]!r}")
    # A line of nothing but numbers counts twice, so that a title with a number in it loses a tie.
    lengths = [len(row) for row in rows] + [
        len(row) for row in rows if all(map(numerals.is_value, row))
    ]
    length = Counter(lengths).most_common(1)[0][0]
    return max(filled_width(fields) for fields in rows if len(fields) == length)


def _commented_header(
    lines: Sequence[str], first: Record, delimiter: str, width: int
) -> list[Record]:
    """The names in a comment just above the rows, where `numpy.savetxt` puts them."""
    line, fields = first
    if line == 1 or not COMMENT.match(lines[line - 2]) or not any(map(numerals.is_value, fields)):
        return []
    comment = records([lines[line - 2].lstrip("# \t")], delimiter, line - 1)
    return [
        (number, names)
        for number, names in comment
        if len(names) == width > 1 and not any(map(numerals.is_value, names))
    ]


def _first_row(sample: Sequence[Record], width: int, choice: Choice, header: bool | None) -> int:
    """The place in the sample of the first row of data. Above it are a title and a header."""
    asked = {column for column in choice.mentioned() if isinstance(column, str)}
    for at, (_, fields) in enumerate(sample):
        values = sum(map(numerals.is_value, fields))
        filled = sum(map(bool, fields))
        # A title may hold one number, if it is short and begins with words where rows do not.
        begins_oddly = numerals.is_value(sample[-1][1][0]) and not numerals.is_value(fields[0])
        is_title = 1 == values < filled < width and begins_oddly
        if asked and header is not False and asked <= set(fields):
            return _after(sample, at)
        if values and not is_title:
            is_named = at > 0 and filled_width(sample[at - 1][1]) in (width, width - 1)
            is_named = is_named and (width < 3 or filled_width(sample[at - 1][1]) > 1)
            is_pandas_header = fields[:1] == [""] and _counts_up(fields[1:])
            if (header and not is_named) or (header is None and is_pandas_header):
                return _after(sample, at)
            return _first_faulty_row(sample[:at], width, header)
    raise ValueError("it holds no rows of numbers")


def _first_faulty_row(above: Sequence[Record], width: int, header: bool | None) -> int:
    """Rows that do not parse must be reported, and not passed over as a title or as units."""
    is_past_names = False
    for at, (_, fields) in enumerate(above):
        if is_past_names and any(map(LIKE_A_NUMBER.match, fields)):
            return at
        if filled_width(fields) == width:
            if not header and all(map(LIKE_A_FRACTION.match, fields[:width])):
                return at
            is_past_names = width > 1
    return len(above)


def _after(sample: Sequence[Record], header: int) -> int:
    if header + 1 == len(sample):
        raise ValueError("it holds a header but no rows")
    return header + 1


def _names(
    above: Sequence[Record], rows: Sequence[Record], width: int, delimiter: str, header: bool | None
) -> list[str] | None:
    """The first line as wide as the table, since one of units may follow it."""
    if not above:
        return None
    for _, fields in above:
        if filled_width(fields) == width and (width > 1 or fields is above[-1][1]):
            return fields[:width]
    line, fields = above[-1]
    count = filled_width(fields)
    if count == width - 1 and header:
        return ["", *fields[:count]]
    has_split_decimals = (delimiter, width, len(fields)) == (",", 2, 1) and all(
        re.fullmatch(r"-?\d+,\d+", ",".join(row)) for _, row in rows
    )
    if has_split_decimals:
        raise ValueError(
            f"line {line} names one column, but line {rows[0][0]} has two or a decimal comma; "
            "pass delimiter=';' for one column, or header=False for two"
        )
    is_one_off = count > 1 and abs(count - width) == 1 and delimiter != BLANKS
    if is_one_off or _has_row_numbers(rows, count, width):
        raise ValueError(
            f"line {line} has {count} names, but line {rows[0][0]} has {width} values; pass "
            "header=False if it is a title, or header=True if the first column has no name"
        )
    return None


def _has_row_numbers(rows: Sequence[Record], names: int, width: int) -> bool:
    """Whether the table is as R writes it, with row numbers under no name."""
    return names == width - 1 and len(rows) > 1 and _counts_up([fields[0] for _, fields in rows])


def _counts_up(fields: Sequence[str]) -> bool:
    return any(list(fields) == [str(n + start) for n in range(len(fields))] for start in (0, 1))


def _ends_in_years(fields: Sequence[str]) -> bool:
    years = [int(field) for field in fields[-3:] if re.fullmatch("[0-9]{4}", field)]
    return len(years) > 1 and years[0] in YEARS and years == [*range(years[0], years[-1] + 1)]


def _refuse_numbered_header(rows: Sequence[Record], width: int) -> None:
    line, fields = rows[0]
    if width < 2 or len(rows) < 2:
        return
    fractions = sum(bool(re.search("[.,e]", field)) for field in rows[1][1][:width])
    # pandas numbers its columns from 0, and a few of them may hold integers.
    is_unlike_the_rows = fractions == width or (fields[0] == "0" and 2 * fractions > width)
    is_numbered = _counts_up(fields[:width]) and (is_unlike_the_rows or width >= SUSPICIOUS_RUN)
    if is_numbered or (_ends_in_years(fields[:width]) and not _ends_in_years(rows[1][1][:width])):
        raise ValueError(
            f"line {line} may be the columns' numbers or a row; pass header=True or header=False"
        )


def _mark(cells: Sequence[tuple[int, int, str]], delimiter: str, names: list[str] | None) -> str:
    if mark := numerals.decimal_mark(field for _, _, field in cells):
        return mark
    # Semicolons come from places where a point may group thousands.
    for line, column, field in cells:
        if delimiter == ";" and numerals.TWO_FACED.fullmatch(field):
            raise ValueError(
                f"line {line}, {describe(column, names)}: {numerals.two_readings(field)}"
            )
    return "."
