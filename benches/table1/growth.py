"""The space and query work of the scheme without shortcuts, as the rows grow."""

import math
from functools import partial
from typing import Any

import lpann
import numpy as np
from matplotlib.figure import Figure

from benches.measure import PAGE, cached, publish, seconds, table, timed
from benches.table1.plain_lsh import FACTOR, WIDTH, collision
from tests.oracle import spikes

EXPONENTS = (4, 8)
SIZES = np.array([500, 1000, 2000, 4000, 8000])
COLUMNS = 64
QUERIES = 100
# LSH at factor 2 needs n^RHO tables.
RHO = math.log(collision(WIDTH)) / math.log(collision(WIDTH / FACTOR))


def measure(p: int, rows: int) -> dict[str, Any]:
    data, queries = spikes(np.random.default_rng(0), rows, QUERIES, COLUMNS, p, 150 * p)
    options = {"method": "mazur", "radius": 1, "shortcuts": False, "progress": False}
    index, build = timed(partial(lpann.Index, data, p, **options))
    stats, plain = index.stats(), lpann.Index(data, p, method="exact").stats()
    measured = sum(step.measured for query in queries for step in index.explain(query))
    return {
        "stored": stats["stored_points"],
        "allowed": allowed_points(p, rows),
        "megabytes": (stats["bytes"] - plain["bytes"]) / 1e6,
        "build": build,
        "measured": measured / QUERIES,
        "query": 1e6 * seconds(partial(index.near, queries, threads=1)) / QUERIES,
    }


def allowed_points(p: int, rows: int) -> float:
    """Each stage of a level may multiply the points by n^(1/beta), with beta = log2 p."""
    beta, stages = round(math.log2(p)), math.ceil(math.log2(math.log2(2 * COLUMNS)))
    return sum(rows * (stages * rows ** (1 / beta)) ** level for level in range(1, beta))


def plot(results: dict[int, list[dict[str, Any]]]) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    points, space, work = figure.subplots(1, 3)
    growth, logs = SIZES / SIZES[0], np.log(SIZES) / np.log(SIZES[0])
    for (p, series), color in zip(results.items(), ["tab:blue", "tab:orange"], strict=True):
        seen = {key: np.array([result[key] for result in series]) for key in series[0]}
        for axes, key in [(points, "stored"), (space, "megabytes"), (work, "query")]:
            axes.loglog(SIZES, seen[key], "o-", color=color, label=f"p = {p}")
        space_power = 2 - 1 / math.log2(p) + RHO
        points.plot(SIZES, seen["allowed"], "--", color=color)
        space.plot(SIZES, seen["megabytes"][0] * growth**space_power, "--", color=color)
        work.plot(SIZES, seen["query"][0] * growth**RHO * logs, "--", color=color)
        work.plot(SIZES, seen["query"][0] * logs, ":", color=color)
    work.plot([], "--", color="grey", label="allowed, with LSH in l_2")
    work.plot([], ":", color="grey", label="log n")
    for axes, title in [(points, "points in clusters"), (space, "MB"), (work, "µs a query")]:
        axes.set(title=title, xlabel="rows")
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set_xticks([], minor=True)
    lines = work.get_legend_handles_labels()
    figure.legend(*lines, loc="outside upper right", ncols=4, frameon=False)
    figure.savefig(PAGE.parent / "growth.png", dpi=90)


def report(run: str) -> None:
    sizes = SIZES.tolist()
    results = {
        p: [cached(run, ["growth", p, rows], partial(measure, p, rows)) for rows in sizes]
        for p in EXPONENTS
    }
    header = ["p", "rows", "points in clusters", "allowed", "MB", "build, s"]
    header += ["rows measured", "query, µs"]
    lines = [
        [p, rows, *result.values()]
        for p, series in results.items()
        for rows, result in zip(sizes, series, strict=True)
    ]
    publish("growth", table(header, lines))
    plot(results)
