"""The two proven methods that need no radius, beside exact search, at p = 4."""

from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.measure import in_turns

HEADER = ["", "ladder's rungs", "size / rows", "speed / exact"]
HEADER += ["sketch's factor", "median seen", "worst seen", "size / rows", "speed / exact"]


def measure(dataset: str) -> list[list[Any]]:
    base, queries = datasets.load(dataset, 50_000)
    methods = ("exact", "mazur", "sketch")
    exact, ladder, sketch = indexes = [
        lpann.Index(base, 4, method=method, progress=False) for method in methods
    ]
    tree, climb, walk = in_turns(
        [partial(index.search, queries[::5], 1, threads=1) for index in indexes], 1
    )
    found, nearest = sketch.search(queries, 1)[0], exact.search(queries, 1)[0]
    ratios = found[nearest > 0] / nearest[nearest > 0]
    ladders, sketches = ladder.stats(), sketch.stats()
    row = [dataset, len(ladders["rungs"]), ladders["bytes"] / base.nbytes, tree / climb]
    row += [sketches["factor"], float(np.median(ratios)), float(ratios.max())]
    return [[*row, sketches["bytes"] / base.nbytes, tree / walk]]
