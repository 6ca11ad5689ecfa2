"""Pickles that the releases made. test_sklearn.py opens the estimators of lpann 0.1."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

SAVED = Path(__file__).parent / "saved"


def opened(name):
    """The file's object, and that object pickled again by this version."""
    old = pickle.loads((SAVED / f"{name}.pickle").read_bytes())
    return old, pickle.loads(pickle.dumps(old))


@pytest.mark.skipif(os.name != "posix", reason="the pickles hold POSIX paths")
@pytest.mark.parametrize(("name", "ids"), [("v1-shards", [2, 1]), ("v2-shards", [30, 10])])
def test_a_sharded_index_opens(monkeypatch, name, ids):
    monkeypatch.chdir(SAVED)
    for index in opened(name):
        assert_equal(index.search([4.0, 5.0], 2), ([0, 16 ** (1 / 3)], ids))


def test_indexes_a_tree_and_estimators_open():
    rows = np.arange(8.0).reshape(4, 2)
    for index, matrices, tree, models in opened("v2-objects"):
        found = [
            index.search(rows, 1),
            matrices.search(rows[:, None], 1),
            tree.query(rows, [1], p=3),
            *(model.kneighbors(rows, 1) for model in models),
        ]
        assert [ids.tolist() for _, ids in found] == [[[0], [1], [2], [3]]] * 6
