"""The rows' labels and the columns' names."""

import pickle
import warnings

import lpann
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lpann.distributed import ShardedIndex
from numpy.testing import assert_array_equal

FRAME = pd.DataFrame({"x": [0.0, 10, 5], "y": [10.0, 5, 0], "z": [5.0, 0, 10]})


@pytest.mark.parametrize("method", ["exact", "graph"])
def test_labels_follow_their_rows_through_updates_files_and_pickles(method, tmp_path):
    rng, model = np.random.default_rng(0), {}
    index = lpann.Index(np.empty((0, 3)), method=method)
    for step in range(60):
        free = np.setdiff1d(range(400), list(model))
        ids = rng.permutation(free)[: rng.choice([1, 5, 60])].tolist()
        labels = [f"{step}é\0" * rng.integers(3) + str(id) for id in ids] if step % 3 else None
        with pytest.raises(ValueError, match="is NaN"):
            index.add([np.nan] * 3, [400], labels="lost")
        index.add(rng.random((len(ids), 3)), ids, labels=labels)
        model |= zip(ids, labels or [""] * len(ids), strict=True)
        gone = rng.permutation(list(model))[: rng.choice([0, 2, len(model) // 3])].tolist()
        index.remove(gone)
        model = {id: label for id, label in model.items() if id not in gone}
        if step % 4 == 0:
            index.save(tmp_path / "index")
            index = lpann.Index.load(tmp_path / "index", mmap=True)
        elif step % 7 == 0:
            index = pickle.loads(pickle.dumps(index))
        if step:
            assert dict(zip(index.ids, index.labels(index.ids), strict=True)) == model


@pytest.mark.parametrize("options", [{}, {"method": "mazur", "radius": 99}])
def test_labels_take_the_shape_of_the_ids(options):
    index = lpann.Index([[0], [3]], ids=[9, 4], labels=pd.Series(["007", "b"]), **options)
    found = index.search([[1], [2]], 3)[1]
    assert index.labels(found).tolist() == [["007", "b", None], ["b", "007", None]]
    assert (index.labels(9), index.labels([]).tolist()) == ("007", [])
    with pytest.raises(ValueError, match="in the index, got 5"):
        index.labels([5])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["a"], "2 strings, one for each row, got 1"),
        ("ab", "2 strings"),
        ([], "2 strings"),
        (["a", np.nan], "number 1 is nan"),
        ({"a", "b"}, "got a set"),
        (pd.DataFrame({"a": ["x", "y"], "b": ["x", "y"]}), "got a DataFrame"),
        (["a", "\ud800"], "surrogates"),
    ],
)
def test_bad_labels_change_nothing(labels, message):
    index = lpann.Index(np.eye(2))
    for call in (lpann.Index, index.add):
        with pytest.raises((TypeError, ValueError), match=message):
            call(np.eye(2), labels=labels)
    assert len(index) == 2
    with pytest.raises(ValueError, match="has no labels"):
        index.labels([0])


def test_names_come_from_a_frame_and_last():
    for index in (
        lpann.Index(FRAME),
        lpann.Index(pa.table(FRAME)),
        lpann.Index(FRAME.to_numpy(), columns=FRAME.columns),
    ):
        index.add(np.ones((9, 3)))
        assert pickle.loads(pickle.dumps(index)).columns == ["x", "y", "z"]
    assert lpann.Index(pd.DataFrame(np.eye(2))).columns is None
    with pytest.raises(ValueError, match="3 strings, one for each column"):
        lpann.Index(FRAME, columns=["x"])


CALLS = {
    "search": lambda index, rows: index.search(rows, 1)[1],
    "one row": lambda index, rows: index.search(pd.DataFrame(rows).iloc[1], 1)[1],
    "within": lambda index, rows: index.within(rows, 1).ids,
    "count_within": lambda index, rows: index.count_within(rows, 1, allow=[0]),
    "add": lambda index, rows: index.get(index.add(rows)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_frame_is_matched_by_name_or_else_by_position_and_both_warn(call):
    with warnings.catch_warnings(action="error"):
        expected = call(lpann.Index(FRAME), FRAME)
        assert_array_equal(call(lpann.Index(FRAME), FRAME.to_numpy()), expected)
    for rows, message in [
        (FRAME[["y", "z", "x"]], "matched by name"),
        (FRAME.rename(columns={"y": "w"}), "has 'w' and lacks 'y'; they are taken by position"),
    ]:
        with pytest.warns(UserWarning, match=message) as caught:
            assert_array_equal(call(lpann.Index(FRAME), rows), expected)
        assert [warning.filename for warning in caught] == [__file__]


def test_repeated_names_match_only_in_place():
    index = lpann.Index(FRAME.set_axis(["a", "a", "b"], axis=1))
    assert index.search(FRAME.set_axis(["a", "a", "b"], axis=1), 1)[1].tolist() == [[0], [1], [2]]
    with pytest.warns(UserWarning, match="repeats names"):
        index.search(FRAME.set_axis(["a", "b", "a"], axis=1))


@pytest.mark.parametrize("from_file", [False, True])
def test_shards_match_columns_by_name_too(tmp_path, from_file):
    frame = pd.DataFrame({"x": [0.5, 1.5, 9.5], "y": [7.5, 2.5, 0.5]})
    frame.to_csv(tmp_path / "rows.csv", index=False)
    ShardedIndex.build(tmp_path / "rows.csv" if from_file else frame, tmp_path / "index", shards=2)
    index = ShardedIndex.open(tmp_path / "index")
    with pytest.warns(UserWarning, match="matched by name"):
        assert index.search(frame[["y", "x"]], 1)[1].ravel().tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="shards keep no labels"):
        ShardedIndex.build(frame, tmp_path / "index", labels=["a", "b", "c"])
