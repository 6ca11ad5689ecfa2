"""k-NN beside the peers: one thread, k = 10, held-out queries."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from benches import datasets, knn_default, knn_exact, knn_graph, knn_report
from benches.measure import cached

EXPONENTS = (4, 3, 8, 2.7, 2, 1, math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="latest", help="names the results; reuse it to resume")
    parser.add_argument("--datasets", nargs="+", default=list(datasets.BUILDERS))
    parser.add_argument("--quick", action="store_true", help="give the slowest peers fewer rows")
    arguments = parser.parse_args()
    names = datasets.available(arguments.datasets)

    def measured(task: Callable[..., Any], *key: Any, **options: Any) -> Any:
        return cached(arguments.run, [task.__name__, *key], partial(task, *key, **options))

    results = {
        name: {
            "graph": {
                p: measured(knn_graph.curves, name, p, quick=arguments.quick) for p in EXPONENTS
            },
            "glass": measured(knn_graph.against_glass, name),
            "builds": measured(knn_graph.builds, name),
            "exact": measured(knn_exact.rates, name, exponents=EXPONENTS),
            "default": measured(knn_default.whole, name, exponents=EXPONENTS),
        }
        for name in names
    }
    growth = [measured(knn_default.growth, n) for n in knn_default.GROWTH_ROWS if "ecg" in names]
    knn_report.publish_all(results, growth, measured(knn_exact.call_overhead))


if __name__ == "__main__":
    main()
