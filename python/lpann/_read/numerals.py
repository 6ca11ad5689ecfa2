"""Numbers as people and spreadsheets write them, and what else a field may hold."""

import enum
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, Self

# Blanks of several widths and apostrophes group thousands, and are never decimal marks.
SPACERS = " \u00a0\u2009\u202f'\u2019"
NUMERAL = re.compile(
    rf"[-+]?(\d+([.,{SPACERS}]\d{{3}})*([.,]\d+|\.)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE
)
WHOLE = re.compile(r"[-+]?\d+", re.ASCII)
# Either a thousand and more, or a number with three decimals.
TWO_FACED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
OTHER_MARK = {".": ",", ",": "."}
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{SPACERS}]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in OTHER_MARK.items()
}
UNGROUP = {mark: str.maketrans("", "", other + SPACERS) for mark, other in OTHER_MARK.items()}


class StoredNumber(str):
    """A spreadsheet's number, spelled by Python, whose point is therefore never in doubt."""


class Kind(enum.Enum):
    """What a field holds: the first of these whose pattern it matches."""

    NUMBER = rf"(?a:{NUMERAL.pattern})"
    EMPTY = ""
    # "Na" is sodium.
    MISSING = r"[-+]?(nan|inf|infinity)|#?n/a|(?-i:#?NA|na)|<NA>|\\N|null|none|#\S+[!?]|#NV"
    # Alone it stands for a missing value, but it may also stand among names or units.
    PLACEHOLDER = (
        r"[-.?*_/\u2013\u2014\u2026]+|n\.[ad]\.?|n/d|(?-i:ND|NaT|ERR(OR)?)|nil|missing|unknown"
        r"|undefined|no ?data|not available|b?dl|lo[dq]|true|false"
    )
    # Such as <5, $1.50 or 1.0D+00.
    FAULTY_NUMBER = r"[<>~\u2264\u2265$€£] ?[-+]?\.?\d.*|\(?[-+]?\d*[.,]\d.*|[-+]?\d\.#.*"
    # Such as 400nm or a date, but not the unit 1/s.
    NUMBERED_WORD = r"[-+]?\d(?!/\D).*"
    WORD = r".*"


KINDS = re.compile("|".join(f"(?P<{k.name}>{k.value})" for k in Kind), re.IGNORECASE | re.DOTALL)
VALUES = {Kind.NUMBER, Kind.MISSING, Kind.PLACEHOLDER, Kind.FAULTY_NUMBER}
WORDS = {Kind.WORD, Kind.NUMBERED_WORD}


def tidy(field: str) -> str:
    return field.strip().strip("\ufeff\u200b\x1a").replace("\N{MINUS SIGN}", "-")


def is_number(field: str) -> bool:
    return NUMERAL.fullmatch(tidy(field)) is not None


def is_whole(field: str) -> bool:
    return WHOLE.fullmatch(tidy(field)) is not None


def kind(field: str) -> Kind:
    match = KINDS.fullmatch(tidy(field))
    assert match is not None
    return Kind[str(match.lastgroup)]


def fault(field: str) -> str:
    """Why a field that is not a numeral cannot be read."""
    if not (field := tidy(field)):
        return "the value is missing"
    shown = repr(field[:40]) + "..." * (len(field) > 40)
    return f"{shown} is not a {'finite ' * (kind(field) is Kind.MISSING)}number"


@dataclass(frozen=True)
class Notation:
    """The decimal mark, and how it is known."""

    mark: str
    basis: Literal["stated", "shown", "assumed", "doubted"]

    @classmethod
    def of(cls, fields: Iterable[str], stated: str | None, delimiter: str | None) -> Self:
        """Unless stated, the mark is that of the first field that can be read in only one way."""
        if stated is not None:
            return cls(stated, "stated")
        for field in fields:
            if ("." in field or "," in field) and not isinstance(field, StoredNumber):
                field, marks = tidy(field), re.findall("[.,]", field)
                if NUMERAL.fullmatch(field) and not TWO_FACED.fullmatch(field):
                    last = marks[-1]
                    return cls(last if marks.count(last) == 1 else OTHER_MARK[last], "shown")
        # Semicolons come from places where a point may group thousands.
        return cls(".", "doubted" if delimiter == ";" else "assumed")

    def parse(self, field: str) -> float:
        if isinstance(field, StoredNumber):
            return float(field)
        field, mark, other = tidy(field), self.mark, OTHER_MARK[self.mark]
        if not NUMERAL.fullmatch(field):
            raise ValueError(fault(field))
        is_unsure = self.basis == "doubted" or (other in field and self.basis != "stated")
        if is_unsure and TWO_FACED.fullmatch(field):
            fix = f"{mark!r} for thousands" if self.basis == "shown" else "'.' or decimal=','"
            raise ValueError(f"{field!r} may have decimals or thousands; pass decimal={fix}")
        plain = field.translate(UNGROUP[mark]) if GROUPED[mark].fullmatch(field) else field
        if plain != plain.translate(UNGROUP[mark]) or plain.count(mark) > 1:
            fix = "" if self.basis in ("stated", "shown") else f"; pass decimal={other!r}"
            raise ValueError(f"{field!r} is not a number with the decimal mark {mark!r}{fix}")
        value = float(plain.replace(mark, "."))
        if not math.isfinite(value):
            raise ValueError(f"{field!r} is too large for a float64")
        return value


def parse_id(field: str) -> int:
    """Exactly, since a float would round a large id."""
    if field.isdigit() and field.isascii() and len(field) < 19:
        return int(field)
    field = tidy(field)
    whole = re.fullmatch(r"\+?(\d{1,19})([.,]0{1,2})?", field, re.ASCII)
    if whole and int(whole[1]) < 2**63:
        return int(whole[1])
    # As numpy.savetxt writes ids. A spreadsheet's 1.23E+11 has lost digits.
    spelled = re.fullmatch(r"\d\.(\d+)e\+(\d\d)", field, re.ASCII | re.IGNORECASE)
    if spelled and len(spelled[1]) >= int(spelled[2]):
        value = Decimal(field)
        if value < 2**53 and value == int(value):
            return int(value)
    raise ValueError(f"{field!r} is not an id, an integer from 0 to 2**63 - 1")
