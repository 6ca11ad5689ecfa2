"""k-NN beside the peers: one thread, k = 10, held-out queries."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from benches import datasets, knn_default, knn_exact, knn_graph, knn_report
from benches.measure import cached, publish_machine

PARTS = ("peers", "whole", "exact")
EXPONENTS = (1, 2, 2.7, 3, 4, 8, math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="latest", help="names the results; reuse it to resume")
    parser.add_argument("--datasets", nargs="+", default=list(datasets.BUILDERS))
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--quick", action="store_true", help="give the slowest peers less")
    arguments = parser.parse_args()
    names = datasets.available(arguments.datasets)

    def measured(task: Callable[..., Any], *key: Any, **options: Any) -> Any:
        return cached(arguments.run, [task.__name__, *key], partial(task, *key, **options))

    def beside_peers(name: str) -> dict[str, Any]:
        return {
            "euclidean": measured(knn_graph.against_euclidean, name),
            "builds": measured(knn_graph.builds, name),
            **{
                p: measured(knn_graph.against_lp, name, p, quick=arguments.quick) for p in (4, 3, 8)
            },
        }

    publish_machine("knn")
    if "peers" in arguments.parts:
        knn_report.publish_peers(
            {name: beside_peers(name) for name in names if name != "covertype"}
        )
    if "whole" in arguments.parts:
        knn_report.publish_whole({name: measured(knn_default.whole, name) for name in names})
    if "exact" in arguments.parts:
        rates = {name: measured(knn_exact.rates, name, exponents=EXPONENTS) for name in names}
        knn_report.publish_exact(rates)


if __name__ == "__main__":
    main()
