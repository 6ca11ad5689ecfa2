"""The k-NN benchmark's tables and its plot."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benches.knn_graph import RERANK, TARGETS, Curve
from benches.measure import PAGE, figure, geometric_mean, machine, publish, table

LP_PEERS = ("nmslib", "faiss HNSW", "pynndescent")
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


def by_p(results: Results, cell: Callable[[str, float], Any], summarise: bool = False) -> str:
    exponents = sorted(next(iter(results.values()))["graph"])
    rows = [[name, *(cell(name, p) for p in exponents)] for name in results]
    if summarise:
        columns = list(zip(*rows, strict=True))[1:]
        means = (geometric_mean(x for x in column if math.isfinite(x)) for column in columns)
        rows.append(["geometric mean", *means])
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
        axes.plot(*np.transpose(result["glass"]), "--", color="grey", linewidth=1.2)
        axes.set(title=f"{name}, {graph['lpann']['rows']:,} rows", yscale="log", xlim=(0.8, 1.005))
        axes.grid(alpha=0.3)
    labels = [*graph, "Glass at p = 2"]
    picture.legend(axes.lines, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    picture.supxlabel("recall at p = 4, k = 10 (dotted: on fewer rows, which favours the peer)")
    picture.supylabel("queries a second, one thread")
    picture.savefig(PAGE.parent / "recall.png", dpi=90)


def publish_all(results: Results, overhead: float) -> None:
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

    publish("machine", f"Measured on {machine()}.")
    publish("graph-rates", by_p(results, lambda name, p: rate_at(graph(name, p)["lpann"]["curve"])))
    publish("graph-lead", by_p(results, lp_lead, summarise=True))
    publish("nmslib-lead", by_p(results, lambda name, p: lead(graph(name, p)["nmslib"]), True))
    publish("graph-peers", by_p(results, peer_rates))
    publish("rerank-lead", by_p(results, lambda name, p: lead(graph(name, p)[RERANK])))
    publish("exact-lead", by_p(results, exact_lead))
    publish("exact-rates", by_p(results, exact_rates))

    rows = []
    for name, result in results.items():
        ours, builds = graph(name, 4)["lpann"]["curve"], result["builds"]
        marks = [(rate_at(ours, r), rate_at(result["glass"], r)) for r in (0.95, 0.99)]
        ratios = [mine / glass if mine and glass else None for mine, glass in marks]
        one, two, nmslib = builds["one"], builds["two"], builds["nmslib"]
        rows.append([name, one, nmslib, nmslib / one, one / two, *ratios])
    header = ["", "build, s", "nmslib, s", "ratio", "2 threads / 1"]
    publish("builds", table([*header, "speed / Glass's at 0.95", "at 0.99"], rows))

    header = ["", "rows", "graph", "build, s", "size / data", "queries/s", "one a call"]
    rows = []
    for name, result in results.items():
        found = result["default"]
        figures = [found[key] for key in ("build", "bytes", "rate", "single")]
        lowest = [f"{min(recalls):.3f}" for recalls in found["delivered"]]
        rows.append([name, found["rows"], "yes" if found["graph"] else "no", *figures, *lowest])
    text = table([*header, *(f"asked {target}" for target in TARGETS)], rows)
    publish(
        "default", f"{text}\n\nA Python call for one query adds {overhead:.1f} µs to its search."
    )
    plot(results)
