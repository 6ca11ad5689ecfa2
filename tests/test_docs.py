"""The manual's code and the examples, run as a user would."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import lpann
import numpy as np
import oracle
import pandas as pd
import pytest
from lpann._cli import main
from sklearn import datasets
from sklearn.feature_selection import mutual_info_regression

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(monkeypatch, capsys):
    """Runs a script of examples/ as a program, and gives what it prints."""

    def example(command):
        monkeypatch.setattr(sys, "argv", command.split())
        runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
        return capsys.readouterr().out

    return example


# The snippets of cluster.md need a cluster.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs/cluster.md"})]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_a_page_runs(page, monkeypatch):
    """With the reader's own rows and files, where a page takes them for granted."""
    monkeypatch.setattr("lpann._cli.evaluate.LEAST_SECONDS", 0)
    rows = np.random.default_rng(0).standard_normal((500, 128), np.float32)
    np.save("signal.npy", np.sin(np.arange(500)))
    np.c_[np.full(500, 128, np.int32), rows.view(np.int32)].tofile("sift_base.fvecs")
    pd.DataFrame({"id": [4, 7], "site": ["a", "b"], "x": 0.5}).to_csv("sensors.csv.gz", index=False)
    given = {"data": rows, "rows": rows, "queries": rows[:5] + 0.01, "index": lpann.Index(rows)}
    text = page.read_text()
    names = {} if page.name == "README.md" else {"lpann": lpann, "np": np, "pd": pd, **given}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    for command in re.findall(r"^lpann ((?:build|search|info|evaluate) .*)", text, re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0


def test_choosing_p_finds_the_errors_that_an_oracle_does(example):
    # The class is one spike, which a large p sees through the noise.
    rng, classes = np.random.default_rng(0), np.arange(120) % 2
    series = rng.uniform(-1, 1, (120, 60)) + 2.5 * np.eye(60)[classes]
    for name, part in [("train.tsv", slice(60)), ("test.tsv", slice(60, None))]:
        np.savetxt(name, np.c_[classes, series][part], delimiter="\t")
    report = example("choose_p.py train.tsv test.tsv p.png")
    rows = [line.split() for line in report.splitlines()[1:]]
    for p, _, error, *_ in rows:
        nearest = oracle.distances(series[60:], series[:60], float(p)).argmin(axis=1)
        assert error == f"{np.mean(classes[nearest] != classes[60:]):.4f}"
    assert next(float(row[0]) for row in rows if row[-1] == "chosen") > 2
    assert Path("p.png").stat().st_size


def test_anomaly_scores_find_a_planted_spike(example):
    signal = np.sin(np.arange(800) / 5)
    signal[300] += 1
    np.savetxt("signal.txt", signal)
    report = example("anomalies.py a.png --signal signal.txt --width 20")
    assert [280 < int(start) <= 300 for start in re.findall(r"at (\d+)", report)] == [True, True]
    windows = np.lib.stride_tricks.sliding_window_view(signal, 20)
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(windows))])) >= 20
    profile = np.where(apart, oracle.distances(windows, windows, 2), np.inf).min(axis=1)
    printed = re.findall(r"p = 2: .*, (\S+) (?:from any other|apart)", report)
    np.testing.assert_allclose(np.float64(printed), [profile.max(), profile.min()], 1e-5, 1e-12)
    assert "oddest window" in example("anomalies.py real.png --width 16")
    assert Path("real.png").stat().st_size


def last_number(report):
    return pytest.approx(float(report.split()[-1]), abs=1e-6)


def test_mutual_information_is_that_of_scikit_learn(example):
    x, noise = np.random.default_rng(0).standard_normal((2, 3000))
    np.save("pairs.npy", np.c_[x, x**2 + noise])
    theirs = mutual_info_regression(x[:, None], x**2 + noise, random_state=0)[0]
    assert theirs == last_number(example("mutual_information.py pairs.npy"))


def test_sample_entropy_is_that_of_its_definition(example):
    signal = np.random.default_rng(0).standard_normal(800).cumsum().round()
    np.save("signal.npy", signal)
    close = np.abs(signal - signal[:, None]) <= 0.2 * signal.std()
    shorter = close[:-2, :-2] & close[1:-1, 1:-1]
    pairs = [np.triu(matches, 1).sum() for matches in (shorter, shorter & close[2:, 2:])]
    assert np.log(pairs[0] / pairs[1]) == last_number(example("sample_entropy.py signal.npy"))


def test_near_copies_are_removed_and_nothing_else(example, monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((500, 16))
    np.save("rows.npy", np.vstack([rows, rows[:200] + oracle.offsets(rng, 200, 16, 4, 0.09)]))
    options = "--rows rows.npy --radius 0.1 --failure 1e-9 --keep kept.npy"
    assert example(f"near_copies.py {options}").endswith("search: 0\n")
    assert np.load("kept.npy").tolist() == list(range(500))
    photographs = datasets.load_sample_images()
    photographs.images = [image[:, -100:] for image in photographs.images]
    monkeypatch.setattr(datasets, "load_sample_images", lambda: photographs)
    kept, of = (int(count.replace(",", "")) for count in example("near_copies.py").split()[1:4:2])
    assert 0.5 * of < kept < of


def test_the_papers_query_ends_inside_its_proven_factor(example):
    *trace, verdict = example("paper.py").splitlines()
    assert [line.split()[1] for line in trace] == ["grids", *3 * ["stage", "tables"]]
    distance, factor = map(float, re.findall(r"\d[\d.]*", verdict))
    assert distance == pytest.approx(float(trace[-1].split()[-1]) / 2, rel=0.01)
    assert distance <= factor < 50
    assert Path("paper.png").stat().st_size


def test_similar_stretches_finds_a_repeat_with_its_sign_and_time_reversed(example):
    recording = np.random.default_rng(0).normal(size=(400, 3))
    recording[300:340] = -recording[50:90][::-1]
    np.save("recording.npy", recording)
    report = example("similar_stretches.py --recording recording.npy --width 40")
    assert "start at 50 and 300" in report
    assert "oddest" in example("similar_stretches.py")
