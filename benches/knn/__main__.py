"""k-NN beside the peers: one thread, k = 10, held-out queries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from benches import datasets
from benches.knn import default, exact, graph, report
from benches.measure import cached, command_line, publish_machine

PARTS = ("peers", "whole", "exact")
EXPONENTS = (2, 2.7, 4, math.inf)


def main() -> None:
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--datasets", nargs="+", default=list(datasets.BUILDERS))
    parser.add_argument("--quick", action="store_true", help="give the slowest peers less")
    arguments = parser.parse_args()
    names = datasets.available(arguments.datasets)

    def measured(task: Callable[..., Any], *key: Any, **options: Any) -> Any:
        return cached(arguments.run, [task.__name__, *key], partial(task, *key, **options))

    def beside_peers(name: str) -> dict[str, Any]:
        return {
            "euclidean": measured(graph.against_euclidean, name),
            "builds": measured(graph.builds, name),
            **{p: measured(graph.against_lp, name, p, quick=arguments.quick) for p in (4, 3, 8)},
        }

    publish_machine()
    if "peers" in arguments.parts:
        report.publish_peers({name: beside_peers(name) for name in names if name != "covertype"})
    if "whole" in arguments.parts:
        report.publish_whole({name: measured(default.whole, name) for name in names})
    if "exact" in arguments.parts:
        rates = {name: measured(exact.rates, name, exponents=EXPONENTS) for name in names}
        report.publish_exact(rates)


main()
