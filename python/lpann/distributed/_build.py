"""Building the shards that a folder lacks."""

import bisect
import functools
import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpann import _arguments as check
from lpann import _native
from lpann._ahead import ahead
from lpann._arguments import Rows
from lpann._index import Index
from lpann._read.columns import Table
from lpann._results import Ids
from lpann.distributed import _manifest
from lpann.distributed._cluster import Runner, Workers, share_of_cores
from lpann.distributed._manifest import Entry, Manifest
from lpann.distributed._sources import FileParts, Source, Span

MOST_SHARDS = 1 << 16
COMPARED_ROWS = 1 << 12
# The default depends on the data alone, so that a rerun on another cluster finds the same shards.
LEAST_DEFAULT_SHARDS = 8
MOST_DEFAULT_ROWS = 10_000_000


def count_shards(rows: int, shards: int | None) -> int:
    if shards is None:
        shards = max(LEAST_DEFAULT_SHARDS, -(-rows // MOST_DEFAULT_ROWS))
    if (shards := check.whole("shards", shards)) > MOST_SHARDS:
        raise ValueError(f"shards must be at most {MOST_SHARDS}, got {shards}")
    return max(1, min(shards, rows))


def spans_of(rows: int, count: int) -> list[Span]:
    return list(itertools.pairwise(rows * span // count for span in range(count + 1)))


@dataclass(frozen=True)
class Recipe:
    """All that a shard depends on, apart from its rows and their ids."""

    folder: Path
    dtype: np.dtype[Any]
    options: dict[str, Any]
    threads: int | None
    on_worker: bool
    # That of the manifest which the build will replace.
    checksum: str

    def read(self, first_row: int, table: Table | FileParts) -> tuple[Rows, Ids]:
        rows, ids = table.read() if isinstance(table, FileParts) else table
        ids = check.ids("ids", np.arange(first_row, first_row + len(rows)) if ids is None else ids)
        with counting_rows_from(first_row):
            return check.rows("data", rows, self.dtype, lone=False), ids

    def index(self, rows: Rows, ids: Ids | None, threads: int | None) -> Index:
        return Index(
            rows, ids=ids, dtype=self.dtype, threads=threads, progress=False, **self.options
        )

    def save(self, rows: Rows, ids: Ids, threads: int | None) -> Entry:
        path = self.folder / self._name(rows, ids)
        if not _holds(path, rows, ids, _published(self.folder, self.checksum).get(path.name)):
            self.index(rows, ids, threads).save(path)
        return Entry(path.name, _manifest.header_of(path))

    def build_shard(self, first_row: int, table: Table | FileParts) -> tuple[Entry, "IdFile"]:
        """Builds it of a run of rows."""
        with share_of_cores(self.on_worker, self.threads) as threads:
            rows, ids = self.read(first_row, table)
            with counting_rows_from(first_row):
                entry = self.save(rows, ids, threads)
        return entry, IdFile.of(self.folder / entry.file, ids)

    def _name(self, rows: Rows, ids: Ids) -> str:
        """A digest of the contents, so that a file of this name can only be this shard."""
        options = {
            name: np.asarray(value).tolist()
            for name, value in self.options.items()
            if value is not None
        }
        described = [
            _native.VERSION,
            rows.shape,
            rows.dtype.name,
            options | {"p": float(options["p"])},
        ]
        digest = hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode())
        digest.update(rows.reshape(-1).data)
        digest.update(ids.data)
        return f"shard-{digest.hexdigest()[:32]}.lpann"


@contextmanager
def counting_rows_from(first_row: int) -> Iterator[None]:
    """Makes errors about a row give its number in all the data."""
    try:
        yield
    except ValueError as error:
        shifted = re.sub(r"(?<=\brow )\d+", lambda row: str(first_row + int(row[0])), str(error))
        raise ValueError(shifted) from None


@functools.lru_cache(maxsize=1)
def _published(folder: Path, checksum: str) -> dict[str, str]:
    """Each process reads the headers once for itself, so that no task carries them."""
    return {entry.file: entry.header for entry in _manifest.previous(folder).entries}


def _holds(path: Path, rows: Rows, ids: Ids, header: str | None) -> bool:
    """Whether the file is there, undamaged, and not another shard copied over it."""
    try:
        shard = Index.load(path, mmap=True)
    except (FileNotFoundError, _native.IndexFileError):
        return False
    if header not in (None, _manifest.header_of(path)):
        return False
    return np.array_equal(shard.ids, ids) and all(
        np.array_equal(shard.get(ids[at : at + COMPARED_ROWS]), rows[at : at + COMPARED_ROWS])
        for at in range(0, len(ids), COMPARED_ROWS)
    )


def in_runs(source: Source, shards: int, recipe: Recipe, workers: Workers) -> Manifest:
    tasks = source.submit(recipe.build_shard, spans_of(source.shape[0], shards), workers.runner)
    entries, id_files = zip(*workers.finish("shards", tasks, shards), strict=True)
    if (shared := shared_id(id_files, workers.runner)) is not None:
        raise ValueError(f"ids must be distinct, got {shared} in two shards")
    return Manifest(list(entries))


@dataclass(frozen=True)
class IdFile:
    """A shard or an array on disk, whose ids are distinct and lie in this range."""

    path: Path
    lowest: int
    highest: int

    @classmethod
    def of(cls, path: Path, ids: Ids) -> "IdFile":
        return cls(path, int(ids.min(initial=2**63 - 1)), int(ids.max(initial=-1)))

    def read(self) -> Ids:
        if self.path.suffix == ".npy":
            return np.asarray(np.load(self.path))
        return Index.load(self.path, mmap=True, verify=False).ids


def shared_id(files: Iterable[IdFile], runner: Runner) -> int | None:
    """An id that two of the files have. Only files whose ranges overlap are compared."""
    ordered = sorted(files, key=lambda file: file.lowest)
    tasks = (
        runner.submit(find_shared_id, first, ordered[later])
        for at, first in enumerate(ordered, 1)
        for later in range(at, bisect.bisect(ordered, first.highest, key=lambda file: file.lowest))
    )
    for pending in ahead(tasks, 2 * len(runner.workers())):
        if (shared := runner.gather([pending])[0]) is not None:
            return int(shared)
    return None


def find_shared_id(first: IdFile, second: IdFile) -> int | None:
    shared = np.intersect1d(first.read(), second.read(), assume_unique=True)
    return int(shared[0]) if len(shared) else None
