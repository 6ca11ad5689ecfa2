"""Reference answers in plain NumPy, and the data that the tests share."""

import numpy as np
from scipy import stats

INF = float("inf")


def norms(vectors, p):
    """l_p norms along the last axis, in float64, dividing by the largest entry first."""
    gaps = np.abs(np.asarray(vectors, dtype=np.float64))
    largest = gaps.max(axis=-1, initial=0)
    if p == INF:
        return largest
    ratios = gaps / np.where(largest > 0, largest, 1)[..., None]
    return largest * (ratios**p).sum(axis=-1) ** (1 / p)


def distances(queries, data, p):
    data = np.asarray(data, dtype=np.float64)
    return np.array([norms(data - query, p) for query in queries]).reshape(len(queries), len(data))


def tolerance(data):
    return 1e-5 if np.asarray(data).dtype == np.float32 else 1e-12


def assert_exact(found, data, queries, p):
    """The result holds the k smallest distances, in order, with ids that have those distances."""
    got, ids = found
    truth = distances(queries, data, p)
    live = min(got.shape[1], len(data))
    rtol = tolerance(data)
    np.testing.assert_allclose(got[:, :live], np.sort(truth)[:, :live], rtol=rtol)
    np.testing.assert_allclose(got[:, :live], np.take_along_axis(truth, ids[:, :live], 1), rtol)
    assert (got[:, live:] == INF).all()
    assert (ids[:, live:] == -1).all()
    for pairs in map(list, map(zip, got[:, :live], ids[:, :live])):
        assert pairs == sorted(set(pairs))


def nearest_distances(queries, data, p, limits):
    """For each query, the sorted distances to at least the rows within its limit.

    `distances` is too slow for this, so three tests that cannot miss such a row come first: the
    l_2 distance, by Hölder's inequality; the gaps in a few columns; and the sum in the data's type.
    """
    data = np.asarray(data)
    wide, stretch = np.float64(data), data.shape[1] ** max(0, 0.5 - 1 / p)
    lengths, head = np.einsum("ij,ij->i", wide, wide), data[:, :32].T.copy()
    for query, products, limit in zip(queries, np.float64(queries) @ wide.T, limits, strict=True):
        limit = float(limit * 1.001) or 1.0
        squares = (lengths + np.sum(np.float64(query) ** 2)) * (1 - 1e-10) - 2 * products
        may_be_near = ~(squares > (stretch * limit) ** 2)
        if p > 4:
            may_be_near &= np.abs(head - query[:32, None]).max(axis=0) <= limit
        near = []
        for rows in np.array_split(np.flatnonzero(may_be_near), 1 + may_be_near.sum() // 500):
            gaps = np.abs(data[rows] - query)
            with np.errstate(over="ignore"):
                gaps /= limit
                gaps **= p
                near.extend(rows[gaps.sum(axis=1) <= 1])
        yield np.sort(norms(wide[near] - query, p))


def recall(found, data, queries, p):
    """The share of returned rows that are as near as the true k-th, which ties cannot upset."""
    got, ids = found
    k = ids.shape[1]
    true = norms(np.float64(data[ids]) - queries[:, None], p)
    np.testing.assert_allclose(got, true, rtol=tolerance(data))
    assert all(len(set(row)) == k for row in ids)
    kth = [[near[k - 1]] for near in nearest_distances(queries, data, p, true.max(axis=1))]
    return np.mean(true <= np.array(kth) * (1 + 1e-6))


def assert_failures_at_most(failures, trials, probability):
    """Fails once in a million runs if each trial fails with at most this probability."""
    assert failures <= stats.binom.isf(1e-6, trials, probability), f"{failures} of {trials}"


def offsets(rng, count, dim, p, length):
    """Random vectors of this l_p length."""
    directions = rng.standard_normal((count, dim))
    return directions * (length / norms(directions, p))[:, None]


def clouds(rng, dim, p, reach, count=3, rows=700):
    """Clouds of radius `reach`, so far apart that a row of the wrong one is never legal."""
    sites = offsets(rng, count, dim, p, 1e4 * reach)
    return np.repeat(sites, rows, axis=0) + offsets(rng, count * rows, dim, p, reach)


def smooth(rng, rows, dim=64):
    """A curved 12-dimensional sheet, on which a graph beats exact search even at this size."""
    mixing = np.random.default_rng(99).standard_normal((12, dim))
    return np.sin(rng.standard_normal((rows, 12)) @ mixing / 2.5)


def spikes(rng, rows, queries, dim=128, p=4, tallest=600):
    """Rows and queries for radius 1, on which every step meets its worst legal rows first.

    A decoy differs from the origin in one column, so a grid seldom parts it from a query, and a
    Mazur map flattens it if it is low. The tallest come first. Row `rows - queries + i` is just
    within the radius of query i, by a little in every column, so in l_2 many decoys beat it.
    """
    data, decoys = np.zeros((rows, dim)), np.arange(rows - queries)
    heights = 2.5 + tallest * (1 - decoys / len(decoys)) ** 0.8
    data[decoys, rng.integers(dim, size=len(decoys))] = heights * rng.choice([-1, 1], len(decoys))
    data[0] = 1e4 * tallest  # or one cluster would hold everything, and there would be no grid
    asked = np.zeros((queries, dim))
    for _ in range(2):
        asked[range(queries), rng.integers(dim, size=queries)] = rng.choice([-1, 1], queries)
    data[-queries:] = asked + 0.999 * dim ** (-1 / p) * rng.choice([-1, 1], asked.shape)
    return data, asked


def schatten(queries, matrices, p):
    """Every Schatten-p distance, by LAPACK's singular values."""
    return np.array([norms(np.linalg.svd(matrices - one, compute_uv=False), p) for one in queries])
