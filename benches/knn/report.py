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


def publish_peers(results: Results) -> None:
    euclidean, minkowski, builds = [], [], []
    for name, result in results.items():
        symphony, glass = (result["euclidean"][peer] for peer in ("SymphonyQG", "Glass"))
        own = symphony["4 0.95"]
        rates = [own["lpann"], f"{own['recall']:.3f}", own["peer"], glass["4 0.95"]["peer"]]
        euclidean.append([name, *rates, *(lead([symphony[key], glass[key]]) for key in symphony)])
        minkowski.append([name, *(lead(list(result[p].values())) for p in (3, 4, 8))])
        one, glass, size, single = map(result["builds"].get, ["one", "glass", "size", "single"])
        builds.append([name, single, one, size, glass / one])
    header = ["", "lpann, p = 4", "its recall", "SymphonyQG", "Glass"]
    header += ["lead", "lead at 0.99", "lead at p = 2"]
    publish("euclidean", table(header, with_means(euclidean, first=5)))
    publish("minkowski", table(["", "p = 3", "p = 4", "p = 8"], with_means(minkowski)))
    header = ["", "one query, µs", "build, s", "size / rows", "Glass's build / ours"]
    publish("builds", table(header, with_means(builds, first=3)))


def publish_whole(results: Results) -> None:
    def row(name: str, found: dict[str, Any]) -> list[Any]:
        calls = [f"{figure(rate)} ({recall:.3f})" for rate, recall in found["calls"]]
        return [name, found["rows"], found["build"], *calls, found["two"], found["first"]]

    header = ["", "rows", "build, s", *(f"k = {k}, p = {p:g}" for k, p in CALLS)]
    header += ["two threads", "slowest first call, s"]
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
