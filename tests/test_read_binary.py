"""read_vectors on binary formats."""

import mmap
import sys

import h5py
import lpann
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from lpann._cli import main
from lpann._read.reader import read_table
from lpann.distributed import ShardedIndex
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
    ("a.f16bin", "f2", counted),
    ("a.ibin", "i4", counted),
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


@pytest.mark.parametrize("kind", ["soft", "hard", "external", "broken"])
def test_a_link_in_hdf5_is_followed(tmp_path, kind):
    hdf5(tmp_path / "other.h5", ROWS)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["test"], file["all/rows"], file["all/loop"] = ROWS + 1, ROWS, h5py.SoftLink("/")
        file["train"] = {
            "soft": h5py.SoftLink("/all/rows"),
            "hard": file["all/rows"],
            "external": h5py.ExternalLink("other.h5", "train"),
            "broken": h5py.SoftLink("/none"),
        }[kind]
    if kind == "broken":
        with pytest.raises(ValueError, match="not a whole HDF5"):
            lpann.read_vectors(path)
    else:
        assert_array_equal(lpann.read_vectors(path), ROWS)
    with pytest.raises(ValueError, match=r"'all/rows' \(5, 3\), 'test' .* but not 'x'"):
        lpann.read_vectors(path, key="x")


def bfloat16():
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_size(2)
    return kind


def twelve_bits():
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    kind.set_offset(2)
    return kind


@pytest.mark.parametrize("is_written", [True, False])
@pytest.mark.parametrize("kind", [bfloat16, twelve_bits, h5py.h5t.IEEE_F32BE.copy])
def test_hdf5_gives_what_h5py_does(tmp_path, kind, is_written):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=512) as file:
        made = h5py.h5d.create(file.id, b"train", kind(), h5py.h5s.create_simple(ROWS.shape))
        if is_written:
            made.write(h5py.h5s.ALL, h5py.h5s.ALL, ROWS - 7.0)
    assert_array_equal(lpann.read_vectors(path), (ROWS - 7) * is_written)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npz", np.savez),
        ("a.h5", lambda path, rows: hdf5(path, rows, fletcher32=True, chunks=rows.shape)),
        (
            "a.parquet",
            lambda path, rows: pq.write_table(
                pa.table({"x": rows[:, 0]}), path, compression="none", write_page_checksum=True
            ),
        ),
    ],
)
def test_checksums_are_verified(tmp_path, name, write):
    rows = np.random.default_rng(0).random((5000, 1))
    write(path := tmp_path / name, rows)
    assert_array_equal(lpann.read_vectors(path), rows)
    content = bytearray(path.read_bytes())
    content[content.index(rows[2500].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a whole"):
        lpann.read_vectors(path)


def test_a_folder_of_parquet_is_read_in_the_order_of_its_numbers(tmp_path):
    for n in range(12):
        part = pd.DataFrame({"x": [n], "y": [n / 2]})[["x", "y"][:: (-1) ** n]]
        part[part.x != 5].to_parquet(tmp_path / f"part.{n}.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert lpann.read_vectors(tmp_path).tolist() == [[n, n / 2] for n in range(12) if n != 5]
    pd.DataFrame({"x": [1], "y": [2], "z": [3]}).to_parquet(tmp_path / "z.parquet")
    with pytest.raises(ValueError, match=r"'z\.parquet' has other columns"):
        lpann.read_vectors(tmp_path)
    (tmp_path / "z.parquet").write_text("1,2\n")
    with pytest.raises(ValueError, match=r"'z\.parquet'.* not a whole Parquet"):
        lpann.read_vectors(tmp_path)


def test_the_keys_of_partitions_are_columns(tmp_path):
    table = pd.DataFrame({"x": [1.5, 2.5], "code": ["007", "a/b"], "year": [2020, 2021]})
    table.to_parquet(tmp_path, partition_cols=["code", "year"])
    with pytest.raises(ValueError, match=r"'year'.* may not be a coordinate"):
        read_table(tmp_path, None, "train", "code")
    found = read_table(tmp_path, None, "train", "code", skip_columns=[])
    assert (found.rows.tolist(), found.labels) == ([[1.5, 2020], [2.5, 2021]], ["007", "a/b"])


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_a_tensor_column_is_flattened(tmp_path, axes):
    tensors = np.arange(120, dtype="f4").reshape(5, 2, 3, 4).transpose(axes)
    column = pa.FixedShapeTensorArray.from_numpy_ndarray(tensors)
    pq.write_table(pa.table({"t": column}), path := tmp_path / "a.parquet", row_group_size=2)
    assert_array_equal(lpann.read_vectors(path), tensors.reshape(5, -1))


def test_parquet_gives_names_and_labels(tmp_path):
    table = pd.DataFrame({"k": pd.Categorical(["007", "NA"]), "v": [[1, 2], [3, 4]], "w": [5, 6]})
    table.to_parquet(path := tmp_path / "a.parquet")
    found = read_table(path, None, "train", "k")
    assert (found.names, found.labels) == (["v[0]", "v[1]", "w"], ["007", "NA"])
    found = read_table(path, None, "train", "w", skip_columns="k")
    assert (found.names, found.labels) == (None, ["5", "6"])


def test_a_value_that_is_not_finite_is_reported_with_its_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", ROWS)
    np.save("b.npy", np.where(ROWS == 13, np.nan, ROWS))
    assert main(["build", "a.npy", "b.npy", "-o", "index"]) == 1
    assert "'b.npy': row 4, column 1 is nan" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r"b\.npy': row 4, column 1 is nan"):
        ShardedIndex.build(["a.npy", "b.npy"], "shards", shards=3)
