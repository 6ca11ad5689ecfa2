"""Shards that are regions, and joins across shards. No cluster: test_distributed.py has that."""

import json

import lpann
import numpy as np
import oracle
import pytest
from lpann.distributed import ShardedIndex, _ask
from numpy.testing import assert_array_equal, assert_equal

RNG = np.random.default_rng(0)
# Small integers, so that ties between shards are common.
GRID = RNG.integers(0, 9, (1200, 3)).astype("f4")
NOISE = RNG.standard_normal((20_000, 3))


def build(data, folder, **options):
    defaults = {"p": 3, "shards": 5, "method": "exact", "routed": True, "threads": 1}
    return ShardedIndex.build(data, folder, **defaults | options)


def inodes(folder, pattern="*-*"):
    return {path.name: path.stat().st_ino for path in folder.glob(pattern)}


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    """A small build spends its time opening each run for each shard."""
    monkeypatch.setattr("lpann.distributed._shuffle.LEAST_RUNS", 2)


@pytest.fixture
def visits(monkeypatch):
    """Gives the number of queries that shards were sent since it was last asked."""
    counts, ask = [], _ask.ask_shard

    def counting(shard, call, options, queries, at, efforts):
        counts.append(len(queries[at]))
        return ask(shard, call, options, queries, at, efforts)

    monkeypatch.setattr(_ask, "ask_shard", counting)
    return lambda: sum(counts.pop() for _ in counts[:])


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(np.sort(NOISE, axis=0), id="sorted"),
        pytest.param(NOISE + 1e4 * RNG.geometric(0.6, (20_000, 1)), id="uneven clusters"),
        pytest.param(NOISE * (RNG.random((20_000, 1)) < 0.3), id="mostly one row"),
        pytest.param(np.tile(NOISE[:3], (7000, 1)), id="three rows"),
        pytest.param(np.ones((20_000, 3)), id="one row"),
        pytest.param(NOISE**9, id="outliers"),
    ],
)
def test_shards_are_even_whatever_the_rows(tmp_path, data):
    index = build(data, tmp_path, shards=7, routed=None)
    sizes = [shard["rows"] for shard in index.stats()["shards"]]
    assert index.stats()["routed"]
    assert max(sizes) <= 1.25 * min(sizes)
    assert_array_equal(index.ids, range(len(data)))
    queries = data[::2001] + 0.01
    assert_equal(index.search(queries), lpann.Index(data, 3, method="exact").search(queries))


@pytest.mark.parametrize("rows", [0, 1, 3, 7])
def test_few_rows(tmp_path, rows):
    index = build(GRID[:rows], tmp_path, method="auto")
    oracle.assert_exact(index.search(GRID[:9]), GRID[:rows], GRID[:9], 3)
    assert_equal(index.search(None, 2), lpann.Index(GRID[:rows], 3).search(None, 2))


@pytest.mark.parametrize(
    ("scale", "shift"),
    [(1, 0), (1e-300, 0), (1e300, 0), (1, 1e15)],
    ids=["1", "tiny", "huge", "far"],
)
def test_exact_calls_skip_shards_and_miss_nothing(tmp_path, visits, scale, shift):
    data = np.float64(GRID) * scale + shift
    queries = np.vstack([data[:60], (NOISE[:40] * 4 + 4) * scale + shift])
    index, whole = build(data, tmp_path, shards=8), lpann.Index(data, 3, method="exact")
    for p in (0.5, 1, 3, np.inf):
        found = index.search(queries, 4, p)
        assert visits() < 600
        oracle.assert_exact(found, data, queries, p)
        assert_equal(found, whole.search(queries, 4, p))
        # Each has a row exactly on its boundary.
        radii = found[0][:, -1]
        assert_equal(list(index.within(queries, radii, p)), list(whole.within(queries, radii, p)))
        assert visits() < 600


@pytest.mark.parametrize("p", [1, 3, np.inf])
def test_bounds_follow_the_weights(tmp_path, visits, p):
    data, options = NOISE[:1000] * [30, 1, 1e6], {"p": p, "weights": [1e-4, 0.7, 0]}
    index, whole = build(data, tmp_path, **options), lpann.Index(data, method="exact", **options)
    assert_equal(index.search(data + 0.1, 3), whole.search(data + 0.1, 3))
    assert visits() < 2000


def test_a_proven_method_lists_across_borders(tmp_path, visits):
    data = oracle.clouds(np.random.default_rng(1), 4, 4, 3, rows=300)
    index = build(data, tmp_path, p=4, method="mazur", radius=1, failure=0.05)
    due = (oracle.distances(data, data, 4) <= 1).sum()
    missed = due - index.count_within(data, 1).sum()
    assert visits() < 2 * len(data)
    assert missed >= 0
    oracle.assert_failures_at_most(missed, due, 0.05)
    with pytest.raises(ValueError, match="tune"):
        index.tune(data)


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    """A folder, its rows, queries like them, and queries that lie off their sheet."""
    rng, folder = np.random.default_rng(2), tmp_path_factory.mktemp("sheet")
    data, queries = np.split(np.float32(oracle.smooth(rng, 9400)), [9000])
    [route] = build(data, folder, p=4, shards=3, method="graph").stats()["routes"]
    assert route["reach"] < 1
    assert route["effort"], "the shards are too small to be walked"
    return folder, data, queries, np.float32(rng.uniform(-0.5, 0.5, (600, 64)))


def test_the_recall_is_met_with_fewer_visits(sheet, visits):
    folder, data, queries, _ = sheet
    index = ShardedIndex.open(folder)
    index.search(queries[:50], recall=1)
    exact_visits = visits()
    index.search(queries[:50])
    # So the route came with the folder: a trial would have made thousands.
    assert visits() < 0.9 * exact_visits
    assert 0.95 <= oracle.recall(index.search(queries), data, queries, 4) < 1
    index.calibrate(20, 2)
    assert [route["k"] for route in index.stats()["routes"]] == [10, 20]
    assert 0.8 <= oracle.recall(index.search(queries, 20, 2, 0.8), data, queries, 2) < 0.97


def test_the_recall_holds_if_only_far_rows_are_allowed(sheet):
    folder, data, queries, _ = sheet
    allow, queries = np.flatnonzero(data[:, 0] > 0.9), queries[queries[:, 0] < 0][:90]
    distances, ids = ShardedIndex.open(folder).search(queries, allow=allow)
    assert oracle.recall((distances, allow.searchsorted(ids)), data[allow], queries, 4) >= 0.95


def test_odd_queries_get_one_true_warning_whose_remedy_works(sheet):
    folder, data, queries, odd = sheet
    index = ShardedIndex.open(folder)
    index.search(queries)
    with pytest.warns(lpann.RecallWarning, match="call tune") as caught:
        found = index.search(odd)
    (warning,) = (each.message for each in caught)
    assert (caught[0].filename, warning.asked) == (__file__, 0.95)
    assert abs(warning.measured - oracle.recall(found, data, odd, 4)) < 0.6 / warning.checked**0.5
    index.tune(odd[:300])
    assert oracle.recall(index.search(odd[300:]), data, odd[300:], 4) >= 0.95


def test_a_join_meets_the_recall(sheet):
    folder, data, _, _ = sheet
    distances, ids = ShardedIndex.open(folder).search(None)
    assert (ids != np.arange(len(data))[:, None]).all()
    kth = np.partition(lpann.pairwise_distances(data[::20], data), 10)[:, [10]]
    assert 0.95 <= np.mean(distances[::20] <= kth * (1 + 1e-5)) < 1


@pytest.mark.parametrize("routed", [True, False])
@pytest.mark.parametrize("ids", [None, 2**63 - 1 - RNG.permutation(1200)], ids=["rows", "own"])
def test_joins_and_rows_are_those_of_one_index(tmp_path, monkeypatch, routed, ids):
    monkeypatch.setattr("lpann.distributed._join.BATCH_ROWS", 150)
    monkeypatch.setattr("lpann.distributed._ask.MOST_LISTED", 2000)
    index = build(GRID, tmp_path, routed=routed, ids=ids, shards=3)
    whole = lpann.Index(GRID, 3, method="exact", ids=ids)
    assert_array_equal(index.ids, whole.ids)
    radii = np.arange(1200) % 3
    for options in [{}, {"exclude": 300, "p": 1}, {"exclude": 3, "allow": whole.ids[::3]}]:
        assert_equal(index.search(None, 4, **options), whole.search(None, 4, **options))
        assert_equal(vars(index.within(None, 1, **options)), vars(whole.within(None, 1, **options)))
        assert_equal(*(each.count_within(None, radii, **options) for each in (index, whole)))
    for wanted in (whole.ids[[900, 3, 3]], whole.ids[7], []):
        assert_array_equal(index.get(wanted), whole.get(wanted), strict=True)
    with pytest.raises(ValueError, match="in the index, got 5000"):
        index.get([whole.ids[0], 5000])


def test_a_join_is_written_in_parts_and_resumed(tmp_path):
    index, out = build(GRID, tmp_path / "index"), tmp_path / "pairs"
    parts = index.within(None, 1, out=out)
    parts[2].unlink()
    kept = inodes(out)
    assert ShardedIndex.open(tmp_path / "index").within(None, 1.0, out=out) == parts
    assert kept.items() < inodes(out).items()

    pairs = np.zeros((1200, 1200), bool)
    for part in parts:
        with np.load(part) as found:
            pairs[np.repeat(found["query_ids"], np.diff(found["offsets"])), found["ids"]] = True
    assert_array_equal(pairs, (oracle.distances(GRID, GRID, 3) <= 1) & ~np.eye(1200, dtype=bool))
    with np.load(index.count_within(None, 1, out=tmp_path / "counts")[0]) as found:
        assert_array_equal(found["counts"], pairs.sum(axis=1)[found["query_ids"]])

    for other in [
        lambda: index.within(None, 2, out=out),
        lambda: index.within(None, 1, exclude=1, out=out),
        lambda: index.search(None, out=out),
        lambda: build(GRID + 1, tmp_path / "index").within(None, 1, out=out),
    ]:
        with pytest.raises(ValueError, match="another call or another index"):
            other()


def test_a_bad_join_is_refused_before_anything_is_written(tmp_path):
    index, out = build(GRID, tmp_path / "index"), tmp_path / "out"
    for call, message in [
        (lambda: index.search(GRID, out=out), "pass None"),
        (lambda: index.search(GRID, exclude=1), "exclude"),
        (lambda: index.search(None, effort=5, out=out), "effort"),
        (lambda: index.search(None, 1 << 20), "out="),
        (lambda: index.within(None, [1, 2], out=out), "1200, one for each query"),
        (lambda: index.within(None, -np.arange(1200), out=out), "radius must be at least 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not out.exists()


def test_faults_in_the_data_are_named_and_leave_nothing(tmp_path):
    faulty = GRID.copy()
    faulty[1100, 2] = np.nan
    for data, ids, message in [
        (faulty, None, "data row 1100, column 2"),
        (GRID, np.arange(1200) % 1199, "distinct, got 0 twice"),
        (GRID, np.arange(1200) // 2, "distinct, got 0 twice"),
        (GRID, np.arange(1200) - 1, "at least 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(data, tmp_path, ids=ids)
        assert not list(tmp_path.iterdir())


def test_auto_gives_small_shards_the_graphs_that_the_whole_would_have(tmp_path):
    data = np.float32(oracle.smooth(np.random.default_rng(3), 3000, 384))
    assert not lpann.Index(data[:750]).stats()["graph"]
    build(data, tmp_path, p=4, shards=4, method="auto")
    index = ShardedIndex.open(tmp_path)
    assert all(shard["graph"] for shard in index.stats()["shards"])
    assert index.method == "auto"


def test_an_interrupted_build_resumes(tmp_path, monkeypatch):
    save = lpann.Index.save

    def save_two(index, path):
        if len(inodes(tmp_path, "shard-*")) == 2:
            raise KeyboardInterrupt
        save(index, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(lpann.Index, "save", save_two), build(GRID, tmp_path)
    kept = inodes(tmp_path)
    (tmp_path / ".moving-rows-of-a-killed-build").mkdir()
    assert len(build(GRID, tmp_path)) == 1200
    assert len(kept) == 2
    assert kept.items() < inodes(tmp_path).items()
    assert not list(tmp_path.glob(".*"))


def test_damaged_regions_and_routes_are_refused_and_a_rerun_mends_them(tmp_path):
    build(GRID, tmp_path, method="auto")
    [regions], manifest = tmp_path.glob("arrays-*"), tmp_path / "manifest.json"
    rerouted = json.loads(manifest.read_text()) | {"route": {"reach": 0.1, "effort": None}}
    for path, content in [
        (regions, regions.read_bytes()[:-1] + b"\1"),
        (manifest, json.dumps(rerouted).encode()),
    ]:
        path.write_bytes(content)
        with pytest.raises(lpann.DamagedIndexError, match=path.name):
            ShardedIndex.open(tmp_path)
        build(GRID, tmp_path, method="auto")
        assert len(ShardedIndex.open(tmp_path)) == 1200
