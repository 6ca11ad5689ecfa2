"""The paper's Table 1 as measurements, on data that makes the schemes' answers differ."""

from functools import partial
from typing import Any

import lpann
import numpy as np
from matplotlib.figure import Figure

from benches.datasets import Array
from benches.measure import (
    PAGE,
    cached,
    command_line,
    norms,
    publish,
    seconds,
    table,
    timed,
)
from benches.table1 import growth, plain_lsh
from tests.oracle import spikes

SIZES = (10_000, 2500, 1000)
MAX_MEMORY = 1e8
QUERIES = 200
FAILURE = 0.01
CONTROL = "plain LSH in l_2"
MAZUR = {"method": "mazur", "radius": 1}
SCHEMES: dict[str, dict[str, Any]] = {
    "no shortcuts": MAZUR | {"shortcuts": False},
    "sparse covers": MAZUR | {"cover": "sparse"},
    "sparse covers, halving": MAZUR | {"step": "halve"},
    "balls, halving": MAZUR | {"cover": "balls", "step": "halve"},
    "balls, direct": MAZUR | {"cover": "balls", "step": "direct"},
    "Indyk's trees": {"method": "indyk", "radius": 1},
    "sketches": {"method": "sketch"},
    CONTROL: {},
}
# At p = 4 one step reaches l_2, so these would repeat other rows.
ONLY_ABOVE_4 = ("sparse covers, halving", "balls, direct")


def measure(p: float, scheme: str) -> dict[str, Any] | None:
    """At the largest size that fits, if any does."""
    for rows in SIZES:
        data, queries = spikes(np.random.default_rng(0), rows, QUERIES, 32 * int(p), p, 150 * p)
        try:
            ids, result = (control if scheme == CONTROL else product)(data, queries, p, scheme)
        except ValueError as error:
            if "max_memory" not in str(error):
                raise
            continue
        radii = np.where(ids >= 0, norms(data[ids] - queries, p), np.inf)
        return result | {"rows": rows, "radii": radii.tolist()}
    return None


def product(data: Array, queries: Array, p: float, scheme: str) -> tuple[Array, dict[str, Any]]:
    options = SCHEMES[scheme] | {"failure": FAILURE, "max_memory": MAX_MEMORY, "progress": False}
    index, build = timed(partial(lpann.Index, data, p, **options))
    stats, plain = index.stats(), lpann.Index(data, p, method="exact").stats()
    return index.near(queries)[1], {
        "limit": stats["limit"] or stats["factor"],
        "proven": stats["factor"],
        "bytes": (stats["bytes"] - plain["bytes"]) / len(data),
        "build": build,
        "query": 1e6 * seconds(partial(index.near, queries, threads=1), 0.1) / QUERIES,
    }


def control(data: Array, queries: Array, p: float, _: str) -> tuple[Array, dict[str, Any]]:
    # By Hoelder's inequality, what is within 1 in l_p is within this in l_2.
    radius = data.shape[1] ** (0.5 - 1 / p)
    ids, tables = plain_lsh.near(data, queries, radius, FAILURE)
    factor = plain_lsh.FACTOR * radius
    return ids, {"limit": factor, "proven": factor, "bytes": 6.0 * tables}


def row(p: float, scheme: str, result: dict[str, Any]) -> list[Any]:
    radii = np.array(result["radii"])
    seen = [float(radii[np.isfinite(radii)].max()), float(np.median(radii))]
    failed = float(np.mean(radii > result["proven"] * (1 + 1e-9)))
    costs = [result.get(key) for key in ("bytes", "build", "query")]
    return [p, scheme, result["rows"], result["limit"], result["proven"], *seen, failed, *costs]


def plot(results: dict[tuple[int, str], dict[str, Any]]) -> None:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes, jitter = figure.subplots(), np.random.default_rng(0).uniform(-0.25, 0.25, QUERIES)
    for line, result in enumerate(results.values()):
        dots = axes.scatter(result["radii"], line + jitter, 5, "tab:blue", alpha=0.5, linewidths=0)
        proven = axes.scatter(result["proven"], line, 160, "tab:red", marker="|")
        limit = axes.scatter(result["limit"], line, 40, "grey", marker="x")
    axes.set_yticks(range(len(results)), [f"p = {p}, {scheme}" for p, scheme in results])
    axes.set(xscale="log", xlabel="distance of the answer, in radii", ylim=(len(results), -1))
    labels = ["one query", "proven for this data", "proven for any data"]
    figure.legend([dots, proven, limit], labels, loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(PAGE.parent / "table1.png", dpi=90)


def main() -> None:
    run = command_line(__doc__).parse_args().run
    cases = [(p, name) for p in (4, 8) for name in SCHEMES if p > 4 or name not in ONLY_ABOVE_4]
    measured = {case: cached(run, ["table1", *case], partial(measure, *case)) for case in cases}
    results = {case: result for case, result in measured.items() if result}
    header = ["p", "scheme", "rows", "limit", "proven", "worst", "median", "failed"]
    header += ["bytes a row", "build, s", "query, µs"]
    publish("table1", table(header, [row(*case, result) for case, result in results.items()]))
    plot(results)
    growth.report(run)


main()
