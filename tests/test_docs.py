"""The README's code and the examples, run as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle

ROOT = Path(__file__).parent.parent


def python(folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_readme_runs(tmp_path):
    readme = (ROOT / "README.md").read_text()
    python(tmp_path, "-c", "\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)))
    commands = re.findall(r"^lpann (?:build|search|info|evaluate) .*", readme, re.MULTILINE)
    assert len(commands) >= 3
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in commands:
        subprocess.run(
            command, shell=True, cwd=tmp_path, check=True, env=os.environ | {"PATH": path}
        )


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
    assert "oddest window" in python(tmp_path, example, "real.png", "--width", "16")
    assert (tmp_path / "real.png").stat().st_size
