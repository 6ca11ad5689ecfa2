"""Which shard a query belongs to, and how far at least it is from each of the others.

Each shard has a centre. The difference between a point's squared Euclidean distances to two centres
is linear in the point, so Hölder's inequality turns it into a bound in any l_p.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lpann._arguments import Rows
from lpann._functions import pairwise_distances
from lpann._results import Distances, Ids

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Safely more than the relative errors of a squared distance to a centre and of a reported distance,
# and than what underflow can lose.
SQUARE_ERROR = 1e-11
DISTANCE_ERROR = 1e-4
TINY = 1e-300
# Clipping brings no two points farther apart, and keeps their squares finite.
LARGEST = 1e100
CHUNK_VALUES = 1 << 17


@dataclass(frozen=True)
class Frame:
    """The coordinates of the centres: columns scaled as the weights ask, in units near 1."""

    scales: Floats
    unit: float

    @cached_property
    def exact_scales(self) -> Floats:
        """Powers of two, like the unit, so that points are not rounded."""
        return np.asarray(np.ldexp(np.sign(self.scales), np.frexp(self.scales)[1] - 1))

    def points(self, rows: Rows) -> Floats:
        largest = min(LARGEST * self.unit, sys.float_info.max)
        with np.errstate(over="ignore", under="ignore"):
            points: Floats = rows * self.exact_scales
            points.clip(-largest, largest, out=points)
            points /= self.unit
        return points


def chunks(count: int, width: int) -> Iterator[slice]:
    """Runs of rows whose temporary arrays fit in the cache."""
    size = max(1, CHUNK_VALUES // width)
    return (slice(first, first + size) for first in range(0, count, size))


def squares(points: Floats, centres: Floats, threads: int | None) -> Floats:
    """Unlike a matrix product, this obeys `threads`, and gives equal points equal results."""
    with np.errstate(under="ignore"):
        return pairwise_distances(points, centres, 2, threads=threads, progress=False) ** 2


def extent(frame: Frame, centres: Floats, shard: int, rows: Rows, threads: int | None) -> Floats:
    """For each centre, the most by which a row's square to the shard's own exceeds that to it."""
    most: Floats = np.full(len(centres), -np.inf)
    for chunk in chunks(len(rows), max(centres.shape)):
        found = squares(frame.points(rows[chunk]), centres, threads)
        leads = found[:, [shard]] * (1 + SQUARE_ERROR) - found * (1 - SQUARE_ERROR)
        most = np.maximum(most, leads.max(axis=0))
    return most + TINY


@dataclass(frozen=True)
class Regions:
    """`extents` are measured on the shards' own rows, so the bounds hold wherever rows were put."""

    frame: Frame
    centres: Floats
    biases: Floats
    # extents[i, j] is how far shard j extends towards centre i.
    extents: Floats
    _last_slopes: dict[float, Floats] = field(default_factory=dict, repr=False)

    def arrays(self) -> list[NDArray[Any]]:
        frame = self.frame
        return [frame.scales, np.array(frame.unit), self.centres, self.biases, self.extents]

    @classmethod
    def from_arrays(cls, arrays: list[NDArray[Any]]) -> Self:
        scales, unit, centres, biases, extents = arrays
        return cls(Frame(scales, float(unit)), centres, biases, extents)

    def locate(self, rows: Rows, p: float, threads: int | None) -> tuple[Ids, Distances]:
        """Each row's home shard, and for each shard a distance within which it has nothing."""
        homes, bounds = np.empty(len(rows), np.int64), np.empty((len(rows), len(self.centres)))
        slopes = self._slopes(p)
        for chunk in chunks(len(rows), max(self.centres.shape)):
            found = squares(self.frame.points(rows[chunk]), self.centres, threads)
            homes[chunk] = home = (found + self.biases).argmin(axis=1)
            to_home = np.take_along_axis(found, home[:, None], 1)
            leads = found * (1 - SQUARE_ERROR) - to_home * (1 + SQUARE_ERROR) - self.extents[home]
            with np.errstate(over="ignore", under="ignore"):
                bounds[chunk] = np.maximum(leads, 0) / slopes[home] * self.frame.unit
        return homes, bounds

    def _slopes(self, p: float) -> Floats:
        """For two centres, the most that their squares' difference changes in a unit of l_p."""
        slopes = self._last_slopes.get(p)
        if slopes is None:
            dual = np.inf if p <= 1 else 1 / (1 - 1 / p)
            scales, origin = self.frame.scales, np.zeros(self.centres.shape[1])
            factors = 2 * self.frame.exact_scales / np.where(scales > 0, scales, 1)
            gradients = ((self.centres - centre) * factors for centre in self.centres)
            norms = [pairwise_distances(each, origin, dual, threads=1) for each in gradients]
            slopes = np.array(norms) * (1 + DISTANCE_ERROR) + TINY
            self._last_slopes.clear()
            self._last_slopes[p] = slopes
        return slopes
