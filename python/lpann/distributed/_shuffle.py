"""Building shards by region. The workers hand each other the rows through the shared folder.

The data is read once, in runs that are put aside. The splits are fitted to a sample of those, each
run is sorted by shard, and each shard then collects its stretch of every run.
"""

import secrets
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._index import Index
from lpann._read.columns import Table
from lpann.distributed import _manifest, _regions, _splits
from lpann.distributed._build import IdFile, Recipe, counting_rows_from, shared_id, spans_of
from lpann.distributed._cluster import Workers, hold, share_of_cores
from lpann.distributed._manifest import Entry, Manifest
from lpann.distributed._regions import Floats, Regions
from lpann.distributed._sources import FileParts, Source, Span
from lpann.distributed._splits import MOST_REGIONS, Splits

SCRATCH = ".moving-rows-"
# Every shard opens every run, so they are few. Each thread of a worker may hold one.
LEAST_RUNS, RUN_BYTES = 8, 1 << 29
# With fewer rows, in all or in a shard, a visit is so quick that routing saves nothing.
LEAST_ROWS, LEAST_SHARD_ROWS = 4096, 128
MOST_PROBED = 40_000


def is_routed(routed: bool | None, rows: int, shards: int) -> bool:
    if routed is None:
        return 1 < shards <= MOST_REGIONS and rows >= max(LEAST_ROWS, LEAST_SHARD_ROWS * shards)
    if not isinstance(routed, bool):
        raise TypeError(f"routed must be True, False or None, got {routed!r}")
    if routed and shards > MOST_REGIONS:
        raise ValueError(f"routed shards must be at most {MOST_REGIONS}, got {shards}")
    return routed and shards > 1


def by_region(source: Source, shards: int, recipe: Recipe, workers: Workers) -> Manifest:
    (rows, dim), runner = source.shape, workers.runner
    runs = min(rows, max(LEAST_RUNS, rows * dim * recipe.dtype.itemsize // RUN_BYTES))
    # A name of its own, in case tasks of a build that was given up are still running.
    scratch = recipe.folder / f"{SCRATCH}{secrets.token_hex(4)}"
    shuffle = Shuffle(recipe, scratch, rows, runs, shards)
    clear_scratch(recipe.folder)
    scratch.mkdir()
    try:
        tasks = source.submit(shuffle.put_aside, shuffle.spans(), runner)
        if (shared := shared_id(workers.finish("reading", tasks, runs), runner)) is not None:
            raise ValueError(f"ids must be distinct, got {shared} twice")
        fitting = [runner.submit(shuffle.fit_splits), runner.submit(shuffle.settle_method)]
        splits, options = runner.gather(fitting)
        shuffle = replace(shuffle, recipe=replace(recipe, options=options))
        held = runner.submit(hold, splits)
        workers.map("sorting", shuffle.sort_run, [(span, held) for span in shuffle.spans()])
        for path in scratch.glob("*.rows.npy"):
            path.unlink()
        built = workers.map(
            "shards", shuffle.build_shard, [(shard, held) for shard in range(shards)]
        )
    finally:
        clear_scratch(recipe.folder)
    entries, extents = zip(*built, strict=True)
    regions = Regions(splits.frame, splits.centres, splits.biases, np.column_stack(extents))
    saved = _manifest.save_arrays(recipe.folder, regions.arrays())
    return Manifest(list(entries), saved, recipe.options["method"])


def clear_scratch(folder: Path) -> None:
    for path in folder.glob(f"{SCRATCH}*"):
        shutil.rmtree(path, ignore_errors=True)


@dataclass(frozen=True)
class Shuffle:
    """The tasks, in order. None changes what it reads, so Dask may repeat any."""

    recipe: Recipe
    scratch: Path
    rows: int
    runs: int
    shards: int

    def put_aside(self, first_row: int, table: Table | FileParts) -> IdFile:
        rows, ids = self.recipe.read(first_row, table)
        _refuse_faults(first_row, rows, ids)
        # One from each of equal stretches, which suits sorted data and periodic data alike.
        count = min(len(rows), -(-_splits.sample_size(self.shards) // self.runs))
        edges = np.arange(count + 1) * len(rows) // count
        picked = np.random.default_rng(first_row).integers(edges[:-1], edges[1:])
        places = (first_row + picked) / self.rows
        self._save(first_row, rows=rows, ids=ids, sample=rows[picked], places=places)
        return IdFile.of(self._path(first_row, "ids"), ids)

    def fit_splits(self) -> Splits:
        sample, places = self._of_all_runs("sample"), self._of_all_runs("places")
        weights, p = self.recipe.options.get("weights"), self.recipe.options["p"]
        weights = np.ones(sample.shape[1]) if weights is None else np.asarray(weights, float)
        scales = np.where(weights > 0, weights ** (1 / float(p)), 0)
        with share_of_cores(self.recipe.on_worker, self.recipe.threads) as threads:
            return Splits.fit(sample, places, scales, self.shards, threads)

    def settle_method(self) -> dict[str, Any]:
        """The options. Judging each alone, "auto" denies shards the graph that the whole merits."""
        options = self.recipe.options
        if options["method"] != "auto":
            return options
        sample = self._of_all_runs("sample")
        with share_of_cores(self.recipe.on_worker, self.recipe.threads) as threads:
            probe = self.recipe.index(sample[:: 1 + len(sample) // MOST_PROBED], None, threads)
        return options | {"method": "graph"} if probe.stats()["graph"] else options

    def sort_run(self, span: Span, splits: Splits) -> None:
        """On one thread, since most of it cannot use more, and a worker can sort several."""
        first, rows = span[0], self._load(span[0], "rows")
        shards = splits.assign(rows, np.arange(*span) / self.rows, threads=1)
        order = np.argsort(shards, kind="stable")
        self._save(
            first,
            sorted_rows=rows[order],
            sorted_ids=self._load(first, "ids")[order],
            sorted_numbers=first + order,
            starts=shards[order].searchsorted(np.arange(self.shards + 1)),
        )

    def build_shard(self, shard: int, splits: Splits) -> tuple[Entry, Floats]:
        with share_of_cores(self.recipe.on_worker, self.recipe.threads) as threads:
            stretches = {
                first: slice(*self._load(first, "starts")[shard : shard + 2])
                for first, _ in self.spans()
            }
            rows, ids, numbers = (
                # Copied, since a mapping may keep its file open.
                np.concatenate(
                    [self._load(first, name)[at].copy() for first, at in stretches.items()]
                )
                for name in ("sorted_rows", "sorted_ids", "sorted_numbers")
            )
            entry = self.recipe.save(rows, ids, threads)
            if not np.array_equal(ids, numbers):
                entry = replace(entry, numbers=_manifest.save_arrays(self.recipe.folder, [numbers]))
            return entry, _regions.extent(splits.frame, splits.centres, shard, rows, threads)

    def spans(self) -> list[Span]:
        return spans_of(self.rows, self.runs)

    def _path(self, first_row: int, name: str) -> Path:
        return self.scratch / f"{first_row}.{name}.npy"

    def _save(self, first_row: int, **arrays: NDArray[Any]) -> None:
        for name, array in arrays.items():
            np.save(self._path(first_row, name), array)

    def _of_all_runs(self, name: str) -> NDArray[Any]:
        return np.concatenate([self._load(first, name) for first, _ in self.spans()])

    def _load(self, first_row: int, name: str) -> NDArray[Any]:
        return np.asarray(np.load(self._path(first_row, name), mmap_mode="r"))


def _refuse_faults(first_row: int, rows: NDArray[Any], ids: NDArray[Any]) -> None:
    """A shard would refuse them too, but late, and when the rows' numbers are forgotten."""
    if len(faulty := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        with counting_rows_from(first_row + faulty[0]):
            Index(rows[faulty[:1]])  # raises, in the words of one index
    ordered = np.sort(ids)
    if len(twins := np.flatnonzero(ordered[1:] == ordered[:-1])):
        raise ValueError(f"ids must be distinct, got {ordered[twins[0]]} twice")
    if ordered[0] < 0:
        raise ValueError(f"ids must be at least 0, got {ordered[0]}")
