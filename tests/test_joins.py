"""The stored rows as queries, a radius for each query, and windows of a series."""

import pickle

import lpann
import numpy as np
import oracle
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_array_equal
from oracle import INF, smooth


def edited(rng, data, ids, **options):
    """An index of `data` with these ids, some of it added late and some rows removed."""
    index = lpann.Index(data[:-60], ids=ids[:-60], method="exact", **options)
    index.add(data[-60:], ids[-60:])
    if rng.random() < 0.5:
        index.remove(rng.choice(ids, 20, replace=False))
    return index


EXPONENTS = [0.5, 1, 2, 2.7, 3, 4, 9, 100, INF]


@pytest.mark.parametrize(
    ("dim", "p"), list(zip([1, 2, 3, 7, 16, 17, 40] * 4, EXPONENTS * 3, strict=False))
)
def test_a_self_join_of_tied_rows_is_the_oracles(dim, p):
    rng = np.random.default_rng([dim, int(min(p, 999) * 10)])
    count, dtype = 300, rng.choice([np.float32, np.float64])
    data = (rng.integers(0, 4, (count, dim)) * rng.choice([1, 0.1, 1e20, 1e-20])).astype(dtype)
    data[50:160] = data[0]
    ids = [np.arange(count), 5 + np.cumsum(rng.integers(1, 4, count)), rng.permutation(count)]
    index = edited(rng, data, ids[rng.integers(3)], p=p)
    ids, data = index.ids, index.get(index.ids)
    # The plain scan gives each pair its one distance, so ties can be compared exactly.
    distances = lpann.pairwise_distances(data, data, p)
    np.testing.assert_allclose(distances[::50], oracle.distances(data[::50], data, p), 1e-5)
    for exclude, allow in [(None, None), (6, None), (2, ids[::3]), (0, ids[:9]), (10**15, None)]:
        legal = np.abs(ids - ids[:, None]) > (exclude or 0)
        truth = np.where(legal & np.isin(ids, ids if allow is None else allow), distances, INF)
        order = np.lexsort((np.broadcast_to(ids, truth.shape), truth))
        ranked = np.take_along_axis(truth, order, 1)
        named, options = (
            np.where(ranked < INF, ids[order], -1),
            {"exclude": exclude, "allow": allow},
        )
        for k in [1, 5, 80]:
            assert_array_equal(index.search(None, k, **options), (ranked[:, :k], named[:, :k]))
        kth = np.minimum(ranked[:, 4], 1e300)
        for radius in [kth, np.nextafter(kth, 0), np.median(distances)]:
            inside = ranked <= np.reshape(radius, (-1, 1))
            assert_array_equal(index.count_within(None, radius, **options), inside.sum(axis=1))
            hits = index.within(None, radius, **options)
            assert_array_equal((hits.distances, hits.ids), (ranked[inside], named[inside]))
            assert_array_equal(np.diff(hits.offsets), inside.sum(axis=1))


@pytest.mark.parametrize("exclude", [0, 3, 256, 300])
def test_equal_rows_in_runs_of_every_length_each_get_their_own_answer(exclude):
    rng = np.random.default_rng(0)
    data = np.round(rng.standard_normal((12_000, 2)) ** 3)
    index, asked = lpann.Index(data, 1, method="exact"), np.arange(0, len(data), 61)
    truth = oracle.norms(data[asked, None] - data, np.inf)
    truth[np.abs(asked[:, None] - range(len(data))) <= exclude] = INF
    order = truth.argsort(kind="stable")[:, :4]
    distances, ids = index.search(None, 4, INF, exclude=exclude)
    assert_array_equal(ids[asked], order)
    assert_array_equal(distances[asked], np.take_along_axis(truth, order, 1))
    counts = index.count_within(None, 1, INF, exclude=exclude)
    assert_array_equal(counts[asked], (truth <= 1).sum(axis=1))


@pytest.mark.parametrize("dim", [2, 5, 60])
@pytest.mark.parametrize("p", [1, 1.5, 4, INF])
def test_small_radii_in_a_deep_tree_miss_nothing(dim, p):
    rng = np.random.default_rng(0)
    data = np.float32(1000 + smooth(rng, 20_000, dim))
    weights = rng.choice([0, 0.3, 5], dim) if (dim, p) == (5, 4) else None
    queries = np.float32(data[::100] + oracle.offsets(rng, 200, dim, p, 0.02))
    scale = 1 if weights is None else weights ** (1 / p)
    distances = lpann.pairwise_distances(queries * scale, data * scale, p)
    index = lpann.Index(data, p, method="exact", weights=weights)
    radii = index.search(queries, 2)[0][np.arange(200), np.arange(200) % 2]
    slack = 1e-5 * (weights is not None)
    counts = index.count_within(queries, radii)
    assert (counts >= np.maximum(1, (distances <= radii[:, None] * (1 - slack)).sum(axis=1))).all()
    assert (counts <= (distances <= radii[:, None] * (1 + slack)).sum(axis=1)).all()
    assert_array_equal(np.diff(index.within(queries, radii).offsets), counts)


def test_a_join_of_subnormal_rows_is_the_scan():
    rng = np.random.default_rng(0)
    data = rng.integers(0, 5, (200, 3)) * 5e-324
    index = lpann.Index(data, 0.5, method="exact", weights=[1e-20, 1, 1e-3])
    # Asking for every row rules none out.
    everything = index.search(None, 199)
    assert_array_equal(index.search(None, 3), [part[:, :3] for part in everything])


def test_the_graph_meets_its_recall_for_the_rows_that_remain():
    signal = np.convolve(np.random.default_rng(0).standard_normal(20_000), np.hanning(16))
    windows = sliding_window_view(np.float32(signal), 64)
    index, asked = lpann.Index(windows, method="graph"), np.arange(0, len(windows), 50)
    distances = lpann.pairwise_distances(windows[asked], windows, 4)
    for exclude in [0, 63]:
        found, ids = index.search(None, 5, recall=0.9, exclude=exclude)
        assert (np.abs(ids - np.arange(len(windows))[:, None]) > exclude).all()
        truth = np.where(np.abs(asked[:, None] - range(len(windows))) > exclude, distances, INF)
        recall = np.mean(found[asked] <= np.sort(truth)[:, 4:5])
        assert recall >= 0.89
    assert recall < 1, "exact search answered"


@pytest.mark.parametrize("radius", [None, 1.0])
def test_the_proven_scheme_joins_its_rows(radius):
    rng = np.random.default_rng(0)
    originals = oracle.clouds(rng, 24, 4, 300, rows=200)
    data = np.vstack([originals, originals + oracle.offsets(rng, 600, 24, 4, 0.9)])
    index, partners = lpann.Index(data, method="mazur", radius=radius), np.roll(range(1200), 600)
    wrong = index.search(None, 1)[1][:, 0] != partners
    oracle.assert_failures_at_most(wrong.sum(), 1200, 0.01)
    radii = np.where(np.arange(1200) % 2, 1.0, 0.5)
    hits = index.within(None, radii)
    assert np.isin(hits.ids, partners[1::2]).all()
    oracle.assert_failures_at_most(600 - len(hits.ids), 600, 0.01)
    assert_array_equal(index.count_within(None, radii), np.diff(hits.offsets))
    assert not index.count_within(None, radii, exclude=600).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda index: index.within(None, [1, -1, 1]), "at least 0, got -1.0 for query 1"),
        (lambda index: index.count_within(None, [1, 1, np.nan]), "got NaN for query 2"),
        (lambda index: index.within(None, [1, 1]), "number of radii must be 3, one for each"),
        (lambda index: index.within([0, 0], [1, 1]), "number of radii must be 1"),
        (lambda index: index.within(None, np.ones((3, 1))), "one for each query"),
        (lambda index: index.search([0, 0], exclude=0), "exclude must be left out"),
        (lambda index: index.count_within([0, 0], 1, exclude=2), "exclude must be left out"),
        (lambda index: index.search(None, exclude=-1), "exclude must be at least 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(lpann.Index(np.eye(3, 2)))


def test_an_empty_index_and_a_lone_row_have_no_neighbours():
    for count in [0, 1]:
        index = lpann.Index(np.zeros((count, 2)))
        assert_array_equal(index.search(None, 2)[1], np.full((count, 2), -1))
        assert_array_equal(index.count_within(None, INF), [0] * count)
        assert len(index.within(None, np.ones(count))) == count


VIEWS = {
    "plain": lambda x: sliding_window_view(x[:, 0].copy(), 256),
    "a column": lambda x: sliding_window_view(x[:, 1], 256),
    "reversed": lambda x: sliding_window_view(x[::-1, 0], 256),
    "float32, a step": lambda x: sliding_window_view(np.float32(x.ravel()), 256)[::4],
    "int16": lambda x: sliding_window_view(np.int16(x[:, 0]), 256),
    "channels": lambda x: sliding_window_view(x, (128, 2)).reshape(-1, 256),
}


@pytest.mark.parametrize("view", VIEWS)
def test_windows_are_stored_once_through_updates_and_saving(view, tmp_path):
    series = np.random.default_rng(0).standard_normal((5000, 2)).cumsum(axis=0)
    windows = VIEWS[view](series)
    index, dense = (lpann.Index(rows, method="exact") for rows in (windows, windows.copy()))
    index.save(tmp_path / "index")
    size = max(index.stats()["bytes"], (tmp_path / "index").stat().st_size)
    assert size <= windows.size
    rows, index = windows.copy(), lpann.Index.load(tmp_path / "index", True)
    for step in [
        lambda each: each.add(rows[:3] + 1),
        lambda each: each.add(windows[100:300]),
        lambda each: each.remove([*range(500, 1500), *range(0, 400, 3)]),
        lambda each: each.add(windows),
    ]:
        for each in (index, dense):
            step(each)
        index = pickle.loads(pickle.dumps(index))
        assert_array_equal(index.get(index.ids), dense.get(dense.ids))
        assert_array_equal(index.search(rows[::200] + 1, 3), dense.search(rows[::200] + 1, 3))
    assert index.stats()["bytes"] <= 1.2 * 256 * len(index)


def test_a_bad_sample_is_named_by_its_first_window_and_changes_nothing():
    series, index = np.arange(50.0), lpann.Index(np.ones((40, 8), np.float32))
    for value, message in [(np.nan, "is NaN"), (1e300, "is 1e.300")]:
        series[20] = value
        with pytest.raises(ValueError, match=f"row 7, column 6 {message}"):
            index.add(sliding_window_view(series, 8)[::2])
    assert index.add(sliding_window_view(series[:9], 8)).tolist() == [40, 41]
    assert_array_equal(index.get([39, 41]), [np.ones(8), range(1, 9)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("p", [0.5, 2.7, 4, np.inf])
def test_counts_in_one_column_are_exact_however_close_the_values(p, dtype):
    rng = np.random.default_rng(0)
    values = (rng.integers(0, 5, 1500) + 1e-12 * rng.integers(0, 300, 1500)).astype(dtype)
    values[::7] = rng.standard_normal(len(values[::7])) * 100
    index = lpann.Index(values[:1400, None], p, method="exact")
    index.add(values[1400:, None])
    gaps = np.float64(np.abs(values - values[:, None]))
    tied = gaps[range(1500), rng.integers(0, 1500, 1500)]
    for radii in (tied, np.nextafter(tied, 0)):
        assert (index.count_within(None, radii) == (gaps <= radii[:, None]).sum(axis=1) - 1).all()
