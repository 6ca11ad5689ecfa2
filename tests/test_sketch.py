"""Method "sketch": a factor of the nearest distance, with no radius."""

import pickle

import lpann
import numpy as np
import oracle
import pytest

DATA = np.random.default_rng(0).laplace(size=(3000, 24))


def sketch(data=DATA, p=4, **options):
    return lpann.Index(data, p, method="sketch", **options)


@pytest.mark.parametrize("p", [1, 2.5, 4, 16])
def test_a_planted_row_is_missed_no_more_often_than_allowed(p):
    rng, missed, failure = np.random.default_rng(1), 0, 0.3
    gap = lpann.Index(DATA, p, method="exact").search(None, 1)[0].min()
    for seed in range(8):
        index = sketch(p=p, failure=failure, seed=seed)
        # As far out as it can be while no other row is within the factor.
        length, rows = gap / (index.guarantee.factor + 1), rng.choice(len(DATA), 100)
        queries = DATA[rows] + oracle.offsets(rng, 100, 24, p, length)
        distances, ids = index.search(queries, 1)
        np.testing.assert_allclose(distances[:, 0], oracle.norms(queries - DATA[ids[:, 0]], p))
        assert (index.near(queries)[1] == ids[:, 0]).all()
        assert (index.near(queries, length)[1] == np.where(ids[:, 0] == rows, rows, -1)).all()
        missed += (ids[:, 0] != rows).sum()
    oracle.assert_failures_at_most(missed, 800, failure)
    far = rng.laplace(size=(50, 24))
    is_true = index.search(far, 1)[1][:, 0] == oracle.distances(far, DATA, p).argmin(axis=1)
    assert is_true.mean() < 0.8, "the trees should answer, and not exact search"


@pytest.mark.parametrize("scale", [1, 1e-300, 1e307])
def test_a_stored_row_finds_itself_whatever_the_ties(scale):
    data = np.round(DATA[:, :5]) * [1, 1, 1, 0, 1] * scale
    for seed in range(3):
        assert not sketch(data, failure=0.9, seed=seed).search(data, 1)[0].any()


def test_eta_trades_space_for_the_factor_and_memory_costs_only_time():
    small, large = sketch(eta=0.02), sketch(eta=0.2)
    assert small.guarantee.factor - 1 == pytest.approx(10 * (large.guarantee.factor - 1), rel=1e-3)
    assert 3 * small.stats()["stored_points"] < large.stats()["stored_points"]
    limit = small.stats()["bytes"]
    tight = sketch(eta=0.2, max_memory=limit)
    assert (tight.guarantee, tight.stats()["bytes"] <= limit) == (large.guarantee, True)
    assert not tight.search(DATA[:300], 1)[0].any()
    with pytest.raises(ValueError, match="max_memory"):
        sketch(max_memory=DATA.nbytes)


def test_what_the_proof_does_not_cover_is_exact():
    index, exact, queries = sketch(), lpann.Index(DATA, 4, method="exact"), DATA[:30] + 0.5
    for call in [
        lambda index: index.search(queries, 1000),
        lambda index: index.search(queries, 2, allow=range(2500)),
        lambda index: index.search(None, 1),
        lambda index: index.search(queries, 2, eps=1e-9),
        lambda index: index.count_within(queries, 4),
    ]:
        np.testing.assert_equal(call(index), call(exact))


def test_threads_weights_and_pickling_change_no_answer():
    scales, queries = 2.0 ** np.arange(-12, 12), DATA[:100] + 0.5
    index = sketch(threads=1)
    expected = index.search(queries, 3)[1]
    assert pickle.dumps(sketch(threads=3)._native.to_bytes()) == pickle.dumps(
        index._native.to_bytes()
    )
    assert (pickle.loads(pickle.dumps(index)).search(queries, 3)[1] == expected).all()
    assert (
        sketch(DATA / scales, weights=scales**4).search(queries / scales, 3)[1] == expected
    ).all()
    assert sketch(DATA[:0]).near(DATA[0]) == (oracle.INF, -1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": oracle.INF}, "p must be finite"),
        ({"p": 0.5}, "at least 1"),
        ({"eta": 1}, "eta must be"),
        ({"eta": float("nan")}, "eta must be"),
        ({"radius": 1}, "radius is not supported"),
        ({"beta": 2}, "beta is not supported"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sketch(**options)
