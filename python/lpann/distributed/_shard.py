"""One shard, open in the process that searches it."""

import errno
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lpann._arguments import Rows
from lpann._index import Index
from lpann._native import DamagedIndexError
from lpann._results import Guarantee, Ids
from lpann.distributed import _manifest
from lpann.distributed._cluster import share_of_cores
from lpann.distributed._manifest import Entry


@dataclass(eq=False)
class Shard:
    """Dask keeps this as a task's result for as long as the ShardedIndex lives.

    It weighs as much as its file, so the scheduler sends queries to it and not it to the queries.
    If it is moved or spilled all the same, only its fields go, and the file is mapped again.
    """

    folder: Path
    entry: Entry
    verify: bool
    threads: int | None
    on_worker: bool
    tuning: Rows | None = None
    weight: int = 0

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __sizeof__(self) -> int:
        return self.weight

    @cached_property
    def index(self) -> Index:
        path = self.folder / self.entry.file
        try:
            index = Index.load(path, True, self.verify, threads=self.threads, progress=False)
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "The shard is missing", str(path)) from None
        if _manifest.header_of(path) != self.entry.header:
            raise DamagedIndexError(f"{str(path)!r} is not the shard that the manifest lists")
        if self.tuning is not None:
            index.tune(self.tuning)
        return index

    @cached_property
    def sorted_ids(self) -> Ids:
        return np.sort(self.index.ids)

    def numbers(self, first_row: int | None) -> Ids:
        """Where the rows came in the data. A run of rows is told where it began."""
        if first_row is not None:
            return np.arange(first_row, first_row + len(self.index))
        if self.entry.numbers is None:
            return self.index.ids
        return _manifest.load_arrays(self.folder / self.entry.numbers)[0]


def open_shard(shard: Shard) -> Shard:
    shard.index  # noqa: B018, so that a fault shows now
    shard.weight = (shard.folder / shard.entry.file).stat().st_size
    return shard


def describe_shard(shard: Shard) -> tuple[dict[str, Any], Guarantee | None]:
    return {"file": shard.entry.file} | shard.index.stats(), shard.index.guarantee


def calibrate(shard: Shard, k: int, p: float | None) -> None:
    with share_of_cores(shard.on_worker, shard.threads) as threads:
        shard.index.calibrate(k, p, threads=threads)


def list_ids(shard: Shard, first_row: int | None) -> tuple[Ids, Ids]:
    return shard.numbers(first_row), shard.index.ids


def get_rows(shard: Shard, ids: Ids) -> tuple[Ids, Rows]:
    """The positions in `ids` of those that the shard has, and their rows."""
    own = shard.sorted_ids
    at = np.flatnonzero(own.searchsorted(ids, "right") > own.searchsorted(ids))
    return at, shard.index.get(ids[at])


def sample_rows(shard: Shard, count: int) -> tuple[Ids, Rows]:
    ids = shard.index.ids
    ids = np.random.default_rng(0).choice(ids, min(count, len(ids)), replace=False)
    return ids, shard.index.get(ids)
