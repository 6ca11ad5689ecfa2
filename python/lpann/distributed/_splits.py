"""Cutting the rows into even regions, fitted to a sample.

This is k-means with a bias for each centre, raised while its region is too full. Biases alone may
never even out duplicates or distant clusters. So a row finds its shard by halving the list of
centres, and goes to the half that has its best one, give or take a threshold. The thresholds are
quantiles of the sample: near 0 if the biases did well, and what makes the shards even if not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lpann._arguments import Rows
from lpann._results import Ids
from lpann.distributed._regions import Floats, Frame, Mask, chunks, squares

# Fitting holds a score for each shard and each row of the sample, 4 GB at the most.
MOST_REGIONS = 1 << 10
MOST_SCORES = 1 << 29
# A shard's size is then off by about 3%.
SAMPLE_PER_SHARD = 1024
# The centres are moved this often, by this many rows each.
ROUNDS, ROWS_PER_CENTRE = 24, 320
# In units. Farther outliers would drag a centre away from all its other rows.
FARTHEST_PULL = 16
# Equal rows are told apart by their place in the data, at this share of their scores.
TIE_BREAK = 1e-9


def sample_size(shards: int) -> int:
    return min(SAMPLE_PER_SHARD * shards, MOST_SCORES // shards)


class Fork(NamedTuple):
    """The choice between the shards from `low` and those from `middle`, up to `high`."""

    low: int
    middle: int
    high: int

    def fair_threshold(self, values: Floats) -> float:
        return float(np.quantile(values, (self.middle - self.low) / (self.high - self.low)))

    def leanings(self, scores: Floats, places: Floats) -> Floats:
        """By how much each row's best score in the lower half exceeds its best in the upper."""
        lower = scores[self.low : self.middle].min(axis=0)
        upper = scores[self.middle : self.high].min(axis=0)
        tie_break = TIE_BREAK * (np.abs(lower) + np.abs(upper) + TIE_BREAK**2)
        return np.asarray(lower - upper + tie_break * places)


@dataclass(frozen=True)
class Splits:
    """A row's place, here, is how far through the data it comes, from 0 to 1."""

    frame: Frame
    centres: Floats
    biases: Floats
    thresholds: dict[Fork, float]

    @classmethod
    def fit(
        cls, sample: Rows, places: Floats, scales: Floats, shards: int, threads: int | None
    ) -> Self:
        median = np.quantile(sample, 0.5, axis=0, method="lower")
        frame = Frame(scales, _unit(sample, median, scales))
        few = frame.points(sample[:: max(1, len(sample) // (ROWS_PER_CENTRE * shards))])
        origin = frame.points(median)
        few = np.clip(few, origin - FARTHEST_PULL, origin + FARTHEST_PULL)

        centres, biases = np.tile(origin, (shards, 1)), np.zeros(shards)
        homes = _halve_widthwise(few, shards)
        for _ in range(ROUNDS):
            for shard in np.unique(homes):
                centres[shard] = few[homes == shard].mean(axis=0)
            homes = _even_out(squares(centres, few, threads), biases, steps=2)
        scores = squares(centres, frame.points(sample), threads)
        _even_out(scores, biases, steps=12)
        scores += biases[:, None]
        thresholds = {}

        def goes_low(fork: Fork, members: Ids) -> Mask:
            leanings = fork.leanings(scores, places)[members]
            thresholds[fork] = fork.fair_threshold(leanings)
            return leanings < thresholds[fork]

        _descend(len(sample), shards, goes_low)
        return cls(frame, centres, biases, thresholds)

    def assign(self, rows: Rows, places: Floats, threads: int | None) -> Ids:
        """Each row's shard."""

        def of(chunk: slice) -> Ids:
            scores = squares(self.frame.points(rows[chunk]), self.centres, threads) + self.biases
            scores = np.ascontiguousarray(scores.T)

            def goes_low(fork: Fork, members: Ids) -> Mask:
                return fork.leanings(scores, places[chunk])[members] < self.thresholds.get(fork, 0)

            return _descend(scores.shape[1], len(scores), goes_low)

        return np.concatenate([of(chunk) for chunk in chunks(len(rows), rows.shape[1] // 4 + 1)])


def _descend(count: int, shards: int, goes_low: Callable[[Fork, Ids], Mask]) -> Ids:
    """Each of `count` rows' shard, given which of the rows at a fork take its lower half."""
    found = np.empty(count, np.int64)
    open_ends = [(np.arange(count), 0, shards)]
    while open_ends:
        members, low, high = open_ends.pop()
        if high - low == 1 or not len(members):
            found[members] = low
            continue
        fork = Fork(low, (low + high) // 2, high)
        is_low = goes_low(fork, members)
        open_ends += [(members[is_low], low, fork.middle), (members[~is_low], fork.middle, high)]
    return found


def _even_out(squares: Floats, biases: Floats, steps: int) -> Ids:
    """Moves each bias towards the one that wins a fair share of the rows, and says who has each."""
    share = squares.shape[1] // len(biases)
    for _ in range(steps):
        best, second = np.full((2, squares.shape[1]), np.inf)
        homes = np.zeros(len(best), np.int64)
        for shard, (own, bias) in enumerate(zip(squares, biases, strict=True)):
            scores = own + bias
            homes[scores < best] = shard
            best, second = np.minimum(best, scores), np.minimum(second, np.maximum(best, scores))
        for shard, own in enumerate(squares):
            deficits = own + biases[shard] - np.where(homes == shard, second, best)
            # All move at once, so two rivals that each went the whole way would overshoot.
            biases[shard] -= 0.7 * np.partition(deficits, share)[share]
    return homes


def _halve_widthwise(points: Floats, shards: int) -> Ids:
    """A first cut, across each part's widest direction, so that each half lies together."""

    def goes_low(fork: Fork, members: Ids) -> Mask:
        offsets = points[members] - points[members].mean(axis=0)
        along = offsets[:, offsets.var(axis=0).argmax()]
        for _ in range(6):
            along = np.einsum("ij,j", offsets, np.einsum("i,ij", np.sign(along), offsets))
        return np.asarray(along < fork.fair_threshold(along))

    return _descend(len(points), shards, goes_low)


def _unit(rows: Rows, median: Rows, scales: Floats) -> float:
    """A power of two near the spread of all but the outliers."""
    with np.errstate(all="ignore"):
        spreads = np.nan_to_num(np.abs(rows - median) * scales).max(axis=1)
    exponent = np.frexp(np.quantile(spreads, 0.99, method="lower"))[1]
    return 2.0 ** int(np.clip(exponent, -1000, 1000))
