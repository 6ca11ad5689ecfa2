"""lpann.sklearn against scikit-learn's own checks and classes."""

import pickle
import tracemalloc
from pathlib import Path

import lpann.sklearn as ours
import numpy as np
import oracle
import pytest
import sklearn.neighbors as theirs
from imblearn import over_sampling, under_sampling
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_matrix
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE, Isomap
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_limits

RNG = np.random.default_rng(0)
X, QUERIES = RNG.standard_normal((120, 5)), RNG.standard_normal((30, 5))
CLASSES = (X[:, 0] > 0.5) + 2 * (X[:, 1] > 1)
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
    {"metric": "sqeuclidean"},
    {"metric": "cosine"},
]


@pytest.fixture(autouse=True, scope="module")
def _one_openmp_thread():
    """scikit-learn's threads spin on a busy machine."""
    with threadpool_limits(1, "openmp"):
        yield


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
    assert (a.engine_, a.effective_metric_) == ("lpann", b.effective_metric_)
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


@pytest.mark.parametrize("kind", ["KNeighbors", "RadiusNeighbors"])
@pytest.mark.parametrize("weights", ["uniform", "distance", None, lambda d: 1 / (1 + d)])
@pytest.mark.parametrize("outputs", [(), (2,)])
def test_predictions_agree(kind, weights, outputs):
    rng = np.random.default_rng(1)
    classes, targets = rng.choice(list("abc"), (120, *outputs)), rng.random((120, *outputs))
    options = {"p": 4, "weights": weights}
    options |= {"n_neighbors": 4} if kind == "KNeighbors" else {"radius": 3}
    a, b = both(f"{kind}Classifier", X, classes, **options)
    a._fit_X = X * np.nan  # so that only the index can give the right answers
    regressors = both(f"{kind}Regressor", X, targets, **options)
    for queries in (np.vstack([QUERIES, X[:5]]), None):
        assert_array_equal(a.predict(queries), b.predict(queries))
        assert_allclose(a.predict_proba(queries), b.predict_proba(queries))
        assert_allclose(*(each.predict(queries) for each in regressors))


def test_queries_with_no_neighbours_get_the_outlier_label():
    queries = np.vstack([X[:1] + 50, QUERIES, X[:1] + 50])
    a, b = both("RadiusNeighborsClassifier", X, CLASSES, outlier_label="most_frequent")
    assert_array_equal(a.predict(queries), b.predict(queries))
    with pytest.warns(UserWarning, match="Outlier label 9"):
        assert a.set_params(outlier_label=9).fit(X, CLASSES).predict(queries[:1]) == [9]
    with pytest.raises(ValueError, match=r"No neighbors found for test samples array\(\[1\]\)"):
        a.set_params(outlier_label=None).fit(X, CLASSES).predict([X[0], X[0] + 50])


@pytest.mark.filterwarnings("ignore:The number of unique classes")
@pytest.mark.parametrize(
    "model", [ours.KNeighborsClassifier(), ours.RadiusNeighborsClassifier(2)], ids=str
)
def test_predict_holds_no_table_of_queries_by_classes(model):
    rows = np.arange(4000.0)[:, None]
    model.set_params(weights="distance").fit(rows, np.arange(4000))
    tracemalloc.start()
    predicted = model.predict(rows[:3000] + 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(predicted, np.arange(3000))
    assert peak < 3 << 20


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("metric", [{"p": 4}, {"metric": "cosine"}], ids=str)
def test_outlier_factors_agree(metric, dtype):
    rows, queries = X.astype(dtype), QUERIES.astype(dtype)
    a, b = both("LocalOutlierFactor", rows, contamination=0.1, **metric)
    assert a.engine_ == "lpann"
    assert_allclose(a.negative_outlier_factor_, b.negative_outlier_factor_, 1e-5)
    assert_array_equal(a.fit_predict(rows), b.fit_predict(rows))
    a, b = both("LocalOutlierFactor", rows, novelty=True, **metric)
    assert_allclose(a.score_samples(queries), b.score_samples(queries), 1e-5)


@pytest.mark.parametrize("include_self", [False, True, "auto"])
@pytest.mark.parametrize("name", ["kneighbors_graph", "radius_neighbors_graph"])
def test_graph_functions_agree(name, include_self):
    options = {"mode": "distance", "p": 3, "include_self": include_self}
    right = getattr(theirs, name)(X, 2, **options).sorted_indices()
    for rows in (X, *both("NearestNeighbors", X, p=3)):
        assert_same_graph(getattr(ours, name)(rows, 2, **options).sorted_indices(), right)
    # Only lpann survives this p.
    assert getattr(ours, name)([[0], [3], [1000]], 2, mode="distance", p=2000).max() < 1001


@pytest.mark.parametrize("metric", ["chebyshev", "sqeuclidean", "cosine"])
@pytest.mark.parametrize("queries", [QUERIES, None])
def test_each_query_may_have_its_own_radius(metric, queries):
    model = ours.NearestNeighbors(metric=metric).fit(X)
    distances, rows = model.kneighbors(queries)
    ranks = np.arange(len(rows)) % 5
    found = model.radius_neighbors(queries, distances[np.arange(len(rows)), ranks], False)
    for within, nearest, rank in zip(found, rows, ranks, strict=True):
        assert_array_equal(within, nearest[: rank + 1])


@pytest.mark.parametrize("dtype", ["f4", "f8", "i8"])
@pytest.mark.parametrize(
    ("metric", "radius"), [("cosine", 0.7), ("cosine", 1), ("sqeuclidean", 2), ("sqeuclidean", 3)]
)
def test_rows_of_zeros_and_rows_on_the_boundary(metric, radius, dtype):
    rng = np.random.default_rng(3)
    rows, others = (rng.integers(1, 3, (2, 40, 6)) * (rng.random((2, 40, 6)) < 0.3)).astype(dtype)
    rows[::9], others[::7] = 0, 0
    a, b = both("NearestNeighbors", rows, metric=metric, radius=radius)
    assert a.engine_ == "lpann"
    for queries in (None, rows, others):
        assert_allclose(a.kneighbors(queries)[0], b.kneighbors(queries)[0], atol=1e-6)
        mine, right = (each.radius_neighbors_graph(queries, mode="distance") for each in (a, b))
        assert all((np.diff(row) >= 0).all() for row in np.split(mine.data, mine.indptr))
        assert_array_equal(mine.sorted_indices().indices, right.sorted_indices().indices)
        assert_allclose(mine.toarray(), right.toarray(), atol=1e-6)
        assert mine.max() <= radius
    assert (a.kneighbors()[1] != np.arange(40)[:, None]).all()


def test_cosine_ignores_any_scale():
    scales = 10.0 ** np.linspace(-300, 300, 120)[:, None]
    found = ours.NearestNeighbors(metric="cosine").fit(X * scales).kneighbors()
    assert_allclose(found, theirs.NearestNeighbors(metric="cosine").fit(X).kneighbors())


@pytest.mark.filterwarnings("ignore:Mind that for 0 < p < 1")
@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({}, csr_matrix(X)),
        ({}, theirs.BallTree(X)),
        ({"p": 0.05}, X),
        ({"metric": "canberra"}, X),
        ({"metric": "seuclidean", "metric_params": {"V": np.arange(1.0, 6)}}, X),
        ({"metric": lambda x, y: abs(x[0] - y[0])}, X[:20]),
        ({"metric": "precomputed"}, oracle.distances(X, X, 3)),
    ],
)
def test_the_rest_is_handed_over(options, rows):
    model = ours.NearestNeighbors().fit(QUERIES).set_params(**options).fit(rows)
    assert (model.engine_, hasattr(model, "index_")) == ("scikit-learn", False)
    right = theirs.NearestNeighbors(**options).fit(rows)
    assert_array_equal(model.kneighbors(), right.kneighbors())
    assert_same_graph(model.radius_neighbors_graph(), right.radius_neighbors_graph())


@pytest.mark.parametrize("metric", ["manhattan", "cosine"])
def test_a_pickle_holds_the_rows_once_and_still_takes_sparse_queries(metric):
    rows = np.random.default_rng(4).random((300, 100))
    a, b = both("KNeighborsClassifier", rows, rows[:, 0] > 0.5, metric=metric)
    saved = pickle.dumps(a)
    assert len(saved) < (2.5 if metric == "cosine" else 1.5) * rows.nbytes
    for queries in (None, rows[:9] ** 2, csr_matrix(rows[:9] ** 2)):
        assert_allclose(pickle.loads(saved).predict_proba(queries), b.predict_proba(queries))


def test_models_that_the_first_release_pickled_give_the_same_answers():
    """The file holds the rows, and each model with its targets and what its methods returned."""
    saved = Path(__file__).parent / "saved" / "v1-sklearn.pickle"
    rows, cases = pickle.loads(saved.read_bytes())
    for model, targets, results in cases:
        assert model.engine_ == "lpann"
        for each in (model, pickle.loads(pickle.dumps(model)), clone(model).fit(rows, targets)):
            for method, expected in results.items():
                found = getattr(each, method)(rows + 0.25)
                assert_allclose(found.toarray() if method == "transform" else found, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"p": 0.5},
        {"p": 0.5, "algorithm": "kd_tree"},
        {"p": 3, "metric": "p", "algorithm": "brute"},
        {"p": 3, "algorithm": "kd_tree", "metric_params": {"w": [1] * 5}},
    ],
    ids=str,
)
def test_what_only_lpann_allows_is_still_allowed(options):
    model = ours.KNeighborsClassifier(weights=lambda d: d >= 0, **options)
    before = repr(model)
    model.fit(X, csr_matrix(np.c_[CLASSES, CLASSES])).predict_proba(QUERIES)
    oracle.assert_exact(model.kneighbors(QUERIES), X, QUERIES, options["p"])
    assert repr(model) == before


@pytest.mark.parametrize("name", ours.__all__)
def test_a_class_is_scikit_learns_with_recall(name):
    model, original = getattr(ours, name)(p=3, recall=0.9), getattr(theirs, name)(p=3)
    assert isinstance(model, type(original))
    assert clone(model).get_params() == original.get_params() | {"recall": 0.9}
    assert not hasattr(model, "engine_")


def test_a_grid_search_of_a_precomputed_pipeline_agrees():
    def scores(module):
        steps = module.KNeighborsTransformer(), module.KNeighborsClassifier(metric="precomputed")
        grid = {"kneighborstransformer__metric": ["chebyshev", "cosine", "canberra"]}
        search = GridSearchCV(make_pipeline(*steps), grid, cv=2, error_score="raise")
        return search.fit(X, CLASSES).cv_results_["mean_test_score"]

    assert_array_equal(scores(ours), scores(theirs))


@pytest.mark.parametrize(
    ("sampler", "argument", "name"),
    [
        (over_sampling.ADASYN, "n_neighbors", "NearestNeighbors"),
        (over_sampling.SMOTE, "k_neighbors", "NearestNeighbors"),
        (over_sampling.SMOTEN, "k_neighbors", "NearestNeighbors"),
        (under_sampling.CondensedNearestNeighbour, "n_neighbors", "KNeighborsClassifier"),
        (under_sampling.EditedNearestNeighbours, "n_neighbors", "NearestNeighbors"),
        (under_sampling.NearMiss, "n_neighbors", "NearestNeighbors"),
        (under_sampling.NeighbourhoodCleaningRule, "n_neighbors", "NearestNeighbors"),
        (under_sampling.OneSidedSelection, "n_neighbors", "KNeighborsClassifier"),
    ],
)
def test_imbalanced_learns_samplers_agree(sampler, argument, name):
    def resampled(module):
        model = sampler(**{argument: getattr(module, name)(n_neighbors=3, p=3)})
        if "random_state" in model.get_params():
            model.set_params(random_state=0)
        return model.fit_resample(X[:60], CLASSES[:60] % 2)[0]

    assert_allclose(resampled(ours), resampled(theirs))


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
    """At this p a graph pays even on so few rows."""
    data, queries = np.split(oracle.smooth(np.random.default_rng(2), 3200).astype("f4"), [3000])
    model = ours.NearestNeighbors(n_neighbors=10, p=0.5, recall=0.8).fit(data)
    assert 0.8 <= oracle.recall(model.kneighbors(queries), data, queries, 0.5) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "cosin"}, "'metric' parameter"),
        ({"algorithm": "hnsw"}, "'algorithm' parameter"),
        ({"metric_params": {"w": [-1] * 5}}, "weights"),
        ({"metric_params": {"V": 1}}, "only p and w, got 'V'"),
        ({"metric_params": {"V": 1}, "metric": "l1", "algorithm": "brute"}, "only p and w"),
        ({"recall": 0}, "recall must be above 0"),
        ({"n_neighbors": 0}, "'n_neighbors' parameter"),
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
