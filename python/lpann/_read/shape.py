"""What the rows of a table look like, and so which other lines could be rows."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from lpann._read import numerals
from lpann._read.numerals import VALUES, WORDS, Kind
from lpann._read.records import Record

JUDGED_ROWS = 20
JUDGED_FIELDS = 2000


def few(rows: Sequence[Record]) -> Sequence[Record]:
    """The first rows, as many as it takes to judge the rest."""
    return rows[: min(JUDGED_ROWS, max(5, JUDGED_FIELDS // len(rows[0].fields)))] if rows else []


@dataclass(frozen=True)
class Shape:
    width: int
    # With the empty fields that pad every row.
    length: int
    # The columns that mostly hold numbers.
    numeric: list[int]

    @classmethod
    def of(cls, lines: Sequence[Record], set_aside: Sequence[int]) -> Self:
        """Judged by the last lines with numbers, which are the least like a title.

        The columns that the user has set aside may hold anything, so one word makes them text.
        """
        numbered = (line for line in reversed(lines) if any(map(numerals.is_number, line.fields)))
        last = few([*itertools.islice(numbered, JUDGED_ROWS)])
        if not last:
            raise ValueError(
                f"it holds no numbers; line {lines[-1].line} begins {lines[-1].fields[0][:40]!r}"
            )
        masks = [[*map(numerals.is_number, row.fields)] for row in last]
        votes = Counter[int]()
        for age, mask in enumerate(masks):
            # The earliest may be a title or a header, so it has half a vote.
            votes[len(mask)] += sum(mask) * (1 if age == len(masks) - 1 else 2)
        length = votes.most_common(1)[0][0]
        alike = [mask for mask in masks[:-1] if len(mask) == length] or masks[-1:]
        shares = [sum(column) / len(alike) for column in zip(*alike, strict=True)]
        aside = {n % length for n in set_aside}
        numeric = [n for n, share in enumerate(shares) if share >= (1 if n in aside else 0.5)]
        # An empty last column is padding, unless a line fills every field up to it.
        widths = [row.filled for row in last if len(row.fields) == length]
        if length not in widths:
            full = (row for row in lines if len(row.fields) == length)
            widths += [row.filled for row in full if all(row.fields[1 : row.filled])]
        return cls(max(*widths, min(max(set_aside, default=0) + 1, length)), length, numeric)

    def kinds(self, line: Record) -> set[Kind]:
        """Of what the line holds where rows hold numbers."""
        return {numerals.kind(line.fields[n]) for n in self.numeric if n < len(line.fields)}

    def fits(self, line: Record) -> bool:
        count = len(line.fields)
        return count == self.width or line.filled <= self.width < count

    def is_wordy(self, line: Record) -> bool:
        """Whether the line has words, and no number, where rows hold numbers."""
        kinds = self.kinds(line)
        return bool(kinds & WORDS) and Kind.NUMBER not in kinds

    def is_names(self, line: Record) -> bool:
        return line.filled == self.width and self.is_wordy(line)

    def is_units(self, line: Record) -> bool:
        """Under the names, a line is a row unless it has a word, and nothing like a value.

        Dashes will do where the line has no label, and so cannot be a row that lacks its values.
        """
        kinds = self.kinds(line) - {Kind.EMPTY}
        if kinds == {Kind.PLACEHOLDER}:
            fields = line.fields[: self.width]
            labels = [field for n, field in enumerate(fields) if n not in self.numeric]
            return bool(labels) and not any(labels) and not line.fields[0]
        return kinds - {Kind.PLACEHOLDER} == {Kind.WORD}

    def may_precede_names(self, line: Record) -> bool:
        if 0 in self.numeric and numerals.kind(line.fields[0]) in VALUES:
            return False
        return line.filled != self.width or Kind.WORD in self.kinds(line)

    def is_title(self, line: Record) -> bool:
        """With no names below it, a line is a title only if it is unlike a row in two ways."""
        if line.filled == self.width:
            return False
        if not self.kinds(line) & VALUES:
            return self.is_wordy(line) or len(line.fields) < self.width
        begins_oddly = 0 in self.numeric and numerals.kind(line.fields[0]) in WORDS
        values = sum(numerals.kind(field) in VALUES for field in line.fields)
        return begins_oddly and (values == 1 or not self.fits(line))

    def rules_out_gaps(self, rows: Sequence[Record]) -> bool:
        """Whether the table is not as pandas writes one with a row of NaN.

        It would not pad rows, and in a column with a gap it would write 4 as 4.0.
        """
        fields = (row.fields[n] for row in few(rows) if self.fits(row) for n in self.numeric)
        return self.length > self.width or any(map(numerals.is_whole, fields))

    def has_values(self, line: Record) -> bool:
        """Whether a line is a row in all but its first field."""
        kinds = {numerals.kind(line.fields[n]) for n in self.numeric if 0 < n < len(line.fields)}
        return self.fits(line) and bool(kinds & VALUES) and not kinds & WORDS
