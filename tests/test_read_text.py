"""read_vectors on text, as people save it."""

import lpann
import numpy as np
import pandas as pd
import pytest
from lpann._read import bulk
from lpann._read.reader import read_table
from numpy.testing import assert_array_equal

ROWS = [[1.5, -2, 3e-5], [4, 5.25, 6000]]
CLEAN = "1.5,-2,3e-5\n4,5.25,6000\n"
NAMED = "a,b,c\n" + CLEAN
WORD_ROWS = [[1, 2], [3, 4], [5, 6], [7, 8]]


@pytest.fixture(params=["quick", "careful"])
def read(request, tmp_path, monkeypatch):
    if request.param == "careful":
        monkeypatch.setattr(bulk.ChunkParser, "parse", lambda *_: None)

    def read(content, **options):
        path = tmp_path / "rows.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return lpann.read_vectors(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        NAMED,
        CLEAN.strip(),
        *(NAMED.replace(",", delimiter) for delimiter in ["\t", ";", "|", " ", "  \t", ", "]),
        *(NAMED.replace("\n", ending) for ending in ["\r\n", "\r", "\n\n", ",\n", "\n,,\n"]),
        *(
            NAMED.encode(code)
            for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
        ),
        ("Größe,°C,µm\n" + CLEAN).encode("cp1252"),
        ("幅,高さ,奥行\n" + CLEAN).encode("shift_jis"),
        *(text.replace(",", d).replace(".", ",") for d in ";\t " for text in (CLEAN, NAMED)),
        '"1,5",-2,3e-5\n4,"5,25",6000\n',
        "1,5;-2;0,00003\n4;5,25;6.000,0\n",
        '1.5,\N{MINUS SIGN}2,3E-05\n+4,5.25,"6,000.0"\n',
        "1.5;-2;.00003\n4.;5.25;6\N{NO-BREAK SPACE}000\n",
        *(
            title + table
            for table in (CLEAN, NAMED)
            for title in ["Run 7\n\n", "Results,,\n", "# a b\n"]
        ),
        "Exported,2024\n" + NAMED,
        "a,b,c\nm,kg,s\n" + CLEAN,
        CLEAN + "# end\n",
        "K,Na,Cl\nm,1/s,kg\n" + CLEAN,
        "400nm,410nm,420nm\n" + CLEAN,
        "1,5;-2;0,00003\n4;5,25;6\N{NO-BREAK SPACE}000\n".encode("cp1252"),
        "1,5\t-2\t0,00003\n4\t5,25\t6 000,0\n",
        "a b c\n--- --- ---\n" + CLEAN.replace(",", " "),
        "Results of run 7 of 9\n" + CLEAN.replace(",", " "),
        "Run 7 results\n" + NAMED.replace(",", " "),
        "a,b,c\nm,-,kg\n" + CLEAN,
        "# 7,8,9\n" + CLEAN + '# a " in a comment\n,,\n',
    ],
    ids=repr,
)
def test_every_way_to_write_one_table(read, content):
    rows = read(content)
    assert rows.dtype == np.float64
    assert_array_equal(rows, ROWS)


@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("1\n2\n", {}, [[1], [2]]),
        ("x\n1.5\n2\n", {}, [[1.5], [2]]),
        ("1 2 3", {}, [[1, 2, 3]]),
        ("0,1,2\n3,4,5\n", {}, [[0, 1, 2], [3, 4, 5]]),
        ("x\n1,5\n2,5\n", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("1,234;2\n", {"decimal": ","}, [[1.234, 2]]),
        ("1,234;2\n", {"decimal": "."}, [[1234, 2]]),
        ("400,410\n1,2\n", {"header": True}, [[1, 2]]),
        ("0,1\n0.5,1.5\n", {"header": False}, [[0, 1], [0.5, 1.5]]),
        ("cat,1,2\ndog,3,4\n", {"skip_columns": 0}, [[1, 2], [3, 4]]),
        ("cat,1,red\ndog,3,blue\n", {"skip_columns": [0, -1]}, [[1], [3]]),
        ("kind,400,410\ncat,1,2\n", {"skip_columns": "kind"}, [[1, 2]]),
        ('x,note\n1,"a,\nb"\n2,\n3,c\n', {"skip_columns": "note"}, [[1], [2], [3]]),
        ("id,x\n7,1\n", {"skip_columns": []}, [[7, 1]]),
        ("# x,y\n1,2\n3,4\n", {"header": True, "skip_columns": "x"}, [[2], [4]]),
        ("1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("0,1,label\n1.5,2.5,cat\n", {"skip_columns": 2}, [[1.5, 2.5]]),
        ("a,b,c\n1.5,2.5,\n3.5,4.5,\n", {"skip_columns": "c"}, [[1.5, 2.5], [3.5, 4.5]]),
        ("1.5,2.5,\n3.5,4.5,\n", {"skip_columns": 2}, [[1.5, 2.5], [3.5, 4.5]]),
        ("1.5,2.5,12:30\n", {"skip_columns": 2}, [[1.5, 2.5]]),
        ("Report\n2024-01-05\nvalue\n1.5\n", {}, [[1.5]]),
        ("0,0\n1.5,2.5\n", {}, [[0, 0], [1.5, 2.5]]),
        ("x y\n1 200.5\n", {}, [[1, 200.5]]),
        ('t,x\n"a\n10 20 30\n# b",1.5\n', {"skip_columns": "t"}, [[1.5]]),
        ("3,4\n1.5,2.5\n", {}, [[3, 4], [1.5, 2.5]]),
        ("a,b\n1,2,\n3,4,\n", {}, [[1, 2], [3, 4]]),
        ("|a|b|\n|---|---|\n|1|2|\n", {"skip_columns": 0}, [[1, 2]]),
        ("k\tx\nroom 101\t1\nroom 102\t2\n", {"skip_columns": 0}, [[1], [2]]),
        ("k,x,y\n,-,-\ncat,1.5,2.5\n", {"skip_columns": 0}, [[1.5, 2.5]]),
        ("a,b\n1,2\n,\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("Title,\na,b\n1.5,2.5\n,\n3.5,4.5\n", {}, [[1.5, 2.5], [3.5, 4.5]]),
        ("Title,,\ncat,1,2\ndog,3,4\n", {"skip_columns": 0}, [[1, 2], [3, 4]]),
        ("My results,,\ncat,1.5,2.5\n", {"skip_columns": 0}, [[1.5, 2.5]]),
        ("cat,1,2\n# cat,5,6\ndog,3,4\n", {"skip_columns": 0}, [[1, 2], [3, 4]]),
        ("1,0\n" + "0.9,0.1\n" * 5, {}, [[1, 0]] + [[0.9, 0.1]] * 5),
        (
            "1.00 2.00 3.00 4.00\n" + ".10 .70 .25 .40\n" * 5,
            {},
            [[1, 2, 3, 4]] + [[0.1, 0.7, 0.25, 0.4]] * 5,
        ),
        ("Title,,\n,,\ncat,1,2\ndog,3,4\n", {"skip_columns": 0}, [[1, 2], [3, 4]]),
        *(
            ('the 1 2\n" 3 4\n# 5 6\n" 7 8\n'.replace(" ", d), {"skip_columns": 0}, WORD_ROWS)
            for d in " \t,"
        ),
        ("Größe,x\n7,1\n".encode("cp1252"), {"skip_columns": "Größe", "encoding": "cp1252"}, [[1]]),
    ],
)
def test_small_tables_and_options(read, content, options, rows):
    assert_array_equal(read(content, **options), rows)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        ("a,b\n", {}, "no numbers"),
        (NAMED + "7,x8,9\n", {}, r"line 4, column 1 \('b'\): 'x8' is not a number"),
        (CLEAN + "7,,9\n", {}, "line 3, column 1 .* missing"),
        (CLEAN + "7,8,\n", {}, "line 3, column 2 .* missing"),
        ("7,8,\n" + CLEAN, {}, "line 1, column 2 .* missing"),
        (CLEAN + "7,nan,9\n", {}, "line 3, column 1 .* not a finite number"),
        (CLEAN + "#N/A,8,9\n", {}, "line 3, column 0 .* not a finite number"),
        (CLEAN + "7,8,1e999\n", {}, "too large"),
        (CLEAN + "7,8\n", {}, "line 3 has 2 fields"),
        (CLEAN + "7,8,9,10\n", {}, "line 3 has 4 fields"),
        ("2 3\n1 2 3\n4 5 6\n", {}, "line 1 has 2 fields"),
        ("1.5,2.x,3\n" + CLEAN, {}, "line 1, column 1"),
        ("cat,2\ndog,1,2\ncow,3,4\n", {"skip_columns": 0}, "line 1 has 2 fields"),
        ("cat,1,2\ndog,3,4\n", {}, "line 1, column 0 .* skip_columns=0"),
        ("id,x\n7,1\n", {}, r"column 0 \('id'\) may not be a coordinate"),
        ("userId,x,label\n7,1,0\n", {"skip_columns": "label"}, "'userId'.* may not be"),
        ("# id,x\n7,1\n", {}, "'id'.* may not be"),
        ("a,b\n<0.1,<0.1\n1,2\n3,4\n", {}, "line 2, column 0 .* not a number"),
        ("a,b,c\nbad,2,\n" + CLEAN, {}, "line 2, column 0 .* not a number"),
        ("1.0D+00 2.0D+00\n0.0 0.0\n1.0 1.0\n", {}, "line 1, column 0 .* not a number"),
        ("land,2019,2020\nfr,2.5,3.5\n", {"skip_columns": 0}, "line 1 may be the columns'"),
        ("0,1,2\n4,0.5,1.5\n", {}, "line 1 may be the columns'"),
        ("a,b,c,d\n" + CLEAN, {}, "line 1 has 4 names"),
        ('"a" "b"\n"1" 1.5 2\n"2" 3.5 4\n', {}, "first column has no name"),
        ("0,1\n0.5,1.5\n", {}, "line 1 may be the columns' numbers"),
        ("x\n1,5\n2,5\n", {}, "decimal comma"),
        ("1,234;2\n", {}, "line 1, column 0 .* decimals or thousands"),
        ("1.234;2\n", {}, "decimals or thousands"),
        ("1,5;2\n1.5;2\n", {}, "line 2, column 0 .* decimal mark ','"),
        ("i,x\n1,2\n,3\n", {"id_column": "i"}, "line 3, .* not an id"),
        (f"i,x\n1,2\n{2**63},3\n", {"id_column": "i"}, "line 3, .* not an id"),
        ("x,y\n1.5,2\n", {"id_column": "x"}, "line 2, .* not an id"),
        (NAMED, {"skip_columns": "d"}, "no column is named 'd'"),
        (CLEAN, {"skip_columns": "d"}, "no names"),
        (CLEAN, {"id_column": 3}, "no column 3"),
        (CLEAN, {"skip_columns": [0, 1, 2]}, "no column is left"),
        (CLEAN, {"key": "train"}, "applies only to"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (bytes(range(256)), {}, "not text"),
        ("a,b\n.,.\n1.5,2.5\n", {}, "line 2, column 0 .* not a number"),
        ('v\n1.5\n""\n2.5\n', {}, "line 3, column 0 .* missing"),
        ('v\n1.5\n""\n', {}, "line 3, column 0 .* missing"),
        ("k,x,y\ncat,,\ndog,1,2\n", {"skip_columns": 0}, "line 2, column 1 .* missing"),
        ("a,b\n1.5,2.5\n,\n3.5,4.5\n", {}, "line 3 may be a row of missing values"),
        ("cat,,\ndog,1.0,2.0\ncow,3.0,4.5\n", {"skip_columns": 0}, "line 1, column 1 .* missing"),
        ("k,x,y\n-,-,-\ndog,1,2\n", {"skip_columns": 0}, "line 2, column 1 .* not a number"),
        ("label,400,410\ncat,15,25\n", {"skip_columns": 0}, "line 1 may be the columns'"),
        ("x,400,410\n7,15,25\n", {"skip_columns": 0}, "line 1, .* header=True"),
        (".5,1,1.5,2\n" + ".1,.7,.2,.4\n" * 5, {}, "line 1 may be the columns'"),
        ("id,x\n1.23457E+11,1\n", {"id_column": 0}, "line 2, .* not an id"),
        ("cat,1.5\ndog,2.5\ncow,3.5\n", {"skip_columns": "dog"}, "no names"),
        ("cat 1 2 9\n3 1 2\ncow 1 2\n4 1 2\n", {"skip_columns": 0}, "line 1 has 4 fields"),
        ("3 2\na 1 2\nb 3 4\n", {}, "announces 3 rows.* but 2 follow"),
    ],
)
def test_doubt_is_an_error_that_says_where(read, content, options, message):
    with pytest.raises(ValueError, match=f"rows.csv.*{message}"):
        read(content, **options)


@pytest.mark.parametrize("names", [None, list("abc")])
def test_the_index_that_pandas_writes_is_not_a_coordinate(read, names):
    content = pd.DataFrame(ROWS, [2**63 - 1, 5], names).to_csv()
    with pytest.raises(ValueError, match="id_column=0"):
        read(content)
    rows, ids = read(content, id_column=0)
    assert_array_equal(rows, ROWS)
    assert ids.tolist() == [2**63 - 1, 5]


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}])
def test_a_long_file_reads_exactly_and_counts_its_lines(read, monkeypatch, style):
    monkeypatch.setattr("lpann._read.text.SAMPLE_BYTES", 0)
    monkeypatch.setattr("lpann._read.text.CHUNK_BYTES", 10_000)
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 4)), columns=list("abcd"))
    lines = table.rename_axis("id").to_csv(**style).splitlines()
    lines[250] = lines[250].replace("-", "\N{MINUS SIGN}") + "\n\n# a remark"
    rows, ids = read("\n".join(lines), id_column="id")
    assert_array_equal(rows, table)
    assert_array_equal(ids, table.index)
    with pytest.raises(ValueError, match=r"line 403, column 4 \('d'\)"):
        read("\n".join(lines) + "x", id_column="id")


def test_ids_as_numpy_writes_them(tmp_path):
    np.savetxt(path := tmp_path / "rows.txt", [[123456789012, 1.5], [0, 2.5]])
    assert lpann.read_vectors(path, id_column=0)[1].tolist() == [123456789012, 0]


@pytest.mark.parametrize("is_word2vec", [False, True])
@pytest.mark.parametrize("count", [12, 3000])
def test_word_vectors_need_no_option_and_keep_their_words(tmp_path, is_word2vec, count):
    words = ["the", ",", '"', "#", "nan", "007", "##ing", 'a"', ".\N{NO-BREAK SPACE}.", '"b']
    words += ['"c"' if is_word2vec else "c"] + [f"w{n}" for n in range(count - 11)]
    rows = np.random.default_rng(0).standard_normal((count, 4)).round(6)
    lines = [" ".join([word, *map(str, row)]) for word, row in zip(words, rows, strict=True)]
    ending = " \n" if is_word2vec else "\n"
    content = f"{count} 4\n" * is_word2vec + ending.join(lines) + ending
    (path := tmp_path / "words.txt").write_text(content, "utf-8")
    assert_array_equal(lpann.read_vectors(path), rows)
    assert read_table(path, None, "train", 0).labels == words


def test_word2vec_keys_that_are_numbers_are_no_coordinates(read):
    assert read("2 2\n7 1.5 2.5\n9 3.5 4.5\n").tolist() == [[1.5, 2.5], [3.5, 4.5]]


def test_names_are_those_of_the_header_and_not_of_a_title(tmp_path):
    (path := tmp_path / "rows.txt").write_text("My results\n\nx y\nm kg\n1.5 2.5\n")
    assert read_table(path, None, "train").names == ["x", "y"]


@pytest.mark.parametrize(("header", "label"), [("x, k", "cat"), ("x,k", " cat")])
def test_a_blank_after_every_delimiter_is_no_part_of_a_label(tmp_path, header, label):
    (path := tmp_path / "rows.csv").write_text(f"{header}\n1.5, cat\n")
    assert read_table(path, None, "train", "k").labels == [label]


def test_a_label_is_never_garbled(tmp_path):
    (path := tmp_path / "rows.csv").write_bytes("k,x\ncafé,1\n".encode("cp1252"))
    with pytest.raises(ValueError, match="pass encoding=NAME, such as cp1252"):
        read_table(path, None, "train", "k")
    assert read_table(path, None, "train", "k", encoding="cp1252").labels == ["café"]


def test_chunks_that_are_parsed_on_threads_keep_their_order_and_line_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("lpann._read.text.CHUNK_BYTES", 500)
    monkeypatch.setattr("lpann._native.default_threads", lambda: 3)
    rows, path = np.arange(0.5, 12_000).reshape(-1, 2), tmp_path / "rows.csv"
    lines = [f"{x},{y}\n" for x, y in rows]
    path.write_text("".join(lines))
    assert (lpann.read_vectors(path) == rows).all()
    path.write_text("".join([*lines[:5000], "1.5,oops\n", *lines[5000:]]))
    with pytest.raises(ValueError, match="line 5001"):
        lpann.read_vectors(path)
