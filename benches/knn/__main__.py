"""k-NN beside the peers: one thread, k = 10, held-out queries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from benches import datasets
from benches.knn import default, exact, graph, report, runbook, stalls
from benches.measure import cached, command_line

PARTS = ("euclidean", "builds", "stalls", "streams", "minkowski", "whole", "exact")
EXPONENTS = (2, 2.7, 4, math.inf)


def main() -> None:
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--datasets", nargs="+", default=list(datasets.BUILDERS))
    parser.add_argument("--quick", action="store_true", help="give the slowest peers less")
    arguments = parser.parse_args()
    names = datasets.available(arguments.datasets)

    def measured(task: Callable[..., Any], *key: Any, **options: Any) -> Any:
        return cached(arguments.run, [task.__name__, *key], partial(task, *key, **options))

    wide = [name for name in names if name != "covertype"]
    if "euclidean" in arguments.parts:
        report.publish_euclidean({name: measured(graph.against_euclidean, name) for name in wide})
    if "builds" in arguments.parts:
        report.publish_columns("builds", {name: measured(graph.builds, name) for name in wide}, 3)
    if "stalls" in arguments.parts:
        report.publish_columns("stalls", {name: measured(stalls.stalls, name) for name in wide}, 1)
    if "streams" in arguments.parts:
        has_schedule = (datasets.RAW / runbook.FILE).exists()
        scheduled = measured(runbook.run, "sift") if has_schedule else {}
        report.publish_streams(scheduled, measured(stalls.growth, "wordnet"))
    if "minkowski" in arguments.parts:
        against = partial(measured, graph.against_lp, quick=arguments.quick)
        report.publish_minkowski({name: [against(name, p) for p in (3, 4, 8)] for name in wide})
    if "whole" in arguments.parts:
        report.publish_whole({name: measured(default.whole, name) for name in names})
    if "exact" in arguments.parts:
        rates = {name: measured(exact.rates, name, exponents=EXPONENTS) for name in names}
        report.publish_exact(rates)


if __name__ == "__main__":
    main()
