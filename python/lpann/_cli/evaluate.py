"""evaluate: recall and speed against exact search."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._atomic import replacing
from lpann._cli import files
from lpann._cli.files import AnyIndex
from lpann._extras import require
from lpann._results import Distances, Ids

TARGETS = (0.8, 0.9, 0.95, 0.99)
PICTURES = ("png", "svg", "pdf")
LEAST_SECONDS = 0.2

Search = Callable[[NDArray[Any]], tuple[Distances, Ids]]


@dataclass
class Measurement:
    setting: str
    recall: float
    rate: float


def run(arguments: Namespace) -> None:
    picture = None
    if arguments.plot is not None:
        picture = files.checked_output(arguments.plot, [arguments.index, arguments.queries])
        if picture.suffix.lower()[1:] not in PICTURES:
            raise ValueError(f"the plot must end in .png, .svg or .pdf, got {str(picture)!r}")
        require("matplotlib", "plot", "--plot")
    with files.opened(arguments) as index:
        queries = files.read_queries(arguments, index).rows
        if not (len(queries) and len(index)):
            raise ValueError("there is nothing to measure: the index or the queries have no rows")
        p, k = index.p if arguments.p is None else arguments.p, min(arguments.k, len(index))
        if index.guarantee is None:
            index.calibrate(k, p)
        search = partial(index.search, k=k, p=p)
        (truth, _), exact_rate = _timed(partial(search, recall=1), queries)
        results = [Measurement("exact", 1.0, exact_rate)]
        settings = _settings(index, search, arguments.recall, truth)
        for setting, (task, share_found) in settings.items():
            (distances, _), rate = _timed(task, queries)
            results.append(Measurement(setting, share_found(distances), rate))
        title = f"{len(queries):,} queries on {len(index):,} rows, p = {p:g}, k = {k}"
    print(f"{title}\n\n{'setting':<28}{'recall':>8}{'queries/s':>12}{'x exact':>9}")
    for each in results:
        speed = f"{each.rate:>12,.0f}{each.rate / exact_rate:>9.2f}"
        print(f"{each.setting:<28}{each.recall:>8.4f}{speed}")
    if picture is not None:
        _plot(picture, title, results)


def _settings(
    index: AnyIndex, search: Callable[..., Any], targets: list[float] | None, truth: Distances
) -> dict[str, tuple[Search, Callable[[Distances], float]]]:
    """Each way to search the index, and how to score it. A proven method is held to its promise."""
    promise = index.guarantee
    radius = np.inf if promise is None else promise.radius
    due = truth <= radius

    def recall(found: Distances) -> float:
        # By distance, since a row that ties with the k-th is as good.
        right = np.minimum((found <= truth[:, -1:]).sum(axis=1), due.sum(axis=1))
        return float(right.sum() / due.sum())

    if promise is None:
        targets = targets or ([] if index.method == "exact" else list(TARGETS))
        return {
            f"recall={target:g}": (partial(search, recall=target), recall) for target in targets
        }
    if targets:
        raise ValueError(f'--recall does not apply to method "{index.method}"')
    if not due.any():
        raise ValueError(f"no query has a row within the index's radius, {radius:g}")
    if index.method == "sketch":
        farthest = promise.factor * truth[:, :1]
        first = f"first, within {promise.factor:.3g} times"
        return {first: (search, lambda found: float(np.mean(found[:, :1] <= farthest)))}
    if radius == np.inf:
        return {"search": (search, recall)}

    def success(found: Distances) -> float:
        return float(np.mean(found[due[:, 0]] <= promise.factor * radius))

    near = f"near, within {promise.factor:.3g} radii"
    if index.method == "indyk":
        return {near: (index.near, success)}
    return {"search, within the radius": (search, recall), near: (index.near, success)}


def _timed(search: Search, queries: NDArray[Any]) -> tuple[tuple[Distances, Ids], float]:
    search(queries[:1])  # fits its rule, which happens only once
    start, calls = time.perf_counter(), 0
    while True:
        found, calls = search(queries), calls + 1
        if (taken := time.perf_counter() - start) >= LEAST_SECONDS:
            return found, calls * len(queries) / taken


def _plot(path: Path, title: str, results: list[Measurement]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for each in results:
        axes.plot(each.recall, each.rate, "o", label=each.setting)
    axes.set(title=title, xlabel="recall delivered", ylabel="queries a second")
    axes.set_ylim(0, 1.1 * max(each.rate for each in results))
    axes.grid(alpha=0.3)
    axes.legend()
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix.lower()[1:], dpi=110)
