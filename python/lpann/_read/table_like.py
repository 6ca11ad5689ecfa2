"""Files of other formats that are nothing but a table: dense ARFF, and points in PLY or OBJ."""

import itertools
import re
from pathlib import Path

from lpann._read.columns import Choice

ARFF = re.compile(rb"(?:\s*+%.*)*+\s*+@relation\s(?s:.*?)\n\s*@data[ \t]*\n", re.IGNORECASE)
ATTRIBUTE = re.compile(
    rb"""^\s*@attribute\s+(?:'([^'"]*)'|"([^"]*)"|(\S+))\s+(numeric|real|integer)?""",
    re.IGNORECASE | re.MULTILINE,
)
PLY = re.compile(rb"ply\nformat ascii (?s:.*?)\nend_header\n")
PLY_ELEMENT = re.compile(
    rb"^element (\w+) +[1-9].*\n((?:(?:property|comment) .*\n)*)", re.MULTILINE
)
PLY_PROPERTY = re.compile(rb"^property \w+ (\S+)$", re.MULTILINE)


def as_table(start: bytes, file: Path, choice: Choice) -> bytes | None:
    """The file's start with a plain header in place of its preamble, if it is such a file.

    One with a column of words counts only if the user has spoken of columns.
    """
    if preamble := ARFF.match(start):
        attributes = ATTRIBUTE.findall(preamble[0])
        is_usable = choice.mentioned() or all(is_numeric for *_, is_numeric in attributes)
        if is_usable and not _has_line(file, rb"\s*[%{]", after=preamble[0].count(b"\n")):
            return _headed(start, preamble[0], [b"".join(name) for *name, _ in attributes])
    elif preamble := PLY.match(start):
        elements = dict(PLY_ELEMENT.findall(preamble[0]))
        if elements.keys() == {b"vertex"}:
            return _headed(start, preamble[0], PLY_PROPERTY.findall(elements[b"vertex"]))
    elif choice.mentioned() and b"\nv " in start and not _has_line(file, rb"(?!v |#|\s*$)"):
        return start
    return None


def _has_line(file: Path, pattern: bytes, after: int = 0) -> bool:
    with file.open("rb") as lines:
        return any(map(re.compile(pattern).match, itertools.islice(lines, after, None)))


def _headed(start: bytes, preamble: bytes, names: list[bytes]) -> bytes:
    """Every line keeps its number."""
    rows = start.removeprefix(preamble)
    delimiter = next((each for each in (b",", b"\t") if each in rows), b" ")
    header = delimiter.join(b'"%s"' % name for name in names)
    return b"\n" * (preamble.count(b"\n") - 1) + header + b"\n" + rows
