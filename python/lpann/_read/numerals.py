"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

# Blanks of several widths and apostrophes group thousands, and are never decimal marks.
SPACERS = " \u00a0\u2009\u202f'\u2019"
NUMERAL = re.compile(
    rf"[-+]?(\d+([.,{SPACERS}]\d{{3}})*([.,]\d+|\.)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE
)
# "Na" is sodium.
MISSING = re.compile(
    r"[-+]?(nan|inf|infinity)|#?n/a|(?-i:#?NA|na)|null|none|\?|-|#\S+[!?]", re.IGNORECASE
)
# Either a thousand and more, or a number with three decimals.
TWO_FACED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
OTHER_MARK = {".": ",", ",": "."}
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{SPACERS}]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in OTHER_MARK.items()
}
UNGROUP = {mark: str.maketrans("", "", other + SPACERS) for mark, other in OTHER_MARK.items()}


def tidy(field: str) -> str:
    return field.strip().strip("\ufeff\u200b\x1a").replace("\N{MINUS SIGN}", "-")


def is_value(field: str) -> bool:
    """Whether a field is a number in some notation, or stands in for a missing one."""
    return bool(NUMERAL.fullmatch(field) or MISSING.fullmatch(field))


def decimal_mark(fields: Iterable[str]) -> str | None:
    """The mark of the first field that can be read in only one way."""
    for field in fields:
        if NUMERAL.fullmatch(field) and not TWO_FACED.fullmatch(field):
            marks = re.findall("[.,]", field)
            if marks:
                return marks[-1] if marks.count(marks[-1]) == 1 else OTHER_MARK[marks[-1]]
    return None


def parse(field: str, mark: str, is_stated: bool) -> float:
    """Unless the user stated the mark, the other one is not trusted to mean thousands alone."""
    other = OTHER_MARK[mark]
    if not field or MISSING.fullmatch(field):
        raise ValueError(f"{field!r} is not a finite number" if field else "the value is missing")
    if not NUMERAL.fullmatch(field):
        raise ValueError(f"{field!r} is not a number")
    if other in field and TWO_FACED.fullmatch(field) and not is_stated:
        raise ValueError(two_readings(field))
    plain = field.translate(UNGROUP[mark]) if GROUPED[mark].fullmatch(field) else field
    if plain != plain.translate(UNGROUP[mark]) or plain.count(mark) > 1:
        fix = "" if is_stated else f"; pass decimal={other!r} if that is the mark"
        raise ValueError(f"{field!r} is not a number with the decimal mark {mark!r}{fix}")
    value = float(plain.replace(mark, "."))
    if not math.isfinite(value):
        raise ValueError(f"{field!r} is too large for a float64")
    return value


def two_readings(field: str) -> str:
    return f"{field!r} may have decimals or thousands; pass decimal='.' or decimal=','"


def parse_id(field: str) -> int:
    """Exactly, since a float would round a large id."""
    whole = re.fullmatch(r"\+?(\d{1,19})([.,]0{1,2})?", field, re.ASCII)
    if whole is None or int(whole[1]) >> 63:
        raise ValueError(f"{field!r} is not an id, an integer from 0 to 2**63 - 1")
    return int(whole[1])
