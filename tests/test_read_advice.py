"""Doing what an error of reading advises gives the right rows, in Python or on the command line."""

import ast
import re
import shlex
from pathlib import Path

import lpann
import numpy as np
import pandas as pd
import pytest
from lpann._cli import main

ROWS = [[1.5, 2.5], [3.5, 4.5]]
BODY = "1.5,2.5/3.5,4.5"
FRAME = pd.DataFrame({"k": ["a", "b"], "x": [1.5, 3.5], "s": ["c", "d"], "y": [2.5, 4.5]})

# A file, in which / ends a line; which of the offered options is taken at each error; the rows.
CASES = [
    (f"0,1/{BODY}", [0], ROWS),
    (f"0,1/{BODY}", [1], [[0, 1], *ROWS]),
    (f"Title/0,1/{BODY}", [0], ROWS),
    (f"400,410/m,kg/{BODY}", [0], ROWS),
    ("Run,A/0,1,2/1.5,2.5,3.5", [0], [[1.5, 2.5, 3.5]]),
    ("0/1.5/2.5", [0], [[1.5], [2.5]]),
    ("0/1.5/2.5", [1], [[0], [1.5], [2.5]]),
    ("0,1/52,97/13,44", [0], [[52, 97], [13, 44]]),
    (f"x,2/{BODY}", [0], ROWS),
    ("0,1,label/1.5,2.5,cat/3.5,4.5,dog", [0], ROWS),
    ("0,1,species/1.5,2.5,cat/3.5,4.5,dog", [0, 0], ROWS),
    ("0,1,2/cat,1.5,2.5/dog,3.5,4.5", [0, 0], ROWS),
    ("land,2019,2020/fr,15,25/de,35,45", [0, 0], [[15, 25], [35, 45]]),
    (",400,410/7,1.5,2.5/9,3.5,4.5", [0, 0], ROWS),
    (" 0 1/0 1.5 2.5/1 3.5 4.5", [1], ROWS),
    ("# 5 6/the 1.5 2.5/of 3.5 4.5", [1], [[5, 6], *ROWS]),
    ("a,b,c/1.5,2.5,/3.5,4.5,", [0], ROWS),
    ("cat,1.5,red,2.5/dog,3.5,blue,4.5", [0], ROWS),
    ("id,kind,x,y/7,cat,1.5,2.5/9,dog,3.5,4.5", [0, 0], ROWS),
    ("id,kind,x,y/7,cat,1.5,2.5/9,dog,3.5,4.5", [1, 0], ROWS),
    ("id,x,y,label/7,1.5,2.5,0/9,3.5,4.5,1", [0, 0], ROWS),
    (f"row,y/{BODY}", [2], ROWS),
    ("index/1.5/2.5", [0], [[1.5], [2.5]]),
    ('"a" "b"/"3" 1.5 2.5/"7" 3.5 4.5', [1, 0], ROWS),
    ("a,b/1,1.5,2.5/2,3.5,4.5", [1, 1], ROWS),
    ("a,b/7.5,1.5,2.5/9.5,3.5,4.5", [0], [[7.5, 1.5, 2.5], [9.5, 3.5, 4.5]]),
    ("a,b,/1.5,2.5,7/3.5,4.5,9", [1, 1], ROWS),
    (f"one,long,title/{BODY}", [0], ROWS),
    ("x/1,5/2,5", [0], [[1.5], [2.5]]),
    ("x/1,5/4,5", [1], [[1, 5], [4, 5]]),
    ("1 200,5", [0], [[1200.5]]),
    ("1 200,5/950,25", [0], [[1200.5], [950.25]]),
    ("1 200.5/3 400.5", [0], [[1200.5], [3400.5]]),
    ("1 200.5/3 400.5", [1], [[1, 200.5], [3, 400.5]]),
    ("1,6799796513000618/2,5", [0], [[1.6799796513000618], [2.5]]),
    ("1,5/2/3,25", [0], [[1.5], [2], [3.25]]),
    ("1,234;2", [0], [[1234, 2]]),
    ("1,234;2", [1], [[1.234, 2]]),
    ("1.234;2", [1], [[1234, 2]]),
    ("1.5;2/1,234;2", [0], [[1.5, 2], [1234, 2]]),
    ("7;7/" * 2100 + "1,5;2", [0], [[7, 7]] * 2100 + [[1.5, 2]]),
    ("7;7/" * 2100 + "1.234;2", [1], [[7, 7]] * 2100 + [[1234, 2]]),
    (lambda: FRAME.to_parquet("rows"), [0], ROWS),
    (lambda: FRAME.to_excel("rows", engine="openpyxl"), [0, 0], ROWS),
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(content):
    if callable(content):
        content()
    else:
        Path("rows").write_text(content.replace("/", "\n") + "\n")


def named(case):
    return repr(case)[-30:] if isinstance(case, str) else ""


@pytest.mark.parametrize(("content", "picks", "rows"), CASES, ids=named)
def test_in_python(content, picks, rows):
    write(content)
    options = {}
    for pick in picks:
        with pytest.raises(ValueError, match="; pass ") as error:
            lpann.read_vectors("rows", **options)
        advice = str(error.value).rpartition("; pass ")[2]
        name, value = re.findall(r"(\w+)=('.'|\[.*?\]|\w+)", advice)[pick]
        options[name] = ast.literal_eval(value)
    found = lpann.read_vectors("rows", **options)
    assert (found[0] if "id_column" in options else found).tolist() == rows


@pytest.mark.parametrize(("content", "picks", "rows"), CASES, ids=named)
def test_on_the_command_line(capsys, content, picks, rows):
    write(content)
    command = ["build", "rows", "--method", "exact", "-o", "index"]
    for pick in picks:
        assert main(command) == 1
        advice = capsys.readouterr().err.rpartition("; pass ")[2]
        flags = re.findall(r"--(?:no-)?header|--[-a-z]+ (?:'.?'|\S*[^\s,])", advice)
        command += shlex.split(flags[pick])
    assert main(command) == 0, capsys.readouterr().err
    index = lpann.Index.load("index")
    assert index.get(index.ids).tolist() == rows


def test_advice_that_needs_a_name(capsys):
    np.savez("rows.npz", a=ROWS, b=np.eye(2))
    Path("rows.csv").write_bytes("Größe,x\n7,1.5\n".encode("cp1252"))
    for command, advice, name, rows in [
        ("rows.npz", "--key NAME", "a", ROWS),
        ("rows.csv --skip-columns Größe", "--encoding NAME", "cp1252", [[1.5]]),
    ]:
        assert main(f"build {command} -o index".split()) == 1
        assert f"; pass {advice}" in capsys.readouterr().err
        assert main(f"build {command} -o index {advice.replace('NAME', name)}".split()) == 0
        assert lpann.Index.load("index").get(range(len(rows))).tolist() == rows


@pytest.mark.parametrize(
    ("content", "advice", "mended", "rows"),
    [
        ("k,x/a,1.5/# b,2.5", "quote its first field", 'k,x/a,1.5/"# b",2.5', [[1.5], [2.5]]),
        ("k,x/a,1.5/,/b,2.5", "delete it", "k,x/a,1.5/b,2.5", [[1.5], [2.5]]),
        ('k,x/"a,1.5/b",2.5', "remove them", "k,x/a,1.5/b,2.5", [[1.5], [2.5]]),
        ('k,x/"a,1.5/b",2.5', "the line ends", 'k,x/"a,1.5 b",2.5', [[2.5]]),
        ("k,x,row/a,1.5,2", "rename it", "k,x,y/a,1.5,2", [[1.5, 2]]),
    ],
)
def test_advice_to_mend_the_file(content, advice, mended, rows):
    write(content)
    with pytest.raises(ValueError, match=advice):
        lpann.read_vectors("rows", skip_columns=0)
    write(mended)
    assert lpann.read_vectors("rows", skip_columns=0).tolist() == rows
