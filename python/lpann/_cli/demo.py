"""Three jobs on the patches of two photographs, in l_4, each checked against exact search."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lpann._extras import require
from lpann._index import Index

P = 4
K = 10
SIDE = 8
QUERIES = 1000
RADIUS = 0.5
COPIES = 2000
JOINED = 20_000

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


def heading(title: str) -> None:
    print(f"\n{title}\n  {'':<22}{'build, s':>8}{'queries/s':>12}")


def search(data: NDArray[Any], queries: NDArray[Any]) -> None:
    heading(f"A search: the {K} nearest of {len(data):,} patches to {len(queries):,} others")
    reference, seconds = timed(lambda: [numpy_search(data, query) for query in queries[:10]])
    report("NumPy", None, len(reference) / seconds, "the reference, on 10 queries")
    exact, build = timed(lambda: Index(data, P, method="exact"))
    (truth, _), seconds = timed(lambda: exact.search(queries, K))
    agree = np.isclose(truth[: len(reference)], reference, rtol=1e-5).mean()
    report('method="exact"', build, len(queries) / seconds, f"{agree:.1%} agree with NumPy")
    default, build = timed(lambda: Index(data, P))
    (found, _), seconds = timed(lambda: default.search(queries, K))
    recall = np.mean(found <= truth[:, -1:])
    verdict = f"recall {recall:.1%}, asked for 95%"
    report("the default index", build, len(queries) / seconds, verdict)


def join(data: NDArray[Any]) -> None:
    heading(f"A self-join: the {K} nearest others of each of {len(data):,} patches")
    index, build = timed(lambda: Index(data, P))
    (found, _), seconds = timed(lambda: index.search(None, K))
    kth = index.search(data[::20], K + 1, recall=1)[0][:, -1:]
    recall = np.mean(found[::20] <= kth)
    report("the default index", build, len(data) / seconds, f"recall {recall:.1%}, asked for 95%")


def near_copies(originals: NDArray[Any], rng: np.random.Generator) -> None:
    noise = rng.standard_normal((COPIES, originals.shape[1]))
    noise *= 0.99 * RADIUS / np.linalg.norm(noise, P, axis=1, keepdims=True)
    copies = rng.choice(originals, COPIES, replace=False) + noise
    data = np.vstack([originals, copies], dtype=np.float32)
    heading(f"Near-copies: pairs within {RADIUS} among {len(data):,} patches, {COPIES:,} planted")
    exact, build = timed(lambda: Index(data, P, method="exact"))
    truth, seconds = timed(lambda: exact.count_within(None, RADIUS).sum())
    report('method="exact"', build, len(data) / seconds, f"{truth // 2:,} pairs")
    proven, build = timed(lambda: Index(data, P, method="mazur", radius=RADIUS, failure=0.01))
    found, seconds = timed(lambda: proven.count_within(None, RADIUS).sum())
    verdict = f"found {found / truth:.2%}, each proven to be with probability 99%"
    report('method="mazur"', build, len(data) / seconds, verdict)


def run() -> None:
    require("sklearn", "demo", "The demo")
    require("PIL", "demo", "The demo")
    rng, data = np.random.default_rng(0), patches(0, 2)
    print(f"Patches of two photographs, of {data.shape[1]} values each, in l_{P}")
    search(data[::2], rng.permutation(patches(1, 14))[:QUERIES])
    join(rng.permutation(data)[:JOINED])
    near_copies(data, rng)
