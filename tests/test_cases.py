"""Inputs that break other neighbour libraries, on every method that they apply to."""

import copy
import io
import pickle

import joblib
import lpann
import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import INF
from scipy.spatial.distance import cdist

METHODS = ["auto", "exact", "graph", "mazur", "ladder"]


@pytest.fixture(params=METHODS)
def build(request):
    """Makes an index of each method. `reach` is a radius within which the answers lie."""

    def build(data, p=3, reach=1e4, **options):
        if request.param not in ("mazur", "ladder"):
            return lpann.Index(data, p, method=request.param, **options)
        if p < 2:
            pytest.skip("the scheme needs p >= 2")
        radius = reach if request.param == "mazur" else None
        return lpann.Index(data, p, method="mazur", radius=radius, failure=1e-9, **options)

    return build


def assert_found(index, data, queries):
    found = index.search(queries)
    if index.stats()["graph"]:
        assert oracle.recall(found, data, queries, 3) >= 0.94
    else:
        oracle.assert_exact(found, data, queries, 3)


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


@pytest.mark.parametrize(
    ("row", "p", "expected"),
    [([1, 2, 3, 4], 1000, 4), ([3, 4], INF, 4), ([2], 3, 2), ([3, 4], 2, 5)],
)
def test_known_distances(build, dtype, row, p, expected):
    origin = np.zeros(len(row))
    assert build([row], p, dtype=dtype).search(origin, 1)[0] == [expected]
    assert lpann.pairwise_distances(dtype(row), dtype(origin), p) == expected


@pytest.mark.parametrize(("unit", "p"), [(100, 16), (100, 200), (0.001, 20), (0.001, 200)])
def test_powers_that_overflow_or_underflow(build, dtype, unit, p):
    data = dtype([[3 * unit], [unit], [2 * unit]])
    index = build(data, p)
    distances, ids = index.search([0], 3)
    assert ids.tolist() == [1, 2, 0]
    assert distances.tolist() == data[ids, 0].tolist()
    assert index.within([0], 1.5 * unit)[1].tolist() == [1]


def test_p_below_one(build, dtype):
    distances, ids = build([[1, 1], [3, 0]], 0.5, dtype=dtype).search([0, 0], 2)
    assert (distances.tolist(), ids.tolist()) == ([3, 4], [1, 0])


@pytest.mark.parametrize("p", [0.1, 0.5, 1, 2, 2.7, 3, 4, 5, 7, 16, 33.3, 200, INF])
def test_the_radius_is_inclusive(build, dtype, p):
    index = build([[0], [2], [3], [5]], p, reach=3, dtype=dtype)
    assert index.within([0], 3)[1].tolist() == [0, 1, 2]
    assert index.count_within([0], 3) == 3


@pytest.mark.parametrize("copies_first", [True, False])
def test_duplicates(build, copies_first):
    rng = np.random.default_rng(0)
    parts = [np.tile(rng.standard_normal(24), (500, 1)), rng.standard_normal((1500, 24))]
    data = np.concatenate(parts if copies_first else parts[::-1])
    queries = np.concatenate([rng.standard_normal((200, 24)), parts[0][:20] + 0.1])
    assert_found(build(data, reach=6), data, queries)


def test_an_outlier_beside_a_tight_cluster(build, dtype):
    data = dtype(np.random.default_rng(0).standard_normal((1300, 24)) * 1e-3)
    data[1234] = 1e9
    index = build(data, reach=0.01)
    assert index.search(data[1234], 1) == ([0], [1234])
    assert_found(index, data, data[:200])


@pytest.mark.parametrize(
    "data",
    [
        np.ones((1000, 20)),
        np.column_stack([np.full(500, 7), np.arange(500) % 23, np.arange(500) % 19]),
        np.arange(300.0)[:, None] % 50,
        np.ones((1, 4)),
        np.ones((0, 4)),
    ],
    ids=["identical rows", "a constant column", "d=1", "n=1", "n=0"],
)
def test_degenerate_data(build, data):
    queries = np.random.default_rng(0).uniform(0, 9, (5, data.shape[1]))
    index = build(data)
    oracle.assert_exact(index.search(queries, 5), data, queries, 3)
    assert index.count_within(queries, 1e4).tolist() == [len(data)] * 5
    assert index.search(queries[:0], 5)[1].shape == (0, 5)


@pytest.mark.parametrize("bad", [np.nan, INF, -INF, 1e300])
def test_values_that_are_not_finite_name_their_row(build, bad):
    rows = np.zeros((9, 3))
    rows[7, 2] = bad
    with pytest.raises(ValueError, match="data row 7, column 2"):
        build(rows, dtype=np.float32)
    index = build(rows[:5], dtype=np.float32)
    with pytest.raises(ValueError, match="queries row 7, column 2"):
        index.search(rows)
    assert index.search(rows[0], 2)[1].tolist() == [0, 1]


def read_only(rows):
    return np.frombuffer(rows.tobytes(), rows.dtype).reshape(rows.shape)


def unaligned(rows):
    return np.frombuffer(b"." + rows.tobytes(), rows.dtype, offset=1).reshape(rows.shape)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
        lambda rows: rows[::-1, ::-1].copy()[::-1, ::-1],
        lambda rows: rows.astype(">f8"),
        lambda rows: rows.astype(object),
        np.ndarray.tolist,
        read_only,
        unaligned,
        pd.DataFrame,
    ],
)
def test_any_layout_reads_as_its_c_ordered_copy(build, layout):
    rows = np.random.default_rng(0).standard_normal((60, 5))
    expected = build(rows).search(rows[:7], 4)
    np.testing.assert_array_equal(build(layout(rows)).search(layout(rows[:7]), 4), expected)


def test_k_larger_than_the_index(build):
    distances, ids = build([[0], [1], [2]]).search([0], 5)
    assert (distances.tolist(), ids.tolist()) == ([0, 1, 2, INF, INF], [0, 1, 2, -1, -1])


def test_a_huge_result_can_be_counted_but_not_listed(build):
    data = np.random.default_rng(0).random((16_400, 4), dtype=np.float32)
    index = build(data, reach=10)
    assert (index.count_within(data, 10) == 16_400).all()
    with pytest.raises(ValueError, match=f"limit of {2**28} entries.*count_within"):
        index.within(data, 10)


def test_a_large_result_below_the_cap_is_listed():
    data = np.random.default_rng(0).random((3000, 2), dtype=np.float32)
    assert len(lpann.Index(data).within(data, 10).ids) == 9_000_000


def test_any_number_of_threads_gives_the_same_answers(build):
    rng = np.random.default_rng(0)
    data = oracle.clouds(rng, 32, 3, 40, rows=2000)
    queries = data[::20] + oracle.offsets(rng, 300, 32, 3, 0.9)
    one, four = (build(data, reach=1, seed=5, threads=threads) for threads in (1, 4))
    for eps in [0, 0.3]:
        np.testing.assert_array_equal(one.search(queries, eps=eps), four.search(queries, eps=eps))
    assert one.stats() == four.stats()


def test_weights(build, dtype):
    index = build([[1, 2]], weights=[1, 2], dtype=dtype)
    assert index.search([0, 0], 1)[0] == pytest.approx(2.571282, abs=1e-6)
    assert index.get(0).tolist() == [1, 2]
    for weights, message in [
        ([1, -2], "at least 0, got -2 in column 1"),
        ([1, np.nan], "finite"),
        ([1, 2, 3], "weights must have 2 columns"),
        ([[1, 2]], "weights must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            build([[1, 2]], weights=weights)
    with pytest.raises(ValueError, match=r"has weights|another p"):
        index.search([0, 0], p=2)


@pytest.mark.parametrize("p", [1, 2.7, 4, INF])
def test_weights_agree_with_scipy_on_unscaled_columns(build, p):
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.uniform(-3, 3, 20)
    rows = np.cumsum(rng.standard_normal((1050, 20)), axis=0) * units
    data, queries = rows[50:], rows[50::60] + 0.3 * units
    weights = units ** -min(p, 4) * (np.arange(20) != 7)
    truth = cdist(queries[:8], data, "minkowski", p=p, w=weights)
    reach = np.sort(truth)[:, 4].max() * 1.01
    index = build(data, p, reach=reach, weights=weights)
    distances, ids = index.search(queries[:8], 5)
    np.testing.assert_allclose(distances, np.take_along_axis(truth, ids, 1), rtol=1e-12)
    assert np.mean(distances <= np.sort(truth)[:, 4:5] * (1 + 1e-12)) >= 0.95
    assert index.count_within(queries[:8], reach).tolist() == (truth <= reach).sum(axis=1).tolist()


@pytest.mark.parametrize("allowed", [20, 2, 0])
def test_a_narrow_filter(build, allowed):
    rng = np.random.default_rng(0)
    data, queries = rng.standard_normal((20_000, 8)), rng.standard_normal((10, 8))
    allow = np.sort(rng.choice(len(data), allowed, replace=False))
    index = build(data)
    distances, ids = index.search(queries, 5, allow=[*allow, *allow, 10**9])
    places = np.where(ids < 0, -1, np.searchsorted(allow, ids))
    oracle.assert_exact((distances, places), data[allow], queries, 3)
    assert set(index.within(queries, 1e4, allow=set(allow)).ids) == set(allow)


def test_sparse_ids(build, tmp_path):
    ids = [2**63 - 1, 0, 256020837]
    build([[5], [5], [1]], ids=ids).save(tmp_path / "index")
    index = lpann.Index.load(tmp_path / "index")
    assert index.search([4], 3)[1].tolist() == [0, 2**63 - 1, 256020837]
    assert index.get(ids).tolist() == [[5], [5], [1]]
    assert [id in index for id in [0, 1, 2**63 - 1, 2**63, -1, "0"]] == [1, 0, 1, 0, 0, 0]
    assert index.stats()["bytes"] < 10_000


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([0.0, 1.0], "must be an integer"),
        (np.array([0.0, 1.0]), "must be an integer"),
        ([0, -1], "at least 0, got -1 for row 1"),
        ([4, 4], "distinct, got 4 twice"),
        ([0, 2**63], r"below 2\*\*63"),
        ([0, 2**70], r"below 2\*\*63"),
        ([0], "number of ids must be 2"),
        ([True, False], "not a mask"),
    ],
)
def test_bad_ids(build, ids, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build([[0], [1]], ids=ids)


def test_saving_over_a_mapped_file(build, tmp_path):
    data = np.random.default_rng(0).standard_normal((3000, 8))
    build(data).save(tmp_path / "index")
    mapped = lpann.Index.load(tmp_path / "index", mmap=True)
    expected = mapped.search(data[:20])
    build(data[:5] + 1).save(tmp_path / "index")
    np.testing.assert_array_equal(mapped.search(data[:20]), expected)
    assert len(lpann.Index.load(tmp_path / "index")) == 5


def through_joblib(index):
    stream = io.BytesIO()
    joblib.dump(index, stream)
    return joblib.load(io.BytesIO(stream.getvalue()))


@pytest.mark.parametrize(
    "clone", [lambda index: pickle.loads(pickle.dumps(index)), copy.deepcopy, through_joblib]
)
def test_copies_of_empty_mapped_and_edited_indexes(build, clone, tmp_path):
    data = np.random.default_rng(0).standard_normal((1500, 8))
    edited = build(data, threads=1)
    edited.save(tmp_path / "index")
    if edited.method != "mazur":
        edited.add(data[:40] + 0.1)
        edited.remove(range(0, 1500, 20))
    for index in [build(data[:0]), lpann.Index.load(tmp_path / "index", mmap=True), edited]:
        np.testing.assert_array_equal(clone(index).search(data[:50]), index.search(data[:50]))
    assert clone(build([[2]])).search([0], 1)[0] == [2]
