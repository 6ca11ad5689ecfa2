"""Splitting text into fields.

A quote counts only if it opens a field and another closes that field. Any other is a character like
the rest, as in a file of word vectors.
"""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from lpann._read import numerals

# The delimiter that stands for any run of spaces and tabs.
BLANKS = " "
COMMENT = re.compile(r"[ \t]*#([ \t#]|$)", re.MULTILINE)
# Inner quotes are doubled, or follow a backslash as R writes them.
QUOTED = r'"((?:[^"]++|"")*+)"|"((?:[^"\\\n]|\\.)*+)"'


class Record(NamedTuple):
    line: int
    fields: list[str]
    looks_like_comment: bool = False
    first_character: str = ""

    @property
    def filled(self) -> int:
        """The number of fields, less the empty ones with which spreadsheets pad lines."""
        fields = self.fields
        return next((n for n in range(len(fields), 0, -1) if numerals.tidy(fields[n - 1])), 0)

    @property
    def is_bare(self) -> bool:
        """Whether it is nothing but delimiters."""
        return self.first_character != '"' and not any(map(numerals.tidy, self.fields))


def records(text: str, delimiter: str, line: int = 1, *, quoting: bool = True) -> Iterator[Record]:
    """Those of whole lines of text, less the empty lines. A quoted field may span several."""
    start = 0
    while start < len(text):
        end = text.index("\n", start)
        first = text[start:end]
        looks_like_comment = COMMENT.match(first) is not None
        if '"' not in first or not quoting:
            fields = _literal(first, delimiter)
        elif looks_like_comment:
            fields = split(first, delimiter)
        else:
            fields, stop = _quoted(text, start, delimiter)
            if stop > end and _joins_rows(text[start:stop], delimiter, line):
                fields = split(first, delimiter)
            else:
                end = stop
        if len(fields) > 1 or first.strip():
            yield Record(line, fields, looks_like_comment, first[:1])
        line, start = line + 1 + text.count("\n", start + len(first), end), end + 1


def split(line: str, delimiter: str) -> list[str]:
    """The fields of one line that has no line end."""
    return _quoted(line + "\n", 0, delimiter)[0] if '"' in line else _literal(line, delimiter)


def _literal(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [field for field in line.replace("\t", " ").split(" ") if field]
    return line.split(delimiter)


@functools.cache
def _patterns(delimiter: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Of a field, and of a record up to its line end."""
    if delimiter == BLANKS:
        field = rf"[ \t]*+(?:(?:{QUOTED})(?=[ \t\n])|([^ \t\n]++))"
        return re.compile(field), re.compile(rf"(?:{field})*[ \t]*")
    mark = re.escape(delimiter)
    field = rf"(?: *+(?:{QUOTED}) *+(?=[{mark}\n])|([^{mark}\n]*+))"
    return re.compile(rf"{field}[{mark}\n]"), re.compile(rf"{field}(?:{mark}{field})*")


def _quoted(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The fields of the record at `start`, and the place of its line end."""
    field, record = _patterns(delimiter)
    match = record.match(text, start)
    assert match is not None
    found = field.findall(text, start, match.end() + 1)
    fields = [c or a.replace('""', '"') or b.replace('\\"', '"') for a, b, c in found]
    return fields, match.end()


def _joins_rows(span: str, delimiter: str, line: int) -> bool:
    """Whether two quotes on different lines are just characters of two rows."""
    first, *between, last = span.split("\n")
    one, other = split(first, delimiter), split(last, delimiter)
    are_alike = len(one) == len(other) and any(
        numerals.is_number(a) and numerals.is_number(b) for a, b in zip(one, other, strict=True)
    )
    if not are_alike or delimiter == BLANKS or '"' in one:
        return are_alike
    raise ValueError(
        f"the quotes on lines {line} and {line + len(between) + 1} may enclose one field or belong "
        "to two rows; remove them, or the line ends between them"
    )
