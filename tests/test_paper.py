"""Method "mazur" without shortcuts: the scheme as the paper has it."""

import itertools
import math
import pickle
import re

import lpann
import numpy as np
import oracle
import pytest
from sklearn.datasets import load_digits

FAILURE = 0.2


def build(data, p, radius=1, **options):
    return lpann.Index(data, p, method="mazur", radius=radius, shortcuts=False, **options)


@pytest.mark.parametrize(("p", "reach"), [(3, 14), (4, 60), (8, 100)])
def test_near_and_within_succeed_as_often_as_promised(p, reach):
    rng, near_failures, misses = np.random.default_rng(0), 0, 0
    data = oracle.clouds(rng, 24, p, reach, rows=150)
    for seed in range(8):
        index = build(data, p, failure=FAILURE, seed=seed)
        planted = rng.choice(len(data), 50, replace=False)
        queries = data[planted] + oracle.offsets(rng, 50, 24, p, 0.999)
        factor, (_, ids) = index.guarantee.factor, index.near(queries)
        assert (oracle.distances(queries[:3], data, p) > factor).mean() > 0.6
        near_failures += ((ids < 0) | (oracle.norms(queries - data[ids], p) > factor)).sum()
        hits = index.within(queries, 1)
        assert (hits.distances <= 1).all()
        misses += sum(row not in ids for row, (_, ids) in zip(planted, hits, strict=True))
    oracle.assert_failures_at_most(near_failures, 400, FAILURE)
    oracle.assert_failures_at_most(misses, 400, FAILURE)
    ends = [index.explain(query, within=True)[-1].action for query in queries]
    assert ends.count("tables") >= 40
    assert "scan" not in ends


def test_each_stage_keeps_its_factor_where_the_grids_find_decoys():
    data, queries = oracle.spikes(np.random.default_rng(0), 1500, 100)
    index, failures, improved = build(data, 4, failure=FAILURE), 0, 0
    for query in queries:
        grid, *steps = index.explain(query)
        stages = list(zip(steps[::2], steps[1::2], strict=True))
        failures += len(stages) < 3 or any(end.distance > map.factor for map, end in stages)
        improved += grid.distance > index.guarantee.factor >= steps[-1].distance
    oracle.assert_failures_at_most(failures, 100, FAILURE)
    assert improved > 50


def test_many_candidates_are_not_left_to_exact_search():
    """Only tables can miss a row, and these rows are all on the edge of the query's ball."""
    data = oracle.offsets(np.random.default_rng(0), 2500, 16, 2, 0.999)
    counts = [build(data, 2, failure=0.9, seed=seed).count_within([0] * 16, 1) for seed in range(3)]
    assert 0 < max(counts) < len(data)


@pytest.mark.parametrize("radius", [0.001, 8])
@pytest.mark.parametrize("p", [4, 8, 16])
def test_a_query_on_real_rows_runs_every_stage_of_every_level(p, radius):
    data = load_digits().data[:150]
    query = data[7] + oracle.offsets(np.random.default_rng(0), 1, 64, p, 0.9 * radius)[0]
    index, levels = build(data, p, radius), int(math.log2(p)) - 1

    def expected(level):
        if level == levels:
            return [("tables", level, None)]
        stages = ([("map", level, stage), *expected(level + 1)] for stage in range(3))
        return [("grid", level, None), *itertools.chain(*stages)]

    steps = index.explain(query)
    for trace in [steps, index.explain(query, within=True)]:
        assert [(step.action, step.level, step.stage) for step in trace] == expected(0)
    assert all(step.p == p / 2**step.level for step in steps)
    assert all((step.factor is None) == (step.action != "map") for step in steps)
    top = [step for step in steps if step.action == "map" and step.level == 0]
    assert steps[0].distance / radius <= top[0].premise <= 2.001 * 64
    assert [step.premise for step in top[1:]] == [step.factor for step in top[:-1]]
    assert steps[-1].distance / radius <= top[-1].factor == index.guarantee.factor
    assert steps[-1].distance == index.near(query)[0]
    lines = str(steps).splitlines()
    assert [len(line) - len(line.lstrip()) for line in lines] == [4 * step.level for step in steps]
    assert f"{top[0].premise:.3g} -> {top[0].factor:.3g} radii" in lines[1]
    if p < 16:
        assert pickle.loads(pickle.dumps(index)).explain(query) == steps


@pytest.mark.parametrize("p", [2, 5.5, oracle.INF])
@pytest.mark.parametrize("data", [np.ones((0, 3)), np.ones((1, 1)), np.ones((40, 3))])
def test_degenerate_rows_and_other_exponents(data, p):
    index, query = build(data, p, failure=1e-9), np.full(data.shape[1], 1.25)
    assert index.count_within(query, 1) == len(data)
    assert (index.near(query)[1] >= 0) == (len(data) > 0)
    assert index.near(query * 1e300) == (oracle.INF, -1)


@pytest.mark.parametrize(("p", "radius"), [(64, 1), (8, 1e-3)])
def test_a_plan_that_cannot_fit_is_refused_on_a_forecast(p, radius):
    data = np.random.default_rng(0).standard_normal((50_000, 32), np.float32)
    with pytest.raises(ValueError, match="max_memory is 100000000") as refusal:
        build(data, p, radius, max_memory=1e8)
    # Planning piece by piece would have stopped just past the limit.
    assert int(re.search(r"at least (\d+) bytes", str(refusal.value))[1]) > 2e8
