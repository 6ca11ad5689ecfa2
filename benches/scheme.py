"""The proven scheme at p = 4, on stored rows perturbed by up to the radius."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.knn_exact import faiss_metric
from benches.measure import cached, norms, publish, publish_machine, seconds, slow_rate, table

P = 4
SHARES = (0.001, 0.01, 0.1, 1)
GROWTH_ROWS = (100_000, 300_000, None)


def neighbour_distance(dataset: str) -> float:
    """The median distance from a stored row to the nearest other."""
    base, _ = datasets.load(dataset)
    sample = base[np.random.default_rng(0).choice(len(base), 1000, replace=False)]
    return float(np.median(lpann.Index(base, P, method="exact").search(sample, 2)[0][:, 1]))


def peak_bytes() -> int:
    """On Linux. `getrusage` would report the parent's peak, which survives a spawn."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def measure(dataset: str, rows: int | None, radius: float, both_threads: bool) -> dict[str, Any]:
    base, _ = datasets.load(dataset, rows)
    build = partial(lpann.Index, base, P, method="mazur", radius=radius, progress=False)
    before, start = peak_bytes(), time.perf_counter()
    index = build(threads=2)
    result = {"build": time.perf_counter() - start, "peak": (peak_bytes() - before) / base.nbytes}
    if both_threads:
        result["speed-up"] = seconds(partial(build, threads=1), 3) / min(
            result["build"], seconds(partial(build, threads=2), 3)
        )

    rng = np.random.default_rng(1)
    sources = rng.choice(len(base), 1000, replace=False)
    noise = rng.standard_normal((1000, base.shape[1]))
    queries = base[sources] + noise * (radius * rng.random(1000) / norms(noise, P))[:, None]
    queries = queries.astype(np.float32)
    stats, ids = index.stats(), index.near(queries)[1]
    radii = np.where(ids >= 0, norms(base[ids] - queries, P) / radius, np.inf)
    hits = index.within(queries, radius)
    exact = lpann.Index(base, P, method="exact", threads=1)
    return result | {
        "rows": len(base),
        "bytes": stats["bytes"] / base.nbytes,
        "factor": stats["factor"],
        "clusters": " / ".join(f"{stage['clusters']:,}" for stage in stats["stages"]),
        "success": float(np.mean(radii <= stats["factor"])),
        "within r": float(np.mean(radii <= 1)),
        "recall": float(np.mean([row in ids for row, (_, ids) in zip(sources, hits, strict=True)])),
        "near": 1000 / seconds(lambda: index.near(queries, threads=1)),
        "within": 1000 / seconds(lambda: index.within(queries, radius, threads=1)),
        "tree": 1000 / seconds(lambda: exact.within(queries, radius)),
        "scan": 64 / seconds(lambda: lpann.pairwise_distances(queries[:64], base, P, threads=1)),
    }


def measure_alone(*arguments: Any) -> dict[str, Any]:
    """In a new process, so that the peak memory is this build's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def scan_against_faiss(p: float) -> list[float]:
    import faiss

    base, queries = datasets.load("fashion-mnist")
    flat = faiss.IndexFlat(base.shape[1], faiss_metric(p))
    flat.metric_arg = p
    flat.add(base)
    exact = lpann.Index(base, p, method="exact", threads=1)
    peer = slow_rate(lambda batch: flat.search(batch, 10), queries)
    scan = 64 / seconds(lambda: lpann.pairwise_distances(queries[:64], base, p, threads=1), 2)
    tree = len(queries) / seconds(lambda: exact.search(queries), 1)
    return [peer, scan, scan / peer, tree, tree / peer]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--run", default="latest", help="a name for the results; reuse it to resume"
    )
    run = parser.parse_args().run

    def result(dataset: str, rows: int | None, share: float) -> Any:
        radius = share * cached(run, ["distance", dataset], partial(neighbour_distance, dataset))
        task = partial(measure_alone, dataset, rows, radius, dataset == "fashion-mnist")
        return cached(run, ["scheme", dataset, rows, share], task)

    names = datasets.available(["fashion-mnist", "ecg"])
    cases = [
        ([name, f"{share:.1%}"], result(name, None, share)) for name in names for share in SHARES
    ]

    def columns(header: dict[str, str]) -> str:
        rows = [[*case, *(found.get(key) for key in header)] for case, found in cases]
        return table(["data", "r", *header.values()], rows)

    for _, found in cases:
        found["ratio"] = found["near"] / found["scan"]
    builds = {"clusters": "clusters by stage", "factor": "factor", "build": "build, s"}
    builds |= {"speed-up": "2 threads / 1", "bytes": "size / data", "peak": "peak / data"}
    queries = {"success": "near succeeds", "within r": "and is within r", "recall": "within recall"}
    queries |= {"near": "near", "within": "within", "scan": "scan", "ratio": "near / scan"}
    publish_machine("scheme")
    publish("scheme-build", columns(builds))
    publish("scheme-query", columns(queries | {"tree": "exact within"}))
    if "ecg" in names:
        growth = [(share, result("ecg", rows, share)) for share in SHARES for rows in GROWTH_ROWS]
        rows = [
            [f"{share:.1%}", *(found[key] for key in ("rows", "build", "bytes"))]
            + [1e6 / found[key] for key in ("near", "within")]
            for share, found in growth
        ]
        header = ["r", "rows", "build, s", "size / data", "near, µs", "within, µs"]
        publish("scheme-growth", table(header, rows))
    rows = [[p, *cached(run, ["scan", p], partial(scan_against_faiss, p))] for p in (2.7, 3, 4)]
    publish("scan", table(["p", "faiss", "scan", "ratio", "exact search", "ratio"], rows))


if __name__ == "__main__":
    main()
