"""Shapes, types and the errors for bad arguments."""

import lpann
import numpy as np
import pytest
import scipy.sparse

DATA = np.arange(12.0).reshape(4, 3)


def test_shapes_and_types():
    index = lpann.Index(DATA, method="mazur", radius=9)
    distances, ids = index.search(DATA, 2)
    assert (distances.shape, distances.dtype, ids.dtype) == ((4, 2), np.float64, np.int64)
    assert index.search(DATA[0], 2)[1].shape == (2,)
    assert index.near(DATA)[1].shape == index.count_within(DATA, 1).shape == (4,)
    assert index.near(DATA[0])[1].shape == index.count_within(DATA[0], 1).shape == ()
    hits = index.within(DATA, 1)
    assert [ids.tolist() for _, ids in hits] == [[0], [1], [2], [3]]
    assert hits[-1][1].tolist() == [3]
    with pytest.raises(IndexError):
        hits[4]


def test_an_index_describes_itself():
    index = lpann.Index(DATA, 2.5, method="exact")
    assert (len(index), index.dim, index.p, index.method) == (4, 3, 2.5, "exact")
    assert repr(index) == "<lpann.Index of 4 x 3 float64, p=2.5, method='exact'>"
    assert index.guarantee is None
    assert index.stats()["bytes"] > DATA.nbytes


@pytest.mark.parametrize(
    ("given", "stored"),
    [(kind, "float32") for kind in ["?", "u1", "i1", "i2", "u2", "f2", "f4", ">f4"]]
    + [(kind, "float64") for kind in ["i4", "i8", "u8", "f8"]],
)
def test_rows_are_stored_in_the_smallest_type_that_holds_them(given, stored):
    assert lpann.Index(DATA.astype(given)).dtype == stored


def test_the_index_owns_a_copy():
    data = DATA.copy()
    index = lpann.Index(data)
    data[:] = 0
    assert index.search(DATA[2], 1) == ([0], [2])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"p": 0}, ValueError, "p must be from 0.1 to inf"),
        ({"p": -1}, ValueError, "p must be"),
        ({"p": float("nan")}, ValueError, "p must be"),
        ({"p": "4"}, TypeError, "p must be a number"),
        ({"method": "hnsw"}, ValueError, "method must be one of"),
        ({"dtype": "int8"}, ValueError, "dtype must be"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"threads": 10**6}, ValueError, "threads must be from 1 to 1024"),
        ({"progress": "yes"}, TypeError, "progress must be"),
        ({"radius": 1}, ValueError, 'radius is not supported by method "auto"; use method "mazur"'),
        ({"method": "indyk"}, ValueError, "pass radius"),
        ({"method": "indyk", "radius": 1, "p": 0.5}, ValueError, "p must be from 1"),
        ({"method": "indyk", "radius": 1, "beta": 2}, ValueError, "beta is not supported"),
        ({"method": "exact", "shortcuts": False}, ValueError, "shortcuts is not supported"),
        ({"method": "mazur", "shortcuts": False}, ValueError, "radius must be given if shortcuts"),
        ({"method": "mazur", "shortcuts": "no"}, TypeError, "shortcuts must be True or False"),
        ({"method": "mazur", "cover": "cubes"}, ValueError, "cover must be"),
        ({"method": "mazur", "step": "jump"}, ValueError, "step must be"),
        ({"method": "mazur", "cover": "balls", "beta": 2}, ValueError, "beta must be left out"),
        ({"method": "mazur", "radius": 1, "p": 1.5}, ValueError, "p must be from 2"),
        ({"method": "mazur", "radius": 0}, ValueError, "radius must be"),
        ({"method": "mazur", "radius": 1e-290}, ValueError, "radius must be at least .* this data"),
        ({"method": "mazur", "radius": 1, "failure": 1}, ValueError, "failure must be"),
        ({"method": "mazur", "radius": 1, "beta": 1.5}, TypeError, "beta must be an integer"),
        ({"data": DATA[0]}, ValueError, r"data must have shape \(rows, columns\)"),
        ({"data": DATA[:, :0]}, ValueError, "number of columns must be from 1"),
        ({"data": [[1, 2], [3]]}, ValueError, "data must be rows of numbers"),
        ({"data": [["1", "2"]]}, TypeError, "data must hold real numbers"),
        ({"data": DATA * 1j}, TypeError, "data must hold real numbers"),
        ({"data": np.ma.masked_less(DATA, 1)}, ValueError, "masked"),
        ({"data": scipy.sparse.csr_array(DATA)}, TypeError, "toarray"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        lpann.Index(**{"data": DATA, **options})


@pytest.mark.parametrize(
    ("method", "call", "message"),
    [
        ("exact", lambda index: index.search(DATA, 0), "k must be at least 1"),
        ("exact", lambda index: index.search(DATA, 2**40), "limit of .* smaller k"),
        ("exact", lambda index: index.search(DATA, eps=-1), "eps must be"),
        ("exact", lambda index: index.search(DATA[:, :2]), "queries must have 3 columns, got 2"),
        ("exact", lambda index: index.search(DATA[None]), "queries must have shape"),
        ("exact", lambda index: index.within(DATA, float("nan")), "radius must be at least 0"),
        ("exact", lambda index: index.near(DATA), 'near is not .* use method "mazur"'),
        ("exact", lambda index: index.explain(DATA[0]), 'use method "mazur"'),
        ("auto", lambda index: index.search(DATA, recall=1.5), "recall must be above 0"),
        ("auto", lambda index: index.search(DATA, recall=0.9, effort=9), "left out with effort"),
        ("auto", lambda index: index.search(DATA, recall=0.9, eps=1), "eps must be 0 with"),
        ("auto", lambda index: index.tune(DATA[:0]), "at least 1"),
        ("exact", lambda index: index.search(DATA, effort=9), 'use method "graph"'),
        ("mazur", lambda index: index.search(DATA, recall=0.9), 'use method "graph"'),
        ("mazur", lambda index: index.tune(DATA), 'use method "graph"'),
        ("mazur", lambda index: index.search(DATA, p=3), 'use method "exact"'),
        ("mazur", lambda index: index.within(DATA, 2), "at most the index's own, 1"),
        ("indyk", lambda index: index.search(DATA), "call near"),
        ("indyk", lambda index: index.within(DATA, 1), "call near"),
        ("indyk", lambda index: index.near(DATA, 0.5), "the index's own, 1"),
        ("indyk", lambda index: index.add(DATA), "add is not supported"),
        ("exact", lambda _: lpann.Index(DATA, method="mazur").near(DATA), "pass radius"),
        ("mazur", lambda index: index.explain(DATA), "single row"),
        ("exact", lambda _: lpann.sparse_cover(DATA, 1, p=0.5), "p must be from 1"),
        ("exact", lambda _: lpann.mazur_map(DATA, 2, 4, bound=1), "t must be from 1 to p"),
        ("exact", lambda _: lpann.mazur_map(DATA, 8, 2, bound=1e-300), "bound must be near"),
        ("exact", lambda _: lpann.pairwise_distances(DATA, DATA.T), "b must have 3 columns"),
    ],
)
def test_bad_calls_are_named(method, call, message):
    index = lpann.Index(DATA, method=method, radius=1 if method in ("mazur", "indyk") else None)
    with pytest.raises(ValueError, match=message):
        call(index)
