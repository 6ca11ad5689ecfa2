"""Which character separates the fields of a text."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from lpann._read import numerals
from lpann._read.records import BLANKS, COMMENT, split

# In order of precedence.
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
# No number holds it, so it leaves a line of one number whole.
ONE_COLUMN = ";"
JUDGED_LINES = 20
JUDGED_CHARACTERS = 1 << 14
QUOTED_FIELD = re.compile(r'(?<![^,;|\t\n])"(?:[^"]++|"")*+"(?=[,;|\t\n])')
# No column of its own is written so: 1,05 and 1 050 and -0,5, or a float64 in full.
PIECE_OF_A_NUMBER = re.compile(r"[, ]0\d|^-0[, ]|,\d{15,17}(e|$)")


def detect(sample: str, header: bool | None, mark: str | None) -> str:
    """The delimiter that puts the most characters into numbers, on lines of one width."""
    if '"' in sample:
        sample = QUOTED_FIELD.sub(_on_one_line, sample)
    lines = [line for line in sample.split("\n") if line.strip() and not COMMENT.match(line)]
    judged = _judged(lines)
    is_comma_taken = mark == "," and not any('"' in line for line in judged)
    possible = [each for each in DELIMITERS if not (each == "," and is_comma_taken)]
    merits = [_merit(judged, each) for each in possible]
    if not any(merits):
        return next((each for each in possible[:-1] if each in "".join(judged[-1:])), possible[-2])
    best = possible[merits.index(max(merits))]
    if best == BLANKS:
        # Blanks also find the numbers in labels such as "room 101".
        rivals = (each for each, merit in zip(possible, merits, strict=True) if merit)
        best = next((each for each in rivals if _splits_cleanly(judged, each)), best)
    if best in (",", BLANKS) and all(map(numerals.is_number, judged)):
        _refuse_split_numbers(sample, lines, best, header)
    return best


def _on_one_line(field: re.Match[str]) -> str:
    """The lines of a quoted text are no rows, whatever they look like."""
    return '""' if "\n" in field[0] else field[0]


def _judged(lines: Sequence[str]) -> list[str]:
    """The last lines with digits, which are the least like a title."""
    lines = [line for line in lines if re.search(r"\d", line)]
    judged = lines[len(lines) // 2 :][-JUDGED_LINES:]
    while len(judged) > 3 and sum(map(len, judged)) > JUDGED_CHARACTERS:
        del judged[0]
    return judged


def _merit(lines: Sequence[str], delimiter: str) -> int:
    by_width = Counter[int]()
    for line in lines:
        if len(fields := split(line, delimiter)) > 1:
            numbers = filter(numerals.is_number, fields)
            by_width[len(fields)] += sum(map(str.isdigit, "".join(numbers)))
    return max(by_width.values(), default=0)


def _splits_cleanly(lines: Sequence[str], delimiter: str) -> bool:
    """Whether the lines have one width, and no field is several numbers or hides a fraction."""
    rows = [split(line, delimiter) for line in lines]
    for field in itertools.chain(*rows):
        if len(words := field.split()) > 1 and not numerals.is_number(field):
            numbers = [*filter(numerals.is_number, words)]
            if numbers == words or not all(map(numerals.is_whole, numbers)):
                return False
    return len({*map(len, rows)}) == 1


def _refuse_split_numbers(
    sample: str, lines: Sequence[str], delimiter: str, header: bool | None
) -> None:
    """Lines such as `1,5` or `1 200` are two columns, unless something suggests otherwise."""
    first = next(n for n, line in enumerate(lines) if numerals.is_number(line))
    rows = [numerals.tidy(line) for line in lines[first:] if re.search(r"\d", line)]
    if not all(map(numerals.is_number, rows)):
        return
    names = len(split(lines[first - 1], delimiter)) if first and header is not False else None
    widths = {len(split(row, delimiter)) for row in rows}
    text = "\n".join(rows)
    has_blanks_and_marks = " " in text and ("," in text or ("." in text and names is None))
    has_pieces = names is None and any(map(PIECE_OF_A_NUMBER.search, rows))
    if names == 1 or len(widths) > 1 or has_blanks_and_marks or has_pieces:
        example = next(line for line in lines[first:] if len(split(line, delimiter)) > 1)
        number = sample.split("\n").index(example) + 1
        several = f", or delimiter={delimiter!r} for several" if len(widths) == 1 else ""
        raise ValueError(
            f"line {number}, {example!r}, may be several numbers "
            "or one with a decimal comma or grouped digits; "
            f"pass delimiter={ONE_COLUMN!r} for one column{several}"
        )
