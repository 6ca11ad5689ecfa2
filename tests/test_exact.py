"""Exact search and pairwise distances against the oracle."""

import lpann
import numpy as np
import oracle
import pytest
from oracle import INF

EXPONENTS = [0.1, 0.5, 1, 2, 2.7, 3, 4, 7.5, 8, 40, 300, INF]


def shapes():
    rng = np.random.default_rng(0)
    signal = np.cumsum(rng.standard_normal(3100))
    return {
        "low-dimensional": rng.standard_normal((3020, 3)),
        "gaussian": rng.standard_normal((2520, 37)),
        "windows": np.lib.stride_tricks.sliding_window_view(signal, 50),
        "heavy tails": rng.standard_cauchy((2320, 20)),
        "unscaled": rng.standard_normal((2220, 18)) * 10.0 ** rng.integers(-6, 7, 18),
        "ties": rng.integers(0, 3, (2120, 7)).astype(float),
        "far from the origin": 1e4 + rng.standard_normal((1320, 17)),
    }


@pytest.fixture(scope="module", params=list(shapes()))
def rows(request):
    return np.random.default_rng(1).permutation(shapes()[request.param])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_index_is_exact_at_every_p(rows, dtype):
    data, queries = rows[20:].astype(dtype), rows[:20].astype(dtype)
    index = lpann.Index(data, method="exact")
    for p in EXPONENTS:
        oracle.assert_exact(index.search(queries, 10, p), data, queries, p)


@pytest.mark.parametrize("k", [1, 33, 1500])
def test_search_equals_sorting_all_distances(rows, k):
    data, queries = rows[20:].astype(np.float32), rows[:20].astype(np.float32)
    everything = lpann.pairwise_distances(queries, data, p=3)
    expected = np.argsort(everything, kind="stable")[:, :k]
    distances, ids = lpann.Index(data, 3, method="exact").search(queries, k)
    np.testing.assert_array_equal(ids[:, : len(data)], expected)
    np.testing.assert_array_equal(distances[:, : len(data)], np.sort(everything)[:, :k])


@pytest.mark.parametrize("p", [0.5, 1, 2.7, 4, 100, INF])
def test_within_and_count_include_exactly_the_rows_up_to_the_radius(rows, p):
    data, queries = rows[20:].astype(np.float32), rows[:20].astype(np.float32)
    index = lpann.Index(data, p, method="exact")
    everything = lpann.pairwise_distances(queries, data, p)
    np.testing.assert_allclose(everything, oracle.distances(queries, data, p), rtol=1e-5)
    for radius in [0, *np.quantile(everything, [0.002, 0.3, 0.97], method="lower"), INF]:
        hits = index.within(queries, radius)
        assert len(hits) == len(queries)
        for (distances, ids), row in zip(hits, everything, strict=True):
            expected = np.argsort(row, kind="stable")[: (row <= radius).sum()]
            np.testing.assert_array_equal(ids, expected)
            np.testing.assert_array_equal(distances, row[expected])
        np.testing.assert_array_equal(index.count_within(queries, radius), np.diff(hits.offsets))


def test_eps_bounds_every_rank_and_does_skip_rows():
    data = np.random.default_rng(0).standard_normal((6000, 12))
    index, queries = lpann.Index(data[100:], method="exact"), data[:100]
    truth = np.sort(oracle.distances(queries, data[100:], 4))[:, :10]
    distances, _ = index.search(queries, eps=0.5)
    assert (distances <= 1.5 * truth).all()
    assert (distances > truth * 1.001).any()


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float32, 1e-42), (np.float32, 1e-30), (np.float32, 3e38), (float, 1e-305), (float, 1e295)],
)
def test_extreme_scales(dtype, scale):
    rows = (np.random.default_rng(0).uniform(-1, 1, (1210, 19)) * scale).astype(dtype)
    index = lpann.Index(rows[10:], method="exact")
    for p in [0.3, 1, 2.7, 4, 200, INF]:
        oracle.assert_exact(index.search(rows[:10], 5, p), rows[10:], rows[:10], p)


def test_distances_too_large_for_a_float_keep_their_order():
    distances, ids = lpann.Index([[1.7e308], [1.1e308], [1.4e308]]).search([-1e308], 3)
    assert ids.tolist() == [1, 2, 0]
    assert (distances == INF).all()


def test_pairwise_distances_tile_both_arguments():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((70, 300)), rng.standard_normal((1000, 300))
    expected = oracle.distances(a, b, 2.7)
    np.testing.assert_allclose(lpann.pairwise_distances(a, b, 2.7), expected, rtol=1e-12)
    assert lpann.pairwise_distances(a[0], b, 2.7).shape == (1000,)
    assert lpann.pairwise_distances(a, b[0], 2.7).shape == (70,)
    assert lpann.pairwise_distances(a[:0], b).shape == (0, 1000)
