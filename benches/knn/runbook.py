"""big-ann's streaming schedule of additions, removals and searches, beside hnswlib."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.knn import peers
from benches.measure import norms, timed

FILE = "runbooks/final_runbook.yaml"
ROWS, CLUSTERS, K = 200_000, 32, 10
# hnswlib searches at each, and is judged at the least that gets the recall every time.
BEAMS, LEAST_RECALL = (24, 40, 64), 0.93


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


def run(dataset: str, p: float, with_peer: bool = True) -> dict[str, Any]:
    """Seconds for each kind of step, and each search's recall. The two take each step in turn."""
    import hnswlib

    base, queries = datasets.load(dataset, ROWS)
    base, dim = by_cluster(base), base.shape[1]
    ours, theirs = lpann.Index(base[:0], p, threads=1, progress=False), hnswlib.Index("l2", dim)
    theirs.init_index(ROWS, peers.DEGREE // 2, peers.BUILD_BEAM, allow_replace_deleted=True)
    theirs.set_num_threads(1)
    taken: Counter[str] = Counter()
    recalls: dict[str, list[float]] = {}

    def step(name: str, task: Callable[[], Any]) -> Any:
        result, seconds = timed(task)
        taken[name] += seconds  # type: ignore[assignment]
        return result

    for operation, rows in schedule():
        if operation == "insert":
            step("lpann updates", partial(ours.add, base[rows], rows))
            if with_peer and len(rows):
                step("hnswlib updates", partial(theirs.add_items, base[rows], rows, 1, True))
        elif operation == "delete":
            step("lpann updates", partial(ours.remove, rows))
            if with_peer:
                step("hnswlib updates", lambda rows=rows: list(map(theirs.mark_deleted, rows)))
        else:
            found = {("lpann", p): step("lpann", partial(ours.search, queries, K))[1]}
            for beam in BEAMS if with_peer else ():
                theirs.set_ef(beam)
                ids, _ = step(f"hnswlib {beam}", partial(theirs.knn_query, queries, K))
                found[f"hnswlib {beam}", 2] = ids
            kths = {
                own: ours.search(queries, K, own, recall=1, threads=2)[0][:, -1:]
                for own in {own for _, own in found}
            }
            for (name, own), ids in found.items():
                distances = norms(base[ids] - queries[:, None], own)
                recalls.setdefault(name, []).append(np.mean(distances <= kths[own] * (1 + 1e-5)))
    return {"seconds": taken, "recalls": recalls}
