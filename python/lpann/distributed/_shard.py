"""One shard, open in the process that searches it."""

import errno
from pathlib import Path
from typing import Any

from lpann._arguments import Rows
from lpann._index import Index
from lpann._native import DamagedIndexError
from lpann.distributed import _manifest
from lpann.distributed._cluster import share_of_cores
from lpann.distributed._manifest import Entry


class Shard:
    """Dask keeps this as a task's result for as long as the ShardedIndex lives.

    It weighs as much as its file, so the scheduler sends queries to it and not it to the queries.
    If it is moved or spilled all the same, only its name goes, and the file is mapped again.
    """

    def __init__(
        self, folder: Path, entry: Entry, verify: bool, threads: int | None, on_worker: bool
    ) -> None:
        self.path, self.header, self.verify = folder / entry.file, entry.header, verify
        self.threads, self.on_worker = threads, on_worker
        self._index: Index | None = None
        self._bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_index": None}

    def __sizeof__(self) -> int:
        return self._bytes

    def index(self) -> Index:
        if self._index is None:
            try:
                index = Index.load(self.path, mmap=True, verify=self.verify, progress=False)
            except FileNotFoundError:
                raise FileNotFoundError(
                    errno.ENOENT, "The shard is missing", str(self.path)
                ) from None
            if _manifest.header_of(self.path) != self.header:
                raise DamagedIndexError(
                    f"{str(self.path)!r} is not the shard that the manifest lists"
                )
            self._index, self._bytes = index, self.path.stat().st_size
        return self._index


def open_shard(shard: Shard) -> Shard:
    shard.index()
    return shard


def describe_shard(shard: Shard) -> dict[str, Any]:
    return {"file": shard.path.name} | shard.index().stats()


def ask_shard(shard: Shard, call: str, batch: tuple[Rows, dict[str, Any]]) -> Any:
    queries, options = batch
    with share_of_cores(shard.on_worker, shard.threads) as threads:
        return getattr(shard.index(), call)(queries, threads=threads, **options)


def hold_batch(queries: Rows, options: dict[str, Any]) -> tuple[Rows, dict[str, Any]]:
    """As a task's result, a batch crosses the scheduler once and not once for each shard."""
    return queries, options
