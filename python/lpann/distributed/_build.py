"""Building the shards that a folder lacks."""

import hashlib
import itertools
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import Rows
from lpann._index import Index
from lpann._progress import bar_maker
from lpann._read.columns import Table
from lpann._results import Ids
from lpann.distributed import _manifest
from lpann.distributed._cluster import Runner, ahead, share_of_cores
from lpann.distributed._manifest import Entry
from lpann.distributed._sources import FileParts, Source, Span

MOST_SHARDS = 1 << 16
COMPARED_ROWS = 1 << 12
# The default depends on the data alone, so that a rerun on another cluster finds the same shards.
LEAST_DEFAULT_SHARDS = 8
MOST_DEFAULT_ROWS = 10_000_000


def spans_of(rows: int, shards: int | None) -> list[Span]:
    """Even runs of rows, none of them empty unless the data is."""
    if shards is None:
        shards = max(LEAST_DEFAULT_SHARDS, -(-rows // MOST_DEFAULT_ROWS))
    if check.whole("shards", shards) > MOST_SHARDS:
        raise ValueError(f"shards must be at most {MOST_SHARDS}, got {shards}")
    count = max(1, min(shards, rows))
    return list(itertools.pairwise(rows * shard // count for shard in range(count + 1)))


@dataclass(frozen=True)
class Built:
    entry: Entry
    lowest_id: int
    highest_id: int


@dataclass(frozen=True)
class Recipe:
    """All that a shard depends on, apart from its rows and their ids, and the known headers."""

    folder: Path
    dtype: np.dtype[Any]
    options: dict[str, Any]
    threads: int | None
    on_worker: bool
    published: dict[str, str]

    def build_shard(self, first_row: int, table: Table | FileParts) -> Built:
        with share_of_cores(self.on_worker, self.threads) as threads:
            given_rows, given_ids = table.read() if isinstance(table, FileParts) else table
            numbers = np.arange(first_row, first_row + len(given_rows))
            ids = check.ids("ids", numbers if given_ids is None else given_ids)
            try:
                rows = check.rows("data", given_rows, self.dtype, lone=False)
                path = self.folder / self._name(rows, ids)
                if not _holds(path, rows, ids, self.published.get(path.name)):
                    options: dict[str, Any] = {**self.options, "ids": ids, "dtype": self.dtype}
                    Index(rows, threads=threads, progress=False, **options).save(path)
            except ValueError as error:
                shifted = re.sub(
                    r"(?<=\brow )\d+", lambda row: str(first_row + int(row[0])), str(error)
                )
                raise ValueError(shifted) from None
        entry = Entry(path.name, _manifest.header_of(path))
        return Built(entry, int(ids.min(initial=2**63 - 1)), int(ids.max(initial=-1)))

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


def build(
    source: Source, spans: list[Span], recipe: Recipe, runner: Runner, progress: bool | None
) -> list[Built]:
    new_bar = bar_maker(progress)
    bar = new_bar() if new_bar else None
    shards: list[Built] = []
    try:
        for pending in source.submit(recipe.build_shard, spans, runner):
            shards += runner.gather([pending])
            if bar:
                bar.update("shards", len(shards), len(spans))
    finally:
        if bar:
            bar.close()
    return shards


def refuse_shared_ids(shards: list[Built], folder: Path, runner: Runner) -> None:
    """Each shard has checked its own ids. Only those whose ranges overlap can share one."""
    pairs = (
        (folder / a.entry.file, folder / b.entry.file)
        for a, b in itertools.combinations(shards, 2)
        if a.lowest_id <= b.highest_id and b.lowest_id <= a.highest_id
    )
    for pending in ahead(
        (runner.submit(shared_ids, *pair) for pair in pairs), 2 * len(runner.workers())
    ):
        for shared in runner.gather([pending])[0]:
            raise ValueError(f"ids must be distinct, got {shared} in two shards")


def shared_ids(first: Path, second: Path) -> list[int]:
    """One of them, if there are any."""
    a, b = (Index.load(path, mmap=True, verify=False).ids for path in (first, second))
    return list(np.intersect1d(a, b, assume_unique=True)[:1])
