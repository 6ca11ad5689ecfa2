"""The proven scheme's promises, on data where a random answer is wrong."""

import lpann
import numpy as np
import oracle
import pytest
from oracle import INF

FAILURE = 0.2
SEEDS = 4
# p, the dimension, and a cloud's radius: large enough for tables to pay, yet one cluster.
CASES = [
    (2, 16, 12),
    (2.5, 24, 20),
    (3, 32, 14),
    (4, 64, 60),
    (6, 64, 100),
    (8, 256, 300),
    (INF, 256, 500),
]


def trials(p, dim, reach):
    """Indexes of several seeds, and queries that each have one row just inside radius 1."""
    rng = np.random.default_rng(0)
    data = oracle.clouds(rng, dim, p, reach)
    for seed in range(SEEDS):
        planted = rng.choice(len(data), 100, replace=False)
        queries = data[planted] + oracle.offsets(rng, 100, dim, p, 0.999)
        index = lpann.Index(
            data, p, method="mazur", radius=1, failure=FAILURE, seed=seed, step="halve"
        )
        yield index, data, queries, planted


@pytest.mark.parametrize(("p", "dim", "reach"), CASES)
def test_near_and_within_succeed_as_often_as_promised(p, dim, reach):
    near_failures = within_failures = total = 0
    for index, data, queries, planted in trials(p, dim, reach):
        factor = index.guarantee.factor
        assert (oracle.distances(queries[:3], data, p) > factor).mean() > 0.6
        distances, ids = index.near(queries)
        true = oracle.norms(queries - data[ids], p)
        np.testing.assert_allclose(distances[ids >= 0], true[ids >= 0], rtol=1e-12)
        assert (distances[ids >= 0] <= factor).all()
        near_failures += (ids < 0).sum()
        hits = index.within(queries, 1)
        assert (hits.distances <= 1).all()
        within_failures += sum(row not in ids for row, (_, ids) in zip(planted, hits, strict=True))
        total += len(queries)
    oracle.assert_failures_at_most(near_failures, total, FAILURE)
    oracle.assert_failures_at_most(within_failures, total, FAILURE)


@pytest.mark.parametrize(("p", "dim", "reach"), CASES)
def test_those_queries_go_through_covers_maps_and_tables(p, dim, reach):
    index, _, queries, _ = next(trials(p, dim, reach))
    levels = 2 if p > 4 else 1
    stages = index.stats()["stages"]
    assert stages[0]["clusters"] >= 3
    assert {stage["level"] for stage in stages} == set(range(levels))
    by_tables = 0
    for query in queries:
        steps = index.explain(query, within=True)
        assert steps[0].action == "grid"
        last = steps[-1]
        by_tables += (
            last.action == "tables" and last.level == levels and last.measured < last.rows / 2
        )
    assert by_tables >= 80


def test_tables_do_miss_rows_but_no_more_often_than_allowed():
    """With many rows on the edge of each ball, recall must be high and yet below a scan's."""
    rng = np.random.default_rng(0)
    sites = oracle.offsets(rng, 200, 16, 2, 10)
    data = np.repeat(sites, 10, axis=0) + oracle.offsets(rng, 2000, 16, 2, 0.999)
    missed = 0
    for seed in range(40):
        index = lpann.Index(data, 2, method="mazur", radius=1, failure=0.5, seed=seed, beta=2)
        missed += 200 - index.count_within(sites[:20], 1).sum()
    assert missed > 0
    oracle.assert_failures_at_most(missed, 40 * 200, 0.5)


def test_a_query_skips_to_the_last_stage_whose_premise_it_meets():
    rng = np.random.default_rng(0)
    data = np.cumsum(oracle.offsets(rng, 20_000, 64, 4, 8), axis=0)
    index = lpann.Index(data, 4, method="mazur", radius=1, beta=2)
    stages = index.stats()["stages"]
    factors = [stage["factor"] for stage in stages]
    assert len(stages) > 1
    assert factors == sorted(factors, reverse=True)
    assert index.guarantee.factor == pytest.approx(factors[-1], rel=1e-3)
    visited = [step.stage for step in index.explain(data[0], within=True) if step.stage is not None]
    assert visited == [len(stages) - 1]


def test_the_stages_answer_where_the_euclidean_neighbour_is_a_decoy():
    data, queries = oracle.spikes(np.random.default_rng(0), 10_000, 200)
    p, near = 4, np.arange(9800, 10_000)
    assert (oracle.distances(queries[:20], data, 2).argmin(axis=1) != near[:20]).all()
    index = lpann.Index(data, p, method="mazur", radius=1, beta=2)
    factor, (distances, ids) = index.guarantee.factor, index.near(queries)
    assert (oracle.distances(queries[:3], data, p) > factor).mean() > 0.9
    np.testing.assert_allclose(distances[ids >= 0], oracle.norms(queries - data[ids], p)[ids >= 0])
    oracle.assert_failures_at_most((distances > factor).sum(), 200, 0.01)
    hits = index.within(queries, 1)
    missed = sum(row not in ids for row, (_, ids) in zip(near, hits, strict=True))
    oracle.assert_failures_at_most(missed, 200, 0.01)
    walks = [index.explain(query) for query in queries]
    assert sum(steps[0].distance > factor and steps[-1].action == "tables" for steps in walks) > 150
    assert np.median(distances) > factor / 2
    assert factor <= index.stats()["limit"] * 1.01


def test_the_default_cover_is_not_quadratic_at_p_2():
    data = np.cumsum(oracle.offsets(np.random.default_rng(0), 8000, 8, 2, 1), axis=0)
    stages = lpann.Index(data, 2, method="mazur", radius=0.5, cover="sparse").stats()["stages"]
    assert all(stage["sparsity"] < 10 * len(data) for stage in stages)


def test_a_hair_more_p_proves_a_hair_more():
    data = oracle.clouds(np.random.default_rng(0), 128, 7, 150)
    below, above = (lpann.Index(data, p, method="mazur", radius=1, beta=2) for p in (7, 7.01))
    assert below.guarantee.factor == pytest.approx(above.guarantee.factor, rel=0.01)
    assert below.stats()["limit"] < 75


def test_search_gives_the_nearest_within_the_radius_on_overlapping_clusters():
    rng = np.random.default_rng(0)
    data = np.cumsum(rng.standard_normal((6000, 8)), axis=0).astype(np.float32)
    queries = data[::60] + np.float32(0.1)
    index = lpann.Index(data, 3, method="mazur", radius=2.5, failure=1e-9, beta=2)
    assert index.stats()["stages"][-1]["sparsity"] > len(data)
    truth = np.sort(oracle.distances(queries, data, 3))[:, :4]
    np.testing.assert_allclose(
        index.search(queries, 4)[0], np.where(truth <= 2.5, truth, INF), 1e-5
    )


def test_a_far_query_gets_nothing():
    data = oracle.clouds(np.random.default_rng(0), 32, 3, 40)
    index = lpann.Index(data, 3, method="mazur", radius=1, beta=2)
    for far in [1e3, 1e300]:
        assert index.near(data[0] + far) == (INF, -1)
        assert index.count_within(data[0] + far, 1) == 0


def test_a_plan_past_max_memory_is_refused_with_advice():
    data = oracle.clouds(np.random.default_rng(0), 32, 3, 40)
    options = {"method": "mazur", "radius": 1, "beta": 2}
    needed = lpann.Index(data, 3, **options).stats()["bytes"]
    assert needed > data.nbytes
    assert len(lpann.Index(data, 3, max_memory=needed, **options)) == len(data)
    for limit in [needed - 1, 1000]:
        with pytest.raises(ValueError, match=f"max_memory is {limit}; raise max_memory"):
            lpann.Index(data, 3, max_memory=limit, **options)


def test_sparse_cover_and_mazur_map_from_python():
    data = np.cumsum(np.random.default_rng(0).standard_normal((500, 3)), axis=0)
    cover = lpann.sparse_cover(data, 2.0, p=4, beta=2)
    between = oracle.distances(data, data, 4)
    for row, home in enumerate(cover.home):
        assert set(np.flatnonzero(between[row] <= 2)) <= set(cover.clusters[home])
    for center, cluster in zip(cover.centers, cover.clusters, strict=True):
        assert between[center, cluster].max() <= 8
    assert 500 < sum(map(len, cover.clusters)) <= 500**1.5
    assert lpann.sparse_cover(data[:0], 1).clusters == []
    images = lpann.mazur_map(data, p=3, t=2, bound=90)
    np.testing.assert_allclose(images, np.sign(data) * np.abs(data) ** 1.5 / (1.5 * 90**0.5))


def test_an_exact_inner_level_is_followed_to_its_scan():
    """Sign flips are far in l_p but close after a Mazur map, so the inner grid finds them first."""
    rng, p, dim = np.random.default_rng(0), 4.5, 784
    axes = np.eye(dim)
    query = 76 * axes[:20].sum(axis=0)
    flips, near = query - 152 * axes[:20], query + 0.5 * axes[30]
    crowd = np.vstack([6200 * axes[40], 1e-3 * rng.standard_normal((600, dim))])
    # A second cluster, which makes the first stage need a successor.
    other = oracle.offsets(rng, 2500, dim, p, 1) * np.r_[1000, np.full(2499, 110)][:, None]
    radius = 1.001 * 128 / dim ** (1 - 1 / p)
    data = radius * np.vstack([flips, near, crowd, other + 1e6 * axes[50]])
    index = lpann.Index(data, p, method="mazur", radius=radius, failure=1e-4, step="halve")
    steps = [(step.action, step.level) for step in index.explain(radius * query, within=True)]
    assert steps == [("grid", 0), ("map", 0), ("grid", 1), ("scan", 1)]
    assert index.within(radius * query, radius)[1].tolist() == [20]
