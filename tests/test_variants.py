"""The ladder, the earlier schemes and Indyk's tree, on data where a random answer is wrong."""

import time

import lpann
import numpy as np
import oracle
import pytest
from oracle import INF

FAILURE = 0.2


def planted(rng, data, p, count=100, length=0.999):
    rows = rng.choice(len(data), count, replace=False)
    return data[rows] + oracle.offsets(rng, count, data.shape[1], p, length), rows


def near_failures(index, data, queries, radius=1):
    """The number of queries without an answer, after checking every answer."""
    distances, ids = index.near(queries, radius)
    true = oracle.norms(queries - data[ids], index.p)[ids >= 0]
    np.testing.assert_allclose(distances[ids >= 0], true, rtol=1e-12)
    assert (true <= index.guarantee.factor * radius).all()
    return (ids < 0).sum()


@pytest.mark.parametrize(
    ("p", "dim", "reach", "options"),
    [
        (3, 32, 9, {"beta": 1}),
        (3, 32, 14, {"beta": 5}),
        (3, 32, 6, {"cover": "balls"}),
        (5, 32, 12, {"cover": "balls", "step": "direct"}),
        (6, 64, 100, {"step": "direct"}),
    ],
)
def test_each_setting_keeps_both_promises_through_real_tables(p, dim, reach, options):
    rng = np.random.default_rng(0)
    data = oracle.clouds(rng, dim, p, reach, count=2, rows=320)
    failures = misses = 0
    for seed in range(4):
        index = lpann.Index(
            data, p, method="mazur", radius=1, failure=FAILURE, seed=seed, **options
        )
        queries, rows = planted(rng, data, p)
        failures += near_failures(index, data, queries)
        misses += (index.search(queries, 1)[1][:, 0] != rows).sum()
    oracle.assert_failures_at_most(failures, 400, FAILURE)
    oracle.assert_failures_at_most(misses, 400, FAILURE)
    steps = [step for query in queries for step in index.explain(query, within=True)]
    assert sum(step.action == "tables" for step in steps) >= 10
    assert max(step.level for step in steps) == 1


def test_a_larger_beta_stores_less_and_balls_store_most():
    data = np.cumsum(oracle.offsets(np.random.default_rng(0), 3000, 8, 3, 1), axis=0)

    def first_stage(**options):
        return lpann.Index(data, 3, method="mazur", radius=0.2, **options).stats()["stages"][0]

    stored = {beta: first_stage(beta=beta)["sparsity"] for beta in (1, 2, 4)}
    assert all(count <= 3000 ** (1 + 1 / beta) for beta, count in stored.items())
    assert stored[4] < stored[1] < first_stage(cover="balls")["sparsity"]
    assert first_stage(cover="balls")["clusters"] == 3000


def test_balls_that_cannot_fit_are_refused_quickly():
    data = np.random.default_rng(0).standard_normal((200_000, 8), dtype=np.float32)
    start = time.process_time()
    with pytest.raises(ValueError, match="keep the sparse cover"):
        lpann.Index(data, method="mazur", radius=1, cover="balls", max_memory=8e9)
    # Filling the allowance would take minutes.
    assert time.process_time() - start < 30


@pytest.fixture(scope="module")
def clumps():
    """Clumps of four close rows, in noise that is hard for the tree."""
    rng = np.random.default_rng(0)
    sites = oracle.offsets(rng, 5000, 48, 3, 30)
    return np.repeat(sites, 4, axis=0) + oracle.offsets(rng, 20_000, 48, 3, 0.3)


def test_a_ladder_finds_each_true_neighbour_at_any_distance(clumps):
    rng, missed, through_tables = np.random.default_rng(1), 0, 0
    queries = np.concatenate([planted(rng, clumps, 3, 50, far)[0] for far in (0.05, 0.3, 5, 500)])
    truth = lpann.pairwise_distances(queries, clumps, 3).argsort()[:, :3]
    for seed in range(3):
        index = lpann.Index(clumps, 3, method="mazur", failure=FAILURE, seed=seed, beta=2)
        distances, ids = index.search(queries, 3)
        np.testing.assert_allclose(distances, oracle.norms(queries[:, None] - clumps[ids], 3))
        missed += sum(len(set(true) - set(found)) for true, found in zip(truth, ids, strict=True))
        through_tables += sum(
            any(step.action == "tables" for step in index.explain(query)) for query in queries[:50]
        )
        assert index.explain(queries[-1])[-1].rows == len(clumps)
    oracle.assert_failures_at_most(missed, 3 * truth.size, FAILURE)
    assert through_tables >= 100


def test_a_ladder_keeps_its_factor_below_between_and_above_its_rungs(clumps):
    rng = np.random.default_rng(2)
    index = lpann.Index(clumps, 3, method="mazur", failure=FAILURE, beta=2)
    rungs = index.stats()["rungs"]
    assert len(rungs) >= 3
    assert index.guarantee.radius == INF
    assert index.guarantee.factor > max(rung["factor"] for rung in rungs) > 1
    radii = [rung["radius"] * share for rung in rungs for share in (0.3, 1, 1.01)]
    failures = misses = 0
    for radius in radii:
        queries, rows = planted(rng, clumps, 3, 20, 0.999 * radius)
        failures += near_failures(index, clumps, queries, radius)
        hits = index.within(queries, radius)
        misses += sum(row not in ids for row, (_, ids) in zip(rows, hits, strict=True))
    oracle.assert_failures_at_most(failures, 20 * len(radii), FAILURE)
    oracle.assert_failures_at_most(misses, 20 * len(radii), FAILURE)


@pytest.mark.parametrize("dim", [10, 48])
def test_a_ladder_keeps_only_rungs_that_are_climbed_and_fit(clumps, dim):
    data = np.float32(clumps[:, :dim])
    stats = lpann.Index(data, 3, method="mazur").stats()
    assert all(rung["climbed"] for rung in stats["rungs"])
    assert stats["bytes"] <= 3 * data.nbytes
    assert stats["rungs"] or dim == 10


def indyk_data(rng, kind, dim):
    if kind == "clouds":
        return oracle.clouds(rng, dim, 2, 3, count=40, rows=30)
    if kind == "spikes":  # no cut is balanced, and no box holds half
        return 500 * np.eye(dim)[rng.integers(dim, size=1200)] * rng.laplace(size=(1200, 1))
    return 30 * rng.laplace(size=(1200, dim))


@pytest.mark.parametrize("kind", ["clouds", "spikes", "laplace"])
@pytest.mark.parametrize("p", [1, 2.5, 4, 16, INF])
def test_indyk_succeeds_as_often_as_promised(p, kind):
    rng, failures = np.random.default_rng(0), 0
    data = indyk_data(rng, kind, 24)
    for seed in range(5):
        index = lpann.Index(data, p, method="indyk", radius=1, failure=FAILURE, seed=seed)
        queries, _ = planted(rng, data, p)
        failures += near_failures(index, data, queries)
    assert (oracle.distances(queries[:5], data, p) > index.guarantee.factor).mean() > 0.7
    oracle.assert_failures_at_most(failures, 500, 0 if p == INF else FAILURE)
    assert index.near(data[0] + 1e9) == (INF, -1)


def test_indyks_tree_never_fails_at_the_corners_of_the_ball_and_stays_within_its_size():
    rng = np.random.default_rng(0)
    data = np.round(4 * rng.laplace(size=(1000, 32)))
    index = lpann.Index(data, INF, method="indyk", radius=1)
    assert index.guarantee.factor == pytest.approx(13, rel=1e-3)
    assert near_failures(index, data, data + rng.choice([-1, 1], data.shape)) == 0
    assert 1000 < index.stats()["stored_points"] <= 1000**2
    with pytest.raises(ValueError, match="max_memory"):
        lpann.Index(data, INF, method="indyk", radius=1, max_memory=index.stats()["bytes"] - 1)


@pytest.mark.parametrize("data", [np.ones((0, 3)), np.ones((1, 3)), np.ones((500, 3))])
def test_indyk_on_degenerate_data_with_ids_and_weights(data):
    ids = 7 + np.arange(len(data))
    index = lpann.Index(data, 3, method="indyk", radius=2, ids=ids, weights=[8, 0, 1], threads=2)
    assert index.near([0, 1e6, 1]) == ((2, 7) if len(data) else (INF, -1))
