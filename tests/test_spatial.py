"""lpann.spatial against SciPy's own tree."""

import copy
import pickle

import numpy as np
import oracle
import pytest
import scipy.spatial
from lpann.spatial import KDTree, _tree, cKDTree
from numpy.testing import assert_allclose, assert_array_equal

RNG = np.random.default_rng(0)
DATA, OTHER, POINTS = RNG.random((300, 4)), RNG.random((150, 4)), RNG.random((2, 3, 4))
EXPONENTS = [1, 2, 3.5, np.inf]


def assert_same(a, b):
    assert type(a) is type(b)
    if isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, np.ndarray | float):
        a, b = np.asarray(a), np.asarray(b)
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        (assert_array_equal if a.dtype == object else assert_allclose)(a, b)
    else:
        assert a == b


def assert_agree(call, *datasets, engine="_index", **options):
    """The call gives SciPy's result, and builds nothing but that engine."""
    trees = [KDTree(data, **options) for data in datasets]
    originals = [scipy.spatial.KDTree(data, **options) for data in datasets]
    assert_same(call(*trees), call(*originals))
    assert {name for tree in trees for name in vars(tree)} & {"_index", "_scipy"} == {engine}


@pytest.mark.parametrize("x", [POINTS, POINTS[0], POINTS[0, 0].tolist(), POINTS[0, :0]])
@pytest.mark.parametrize("k", [1, 3, [1], [4, 2], 303])
@pytest.mark.parametrize("p", EXPONENTS)
def test_query(x, k, p):
    assert_agree(lambda tree: tree.query(x, k, p=p), DATA)
    assert_agree(lambda tree: tree.query(x, k, 0, p, 0.2, workers=-1), DATA)


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize(
    ("x", "r"), [(POINTS, 0.3), (POINTS, [0, 0.3, np.inf]), (POINTS[0, 0], 1), (POINTS[0, :0], 1)]
)
def test_query_ball_point(x, r, p):
    assert_agree(lambda tree: tree.query_ball_point(x, r, p, return_sorted=True), DATA)
    assert_agree(lambda tree: tree.query_ball_point(x, r, p, return_length=True), DATA)


def entries(matrix):
    if isinstance(matrix, np.ndarray):
        return matrix.dtype, *(np.sort(matrix, order=["i", "j"])[name] for name in "ijv")
    items = dict(matrix.todok().items()) if hasattr(matrix, "todok") else matrix
    places = sorted(items)
    return type(matrix), getattr(matrix, "shape", ()), places, np.array([items[x] for x in places])


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize("data", [(DATA, OTHER), (OTHER, DATA), (DATA, DATA), (DATA, DATA[:0])])
def test_two_trees(data, p):
    assert_agree(lambda a, b: a.query_ball_tree(b, 0.2, p), *data)
    for r in (0.2, [0.2], [], [0.3, 0, 0.1, 0.3, np.inf]):
        assert_agree(lambda a, b, r=r: a.count_neighbors(b, r, p), *data)
    assert_agree(lambda a, b: a.count_neighbors(b, [0, 0.1, 0.2, 9], p, cumulative=False), *data)
    for kind in ("dok_matrix", "coo_matrix", "dict", "ndarray"):
        assert_agree(lambda a, b, k=kind: entries(a.sparse_distance_matrix(b, 0.2, p, k)), *data)


def test_too_many_pairs_to_list_are_counted_at_each_radius(monkeypatch):
    monkeypatch.setattr(_tree, "FEW_PAIRS", 1000)
    assert_agree(lambda tree: tree.count_neighbors(tree, np.linspace(0, 1, 12)), DATA)


@pytest.mark.parametrize("p", EXPONENTS)
def test_query_pairs(p):
    data = np.vstack([DATA, DATA[:3]])
    assert_agree(lambda tree: tree.query_pairs(0.2, p), data)
    assert_agree(lambda tree: np.unique(tree.query_pairs(0.2, p, 0, "ndarray"), axis=0), data)


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_a_radius_includes_its_boundary_and_an_upper_bound_does_not(p):
    line = np.arange(200)[:, None]
    assert_agree(lambda tree: tree.query_ball_point([[7]], 2, p), line)
    assert_agree(lambda tree: tree.query([7], 5, 0, p, 2)[0], line)


def test_exponents_at_which_scipy_fails():
    assert_allclose(KDTree([[1, 2, 3, 4]]).query([0] * 4, p=1000), (4, 0))
    oracle.assert_exact(KDTree(DATA).query(OTHER, 3, p=0.5), DATA, OTHER, 0.5)


@pytest.mark.parametrize(
    ("call", "data", "options"),
    [
        (lambda tree: tree.query(POINTS, 2, p=3), DATA, {"boxsize": 1}),
        (lambda tree: tree.query(POINTS, 2), DATA[:100], {}),
        (lambda tree: tree.query_pairs(0.1), DATA[:, :3], {}),
        (lambda tree: tree.query_ball_point(POINTS, -1e-15, np.inf), DATA, {}),
        (lambda tree: tree.count_neighbors(tree, [0.2], weights=DATA[:, 0]), DATA, {}),
        (lambda tree: (tree.size, tree.indices, tree.tree.less.split), DATA, {"leafsize": 3}),
    ],
)
def test_the_rest_is_handed_over(call, data, options):
    assert_agree(call, data, engine="_scipy", **options)


def test_attributes_build_nothing():
    tree, original = KDTree(DATA, 7), scipy.spatial.KDTree(DATA, 7)
    for name in ("data", "n", "m", "leafsize", "maxes", "mins", "boxsize"):
        assert_same(getattr(tree, name), getattr(original, name))
    assert not vars(tree).keys() & {"_index", "_scipy"}
    assert isinstance(tree, scipy.spatial.KDTree)
    assert isinstance(tree, cKDTree)


def test_nodes_also_have_the_attributes_of_those_of_ckdtree():
    node, original = KDTree(DATA).tree, scipy.spatial.cKDTree(DATA, 10).tree
    while original.split_dim != -1:
        assert isinstance(node, KDTree.innernode)
        assert_array_equal(node.lesser.indices, original.lesser.indices)
        node, original = node.greater, original.greater
    assert isinstance(node, KDTree.leafnode)
    assert (node.split_dim, node.lesser, node.level) == (-1, None, original.level)


def test_our_trees_and_scipys_mix():
    kinds = (scipy.spatial.KDTree, KDTree, scipy.spatial.cKDTree)
    right, *rest = (a(OTHER).query_ball_tree(b(DATA), 0.2) for a in kinds for b in kinds)
    assert all(list(map(sorted, found)) == list(map(sorted, right)) for found in rest)


@pytest.mark.parametrize("boxsize", [None, 1])
def test_copies_answer_alike(boxsize):
    tree = KDTree(DATA, 5, boxsize=boxsize)
    tree.name = "kept"
    found, split = tree.query(POINTS, 3), tree.tree.split
    for twin in (pickle.loads(pickle.dumps(tree)), copy.deepcopy(tree), copy.copy(tree)):
        assert_same(twin.query(POINTS, 3), found)
        assert (twin.name, twin.leafsize, twin.tree.split) == ("kept", 5, split)


def test_copy_data_copies_before_anything_is_built():
    data = DATA.copy()
    tree = KDTree(data, copy_data=True)
    data[:] = 0
    assert_array_equal(tree.query(DATA)[1], np.arange(300))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda tree: KDTree([[np.nan]]), ValueError, "finite"),
        (lambda tree: KDTree(DATA, 0), ValueError, "leafsize"),
        (lambda tree: tree.query([0, 0]), ValueError, "length 4"),
        (lambda tree: tree.query([0, 0, np.nan, 0]), ValueError, "column 2 is NaN"),
        (lambda tree: tree.query(POINTS * 1j), TypeError, "complex"),
        (lambda tree: tree.query(POINTS, [0, 1]), ValueError, "k must be"),
        (lambda tree: tree.query(POINTS, None), ValueError, "k must be"),
        (lambda tree: tree.query(POINTS, p=0), ValueError, "p-norms"),
        (lambda tree: tree.query(POINTS, workers=0), ValueError, "workers"),
        (lambda tree: tree.query_pairs(1, output_type="list"), ValueError, "output type"),
        (lambda tree: tree.query_ball_tree(DATA, 1), TypeError, "other"),
        (lambda tree: tree.query_ball_tree(KDTree(DATA[:, :2]), 1), ValueError, "dimension"),
        (lambda tree: tree.count_neighbors(tree, [1, 0], 2, None, False), ValueError, "decreasing"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(KDTree(DATA))
