"""Finds look-alike patches of two photographs in l_4, and checks the answers."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

import lpann
from lpann._extras import require

P = 4
K = 10
SIDE = 8
QUERIES = 1000
RADIUS = 2.0

Result = TypeVar("Result")


def timed(task: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def patches(offset: int, step: int) -> NDArray[np.float32]:
    """Colour patches of the photographs that scikit-learn ships."""
    from sklearn.datasets import load_sample_images

    windows = sliding_window_view(np.stack(load_sample_images().images), (SIDE, SIDE), (1, 2))
    return windows[:, offset::step, offset::step].reshape(-1, 3 * SIDE * SIDE).astype(np.float32)


def numpy_search(data: NDArray[Any], query: NDArray[Any]) -> NDArray[np.float64]:
    squares = np.square(data - query, dtype=np.float64)
    return np.sort(np.einsum("ij,ij->i", squares, squares))[:K] ** (1 / P)  # type: ignore[no-any-return]


def report(name: str, build: float | None, rate: float, verdict: str) -> None:
    built = "" if build is None else f"{build:.1f}"
    print(f"  {name:<22}{built:>8}{rate:>12,.0f}   {verdict}")


def run() -> None:
    require("sklearn", "demo", "The demo")
    require("PIL", "demo", "The demo")
    rng = np.random.default_rng(0)
    data, queries = patches(0, 2), rng.permutation(patches(1, 14))[:QUERIES]
    header = f"  {'':<22}{'build, s':>8}{'queries/s':>12}"
    print(f"{len(data):,} patches of {data.shape[1]} values, in l_{P}")

    print(f"\nThe {K} nearest to {QUERIES:,} other patches\n{header}")
    reference, seconds = timed(lambda: [numpy_search(data, query) for query in queries[:20]])
    report("NumPy", None, 20 / seconds, "the reference, on 20 queries")
    exact, build = timed(lambda: lpann.Index(data, P, method="exact"))
    (truth, _), seconds = timed(lambda: exact.search(queries, K))
    agree = np.isclose(truth[:20], reference, rtol=1e-5).mean()
    report('method="exact"', build, QUERIES / seconds, f"{agree:.1%} agree with NumPy")
    default, build = timed(lambda: lpann.Index(data, P))
    (found, _), seconds = timed(lambda: default.search(queries, K))
    recall = np.mean(found <= truth[:, -1:])
    report("the default index", build, QUERIES / seconds, f"recall {recall:.1%}, asked for 95%")

    print(f"\nThe original of {QUERIES:,} patches with noise of length below {RADIUS}\n{header}")
    noise = rng.standard_normal((QUERIES, data.shape[1]))
    noise *= 0.99 * RADIUS / np.linalg.norm(noise, P, axis=1, keepdims=True)
    noisy = (rng.permutation(data)[:QUERIES] + noise).astype(np.float32)
    (truth, _), seconds = timed(lambda: exact.search(noisy, 1))
    report('method="exact"', None, QUERIES / seconds, "the reference")
    proven, build = timed(lambda: lpann.Index(data, P, method="mazur", radius=RADIUS))
    (found, _), seconds = timed(lambda: proven.near(noisy))
    nearest = np.mean(found <= truth[:, 0])
    report('method="mazur"', build, QUERIES / seconds, f"{nearest:.1%} are the nearest row")
    if guarantee := proven.guarantee:
        kept = np.mean(found <= guarantee.factor * RADIUS)
        print(
            f"\nProven: within {guarantee.factor:.1f} radii with probability "
            f"{1 - guarantee.failure:.0%}. Seen: {kept:.1%}."
        )
