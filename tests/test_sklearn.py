"""lpann.sklearn against scikit-learn's own checks and classes."""

import lpann.sklearn as ours
import numpy as np
import oracle
import pytest
import sklearn.neighbors as theirs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE, Isomap
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

RNG = np.random.default_rng(0)
X, QUERIES = RNG.standard_normal((120, 5)), RNG.standard_normal((30, 5))
METRICS = [
    {},
    {"p": 3},
    {"p": 1.5, "algorithm": "ball_tree", "leaf_size": 5, "n_jobs": -1},
    {"p": np.inf},
    {"p": 3, "metric_params": {"w": np.arange(1.0, 6)}},
    {"p": None, "metric_params": {"p": 4}},
    *(
        {"metric": name}
        for name in ["l1", "cityblock", "manhattan", "l2", "euclidean", "chebyshev"]
    ),
]


def both(name, *fitted, **options):
    return [getattr(module, name)(**options).fit(*fitted) for module in (ours, theirs)]


def assert_same_graph(a, b):
    assert (type(a), a.shape, a.dtype) == (type(b), b.shape, b.dtype)
    assert_array_equal(a.indptr, b.indptr)
    assert_array_equal(a.indices, b.indices)
    assert_allclose(a.data, b.data, atol=1e-7)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([getattr(ours, name)() for name in ours.__all__])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("queries", [QUERIES, None])
@pytest.mark.parametrize("metric", METRICS, ids=str)
def test_neighbours_and_graphs_agree(metric, queries):
    a, b = both("NearestNeighbors", X, radius=2, **metric)
    assert a.effective_metric_ == b.effective_metric_
    assert_allclose(a.kneighbors(queries), b.kneighbors(queries))
    assert_array_equal(a.kneighbors(queries, 2, False), b.kneighbors(queries, 2, False))
    lists = (each.radius_neighbors(queries, sort_results=True) for each in (a, b))
    for mine, right in zip(*lists, strict=True):
        assert mine.dtype == right.dtype
        assert list(map(len, mine)) == list(map(len, right))
        assert_allclose(np.concatenate(mine), np.concatenate(right))
    for mode in ("connectivity", "distance"):
        assert_same_graph(*(each.kneighbors_graph(queries, mode=mode) for each in (a, b)))
    assert_same_graph(
        *(each.radius_neighbors_graph(queries, None, "distance", True) for each in (a, b))
    )


def test_duplicates_are_neighbours_but_a_row_is_not_its_own():
    a, b = both("NearestNeighbors", np.repeat(X[:4], 6, axis=0), n_neighbors=3, p=3, radius=0)
    distances, rows = a.kneighbors()
    assert_array_equal(distances, b.kneighbors()[0])
    assert (rows // 6 == np.arange(24)[:, None] // 6).all()
    assert (rows != np.arange(24)[:, None]).all()
    assert a.kneighbors_graph(mode="distance").nnz == b.kneighbors_graph(mode="distance").nnz == 72
    assert (a.radius_neighbors_graph() != b.radius_neighbors_graph()).nnz == 0


@pytest.mark.parametrize("mode", ["connectivity", "distance"])
@pytest.mark.parametrize("name", ["KNeighborsTransformer", "RadiusNeighborsTransformer"])
def test_transformers_agree(name, mode):
    a, b = both(name, X, mode=mode, p=3)
    assert_array_equal(a.get_feature_names_out(), b.get_feature_names_out())
    for rows in (X, QUERIES):
        assert_same_graph(a.transform(rows).sorted_indices(), b.transform(rows).sorted_indices())


@pytest.mark.parametrize("weights", ["uniform", "distance", None, lambda d: np.exp(-d)])
@pytest.mark.parametrize("outputs", [(), (2,)])
def test_predictions_agree(weights, outputs):
    rng = np.random.default_rng(1)
    classes, targets = rng.choice(list("abc"), (120, *outputs)), rng.random((120, *outputs))
    for queries in (np.vstack([QUERIES, X[:5]]), None):
        a, b = both("KNeighborsClassifier", X, classes, p=4, weights=weights, n_neighbors=4)
        assert_array_equal(a.predict(queries), b.predict(queries))
        assert_allclose(a.predict_proba(queries), b.predict_proba(queries))
        a, b = both("KNeighborsRegressor", X, targets, p=4, weights=weights)
        assert_allclose(a.predict(queries), b.predict(queries))


def test_transformers_feed_estimators_with_precomputed_distances():
    def piped(transformer, estimator):
        return make_pipeline(transformer, estimator.set_params(metric="precomputed"))

    labels = piped(
        ours.RadiusNeighborsTransformer(radius=1, p=3), DBSCAN(1, min_samples=3)
    ).fit_predict(X)
    assert_array_equal(labels, DBSCAN(1, min_samples=3, metric="minkowski", p=3).fit_predict(X))
    assert labels.max() > 0

    nearest = ours.KNeighborsTransformer(n_neighbors=20, p=3)
    unrolled = piped(nearest, Isomap(n_neighbors=20)).fit_transform(X)
    assert_allclose(unrolled, Isomap(n_neighbors=20, p=3).fit_transform(X), atol=1e-8)
    factors = piped(nearest, theirs.LocalOutlierFactor()).fit(X)[-1].negative_outlier_factor_
    assert_allclose(factors, theirs.LocalOutlierFactor(p=3).fit(X).negative_outlier_factor_)

    apart = X + 50 * (np.arange(120) % 2)[:, None]
    tsne = TSNE(perplexity=5, init="random", random_state=0, max_iter=400)
    picture = piped(nearest, tsne).fit_transform(apart)
    beside = theirs.NearestNeighbors().fit(picture).kneighbors(None, 1, False)[:, 0]
    assert np.mean(beside % 2 == np.arange(120) % 2) > 0.95


def test_recall_goes_approximate():
    data, queries = np.split(oracle.smooth(np.random.default_rng(2), 20_400).astype("f4"), [20_000])
    model = ours.NearestNeighbors(n_neighbors=10, p=4, recall=0.8).fit(data)
    assert 0.8 <= oracle.recall(model.kneighbors(queries), data, queries, 4) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "cosine"}, "metric must be one of"),
        ({"algorithm": "hnsw"}, "algorithm must be one of"),
        ({"metric_params": {"V": 1}}, "only p and w"),
        ({"recall": 0}, "recall must be above 0"),
        ({"n_neighbors": 0}, "n_neighbors must be at least 1"),
        ({"n_neighbors": 120}, "n_neighbors < n_samples_fit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ours.NearestNeighbors(**options).fit(X).kneighbors()


@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_a_unanimous_vote_has_probability_exactly_one(weights):
    for k in range(2, 26):
        model = ours.KNeighborsClassifier(k, weights=weights).fit(X, X[:, 0] > -1.5)
        assert model.predict_proba(QUERIES).max() == 1
