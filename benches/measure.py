"""Timing, caching and reporting, shared by the benchmarks."""

import argparse
import json
import math
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.datasets import Array

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def command_line(description: str | None, parts: Sequence[str] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--run", default="latest", help="names the results; reuse it to resume")
    if parts:
        parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    return parser


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def seconds(task: Callable[[], object], at_least: float = 0.3) -> float:
    """The best time of as many runs as fit in `at_least` seconds, and at least one."""
    times: list[float] = []
    while not times or sum(times) < at_least:
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(tasks: Sequence[Callable[[], object]], budget: float = 2.5) -> list[float]:
    """Each task's median time, over at least three rounds, so that a slow spell hits them all.

    A task runs twice in its turn and the better counts, since the others have emptied the cache.
    """
    rounds: list[list[float]] = []
    while len(rounds) < 3 or 2 * sum(map(sum, rounds)) < budget:
        rounds.append([min(seconds(task, 0), seconds(task, 0)) for task in tasks])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def slow_rate(search: Callable[[Array], object], queries: Array, budget: float = 1.5) -> float:
    """Queries a second, on as many evenly spaced queries as fit in about `budget` seconds."""
    count = 4
    while True:
        batch = np.ascontiguousarray(queries[:: len(queries) // count][:count])
        taken = seconds(lambda batch=batch: search(batch), 0.05)
        if taken > budget / 2 or count == len(queries):
            return count / taken
        count = min(len(queries), max(2 * count, int(count * budget / taken)))


def norms(vectors: Array, p: float) -> Array:
    """In float64, and without lpann, so that it can judge lpann."""
    return np.asarray(np.linalg.norm(vectors.astype(np.float64), p, axis=-1))


def cached(run: str, key: Sequence[object], task: Callable[[], Any]) -> Any:
    """The task's result, kept on disk so that an interrupted run resumes."""
    file = datasets.HOME / "runs" / run / ("_".join(map(str, key)) + ".json")
    if not file.exists():
        print(run, *key, flush=True)
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(".partial")
        partial.write_text(json.dumps(task()))
        partial.replace(file)
    return json.loads(file.read_text())


def figure(value: object) -> str:
    """Three significant digits, or a dash for what was not measured."""
    if value is None:
        return "-"
    if not isinstance(value, float) or not math.isfinite(value):
        return f"{value:,}" if isinstance(value, int) else str(value)
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([figure(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def geometric_mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.geometric_mean(known) if known else None


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {lpann.Index([[0]]).stats()['backend']}"


def publish(name: str, text: str) -> None:
    """Prints a table with its machine, and puts both between the page's marks for `name`."""
    text = f"{text}\n\n*{machine()}.*"
    print(f"\n{name}\n{text}")
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    PAGE.write_text(pattern.sub(lambda found: f"{found[1]}{text}\n{found[2]}", PAGE.read_text()))
