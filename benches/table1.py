"""The paper's Table 1 as measurements, and the ladder beside exact search."""

import argparse
import math
import time
from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array
from benches.measure import PAGE, cached, norms, publish, publish_machine, seconds, table

EXPONENTS = (3, 4, 8, 16)
SIZES = (400, 800, 1600)
MAX_MEMORY = 2e8
QUERIES = 200
CONTROL = "l_2 LSH"
SCHEMES: dict[str, dict[str, Any]] = {
    "sparse covers": {"method": "mazur"},
    "balls, halving": {"method": "mazur", "cover": "balls"},
    "balls, direct": {"method": "mazur", "cover": "balls", "step": "direct"},
    "Indyk": {"method": "indyk"},
    CONTROL: {"method": "mazur"},
}


def rows_and_radius(data: str, rows: int, p: float) -> tuple[Array, float]:
    if data == "multi-scale":
        # Rows at every scale from 2 to 20,000 radii from one point.
        rng = np.random.default_rng(0)
        offsets = rng.standard_normal((rows, 256))
        offsets *= (2 * 10 ** rng.uniform(0, 4, rows) / norms(offsets, p))[:, None]
        return offsets, 1.0
    base, _ = datasets.load(data, SIZES[-1])
    radius = 0.05 * np.median(lpann.Index(base, p, method="exact").search(base, 2)[0][:, 1])
    return base[:: len(base) // rows], float(radius)


def measure(data: str, p: float, scheme: str, rows: int) -> dict[str, float] | None:
    """None if the plan does not fit."""
    base, radius = rows_and_radius(data, rows, p)
    # By Hoelder's inequality, what is within r in l_p is within this many r in l_2.
    stretch = base.shape[1] ** (0.5 - 1 / p) if scheme == CONTROL else 1
    options = SCHEMES[scheme] | {"radius": radius * stretch, "max_memory": MAX_MEMORY}
    start = time.perf_counter()
    try:
        index = lpann.Index(base, 2 if scheme == CONTROL else p, progress=False, **options)
    except ValueError as error:
        if "max_memory" not in str(error):
            raise
        return None
    build, rng = time.perf_counter() - start, np.random.default_rng(1)
    noise = rng.standard_normal((QUERIES, base.shape[1]))
    queries = rng.choice(base, QUERIES) + noise * (0.999 * radius / norms(noise, p))[:, None]
    stats, ids = index.stats(), index.near(queries)[1]
    seen = np.where(ids >= 0, norms(base[ids] - queries, p) / radius, np.inf)
    first = stats["stages"][0]["sparsity"] if stats["stages"] else stats["stored_points"]
    return {
        "proven": stats["factor"] * stretch,
        "failed": float(np.mean(seen > stats["factor"] * stretch)),
        "worst": float(seen[ids >= 0].max()),
        "median": float(np.median(seen)),
        "points": stats["stored_points"],
        "first": first,
        "bytes": stats["bytes"] - base.nbytes,
        "build": build,
        "query": 1e6 * seconds(partial(index.near, queries, threads=1), 0.03) / QUERIES,
    }


def worst_case(p: float, scheme: str, dim: int = 256) -> float | None:
    """The factor that the stages approach on the worst data, by the formula in docs/scheme.md."""
    if scheme in ("Indyk", CONTROL):
        return None
    top = min(p, 8)
    growth = 2 * math.ceil(math.log2(top)) if scheme == "sparse covers" else 1

    def level(p: float) -> float:
        t = 2 if scheme == "balls, direct" else max(2, p / 2)
        a, inner, factor = p / t, 2 if t == 2 else level(t), 2.0 * dim
        for _ in range(200):
            reach = growth * (factor + 1)
            factor = min(factor, (2 ** (a - 1) * inner * (reach**a - (reach - 1) ** a)) ** (1 / a))
        return factor

    return float(level(top) * dim ** (1 / top - 1 / p))


def exponent(results: list[Any], key: str) -> float | None:
    points = [(n, found[key]) for n, found in zip(SIZES, results, strict=True) if found]
    return float(np.polyfit(*np.log(points).T, 1)[0]) if len(points) > 1 else None


def plot(results: dict[str, Any]) -> None:
    import matplotlib.pyplot as plt

    picture, grid = plt.subplots(1, len(results), figsize=(9, 3.8), layout="constrained")
    sizes = np.array(SIZES, float)
    for axes, (data, by_case) in zip(np.ravel(grid), results.items(), strict=True):
        for scheme in ("sparse covers", "balls, halving"):
            stored = [found["first"] if found else math.nan for found in by_case[4, scheme]]
            axes.loglog(sizes, stored, "-o", label=scheme.removesuffix(", halving"))
        for power, style, label in [(2, "--", "n²"), (1.5, "-.", "n^(1+1/β)"), (1, ":", "n")]:
            axes.loglog(sizes, sizes**power, style, color="grey", linewidth=1, label=label)
        axes.set(title=f"{data}, p = 4, β = 2", xlabel="n", ylabel="points in the first cover")
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set_xticks([], minor=True)
    picture.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    picture.savefig(PAGE.parent / "sparsity.png", dpi=90)


def ladder(dataset: str) -> list[Any]:
    base, queries = datasets.load(dataset, 100_000)
    start = time.perf_counter()
    index = lpann.Index(base, 4, method="mazur", failure=0.05, progress=False)
    build, exact = time.perf_counter() - start, lpann.Index(base, 4, method="exact")
    recall = float(np.mean(index.search(queries)[0] <= exact.search(queries)[0][:, -1:]))
    ours, theirs = (
        len(queries) / seconds(partial(each.search, queries, threads=1), 1)
        for each in (index, exact)
    )
    stats = index.stats()
    rungs = f"{sum(rung['climbed'] for rung in stats['rungs'])} of {len(stats['rungs'])}"
    size = stats["bytes"] / base.nbytes
    return [dataset, rungs, build, size, f"{recall:.3f}", ours, theirs, ours / theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="latest", help="names the results; reuse it to resume")
    run = parser.parse_args().run

    def sweep(*case: Any) -> list[Any]:
        sizes: list[Any] = []
        for n in SIZES:
            task = partial(measure, *case, n)
            sizes.append(cached(run, ["table1", *case, n], task) if all(sizes) else None)
        return sizes

    results = {
        data: {(p, scheme): sweep(data, p, scheme) for p in EXPONENTS for scheme in SCHEMES}
        for data in ("wordnet", "multi-scale")
    }
    header = [
        "p",
        "scheme",
        "limit",
        "n",
        "proven",
        "worst",
        "median",
        "failed",
        "points",
        "exponent",
    ]
    header += ["MB", "exponent", "build, s", "query, µs"]
    for data, by_case in results.items():
        rows = []
        for case, sizes in by_case.items():
            fitting = [(n, found) for n, found in zip(SIZES, sizes, strict=True) if found]
            if not fitting:
                rows.append([*case, worst_case(*case), "none fits", *[None] * 10])
                continue
            n, found = fitting[-1]
            factors = [found[key] for key in ("proven", "worst", "median", "failed")]
            space = [found["points"], exponent(sizes, "points")]
            space += [found["bytes"] / 1e6, exponent(sizes, "bytes")]
            rows.append(
                [*case, worst_case(*case), n, *factors, *space, found["build"], found["query"]]
            )
        publish(f"table1-{data}", table(header, rows))
    plot(results)
    names = datasets.available(list(datasets.BUILDERS))
    rows = [cached(run, ["ladder", name], partial(ladder, name)) for name in names]
    header = ["", "rungs climbed", "build, s", "size / data", "recall", "queries/s", "exact"]
    publish_machine("table1")
    publish("ladder", table([*header, "ratio"], rows))


if __name__ == "__main__":
    main()
