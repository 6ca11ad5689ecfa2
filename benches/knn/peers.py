"""The approximate indexes that lpann is measured against, each on one thread.

Building them takes hours in all, so each is saved, and only its queries are timed again.
"""

import json
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from benches import datasets
from benches.datasets import Array

DEGREE = 32
BUILD_BEAM = 100
BUILD_SECONDS = 600
BEAMS = (10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512, 768, 1024)

# (queries, k, setting) -> ids
Search = Callable[[Array, int, Any], Array]


class Peer(Protocol):
    name: str
    settings: tuple[Any, ...]

    def build(self, base: Array, p: float) -> Any: ...
    def save(self, index: Any, file: Path) -> None: ...
    def open(self, base: Array, p: float, file: Path) -> Search: ...


class Nmslib:
    name = "nmslib"
    settings = BEAMS

    def empty(self, base: Array, p: float) -> Any:
        import nmslib

        special = {1: "l1", 2: "l2", math.inf: "linf"}
        parameters = None if p in special else {"p": p}
        index = nmslib.init(method="hnsw", space=special.get(p, "lp"), space_params=parameters)
        index.addDataPointBatch(base)
        return index

    def build(self, base: Array, p: float) -> Any:
        index = self.empty(base, p)
        index.createIndex({"M": DEGREE // 2, "efConstruction": BUILD_BEAM, "indexThreadQty": 1})
        return index

    def save(self, index: Any, file: Path) -> None:
        index.saveIndex(str(file))

    def open(self, base: Array, p: float, file: Path) -> Search:
        index = self.empty(base, p)
        index.loadIndex(str(file))

        def search(queries: Array, k: int, beam: int) -> Array:
            index.setQueryTimeParams({"efSearch": beam})
            ids = np.full((len(queries), k), -1)
            for row, (found, _) in enumerate(index.knnQueryBatch(queries, k=k, num_threads=1)):
                ids[row, : len(found)] = found
            return ids

        return search


class Pynndescent:
    name = "pynndescent"
    settings = (0.0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4)

    def build(self, base: Array, p: float) -> Any:
        from pynndescent import NNDescent

        special = {1: "manhattan", 2: "euclidean", math.inf: "chebyshev"}
        keywords = None if p in special else {"p": p}
        metric = special.get(p, "minkowski")
        index = NNDescent(base, metric, keywords, n_neighbors=30, random_state=0, n_jobs=1)
        index.prepare()
        return index

    def save(self, index: Any, file: Path) -> None:
        file.write_bytes(pickle.dumps(index))

    def open(self, base: Array, p: float, file: Path) -> Search:
        index = pickle.loads(file.read_bytes())
        return lambda queries, k, epsilon: np.asarray(index.query(queries, k, epsilon)[0])


class Glass:
    """Euclidean only."""

    name = "Glass"
    settings = BEAMS

    def build(self, base: Array, p: float) -> Any:
        import glass

        glass.set_num_threads(1)
        return glass.Index("HNSW", "L2", "SQ8U", R=DEGREE, L=BUILD_BEAM).build(base)

    def save(self, index: Any, file: Path) -> None:
        index.save(str(file))

    def open(self, base: Array, p: float, file: Path) -> Search:
        import glass

        glass.set_num_threads(1)
        searcher = glass.Searcher(glass.Graph(str(file)), base, "L2", "SQ8U", "FP16")
        searcher.set_ef(32)
        searcher.optimize(1)

        def search(queries: Array, k: int, beam: int) -> Array:
            searcher.set_ef(beam)
            return np.asarray(searcher.batch_search(queries, k, 1)[0]).reshape(-1, k)

        return search


class SymphonyQG:
    """Euclidean only, and the fastest such graph. It needs at least 64 columns."""

    name = "SymphonyQG"
    settings = BEAMS

    def padded(self, rows: Array) -> Array:
        return rows if rows.shape[1] >= 64 else np.pad(rows, [(0, 0), (0, 64 - rows.shape[1])])

    def build(self, base: Array, p: float) -> Any:
        from rabitqlib import SymqgIndex

        base = self.padded(base)
        index = SymqgIndex(base.shape[1], max_degree=DEGREE, ef_construction=200, seed=0)
        index.add(base, num_threads=1)
        return index

    def save(self, index: Any, file: Path) -> None:
        index.save(file)

    def open(self, base: Array, p: float, file: Path) -> Search:
        from rabitqlib import SymqgIndex

        index = SymqgIndex.load(file)
        return lambda queries, k, beam: np.asarray(index.search(self.padded(queries), k, beam)[0])


def hnswlib_index(base: Array) -> Any:
    """Empty, with room for these rows."""
    import hnswlib

    index = hnswlib.Index("l2", base.shape[1])
    index.init_index(len(base), DEGREE // 2, BUILD_BEAM)
    index.set_num_threads(1)
    return index


@dataclass
class Built:
    file: str
    rows: int
    seconds: float


def timed_build(peer: Peer, base: Array, p: float) -> tuple[Any, float]:
    start = time.process_time()
    index = peer.build(base, p)
    return index, time.process_time() - start


def lineup(p: float, quick: bool) -> list[tuple[Peer, float]]:
    """The peers at an exponent, each with the seconds that its build may take."""
    peers: list[tuple[Peer, float]] = [(Nmslib(), 60 if quick and p > 4 else BUILD_SECONDS)]
    return [*peers, (Pynndescent(), BUILD_SECONDS)] if not quick else peers


def built(peer: Peer, dataset: str, p: float, rows: int, budget: float = BUILD_SECONDS) -> Built:
    """The peer's saved index. A new one halves `rows` until it should take `budget` seconds."""
    folder = datasets.HOME / "peers"
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{peer.name.replace(' ', '-')}_{dataset}_{p:g}_{rows}"
    record = folder / f"{stem}.json"
    if not record.exists():
        trial, _ = datasets.load(dataset, 1000)
        if isinstance(peer, Pynndescent):
            # It compiles for half a minute on every build, which a trial would mostly measure.
            seconds_per_row = 2e-5 * trial.shape[1]
        else:
            # A row costs about twice as much in a large index as in the trial.
            seconds_per_row = 2 * timed_build(peer, trial, p)[1] / len(trial)
        while rows * seconds_per_row > budget and rows > 4000:
            rows //= 2
        base, _ = datasets.load(dataset, rows)
        index, seconds = timed_build(peer, base, p)
        peer.save(index, folder / stem)
        record.write_text(json.dumps(asdict(Built(stem, len(base), seconds))))
    return Built(**json.loads(record.read_text()))


def opened(peer: Peer, index: Built, base: Array, p: float) -> Search:
    return peer.open(base, p, datasets.HOME / "peers" / index.file)
