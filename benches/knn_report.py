"""The k-NN benchmark's tables and its plot."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benches.knn_default import TARGETS
from benches.knn_graph import RERANK, Curve
from benches.measure import PAGE, figure, geometric_mean, publish, publish_machine, table

LP_PEERS = ("nmslib", "faiss HNSW", "pynndescent", "Glass")
EXACT_PEERS = ("faiss", "scikit-learn", "scipy")
Results = dict[str, dict[str, Any]]


def rate_at(curve: Curve, recall: float = 0.95) -> float | None:
    """Queries a second at a recall, interpolated between settings. None if it is never reached."""
    for before, after in zip([(0, curve[0][1]), *curve], curve, strict=False):
        if after[0] >= recall:
            recalls, rates = zip(before, after, strict=True)
            return float(np.exp(np.interp(recall, recalls, np.log(rates))))
    return None


def lead(result: dict[str, Any]) -> float:
    """Our speed over a peer's, on the peer's rows."""
    theirs = rate_at(result["curve"])
    return math.inf if theirs is None else (rate_at(result["lpann"]) or 0) / theirs


def with_means(rows: list[list[Any]]) -> list[list[Any]]:
    """Adds geometric means over the datasets of many columns, leaving out infinite leads."""
    columns = list(zip(*(row for row in rows if row[0] != "covertype"), strict=True))[1:]
    means = (geometric_mean(x for x in column if x and math.isfinite(x)) for column in columns)
    return [*rows, ["geometric mean, d >= 50", *means]]


def over_glass(turns: list[list[Curve]], recall: float) -> float:
    """Our best speed of all turns over Glass's best."""
    mine, glass = (
        max(rate_at(curve, recall) or 0 for curve in side) for side in zip(*turns, strict=True)
    )
    return mine / glass if glass else math.inf


def by_p(results: Results, cell: Callable[[str, float], Any], summarise: bool = False) -> str:
    exponents = sorted(next(iter(results.values()))["graph"])
    rows = [[name, *(cell(name, p) for p in exponents)] for name in results]
    if summarise:
        rows = with_means(rows)
    return table(["", *(f"p = {p:g}" for p in exponents)], rows)


def plot(results: Results) -> None:
    import matplotlib.pyplot as plt

    columns = min(3, len(results))
    rows = math.ceil(len(results) / columns)
    picture, grid = plt.subplots(rows, columns, figsize=(11, 3.3 * rows), layout="constrained")
    for axes, (name, result) in zip(np.ravel(grid), results.items(), strict=False):
        graph = result["graph"][4]
        for label, found in graph.items():
            capped = found["rows"] < graph["lpann"]["rows"]
            style = {"linewidth": 2.8} if label == "lpann" else {"linewidth": 1.2}
            axes.plot(*np.transpose(found["curve"]), ":." if capped else "-o", ms=3, **style)
        axes.plot(*np.transpose(result["glass"][0][1]), "--", color="grey", linewidth=1.2)
        axes.set(title=f"{name}, {graph['lpann']['rows']:,} rows", yscale="log", xlim=(0.8, 1.005))
        axes.grid(alpha=0.3)
    labels = [*graph, "Glass at p = 2"]
    picture.legend(axes.lines, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    picture.supxlabel("recall at p = 4, k = 10 (dotted: on fewer rows, which favours the peer)")
    picture.supylabel("queries a second, one thread")
    picture.savefig(PAGE.parent / "recall.png", dpi=90)


def publish_all(results: Results, growth: list[list[Any]], overhead: float) -> None:
    def graph(name: str, p: float) -> Any:
        return results[name]["graph"][p]

    def exact(name: str, p: float) -> Any:
        return next(rates for rates in results[name]["exact"] if rates["p"] == p)

    def peer_rates(name: str, p: float) -> str:
        def one(found: dict[str, Any]) -> str:
            capped = found["rows"] < graph(name, p)["lpann"]["rows"]
            rows = f" ({found['rows'] / 1000:.0f}k)" if capped else ""
            return figure(rate_at(found["curve"])) + rows

        return " / ".join(one(graph(name, p)[peer]) for peer in LP_PEERS if peer in graph(name, p))

    def exact_rates(name: str, p: float) -> str:
        best = max(EXACT_PEERS, key=exact(name, p).get)
        return f"{figure(exact(name, p)['lpann'])} / {figure(exact(name, p)[best])} {best}"

    def exact_lead(name: str, p: float) -> float:
        return float(exact(name, p)["lpann"] / max(map(exact(name, p).get, EXACT_PEERS)))

    def lp_lead(name: str, p: float) -> float:
        return min(lead(graph(name, p)[peer]) for peer in LP_PEERS if peer in graph(name, p))

    publish_machine("knn")
    publish("graph-rates", by_p(results, lambda name, p: rate_at(graph(name, p)["lpann"]["curve"])))
    publish("graph-lead", by_p(results, lp_lead, summarise=True))

    publish("graph-peers", by_p(results, peer_rates))
    publish("rerank-lead", by_p(results, lambda name, p: lead(graph(name, p)[RERANK])))
    publish("exact-lead", by_p(results, exact_lead, summarise=True))
    publish("exact-rates", by_p(results, exact_rates))

    plot(results)
    publish_builds(results)
    publish_defaults({name: result["default"] for name, result in results.items()}, overhead)
    header = ["rows", "build, s", "MB", "queries/s", "recall", "exact queries/s"]
    publish("default-growth", table(header, growth))


def publish_builds(results: Results) -> None:
    rows = []
    for name, result in results.items():
        one, two, nmslib, glass = map(result["builds"].get, ["one", "two", "nmslib", "glass"])
        speeds = [over_glass(result["glass"], recall) for recall in (0.95, 0.99)]
        rows.append([name, *speeds, one, glass / one, nmslib / one, one / two])
    header = ["", "speed / Glass's at 0.95", "at 0.99", "build, s", "Glass's / ours"]
    publish("builds", table([*header, "nmslib's / ours", "1 thread / 2"], with_means(rows)))


def publish_defaults(defaults: Results, overhead: float) -> None:
    sizes, speeds = [], []
    for name, found in defaults.items():
        lowest = [f"{recall:.3f}" for recall in found["lowest recalls"]]
        graph = "yes" if found["graph"] else "no"
        sizes.append([name, found["rows"], graph, found["build"], found["bytes"], *lowest])
        by_k = [
            f"{figure(a)} ({b:.3f})" for a, b in zip(found["rates"], found["recalls"], strict=True)
        ]
        speeds.append(
            [name, *by_k, found["two threads"], *found["percentiles"], found["first call"]]
        )
    header = ["", "rows", "graph", "build, s", "size / data", *(f"asked {t}" for t in TARGETS)]
    publish("default", table(header, sizes))
    header = ["", "k = 1", "k = 10", "k = 100", "k = 10, two threads", "median, µs", "99%, µs"]
    text = table([*header, "first call at a new p, s"], speeds)
    publish("default-speed", f"{text}\n\nA Python call adds {overhead:.1f} µs to a query's search.")
