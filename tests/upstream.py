"""Runs scikit-learn's and SciPy's own tests, from the installed wheels, on our classes.

The run fails if a test does that docs/moving.md does not name. Arguments go to pytest.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import lpann.sklearn
import lpann.spatial
import pytest
import scipy.spatial
import sklearn.neighbors

FOLDER = Path(__file__).resolve().parent
SKLEARN = ["neighbors", "lof", "graph", "neighbors_pipeline"]
SUITES = [
    [f"sklearn.neighbors.tests.test_{name}" for name in SKLEARN],
    # SciPy's conftest needs more packages, and these tests do not need it.
    ["scipy.spatial.tests.test_kdtree", "--noconftest"],
    # Most of those trees are so small that SciPy would answer.
    ["scipy.spatial.tests.test_kdtree", "--noconftest", "--even-if-slower"],
]


class cKDTree(lpann.spatial.cKDTree):
    """SciPy names its tests after the two classes, so their names must differ."""


def pytest_addoption(parser):
    parser.addoption("--even-if-slower", action="store_true", help="lpann takes all that it can")


def pytest_configure(config):
    for name in [*lpann.sklearn.__all__, "kneighbors_graph", "radius_neighbors_graph"]:
        setattr(sklearn.neighbors, name, getattr(lpann.sklearn, name))
    scipy.spatial.KDTree, scipy.spatial.cKDTree = lpann.spatial.KDTree, cKDTree
    if config.getoption("even_if_slower"):
        lpann.spatial._tree.FEW_COLUMNS.clear()


def pytest_collection_modifyitems(items):
    named = re.findall(r"`(test_[^`]+)`", (FOLDER.parent / "docs" / "moving.md").read_text())
    known = re.compile("|".join(re.escape(name).replace(r"\*", ".*") for name in named))
    for item in items:
        if known.fullmatch(item.name):
            item.add_marker(pytest.mark.xfail(reason="see docs/moving.md"))


if __name__ == "__main__":
    plugin = ["-p", "upstream", "-p", "no:cacheprovider", "-c", os.devnull]
    command = [sys.executable, "-m", "pytest", *plugin, "-q", "--disable-warnings", *sys.argv[1:]]
    runs = [subprocess.run([*command, "--pyargs", *suite], cwd=FOLDER) for suite in SUITES]
    sys.exit(any(run.returncode for run in runs))
