"""Self-joins and small radii, beside k-d trees, antropy, stumpy and pynndescent."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lpann
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benches import datasets
from benches.datasets import Array
from benches.measure import norms, seconds
from examples.mutual_information import mutual_information
from examples.sample_entropy import sample_entropy

# A job's name, our seconds, the best peer's name and its seconds.
Row = list[Any]
Task = Callable[[], Any]
ROWS = 500_000
# A peer that would take minutes answers one query in this many, and that time is scaled up.
SLOW_STRIDE = 50


def race(name: str, ours: Task, peers: dict[str, Task], turns: int = 2) -> Row:
    """The best of some turns. Every peer's result must be ours."""
    times: dict[str, list[float]] = {}
    for _ in range(turns):
        for who, task in {"lpann": ours, **peers}.items():
            start = time.perf_counter()
            result = task()
            times.setdefault(who, []).append(time.perf_counter() - start)
            if who == "lpann":
                expected = result
            np.testing.assert_allclose(result, expected, 1e-4, 1e-6, err_msg=f"{name}: {who}")
    best = min(peers, key=lambda who: min(times[who]))
    return [name, min(times["lpann"]), best, min(times[best])]


def sampled_race(name: str, data: Array, p: float, ours: Task, ask: Callable[..., Array]) -> Row:
    """Beside SciPy's tree, of whose queries only a sample is timed."""
    from scipy.spatial import KDTree

    start = time.perf_counter()
    found = ours()
    middle = time.perf_counter()
    tree = KDTree(data)
    built = time.perf_counter()
    expected = ask(tree, data[::SLOW_STRIDE], p)
    theirs = built - middle + SLOW_STRIDE * (time.perf_counter() - built)
    np.testing.assert_allclose(found[::SLOW_STRIDE], expected, 1e-4, 1e-6, err_msg=name)
    return [name, middle - start, "SciPy", theirs]


def ecg() -> Array:
    return np.asarray(datasets.load("ecg")[0][:ROWS, 0], np.float64)


def few_columns(dim: int) -> Array:
    """SIFT's strongest principal components, which have no ties."""
    rows = datasets.load("sift")[0]
    rows = np.vstack([rows[:, :64], rows[:, 64:]])[:ROWS]
    axes = np.linalg.svd(rows[::100] - rows.mean(axis=0), full_matrices=False)[2]
    return np.asarray(rows @ axes[:dim].T, np.float64)


def delays(dim: int) -> Array:
    """The ECG at lags of eight samples. Its values are whole steps, so many rows are equal."""
    return np.ascontiguousarray(sliding_window_view(ecg(), 8 * dim)[:, ::8])


def nearest(data: Array, k: int, p: float) -> Array:
    return lpann.Index(data, p, method="exact").search(None, k)[0]


def neighbours() -> Iterator[Row]:
    from pykdtree.kdtree import KDTree as Pykdtree
    from scipy.spatial import KDTree

    for make, dim, k in [
        (few_columns, 1, 10),
        (delays, 2, 1),
        (few_columns, 3, 1),
        (few_columns, 3, 10),
        (delays, 4, 10),
    ]:
        data = make(dim)
        peers = {
            name: lambda tree=tree, data=data, k=k: tree(data).query(data, k + 1)[0][:, 1:]
            for name, tree in [("pykdtree", Pykdtree), ("SciPy", KDTree)]
        }
        source = "ecg" if make is delays else "sift"
        yield race(
            f"k = {k} in {dim} of {source}", partial(nearest, data, k, 2), peers, 1 + (k == 1)
        )


def more_columns() -> Iterator[Row]:
    from pykdtree.kdtree import KDTree as Pykdtree

    def ask(tree: Any, queries: Array, p: float) -> Array:
        return np.asarray(tree.query(queries, 11, p=p)[0][:, 1:])

    covertype = np.float64(datasets.load("covertype")[0])
    for source, data in [("sift", few_columns(6)), ("covertype", covertype), ("ecg", delays(16))]:
        for p in (2, np.inf):
            name = f"k = 10 in {data.shape[1]} of {source}, p = {p:g}"
            row = sampled_race(name, data, p, partial(nearest, data, 10, p), ask)
            if p == 2:
                build, tree = seconds(partial(Pykdtree, data), 0), Pykdtree(data)
                sample = seconds(partial(tree.query, data[::SLOW_STRIDE].copy(), 11), 0)
                row[2:] = min(
                    row[2:], ["pykdtree", build + SLOW_STRIDE * sample], key=lambda x: x[1]
                )
            yield row


def entropies() -> Iterator[Row]:
    import antropy
    from sklearn.feature_selection import mutual_info_regression

    load = np.float64(datasets.load("power")[0][:50_000, 0])
    for source, signal in [("ecg", ecg()[:50_000]), ("power", load)]:
        peers = {"antropy": partial(antropy.sample_entropy, signal)}
        antropy.sample_entropy(signal[:100])
        yield race(f"sample entropy of {source}", partial(sample_entropy, signal), peers, 1)
    pairs = few_columns(2)[:200_000]
    pairs += 1e-6 * np.random.default_rng(0).standard_normal(pairs.shape)
    x, y = np.hsplit(pairs / pairs.std(axis=0), 2)
    peers = {"scikit-learn": lambda: mutual_info_regression(x, y[:, 0], random_state=0)[0]}
    yield race("mutual information", partial(mutual_information, x, y), peers, 1)


def profiles() -> Iterator[Row]:
    import stumpy

    def profile(signal: Array, p: float) -> Array:
        index = lpann.Index(sliding_window_view(signal, 128), p, method="exact")
        return index.search(None, 1, exclude=32)[0][:, 0]

    def aamp(signal: Array, p: float) -> Array:
        return np.asarray(stumpy.aamp(signal, 128, p=float(p))[:, 0], np.float64)

    heart, noise = ecg()[:30_000], np.random.default_rng(0).standard_normal(30_000)
    aamp(noise[:500], 2)
    for source, signal, p in [*(("ecg", heart, p) for p in (1, 2, 4)), ("white noise", noise, 2)]:
        peers = {"stumpy": partial(aamp, signal, p)}
        yield race(f"matrix profile of {source}, p = {p}", partial(profile, signal, p), peers, 1)


def small_radii() -> Iterator[Row]:
    from scipy.spatial import KDTree

    base, queries = datasets.load("ecg")
    start = time.perf_counter()
    index, middle = lpann.Index(base, 4, method="exact"), time.perf_counter()
    tree = KDTree(base)
    yield ["build of ecg", middle - start, "SciPy", time.perf_counter() - middle]
    neighbour = float(np.median(index.search(queries[::10], 1)[0]))
    for share, count in [(0.01, 2000), (0.1, 2000), (1, 40)]:
        radius, shifts = share * neighbour, np.random.default_rng(0).standard_normal((count, 128))
        near = np.float32(
            base[:: len(base) // count] + shifts * (radius / 2 / norms(shifts, 4))[:, None]
        )
        yield race(
            f"{count:,} queries of it within {share:.0%} of the neighbour distance",
            lambda near=near, radius=radius: np.diff(index.within(near, radius).offsets),
            {"SciPy": partial(tree.query_ball_point, near, radius, 4, return_length=True)},
        )


def graph() -> Iterator[Row]:
    from pynndescent import NNDescent

    data = datasets.load("sift", 20_000)[0]
    descend = partial(NNDescent, metric="minkowski", metric_kwds={"p": 4}, random_state=0, n_jobs=1)
    descend(data[:300], n_neighbors=11)
    kth = lpann.Index(data, 4, method="exact").search(data[::30], 11)[0][:, -1:] * (1 + 1e-5)
    start = time.perf_counter()
    recall = np.mean(lpann.Index(data, 4).search(None, 10)[0][::30] <= kth)
    ours = time.perf_counter() - start
    for width in (15, 20, 30):
        start = time.perf_counter()
        reached = np.mean(descend(data, n_neighbors=width).neighbor_graph[1][::30, 1:11] <= kth)
        theirs = time.perf_counter() - start
        if reached >= 0.95:
            break
    name = f"10-neighbour graph of 20,000 of sift, recall {recall:.3f} and {reached:.3f}"
    yield [name, ours, "pynndescent", theirs]


def scaling() -> list[Row]:
    """Two threads over one, and ten times the rows."""
    data, windows = few_columns(3), sliding_window_view(ecg()[:30_000], 128)

    def join(rows: Array, threads: int, call: Callable[[lpann.Index], Any]) -> float:
        return seconds(lambda: call(lpann.Index(rows, 2, method="exact", threads=threads)), 0)

    jobs = [
        ("k = 10 in 3 of sift", data, lambda index: index.search(None, 10)),
        ("counts within 10 in 3 of sift", data, lambda index: index.count_within(None, 10)),
        ("matrix profile of ecg", windows, lambda index: index.search(None, 1, exclude=32)),
    ]
    results = []
    for name, rows, call in jobs:
        one, tenth = join(rows, 1, call), join(rows[: len(rows) // 10], 1, call)
        results.append([name, one / join(rows, 2, call), one / tenth])
    return results


JOBS = (neighbours, more_columns, entropies, profiles, small_radii, graph)
