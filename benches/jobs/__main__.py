"""Whole jobs beside the tools that people use: build included, one thread, same results."""

import os
from collections.abc import Callable, Iterable
from typing import Any

from threadpoolctl import threadpool_limits

from benches.jobs import drop_in, joins
from benches.measure import cached, command_line, publish, table

arguments = command_line(__doc__, ["joins", "scaling", "drop-in"]).parse_args()


def rows_of(*jobs: Callable[[], Iterable[Any]]) -> list[Any]:
    return [
        row
        for job in jobs
        for row in cached(arguments.run, [job.__name__], lambda job=job: [*job()])
    ]


for library in ("OMP", "NUMBA", "RAYON"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
threadpool_limits(1)
if "joins" in arguments.parts:
    header = ["", "lpann, s", "best peer", "its time, s", "lead"]
    publish("jobs", table(header, [[*row, row[3] / row[1]] for row in rows_of(*joins.JOBS)]))
if "scaling" in arguments.parts:
    header = ["", "speed of two threads", "time for ten times the rows"]
    publish("jobs-scaling", table(header, rows_of(joins.scaling)))
if "drop-in" in arguments.parts:
    header = ["", "lpann, s", "the original, s", "lead"]
    publish("drop-in", table(header, [[*row, row[2] / row[1]] for row in rows_of(*drop_in.JOBS)]))
