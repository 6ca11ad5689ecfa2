"""The command line."""

import csv
import io
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import lpann
import numpy as np
import oracle
import pytest
from lpann._cli import commands, main
from numpy.testing import assert_array_equal

DATA, QUERIES = np.split(np.random.default_rng(0).standard_normal((520, 6)), [500])
TRUTH = oracle.distances(QUERIES, DATA, 3)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command in a folder that holds data.npy, queries.csv and an index at p = 3."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lpann._cli.evaluate.LEAST_SECONDS", 0)
    np.save("data.npy", DATA)
    np.savetxt("queries.csv", QUERIES, delimiter=",")

    def run(command, status=0):
        assert main(command.split()) == status, capfd.readouterr().err
        output, errors = capfd.readouterr()
        assert errors.count("\n") == (status != 0)
        return errors if status else output

    run("build data.npy -p 3 -o index")
    return run


def columns(text):
    assert text.startswith("query,rank,id,distance\n")
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2).T


def test_search_writes_the_same_answer_in_each_format(run):
    text = run("search index queries.csv -k 4")
    queries, ranks, ids, distances = columns(text).reshape(4, 20, 4)
    oracle.assert_exact((distances, ids.astype(int)), DATA, QUERIES, 3)
    assert_array_equal([queries, ranks - 1], np.indices((20, 4)))
    for suffix in ("csv", "npz", "ivecs"):
        assert run(f"search index queries.csv -k 4 -o found.{suffix}") == ""
    assert Path("found.csv").read_text() == text
    assert_array_equal(lpann.read_vectors("found.npz", key="distances"), distances)
    assert_array_equal(lpann.read_vectors("found.ivecs"), ids)


def test_search_by_radius(run):
    counts = (TRUTH <= 1).sum(axis=1)
    assert counts.min() == 0 < 2 < counts.max()
    queries, _, ids, _ = columns(run("search index queries.csv --radius 1"))
    assert sorted(zip(queries, ids, strict=True)) == list(zip(*np.nonzero(TRUTH <= 1), strict=True))
    queries = columns(run("search index queries.csv --radius 1 -k 2"))[0]
    assert_array_equal(queries, np.repeat(range(20), counts.clip(0, 2)))
    run("search index queries.csv --radius 1 -o found.npz")
    assert_array_equal(np.diff(lpann.read_vectors("found.npz", key="offsets")[0]), counts)


def test_ids_columns_weights_and_several_files(run):
    Path("a.csv").write_text("id;kind;x;y\n70;cat;0;0\n")
    Path("b.csv").write_text("id;kind;x;y\n3000000000;dog;1,5;2\n")
    Path("w.txt").write_text("2\n1\n")
    reading = "--id-column id --skip-columns kind"
    run(f"build a.csv b.csv -p 1 --weights w.txt {reading} -o index")
    assert {"weights: 2, 1", "columns: x, y", "labels: no"} < {*run("info index").splitlines()}
    assert run(f"search index a.csv {reading}").split()[1:] == [
        "70,1,70,0.0",
        "70,2,3000000000,5.0",
    ]
    assert "32 bits" in run(f"search index a.csv {reading} -o found.ivecs", 1)
    assert not list(Path().glob("*found*"))
    assert "pass --id-column 0 or --skip-columns 0" in run("build a.csv -o index", 1)


@pytest.mark.parametrize("method", ["mazur", "indyk"])
def test_proven_methods(run, method):
    run(f"build data.npy -p 3 --method {method} --radius 1 --failure 1e-6 -o index")
    assert {f"method: {method}", "rows: 500", "radius: 1", "p: 3"} < set(
        run("info index").splitlines()
    )
    queries, _, ids, distances = columns(run("search index queries.csv --near"))
    assert set(queries) >= set(np.flatnonzero(TRUTH.min(axis=1) <= 1))
    np.testing.assert_allclose(distances, TRUTH[queries.astype(int), ids.astype(int)])
    assert run("evaluate index queries.csv").splitlines()[-1].split()[-3] == "1.0000"


def test_shortcuts_can_be_turned_off(run):
    run("build data.npy -p 4 --method mazur --radius 1 --no-shortcuts -o index")
    index = lpann.Index.load("index")
    assert index.explain(index.get([0]))[-1].action == "tables"


def test_a_sketch_is_held_to_its_factor(run):
    run("build data.npy -p 3 --method sketch --eta 0.1 -o index")
    setting, _, score, *_ = run("evaluate index queries.csv").splitlines()[-1].partition("times")
    assert (setting.split()[0], score.split()[0]) == ("first,", "1.0000")


def test_evaluate_reports_the_recall_that_an_oracle_finds(run):
    data, queries = np.split(oracle.smooth(np.random.default_rng(1), 3300).astype("f4"), [3000])
    np.savez("set.npz", train=data, test=queries)
    run("build set.npz --method graph -o index")
    report = run("evaluate index set.npz --recall 0.8 --plot curve.png")
    recall = oracle.recall(lpann.Index.load("index").search(queries, recall=0.8), data, queries, 4)
    assert recall < 1
    assert report.splitlines()[-1].split()[:2] == ["recall=0.8", f"{recall:.4f}"]
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("build data.npy", 2, "--output"),
        ("build none.npy -o index", 1, "'none.npy': No such file"),
        ("build data.npy -p 0 -o index", 1, "p must be from 0.1"),
        ("build data.npy -o data.npy", 1, "also an input"),
        ("build data.npy -o nowhere/index", 1, "No such file"),
        ("build data.npy -o folder/", 1, "'folder/': Is a directory"),
        ("build data.npy -o folder --shards 2 --label-column 0", 2, "keep no labels"),
        ("search index queries.csv -o found.csv/", 1, "Is a directory"),
        ("search data.npy queries.csv", 1, "not an index"),
        ("search index queries.csv --skip-columns 0", 1, "must have 6 columns"),
        ("search index queries.csv -o queries.csv", 1, "also an input"),
        ("search index queries.csv -o found.txt", 1, "must end in"),
        ("search index queries.csv --radius -1 -k 1", 1, "radius must be"),
        ("search index queries.csv --near", 1, "near is not supported"),
        ("info .", 1, "no manifest.json"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, command, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(command, status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "program", [[sys.executable, "-m", "lpann"], [Path(sys.executable).with_name("lpann")]]
)
def test_a_closed_pipe_is_quiet(run, program):
    command = [*program, "search", "index", "data.npy", "-k", "100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"query,rank,id,distance\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


def test_the_demo_checks_its_answers(run):
    report = run("demo")
    assert "100.0% agree with NumPy" in report
    assert all(float(share) >= 94 for share in re.findall(r"(?:recall|found) (\S+)%", report))
    assert len(re.findall(r"(?:recall|found) \S+%", report)) == 3


def test_a_build_neither_replaces_data_nor_mixes_up_columns(run):
    Path("a.csv").write_text("x,y\n1,2\n")
    Path("b.csv").write_text("y,x\n2,1\n")
    assert "'a.csv' exists and is not an index" in run("build -o a.csv b.csv", 1)
    assert Path("a.csv").read_text() == "x,y\n1,2\n"
    assert "'y' where an earlier file has 'x'" in run("build a.csv b.csv -o index", 1)
    run("build a.csv a.csv -o index")


def test_a_replaced_output_keeps_its_permissions(run):
    Path("found.csv").touch(0o600)
    before = Path("found.csv").stat().st_mode
    run("search index queries.csv -o found.csv")
    assert Path("found.csv").stat().st_mode == before


def test_a_build_needs_no_standard_output(run, monkeypatch):
    monkeypatch.setattr("sys.stdout", None)
    run("build data.npy -o other")
    sys.stdout.close()
    assert len(lpann.Index.load("other")) == len(DATA)


def test_a_series_is_cut_into_windows_and_joined_with_itself(run, capfd):
    np.save("series.npy", DATA[:, 0])
    for name, channels in [("series.npy", 1), ("data.npy", 6)]:
        run(f"build {name} --window 8 -p 3 -o windows")
        windows = np.array([DATA[at : at + 8, :channels].ravel() for at in range(493)])
        truth = oracle.distances(windows, windows, 3)
        truth[np.abs(np.subtract.outer(range(493), range(493))) <= 7] = np.inf
        queries, _, ids, _ = columns(run("search windows --self --exclude 7 -k 1"))
        assert_array_equal([queries, ids], [range(493), truth.argmin(axis=1)])
        radius = np.median(truth.min(axis=1)) * 1.0001
        found = columns(run(f"search windows --self --exclude 7 --radius {radius}"))
        assert len(found[0]) == (truth <= radius).sum()
        assert not columns(run(f"search windows -k 1 {name} --window 8"))[3].any()
    assert "either QUERIES or --self" in run("search index", 2)
    assert "either QUERIES or --self" in run("search index queries.csv --self", 2)
    assert "takes no --window" in run("search index --self --window 3", 2)
    assert "cuts one file" in run("build data.npy data.npy --window 3 -o windows", 2)
    assert "needs --self" in run("search index queries.csv --exclude 1", 2)
    assert "series' length, 500" in run("build series.npy --window 501 -o windows", 1)
    assert main(["build", "series.npy", "-o", "one"]) == 0
    assert "warning: the index has one row, of 500 columns" in capfd.readouterr().err


def test_queries_are_matched_by_name(run):
    Path("a.csv").write_text("x,y,z\n0,10,5\n10,5,0\n5,0,10\n")
    Path("w.csv").write_text("z,x,y\n3,1,2\n")
    run("build a.csv --weights w.csv -o index")
    assert "weights: 1, 2, 3\n" in run("info index")
    run("build a.csv --window 1 -o windows")
    for text, nearest in [("y,z,x\n10,5,0\n", 0), ("10,5,0\n", 1)]:
        Path("q.csv").write_text(text)
        assert run("search index q.csv -k 1").split()[1] == f"0,1,{nearest},0.0"
    Path("q.csv").write_text("y,z,x\n10,5,0\n5,0,10\n")
    assert run("search windows q.csv --window 1 -k 1").split()[1:] == ["0,1,0,0.0", "1,1,1,0.0"]
    Path("q.csv").write_text("x,w,z\n0,10,5\n")
    for command in ("search", "evaluate"):
        assert "it has 'w' and lacks 'y'" in run(f"{command} index q.csv", 1)
    Path("q.csv").write_text("z,w,y,x\n5,7,10,0\n")
    assert "--skip-columns" in run("search index q.csv", 1)
    assert run("search index q.csv -k 1 --skip-columns w").split()[1] == "0,1,0,0.0"


def test_shards_match_weights_by_name_too(run, monkeypatch):
    monkeypatch.setattr(commands, "local_cluster", lambda *_: nullcontext())  # in this process
    Path("a.csv").write_text("x,y,z\n0,0,0\n1,10,100\n")
    Path("w.csv").write_text("z,x,y\n3,1,2\n")
    run("build a.csv -p 1 --weights w.csv --shards 2 -o shards")
    assert columns(run("search shards a.csv"))[3].max() == 1 * 1 + 2 * 10 + 3 * 100


def test_labels_are_written_beside_the_ids_and_stay_text(run):
    plain = ["007", "1.50", "NA", "", " a", 'say "hi", twice', "two\nlines", "a;=1", "幅", "{}"]
    formulas = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t1"]
    labels, shown = plain + formulas, plain + [f"'{each}" for each in formulas]
    with open("a.csv", "w", encoding="utf-8", newline="") as file:
        rows = [(label, at + 0.5) for at, label in enumerate(labels)]
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([("name", "x"), *rows])
    run("build a.csv --label-column name -o index")
    assert lpann.Index.load("index").labels(range(len(labels))).tolist() == labels

    def table(command):
        header, *lines = csv.reader(io.StringIO(run(f"search index {command} -k 1")))
        return dict(zip(header, map(list, zip(*lines, strict=True)), strict=True))

    found = table("a.csv --skip-columns name")
    assert (list(found), found["label"]) == (["query", "rank", "id", "label", "distance"], shown)
    assert table("a.csv --label-column name")["query_label"] == shown
    found = table("--self")
    assert (found["query_label"], found["label"][1:]) == (shown, shown[:-1])
    run("search index a.csv --label-column name -k 17 -o found.npz")
    with np.load("found.npz") as arrays:
        assert arrays["labels"][0].tolist() == [*labels, ""]
        assert arrays["query_labels"].tolist() == labels
