"""read_vectors on binary formats."""

import mmap
import sys

import h5py
import lpann
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

ROWS = np.arange(15).reshape(5, 3)


def vecs(path, rows):
    path.write_bytes(b"".join(np.int32(len(row)).tobytes() + row.tobytes() for row in rows))


def counted(path, rows):
    path.write_bytes(np.uint32(rows.shape).tobytes() + rows.tobytes())


def hdf5(path, rows, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("train", data=rows, **options)
        file["test"] = rows[:2]


MAPPED = [
    ("a.npy", "f8", np.save),
    ("a.npy", ">f4", lambda path, rows: np.save(path, np.asfortranarray(rows))),
    ("a.npz", "i2", lambda path, rows: np.savez(path, y=rows[0], X=rows)),
    ("a.fvecs", "f4", vecs),
    ("a.ivecs", "i4", vecs),
    ("a.BVECS", "u1", vecs),
    ("a.fbin", "f4", counted),
    ("a.u8bin", "u1", counted),
    ("a.i8bin", "i1", counted),
    ("a.hdf5", "f4", hdf5),
]
COPIED = [
    ("a.npz", "f4", np.savez_compressed),
    ("a.h5", "f4", lambda path, rows: hdf5(path, rows, compression="gzip")),
    (
        "a.parquet",
        "f4",
        lambda path, rows: pd.DataFrame(rows, columns=list("abc")).to_parquet(path),
    ),
    ("a.parquet", "f8", lambda path, rows: pd.DataFrame({"v": list(rows)}).to_parquet(path)),
]


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


@pytest.mark.parametrize("case", MAPPED + COPIED)
def test_each_format_keeps_its_values_and_type_and_notices_a_cut(tmp_path, case):
    name, dtype, write = case
    write(path := tmp_path / name, ROWS.astype(dtype))
    rows = lpann.read_vectors(path)
    assert_array_equal(rows, ROWS)
    assert rows.dtype == dtype
    assert is_mapped(rows) == (case in MAPPED)
    assert lpann.Index(rows).search(rows[3], 1) == ([0], [3])
    for length in (0, 3, path.stat().st_size - 1):
        (cut := tmp_path / f"{length}-{name}").write_bytes(path.read_bytes()[:length])
        with pytest.raises(ValueError, match=f"{length}-{name}"):
            lpann.read_vectors(cut)
    with pytest.raises(FileNotFoundError):
        lpann.read_vectors(tmp_path / f"no-{name}")


def test_columns_of_an_array_are_chosen_by_number(tmp_path):
    np.save(path := tmp_path / "a.npy", ROWS / 3)
    rows, ids = lpann.read_vectors(path, id_column=0, skip_columns=[-1])
    assert_array_equal(rows, ROWS[:, 1:2] / 3)
    assert ids.tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(ValueError, match=r"row 0 has the id 0\.33"):
        lpann.read_vectors(path, id_column=1)


def test_an_array_among_several_is_chosen_by_key(tmp_path):
    hdf5(tmp_path / "a.hdf5", ROWS)
    assert_array_equal(lpann.read_vectors(tmp_path / "a.hdf5", key="test"), ROWS[:2])
    np.savez(tmp_path / "a.npz", a=ROWS, b=ROWS + 1)
    assert_array_equal(lpann.read_vectors(tmp_path / "a.npz", key="b"), ROWS + 1)
    with pytest.raises(ValueError, match=r"'a' \(5, 3\), 'b' \(5, 3\); pass key"):
        lpann.read_vectors(tmp_path / "a.npz")


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, write):
    write(tmp_path / name, ROWS.astype(object))
    with pytest.raises(ValueError, match="never loaded"):
        lpann.read_vectors(tmp_path / name)


def test_rows_of_other_lengths_are_found(tmp_path):
    vecs(tmp_path / "a.ivecs", [np.int32(range(n)) for n in (3, 2, 4)])
    with pytest.raises(ValueError, match="row 1 has length 2"):
        lpann.read_vectors(tmp_path / "a.ivecs")


def test_parquet_columns_are_neither_dropped_nor_guessed(tmp_path):
    table = pd.DataFrame(
        {"id": [2**62 + 1, 3], "name": ["a", "b"], "v": [[1.0, 2], [3.0, 4]], "w": [5, 6]}
    )
    table.to_parquet(path := tmp_path / "a.parquet")
    rows, ids = lpann.read_vectors(path, id_column="id", skip_columns="name")
    assert (rows.tolist(), ids.tolist()) == ([[1, 2, 5], [3, 4, 6]], [2**62 + 1, 3])
    for faulty, message in [
        (table[["id", "v"]], "may not be a coordinate"),
        (table[["name", "v"]], "not numbers; pass skip_columns=0"),
        (pd.DataFrame({"v": [[1.0], [2.0, 3]]}), "has 2 values in row 1"),
        (pd.DataFrame({"v": [[1.0, 2], [3.0, None]]}), "lacks a value in row 1"),
    ]:
        faulty.to_parquet(path)
        with pytest.raises(ValueError, match=message):
            lpann.read_vectors(path)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ModuleNotFoundError, match=r"extra \[hdf5\]"):
        lpann.read_vectors("a.hdf5")


def test_neither_a_named_index_nor_another_array_is_taken_for_the_rows(tmp_path):
    pd.DataFrame(ROWS, pd.Index([3, 1, 4, 5, 9], name="key"), list("abc")).to_parquet(
        tmp_path / "a.pq"
    )
    with pytest.raises(ValueError, match=r"'key'.* may not be a coordinate"):
        lpann.read_vectors(tmp_path / "a.pq")
    np.savez(tmp_path / "a.npz", train=np.zeros((5, 2, 2)), labels=ROWS)
    with pytest.raises(ValueError, match=r"has \(5, 2, 2\)"):
        lpann.read_vectors(tmp_path / "a.npz")
