"""The k-NN benchmark's tables."""

import math
from typing import Any

from benches.knn.default import CALLS
from benches.measure import figure, geometric_mean, publish, table

EXACT_PEERS = ("faiss", "scikit-learn", "scipy")
Results = dict[str, Any]


def with_means(rows: list[list[Any]], first: int = 1) -> list[list[Any]]:
    """Adds geometric means, from column `first` on, over the datasets of many columns."""
    columns = list(zip(*(row for row in rows if row[0] != "covertype"), strict=True))[first:]
    means = (geometric_mean(x for x in column if math.isfinite(x)) for column in columns)
    return [*rows, ["geometric mean, d >= 50", *[""] * (first - 1), *means]]


def lead(races: list[dict[str, Any]]) -> float:
    """Our speed over the best peer's, each pair timed in turns."""
    return min(race["lpann"] / race["peer"] if race["peer"] else math.inf for race in races)


def publish_euclidean(results: Results) -> None:
    def row(name: str, races: Results) -> list[Any]:
        own, high = races["default"], races["high"]
        figures = [own["lpann"], f"{own['recall']:.3f}", own["peer"], f"{high['recall']:.3f}"]
        leads = [lead([races[key]]) for key in ("high", "euclidean", "glass")]
        at_ours = own["lpann"] / own["peer at ours"]
        return [name, *figures, lead([own]), at_ours, *leads]

    header = ["", "lpann, p = 4", "its recall", "SymphonyQG at 0.950", "our recall for 0.99"]
    header += ["lead", "at our recall", "at 0.99", "at p = 2", "over Glass"]
    rows = [row(*each) for each in results.items()]
    publish("euclidean", table(header, with_means(rows, first=5)))


def publish_minkowski(results: Results) -> None:
    rows = [[name, *(lead(list(at.values())) for at in by_p)] for name, by_p in results.items()]
    publish("minkowski", table(["", "p = 3", "p = 4", "p = 8"], with_means(rows)))


def publish_columns(name: str, results: Results, first_mean: int) -> None:
    """Each dataset's results are named for their columns."""
    rows = [[dataset, *found.values()] for dataset, found in results.items()]
    publish(name, table(["", *next(iter(results.values()))], with_means(rows, first_mean)))


def publish_streams(runbook: Results, growth: list[list[float]]) -> None:
    rows = [
        [f"big-ann's schedule, {name}", updates, searches, f"{least:.3f}", f"{mean:.3f}"]
        for name, (updates, searches, least, mean) in runbook.items()
    ]
    rows += [
        [f"single adds, {name}", *taken, None, None]
        for name, taken in zip(("lpann", "hnswlib"), growth, strict=True)
    ]
    header = ["", "updates, s", "searches, s", "least recall", "mean recall"]
    publish("streams", table(header, rows))


def publish_whole(results: Results) -> None:
    def row(name: str, found: dict[str, Any]) -> list[Any]:
        calls = [f"{figure(rate)} ({recall:.3f})" for rate, recall in found["calls"]]
        return [name, found["rows"], found["build"], *calls, found["two"], found["first"]]

    header = ["", "rows", "build, s", *(f"k = {k}, p = {p:g}" for k, p in CALLS)]
    header += ["two threads", "slowest calibrate, s"]
    publish("whole", table(header, [row(*each) for each in results.items()]))


def publish_exact(results: Results) -> None:
    def best(rates: dict[str, float]) -> str:
        return max(EXACT_PEERS, key=lambda peer: rates[peer])

    header = ["", *(f"p = {rates['p']:g}" for rates in next(iter(results.values())))]
    leads = [[name, *(r["lpann"] / r[best(r)] for r in by_p)] for name, by_p in results.items()]
    publish("exact-lead", table(header, with_means(leads)))
    rows = [
        [name, *(f"{figure(r['lpann'])} / {figure(r[best(r)])} {best(r)}" for r in by_p)]
        for name, by_p in results.items()
    ]
    publish("exact-rates", table(header, rows))
