"""The control: LSH in l_2 (Datar, Immorlica, Indyk and Mirrokni), sized for the worst data."""

import math

import numpy as np

from benches.datasets import Array

FACTOR = 2
WIDTH = 4


def collision(ratio: float) -> float:
    """Of one hash, where `ratio` is the bucket's width over the distance."""
    return math.erf(ratio / 2**0.5) + 2 * math.expm1(-(ratio**2) / 2) / (math.tau**0.5 * ratio)


def near(data: Array, queries: Array, radius: float, failure: float) -> tuple[Array, int]:
    """For each query the first colliding row within `FACTOR` radii, or -1; and the tables used."""
    hashes = math.ceil(math.log(len(data)) / -math.log(collision(WIDTH / FACTOR)))
    tables = math.ceil(math.log(failure) / math.log1p(-(collision(WIDTH) ** hashes)))
    rng, found = np.random.default_rng(0), np.full(len(queries), -1)
    for _ in range(tables):
        directions = rng.standard_normal((data.shape[1], hashes)) / (WIDTH * radius)
        offsets = rng.random(hashes)
        stored, asked = (np.floor(points @ directions + offsets) for points in (data, queries))
        for number in np.flatnonzero(found < 0):
            rows = np.flatnonzero((stored == asked[number]).all(axis=1))
            legal = rows[np.linalg.norm(data[rows] - queries[number], axis=1) <= FACTOR * radius]
            found[number] = legal[0] if len(legal) else -1
    return found, tables
