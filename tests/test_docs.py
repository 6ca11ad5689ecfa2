"""The manual's code and the examples, run as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import lpann
import numpy as np
import oracle
import pandas as pd
import pytest
from sklearn.feature_selection import mutual_info_regression

ROOT = Path(__file__).parent.parent


def python(folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


# The snippets of cluster.md need a cluster.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs/cluster.md"})]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_a_page_runs(page, tmp_path, monkeypatch):
    """With the reader's own rows and files, where a page takes them for granted."""
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).standard_normal((500, 128), np.float32)
    np.save("signal.npy", np.sin(np.arange(500)))
    np.c_[np.full(500, 128, np.int32), rows.view(np.int32)].tofile("sift_base.fvecs")
    pd.DataFrame({"id": [4, 7], "site": ["a", "b"], "x": 0.5}).to_csv("sensors.csv.gz", index=False)
    given = {"data": rows, "rows": rows, "queries": rows[:5] + 0.01, "index": lpann.Index(rows)}
    text = page.read_text()
    names = {} if page.name == "README.md" else {"lpann": lpann, "np": np, "pd": pd, **given}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in re.findall(r"^lpann (?:build|search|info|evaluate) .*", text, re.MULTILINE):
        subprocess.run(command, shell=True, check=True, env=os.environ | {"PATH": path})


def test_choosing_p_finds_the_errors_that_an_oracle_does(tmp_path):
    # The class is one spike, which a large p sees through the noise.
    rng, classes = np.random.default_rng(0), np.arange(120) % 2
    series = rng.uniform(-1, 1, (120, 60)) + 2.5 * np.eye(60)[classes]
    for name, part in [("train.tsv", slice(60)), ("test.tsv", slice(60, None))]:
        np.savetxt(tmp_path / name, np.c_[classes, series][part], delimiter="\t")
    report = python(tmp_path, ROOT / "examples/choose_p.py", "train.tsv", "test.tsv", "p.png")
    rows = [line.split() for line in report.splitlines()[1:]]
    for p, _, error, *_ in rows:
        nearest = oracle.distances(series[60:], series[:60], float(p)).argmin(axis=1)
        assert error == f"{np.mean(classes[nearest] != classes[60:]):.4f}"
    assert next(float(row[0]) for row in rows if row[-1] == "chosen") > 2
    assert (tmp_path / "p.png").stat().st_size


def test_anomaly_scores_find_a_planted_spike(tmp_path):
    example = ROOT / "examples/anomalies.py"
    signal = np.sin(np.arange(2000) / 5)
    signal[700] += 1
    np.savetxt(tmp_path / "signal.txt", signal)
    report = python(tmp_path, example, "a.png", "--signal", "signal.txt", "--width", "20")
    assert [680 < int(start) <= 700 for start in re.findall(r"at (\d+)", report)] == [True, True]
    windows = np.lib.stride_tricks.sliding_window_view(signal, 20)
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(windows))])) >= 20
    profile = np.where(apart, oracle.distances(windows, windows, 2), np.inf).min(axis=1)
    printed = re.findall(r"p = 2: .*, (\S+) (?:from any other|apart)", report)
    np.testing.assert_allclose(np.float64(printed), [profile.max(), profile.min()], 1e-5, 1e-12)
    assert "oddest window" in python(tmp_path, example, "real.png", "--width", "16")
    assert (tmp_path / "real.png").stat().st_size


def last_number(report):
    return pytest.approx(float(report.split()[-1]), abs=1e-6)


def test_mutual_information_is_that_of_scikit_learn(tmp_path):
    x, noise = np.random.default_rng(0).standard_normal((2, 3000))
    np.save(tmp_path / "pairs.npy", np.c_[x, x**2 + noise])
    report = python(tmp_path, ROOT / "examples/mutual_information.py", "pairs.npy")
    assert mutual_info_regression(x[:, None], x**2 + noise, random_state=0)[0] == last_number(
        report
    )


def test_sample_entropy_is_that_of_its_definition(tmp_path):
    signal = np.random.default_rng(0).standard_normal(800).cumsum().round()
    np.save(tmp_path / "signal.npy", signal)
    close = np.abs(signal - signal[:, None]) <= 0.2 * signal.std()
    shorter = close[:-2, :-2] & close[1:-1, 1:-1]
    pairs = [np.triu(matches, 1).sum() for matches in (shorter, shorter & close[2:, 2:])]
    report = python(tmp_path, ROOT / "examples/sample_entropy.py", "signal.npy")
    assert np.log(pairs[0] / pairs[1]) == last_number(report)


def test_near_copies_are_removed_and_nothing_else(tmp_path):
    rng, example = np.random.default_rng(0), ROOT / "examples/near_copies.py"
    rows = rng.standard_normal((500, 16))
    np.save(
        tmp_path / "rows.npy", np.vstack([rows, rows[:200] + oracle.offsets(rng, 200, 16, 4, 0.09)])
    )
    options = "--rows rows.npy --radius 0.1 --failure 1e-9 --keep kept.npy"
    assert python(tmp_path, example, *options.split()).endswith("search: 0\n")
    assert np.load(tmp_path / "kept.npy").tolist() == list(range(500))
    kept, of = (int(count.replace(",", "")) for count in python(tmp_path, example).split()[1:4:2])
    assert 0.5 * of < kept < of


def test_similar_stretches_finds_a_repeat_with_its_sign_and_time_reversed(tmp_path):
    recording, example = (
        np.random.default_rng(0).normal(size=(400, 3)),
        ROOT / "examples/similar_stretches.py",
    )
    recording[300:340] = -recording[50:90][::-1]
    np.save(tmp_path / "recording.npy", recording)
    report = python(tmp_path, example, "--recording", "recording.npy", "--width", "40")
    assert "start at 50 and 300" in report
    assert "oddest" in python(tmp_path, example)
