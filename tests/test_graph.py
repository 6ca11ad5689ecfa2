"""The recall target, on data that is hard in different ways."""

import lpann
import numpy as np
import oracle
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from oracle import INF, smooth
from walks import walked

ROWS, DIM, QUERIES = 12_000, 64, 300


def split(rows):
    return rows[QUERIES:], rows[:QUERIES]


def plain(rng):
    return split(smooth(rng, ROWS))


def duplicates(rng):
    data, queries = plain(rng)
    data[:3000], data[3000:4000] = np.repeat(data[4000:5000], 3, axis=0), data[-1]
    queries[:20] = data[-1] + 0.3 * queries[:20]
    return data, queries


def near_duplicates(rng):
    """Each stored row has thirty almost-copies, and no query has any."""
    data, queries = plain(rng)
    return data[np.arange(len(data)) // 30] + 0.02 * rng.standard_normal(data.shape), queries


def outliers(rng):
    rows = smooth(rng, ROWS)
    rows[::97] *= 10.0 ** rng.uniform(1, 9, (len(rows[::97]), 1))
    return split(rows)


def tight_cluster(rng):
    """Too few rows for a sample to notice, and all the queries among them."""
    rows = smooth(rng, ROWS)
    rows[: QUERIES + 100] = rows[-1] + 1e-4 * rows[: QUERIES + 100]
    return split(rows)


def islands(rng):
    centres = 30 * rng.standard_normal((60, DIM))
    return split(smooth(rng, ROWS) + centres[rng.integers(60, size=ROWS)])


def heavy_tails(rng):
    return split(smooth(rng, ROWS // 2) + 0.02 * rng.standard_cauchy((ROWS // 2, DIM)))


def unscaled_columns(rng):
    return split(smooth(rng, ROWS) * 10.0 ** rng.uniform(-3, 1, DIM) + 1e3 * rng.random(DIM))


def windows(rng):
    """Stored windows overlap each other. The queries come from later in the signal."""
    signal = np.convolve(rng.standard_normal(3 * ROWS), np.hanning(12), "valid")
    rows = sliding_window_view(signal, DIM)
    return rows[:ROWS], rows[ROWS + DIM :: DIM][:QUERIES]


def built(make):
    data, queries = (rows.astype(np.float32) for rows in make(np.random.default_rng(0)))
    return lpann.Index(data, 4, method="graph"), data, queries


@pytest.fixture(scope="module")
def sheet():
    return built(plain)


def effort_for(index, p, k, recall):
    calibrations = index.stats()["calibrations"]
    return next(
        c["effort"] for c in calibrations if (c["p"], c["k"], c["recall"]) == (p, k, recall)
    )


@pytest.mark.parametrize("p", [0.5, 1, 2, 2.7, 3, 4, 6, 8, 30, INF])
def test_one_graph_meets_each_recall_at_every_p(sheet, p):
    index, data, queries = sheet
    index.calibrate(p=p)
    for recall in [0.8, 0.99]:
        found = walked(index, queries, 10, p, recall, share=0.8 * (1 <= p <= 8 and recall == 0.8))
        assert oracle.recall(found, data, queries, p) >= recall - 0.01


@pytest.mark.parametrize("k", [1, 3, 50, 1000])
def test_recall_holds_at_other_k(sheet, k):
    index, data, queries = sheet
    index.calibrate(k)
    assert oracle.recall(walked(index, queries, k, share=0.8 * (k <= 3)), data, queries, 4) >= 0.94


@pytest.mark.parametrize(
    "make",
    [
        duplicates,
        near_duplicates,
        outliers,
        tight_cluster,
        islands,
        heavy_tails,
        unscaled_columns,
        windows,
    ],
)
def test_hard_data_neither_hurts_recall_nor_hides_a_row(make):
    index, data, queries = built(make)
    for recall in [0.95, 0.99]:
        found = index.search(queries, recall=recall)
        assert oracle.recall(found, data, queries, 4) >= recall - 0.01
    # An effort forces the graph, even where calibration preferred the tree.
    # Two kinds of query are too near or too far for the codes, which must leave them to the tree.
    found = walked(
        index, queries, effort=100, share=0.5 * (make not in (tight_cluster, near_duplicates))
    )
    assert oracle.recall(found, data, queries, 4) >= 0.95
    assert (index.search(data, 2, effort=12)[0][:, 0] == 0).all()


def test_effort_and_recall_trade_accuracy(sheet):
    index, data, queries = sheet
    low, high = (
        oracle.recall(walked(index, queries, effort=effort), data, queries, 4)
        for effort in (1, 200)
    )
    assert low < 0.98 < high
    queries = queries[:20]
    oracle.assert_exact(index.search(queries, recall=1), data, queries, 4)
    oracle.assert_exact(index.search(queries, recall=0.999999), data, queries, 4)
    assert effort_for(index, 4, 10, 0.999999) is None


def test_the_graph_is_the_same_at_any_number_of_threads_and_for_any_batch(sheet):
    index, data, queries = sheet
    expected = index.search(queries, effort=12)
    for threads in [1, 5]:
        other = lpann.Index(data, 4, method="graph", threads=threads)
        np.testing.assert_array_equal(other.search(queries, effort=12), expected)
    assert [index.search(query, effort=12)[1].tolist() for query in queries] == expected[1].tolist()


def test_auto_builds_a_graph_only_where_it_pays():
    rng = np.random.default_rng(0)
    wide = np.float32(np.tile(smooth(rng, 30_000), 2))
    stats = lpann.Index(wide).stats()
    assert stats["graph"]
    assert stats["bytes"] <= 2 * wide.nbytes
    for data in [wide[:500], rng.standard_normal((50_000, 3))]:
        index = lpann.Index(data)
        assert not index.stats()["graph"]
        oracle.assert_exact(index.search(data[:5]), data, data[:5], 4)


@pytest.mark.parametrize("share", [0.9, 0.5, 0.1, 0.01])
@pytest.mark.parametrize("by_place", [False, True])
def test_a_filter_keeps_the_recall_at_any_selectivity(sheet, share, by_place):
    index, data, queries = sheet
    order = data[:, 0] if by_place else np.random.default_rng(0).random(len(data))
    allow = np.flatnonzero(order <= np.quantile(order, share))
    for options in [{"recall": 0.95}, {"effort": 40}]:
        distances, ids = walked(index, queries, allow=allow, share=0.8 * (share == 0.9), **options)
        assert np.isin(ids, allow).all()
        found = distances, np.searchsorted(allow, ids)
        assert oracle.recall(found, data[allow], queries, 4) >= 0.94


def test_calibration_is_not_fooled_by_more_near_copies_than_it_can_hide():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((16, DIM))
    centres, noise, queries = (rng.standard_normal((n, 16)) @ mixing for n in (120, 30_000, 500))
    data, queries = np.float32(np.repeat(centres, 250, axis=0) + noise / 2), np.float32(queries)
    index = lpann.Index(data, method="graph")
    assert oracle.recall(index.search(queries), data, queries, 4) >= 0.94
    effort = effort_for(index, 4, 10, 0.95)
    assert oracle.recall(index.search(queries, effort=effort), data, queries, 4) < 0.94
