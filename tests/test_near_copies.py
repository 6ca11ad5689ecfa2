"""Method "mazur" with shortcuts: a sample chooses between grids, the recursion and the tree."""

import pickle

import lpann
import numpy as np
import oracle
import pytest

PAIRS = 20_000
FAILURE = 0.2


@pytest.fixture(scope="module")
def data():
    """Row i is just within 1 of row i + PAIRS, by equal gaps, which are the likeliest to be cut."""
    rng = np.random.default_rng(0)
    sites = 30 * rng.standard_normal((PAIRS, 48))
    return np.vstack([sites, sites + 0.999 * 48**-0.25 * rng.choice([-1, 1], sites.shape)])


def ways(index):
    return [rung["way"] for rung in index.stats()["rungs"]]


@pytest.mark.parametrize("weighted", [False, True])
def test_grids_miss_pairs_but_no_more_often_than_allowed(data, weighted):
    scales = np.linspace(0.01, 50, 48) if weighted else np.ones(48)
    options = {"radius": 1, "failure": FAILURE, "weights": scales**4 if weighted else None}
    index = lpann.Index(data / scales, 4, method="mazur", **options)
    assert (ways(index), index.guarantee.factor) == (["grids"], 1)
    hits, partners = index.within(None, 1), np.roll(range(2 * PAIRS), PAIRS)
    found = np.diff(hits.offsets) == 1
    assert (hits.ids == partners[found]).all()
    np.testing.assert_allclose(hits.distances, 0.999, rtol=1e-9)
    oracle.assert_failures_at_most((~found[:PAIRS]).sum(), PAIRS, FAILURE)
    assert (~found).mean() > FAILURE / 2
    # Every call sees the same cells.
    assert (index.count_within(None, 1) == found).all()
    assert (index.search(None, 1)[1][:, 0] == np.where(found, partners, -1)).all()
    assert (index.count_within(data[:500] / scales, 1) == 1 + found[:500]).all()
    assert (index.near(data[:500] / scales)[1] == range(500)).all()
    assert not index.count_within(None, np.full(2 * PAIRS, 0.9)).any()
    assert [step.action for step in index.explain(data[0] / scales)] == ["grid"]
    copy = pickle.loads(pickle.dumps(index))
    assert (copy.stats(), *copy.count_within(None, 1)) == (index.stats(), *found)


def test_a_crowded_cell_is_left_to_the_tree(data):
    crowd = np.vstack([data, np.tile(data[0], (3000, 1))])
    index = lpann.Index(crowd, 4, method="mazur", radius=1)
    assert [step.action for step in index.explain(data[0], within=True)] == ["grid", "scan"]
    assert index.count_within(data[:1], 1) == [3002]


def test_a_wide_radius_is_left_to_the_tree(data):
    index = lpann.Index(data, 4, method="mazur", radius=90)
    assert ways(index) == ["tree"]
    expected = (oracle.distances(data[:20], data, 4) <= 90).sum(axis=1)
    assert (index.count_within(data[:20], 90) == expected).all()
    assert expected.max() > 2


@pytest.mark.parametrize("pairs", [1000, 15_000])
def test_no_recursion_is_built_where_grids_serve_every_call(data, pairs):
    index = lpann.Index(np.vstack([data[:pairs], data[PAIRS:][:pairs]]), method="mazur", radius=1)
    assert ways(index) == ["grids"]
    assert [stage["mapped_clusters"] for stage in index.stats()["stages"]] == [0]


@pytest.mark.parametrize("rows", [32_000, 33_000])
def test_among_decoys_near_keeps_the_recursion_and_within_the_grids(rows):
    data, queries = oracle.spikes(np.random.default_rng(0), rows, 200)
    index = lpann.Index(data, 4, method="mazur", radius=1)
    assert ways(index) == ["grids"]
    copy = pickle.loads(pickle.dumps(index))
    assert sum(copy.explain(query)[-1].action == "tables" for query in queries) > 150
    distances, ids = index.near(queries)
    np.testing.assert_allclose(distances[ids >= 0], oracle.norms(queries - data[ids], 4)[ids >= 0])
    oracle.assert_failures_at_most((distances > index.guarantee.factor).sum(), 200, 0.01)
    oracle.assert_failures_at_most((index.count_within(queries, 1) == 0).sum(), 200, 0.01)
    # It is an extra, so it gives way to a limit on memory.
    limit = index.stats()["bytes"] - 1
    assert lpann.Index(data, 4, method="mazur", radius=1, max_memory=limit).guarantee.factor == 1


def test_a_recursion_that_was_asked_for_is_built(data):
    assert lpann.Index(data, 4, method="mazur", radius=3, beta=2).guarantee.factor > 1


def test_a_ladder_of_grids_finds_each_nearest_row(data):
    index = lpann.Index(data, 4, method="mazur", failure=FAILURE)
    assert set(ways(index)) == {"grids"}
    ids = index.search(data[:1000], 2)[1]
    oracle.assert_failures_at_most((ids[:, 1] != np.arange(1000) + PAIRS).sum(), 1000, FAILURE)
