"""A program before and after changing its import: fitting included, one thread, same results."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lpann.sklearn
import lpann.spatial
import numpy as np
import scipy.spatial
import sklearn.neighbors

from benches import datasets
from benches.datasets import Array
from benches.jobs.joins import Row, few_columns
from benches.measure import in_turns, timed

Call = Callable[[Any], Any]
TREES = (lpann.spatial.KDTree, scipy.spatial.KDTree)
MODULES = (lpann.sklearn, sklearn.neighbors)
# scikit-learn would take many minutes, so it answers one row in this many, and that is scaled up.
SLOW_STRIDE = 200


def outliers() -> Iterator[Row]:
    windows = datasets.load("ecg", 20_000)[0]
    model, ours = timed(lambda: lpann.sklearn.LocalOutlierFactor(p=4).fit(windows))
    # Its fit is this search by brute force, for all the rows, and a little arithmetic.
    search = sklearn.neighbors.NearestNeighbors(n_neighbors=21, p=4).fit(windows)
    (distances, _), theirs = timed(lambda: search.kneighbors(windows[::SLOW_STRIDE]))
    np.testing.assert_allclose(model._distances_fit_X_[::SLOW_STRIDE], distances[:, 1:], 1e-5)
    yield ["`LocalOutlierFactor(p=4)`, 20,000 windows of ecg", ours, SLOW_STRIDE * theirs]


def tree_calls(data: Array, queries: Array, p: float) -> dict[str, tuple[Call, Call]]:
    """Each method, at a radius that holds about ten rows, and a way to compare its results."""
    r = 1.001 * np.median(lpann.Index(data, p, method="exact").search(data[::10], 10)[0][:, -1])
    return {
        "query": (lambda tree: tree.query(queries, 1, p=p), lambda found: found[0]),
        "query, k = 10": (lambda tree: tree.query(queries, 10, p=p), lambda found: found[0]),
        "query_ball_point": (lambda tree: tree.query_ball_point(queries, r, p), np.concatenate),
        "query_ball_tree": (lambda tree: tree.query_ball_tree(tree, r, p), np.concatenate),
        "query_pairs": (lambda tree: tree.query_pairs(r, p), sorted),
        "count_neighbors": (lambda tree: tree.count_neighbors(tree, r, p), int),
        "sparse_distance_matrix": (
            lambda tree: tree.sparse_distance_matrix(tree, r, p, "coo_matrix"),
            lambda matrix: matrix.tocsr().sorted_indices().data,
        ),
    }


def trees() -> Iterator[Row]:
    points, windows = few_columns(3)[:100_000], datasets.load("ecg", 4_000)[0][:, :64]
    for label, rows, p, turns in [("3 of sift", points, 2, 2), ("64 of ecg", windows, 4, 1)]:
        data, queries = np.float64(rows[::2]), np.float64(rows[1::2])
        for name, (call, plain) in tree_calls(data, queries, p).items():
            tasks = [lambda tree=tree, call=call, data=data: call(tree(data)) for tree in TREES]
            np.testing.assert_allclose(*(plain(task()) for task in tasks), 1e-9, err_msg=name)
            times = np.min([[timed(task)[1] for task in tasks] for _ in range(turns)], axis=0)
            yield [f"{name}, {len(data):,} rows in {label}, p = {p}", *times]


def small_calls(data: Array, p: float) -> Iterator[tuple[str, list[Callable[[], Any]]]]:
    yield "KDTree", [partial(tree, data) for tree in TREES]
    calls = {name: call for name, (call, _) in tree_calls(data, data + 0.01, p).items()}
    calls["query of one point"] = lambda tree: tree.query(data[0], p=p)
    calls["query_ball_point of one point"] = lambda tree: tree.query_ball_point(data[0], 1.0, p)
    for name, call in calls.items():
        yield name, [partial(call, tree(data)) for tree in TREES]
    classes = np.arange(len(data)) % 3
    radius = np.median(lpann.Index(data, p).search(None, 10)[0])
    for name, method, options in [
        ("NearestNeighbors", "kneighbors", {}),
        ("NearestNeighbors", "radius_neighbors", {"radius": radius}),
        ("KNeighborsClassifier", "predict", {}),
        ("KNeighborsRegressor", "predict", {}),
        ("RadiusNeighborsClassifier", "predict", {"radius": radius}),
        ("KNeighborsTransformer", "transform", {}),
        ("LocalOutlierFactor", "predict", {"novelty": True}),
    ]:
        models = [getattr(module, name)(p=p, **options).fit(data, classes) for module in MODULES]
        yield f"{name}.fit", [partial(model.fit, data, classes) for model in models]
        yield f"{name}.{method}", [partial(getattr(model, method), data) for model in models]


def hundred_rows() -> Iterator[Row]:
    """The call that fares worst."""
    for label, data in [
        ("3 of sift", few_columns(3)[::5000].copy()),
        ("64 of ecg", datasets.load("ecg", 100)[0][:, :64].astype(np.float64)),
    ]:
        for p in (2, 4):
            rows = [[name, *in_turns(tasks, 0.2)] for name, tasks in small_calls(data, p)]
            name, ours, theirs = max(rows, key=lambda row: row[1] / row[2])
            yield [f"the worst on 100 rows in {label}, p = {p}: {name}", ours, theirs]


JOBS = (outliers, trees, hundred_rows)
