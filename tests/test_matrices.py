"""MatrixIndex, against LAPACK's singular values."""

import pickle
from pathlib import Path

import lpann
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_equal
from oracle import INF

STACK = np.random.default_rng(0).standard_normal((300, 4, 6))


def orthogonal(rng, count, side):
    return np.linalg.qr(rng.standard_normal((count, side, side)))[0]


@pytest.mark.parametrize("shape", [(5, 5), (3, 7), (7, 3), (1, 4)])
@pytest.mark.parametrize("p", [2, 2.5, 3, 4, 5, 8, 50, INF])
def test_exact_search_is_brute_force(p, shape):
    rng = np.random.default_rng(0)
    matrices = rng.standard_normal((205, *shape)) * rng.lognormal(size=shape) + 1e3
    matrices[0] *= 1e40
    matrices, queries = matrices[:200], matrices[200:]
    index, truth = lpann.MatrixIndex(matrices, p), oracle.schatten(queries, matrices, p)
    distances, ids = index.search(queries, 7)
    assert_allclose(distances, np.sort(truth)[:, :7], rtol=1e-10)
    assert (ids == truth.argsort()[:, :7]).all()
    for query, radii, nearest in zip(queries, distances, ids, strict=True):
        assert_equal(index.within(query, radii[-1]), (radii, nearest))
        assert index.near(query, radii[0]) == (radii[0], nearest[0])
        assert index.near(query, np.nextafter(radii[0], 0)) == (INF, -1)


@pytest.mark.parametrize("p", [3, INF])
def test_matrices_of_low_rank_or_widely_graded_entries(p):
    rng = np.random.default_rng(0)
    bumps = np.exp(-((np.arange(28) - rng.uniform(0, 28, (2, 200, 1))) ** 2) / 2)
    for left, right in bumps, rng.integers(0, 2, (2, 200, 64)):
        matrices, zero = left[:, :, None] * right[:, None, :], np.zeros((len(left[0]),) * 2)
        found = lpann.MatrixIndex(matrices, p).search(zero, 200)[0]
        assert_allclose(found, np.sort(np.prod(oracle.norms([left, right], 2), axis=0)), 1e-10)


def test_diagonals_are_vectors_and_rotations_change_nothing():
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((200, 6))
    left, right = orthogonal(rng, 2, 6)
    found = lpann.MatrixIndex(left @ (vectors[:, None] * np.eye(6)) @ right, 3).search(None, 4)
    assert_allclose(found, lpann.Index(vectors, 3, method="exact").search(None, 4), rtol=1e-10)


def test_ids_filters_ties_and_padding():
    index = lpann.MatrixIndex(STACK[[0, 0, 0, 1]], ids=[9, 4, 7, 5])
    assert index.search(STACK[0], 5)[1].tolist() == [4, 7, 9, 5, -1]
    assert index.search(STACK[0], 2, allow=[5, 9])[1].tolist() == [9, 5]
    assert index.search(None, 1, exclude=2)[1].tolist() == [[4], [7], [4], [9]]
    assert index.search(STACK[:0], 2)[1].shape == (0, 2)
    assert lpann.MatrixIndex(STACK[:0], method="mazur", radius=1).near(STACK[0]) == (INF, -1)
    huge = lpann.MatrixIndex([[[1e308, 0]], [[-1e308, 0]], [[-1.5e308, 0]]], 3)
    assert_equal(huge.search([[1e308, 0]], 3), ([0, INF, INF], [0, 1, 2]))


@pytest.mark.parametrize("p", [3, 4, INF])
def test_mazur_keeps_its_promises_where_frobenius_prefers_decoys(p):
    rng, side, failure = np.random.default_rng(0), 9, 0.2
    sites = 1e6 * rng.standard_normal((2, side, side)).repeat(700, axis=0)
    queries = sites + 8 * rng.standard_normal(sites.shape)
    near = queries + 0.999 * side ** (-1 / p) * orthogonal(rng, len(queries), side)
    decoys = queries + 1.2 * np.outer(*np.eye(side)[:2])
    matrices, queries = np.concatenate([near, decoys]), queries[::14]
    planted = np.arange(0, 1400, 14)
    assert (lpann.MatrixIndex(matrices, 2).search(queries, 1)[1][:, 0] == planted + 1400).all()
    unanswered = missed = 0
    for seed in range(3):
        index = lpann.MatrixIndex(matrices, p, method="mazur", radius=1, failure=failure, seed=seed)
        distances, ids = index.near(queries)
        true = oracle.norms(np.linalg.svd(queries - matrices[ids], compute_uv=False), p)
        assert_allclose(distances[ids >= 0], true[ids >= 0], rtol=1e-9)
        unanswered += (distances > index.guarantee.factor).sum()
        missed += (index.search(queries, 1)[1][:, 0] != planted).sum()
        assert set(index.within(queries, 1).ids) <= set(planted)
    oracle.assert_failures_at_most(unanswered, 300, failure)
    oracle.assert_failures_at_most(missed, 300, failure)
    stage = index.stats()["stages"][0]
    assert (stage["mapped_clusters"], stage["p"]) == (2, 2 if p < 4 else 4)
    assert index.guarantee.factor > 1


@pytest.mark.parametrize("options", [{}, {"method": "mazur", "radius": 0.2}])
def test_saving_and_pickling_keep_everything(tmp_path, options):
    index, queries = lpann.MatrixIndex(STACK, 5, ids=range(7, 307), **options), STACK[:20] + 0.01
    index.save(tmp_path / "index")
    for copy in lpann.MatrixIndex.load(tmp_path / "index", True), pickle.loads(pickle.dumps(index)):
        assert (repr(copy), copy.stats()) == (repr(index), index.stats())
        assert_equal(copy.search(queries), index.search(queries))
    with pytest.raises(lpann.IndexFileError, match="load it as MatrixIndex"):
        lpann.Index.load(tmp_path / "index")
    with pytest.raises(lpann.IndexFileError, match="load it as Index"):
        lpann.MatrixIndex.load(Path(__file__).parent / "saved" / "v1-exact.lpann")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpann.MatrixIndex(STACK[0]), r"shape \(n, m, k\)"),
        (lambda: lpann.MatrixIndex(STACK, 1.5), "p must be from 2"),
        (lambda: lpann.MatrixIndex(STACK, method="graph"), 'must be "exact" or "mazur"'),
        (lambda: lpann.MatrixIndex(STACK, method="mazur"), "pass radius"),
        (lambda: lpann.MatrixIndex(STACK, radius=1), "radius is not supported"),
        (lambda: lpann.MatrixIndex(STACK, method="mazur", radius=1, max_memory=9), "max_memory"),
        (lambda: lpann.MatrixIndex([[[0, np.nan]]]), r"matrices\[0, 0, 1\] is nan"),
        (lambda: lpann.MatrixIndex(STACK).search(STACK[0].T), r"\(4, 6\), got \(6, 4\)"),
        (lambda: lpann.MatrixIndex(STACK).within(STACK, -1), "radius must be at least 0"),
        (lambda: lpann.MatrixIndex(STACK).near(STACK), "pass radius"),
        (lambda: lpann.MatrixIndex(STACK, method="mazur", radius=1).within(STACK, 2), "at most"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
