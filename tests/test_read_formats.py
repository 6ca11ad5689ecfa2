"""Packed files, standard input, workbooks, and the formats that are refused by name."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tarfile
import zipfile

import lpann
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from lpann._cli import main
from lpann._read import compression
from lpann._read.reader import read_table
from numpy.testing import assert_array_equal
from pyarrow import feather

ROWS = np.random.default_rng(0).standard_normal((12, 4)).round(6)
ARFF = "% A note\n@relation r\n@attribute a numeric\n@attribute 'b, c' REAL\n{}\n@data\n"
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 2\nproperty float a\nproperty float b\n"
    "element face 0\nproperty list uchar int vertex_indices\nend_header\n1.5 2\n3 4\n"
)
FRAME = pd.DataFrame(ROWS, columns=list("abcd"))


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(content, *names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("rows.csv"))


CONTENTS = {
    "a.csv": FRAME.to_csv(index=False).encode(),
    "a.npy": written(lambda stream: np.save(stream, ROWS)),
    "a.npz": written(lambda stream: np.savez(stream, ROWS)),
    "a.parquet": FRAME.to_parquet(),
    "a.xlsx": written(lambda stream: FRAME.to_excel(stream, index=False, engine="openpyxl")),
}
PACKERS = {
    ".gz": lambda content, _: gzip.compress(content),
    ".bz2": lambda content, _: bz2.compress(content),
    ".xz": lambda content, _: lzma.compress(content, preset=0),
    ".zip": lambda content, name: zipped(content, f"in/{name}", f"__MACOSX/._{name}"),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_packed_file_is_read_whole_or_not_at_all(tmp_path, suffix):
    counted = np.uint32(ROWS.shape).tobytes() + ROWS.astype("f4").tobytes()
    for name, content in (CONTENTS | {"a.fbin": counted}).items():
        (path := tmp_path / f"{name}{suffix}").write_bytes(packed := PACKERS[suffix](content, name))
        np.testing.assert_allclose(lpann.read_vectors(path), ROWS, 1e-7)
        for damaged in (packed[:-9], packed[:80] + bytes([packed[80] ^ 1]) + packed[81:]):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=f"not a whole {suffix}"):
                lpann.read_vectors(path)


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_file_may_expand_only_so_far(tmp_path, monkeypatch, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(PACKERS[suffix](b"0,0\n" * 50_000, "a.csv"))
    monkeypatch.setattr(compression, "ALLOWANCE", 200_000)
    assert lpann.read_vectors(path).shape == (50_000, 2)
    monkeypatch.setattr(compression, "ALLOWANCE", 199_999)
    with pytest.raises(ValueError, match="over 100 times its size; unpack it first"):
        lpann.read_vectors(path)


@pytest.mark.parametrize("content", [*CONTENTS.values(), gzip.compress(CONTENTS["a.csv"])], ids=len)
def test_standard_input(tmp_path, monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert main(["build", "-", "-o", str(tmp_path / "index")]) == 0
    assert_array_equal(lpann.Index.load(tmp_path / "index").get(range(12)), ROWS)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_sheet_is_read_as_text_is(tmp_path):
    rows = [
        ["Run 7"],
        [],
        ["k", "x", "y"],
        [None, "m", "kg"],
        ["007", 1.234, "2,5"],
        ["NA", 3, 4e-9],
    ]
    book = workbook(path := tmp_path / "a.xlsx", data=[[None, *row] for row in [*rows, [42, 5, 6]]])
    book["data"]["B7"].number_format = "0000"
    book.save(path)
    found = read_table(path, None, "train", "k")
    assert found.rows.tolist() == [[1.234, 2.5], [3, 4e-9], [5, 6]]
    assert (found.names, found.labels) == (["x", "y"], ["007", "NA", "0042"])


def test_a_sheet_among_several_is_chosen_by_key(tmp_path):
    workbook(path := tmp_path / "a.xlsx", a=[[1, 2]], b=[[3, 4]], notes=[["Read me"]])
    with pytest.raises(ValueError, match=r"'a' \(1, 2\), 'b' \(1, 2\); pass key"):
        lpann.read_vectors(path)
    assert lpann.read_vectors(path, key="b").tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no rows"),
        ([["v"], [1.5], [None], [2.5]], "line 3 may be a row of missing values"),
        ([["v"], ["#DIV/0!"], [2.5]], "line 2, .*'#DIV/0!' is not a finite number"),
        ([["v", "w"], [1, None], [2, 3]], "line 2, column 1 .* missing"),
        ([[0, 1], [1.5, 2.5]], "line 1 may be the columns' numbers"),
        ([[1.5]] * 100 + [{"XFD": 1}], "nearly all empty cells"),
    ],
)
def test_doubt_about_a_sheet_is_an_error(tmp_path, rows, message):
    workbook(path := tmp_path / "a.xlsx", data=rows)
    with pytest.raises(ValueError, match=message):
        lpann.read_vectors(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (written(lambda stream: scipy.io.mmwrite(stream, ROWS)), "MatrixMarket"),
        (written(lambda stream: scipy.io.savemat(stream, {"x": ROWS})), "MATLAB"),
        (written(lambda s: scipy.sparse.save_npz(s, scipy.sparse.coo_array(ROWS))), "SciPy sparse"),
        (written(lambda stream: feather.write_feather(FRAME, stream)), "Feather"),
        (written(FRAME.to_stata), "Stata"),
        (written(tarred), "tar archive"),
        (pickle.dumps(ROWS), "pickle"),
        (zipped(b"1,2\n", "a.csv", "b.csv"), "archive of 2 files"),
        (gzip.compress(gzip.compress(b"1,2\n")), "another packed file"),
        (b"2 1\na \0\0\x80?\nb \0\0\0@\n", "word2vec's binary"),
        (json.dumps(ROWS.tolist()), "JSON"),
        (json.dumps(ROWS[0].tolist(), indent=1), "JSON"),
        (FRAME.to_json(orient="records", lines=True), "JSON"),
        (str(ROWS), "printed array"),
        (FRAME.to_html(), "HTML"),
        ("1.5,2.5,3.5:1\n", r"\.ts file"),
        ("1,2:3,4:walk\n", r"\.ts file"),
        ("#A note\n@problemName x\n@data\n1,2,3:12\n", r"\.ts file"),
        ("% A note\n@RELATION x\n@attribute a real\n@data\n{0 1.5}\n", "ARFF"),
        ("1 1:0.5 3:2\n-1 2:1e-3\n", "LIBSVM"),
        ("ply\nformat ascii 1.0\nend_header\n1 2 3\n", "PLY"),
        (PLY.replace("face 0", "face 1") + "3 0 1 1\n", "PLY"),
        (PLY.replace("ascii", "binary_little_endian"), "PLY"),
        ("v 1 2 3\n" * 3000 + "f 1 2 3\n", "OBJ"),
        ("v 1 2 3\nv 4 5 6\nv 7 8 9\nf 1 2 3\n", "OBJ"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 12\n", "Git LFS"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 20 else "",
)
def test_another_format_is_refused_by_name_with_a_next_step(tmp_path, content, name):
    (path := tmp_path / "rows").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    for options in ({}, {"skip_columns": -1}):
        with pytest.raises(ValueError, match=f"{name}.*; (load|save|unpack|fetch) "):
            lpann.read_vectors(path, **options)


@pytest.mark.parametrize(
    ("content", "skipped", "names"),
    [
        (ARFF.format("") + "1.5,2\n3,4\n", None, ["a", "b, c"]),
        (ARFF.format("@attribute k {x,y}") + "1.5,2,x\n3,4,y\n", "k", ["a", "b, c"]),
        (PLY, None, ["a", "b"]),
        ("# points\nv 1.5 2 0\nv 3 4 0\n", [0, 3], None),
    ],
    ids=["ARFF", "ARFF with classes", "PLY", "OBJ"],
)
def test_another_format_that_is_only_a_table_is_read(tmp_path, content, skipped, names):
    (path := tmp_path / "rows").write_text(content)
    found = read_table(path, None, "train", skip_columns=skipped)
    assert (found.rows.tolist(), found.names) == ([[1.5, 2], [3, 4]], names)
