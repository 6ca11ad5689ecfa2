"""big-ann's streaming schedule of additions, removals and searches, beside hnswlib."""

from functools import partial
from statistics import fmean
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.knn import peers
from benches.measure import norms, timed

FILE = "runbooks/final_runbook.yaml"
ROWS, CLUSTERS, K = 200_000, 32, 10
# The least round beam at which hnswlib gets recall 0.93 at every search of sift.
BEAM = 40
QUERY_STRIDE = 2


def schedule() -> list[tuple[str, Array]]:
    """Each step's operation and rows, scaled to `ROWS` in all."""
    import yaml

    (book,) = yaml.safe_load((datasets.RAW / FILE).read_text()).values()
    steps = [book[number] for number in sorted(key for key in book if isinstance(key, int))]
    total = max(step.get("end", 0) for step in steps)
    return [
        (step["operation"], np.arange(*(step.get(x, 0) * ROWS // total for x in ("start", "end"))))
        for step in steps
    ]


def by_cluster(base: Array) -> Array:
    from sklearn.cluster import KMeans

    clusters = KMeans(CLUSTERS, n_init=1, random_state=0).fit(base[::10]).predict(base)
    return np.asarray(base[np.argsort(clusters, kind="stable")])


def run(dataset: str) -> dict[str, list[float]]:
    """For each library, its seconds in updates and in searches, and its least and mean recall.

    They take each step in turn. hnswlib only marks removed rows.
    """
    base, queries = datasets.load(dataset, ROWS)
    base, queries = by_cluster(base), np.ascontiguousarray(queries[::QUERY_STRIDE])
    ours, theirs = lpann.Index(base[:0], threads=1, progress=False), peers.hnswlib_index(base)
    theirs.set_ef(BEAM)
    libraries: dict[str, dict[str, Any]] = {
        "lpann": {
            "p": 4,
            "insert": lambda rows: ours.add(base[rows], rows),
            "delete": ours.remove,
            "search": lambda _: ours.search(queries, K)[1],
        },
        "hnswlib": {
            "p": 2,
            "insert": lambda rows: len(rows) and theirs.add_items(base[rows], rows),
            "delete": lambda rows: list(map(theirs.mark_deleted, rows)),
            "search": lambda _: theirs.knn_query(queries, K)[0],
        },
    }
    seconds = {name: [0.0, 0.0] for name in libraries}
    recalls: dict[str, list[float]] = {name: [] for name in libraries}
    for operation, rows in schedule():
        for name, library in libraries.items():
            ids, taken = timed(partial(library[operation], rows))
            seconds[name][operation == "search"] += taken
            if operation == "search":
                kth = ours.search(queries, K, library["p"], recall=1, threads=2)[0][:, -1:]
                distances = norms(base[ids] - queries[:, None], library["p"])
                recalls[name].append(float(np.mean(distances <= kth * (1 + 1e-5))))
    return {name: [*seconds[name], min(each), fmean(each)] for name, each in recalls.items()}
