"""Every stored row against the others, in one task for each shard.

A task joins its shard with itself, and then maps the shards that its rows reach and asks them. So
no row passes through the driver, and with a folder to write to, no answer does.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lpann._atomic import replacing
from lpann._index import Index
from lpann._progress import bar_maker
from lpann._results import Distances, Hits, Ids
from lpann.distributed import _ask, _merge
from lpann.distributed._ask import Options, Queries
from lpann.distributed._cluster import Here, Workers, at_once, hold, share_of_cores
from lpann.distributed._manifest import Route
from lpann.distributed._merge import Nearest
from lpann.distributed._open_shards import Batch, OpenShards
from lpann.distributed._shard import Shard

JOB_NAME = "job.json"
BATCH_ROWS = 1 << 14


@dataclass(frozen=True)
class Join:
    """A call with None for its queries."""

    call: str
    options: Options
    exclude: int
    # One for all, or one for each row of the data. For `search`, the farthest that a shard looks.
    radii: float | Distances
    route: Route | None = None

    def described(self) -> dict[str, Any]:
        """All that the answers depend on, apart from the index."""
        fields = {"call": self.call, **self.options, "exclude": self.exclude, "radius": self.radii}
        return {name: _plain(value) for name, value in fields.items() if value is not None}


def join_shard(
    shard: Shard,
    join: Join,
    opened: OpenShards,
    home: int,
    first_row: int | None,
    path: Path | None,
) -> tuple[Ids, Any] | None:
    """The numbers in the data of a shard's rows, and their answers, unless they go to `path`."""
    index, numbers = shard.index, shard.numbers(first_row)
    if isinstance(join.radii, np.ndarray):
        join = replace(join, radii=join.radii[numbers])
    with share_of_cores(shard.on_worker, shard.threads) as threads:
        # Mapped when first asked. Whoever opened the index has verified them.
        mapped = [replace(x, verify=False, threads=threads, on_worker=False) for x in opened.shards]
        answer = _nearest if join.call == "search" else _in_radius
        found = answer(index, join, replace(opened, shards=mapped, held=mapped), home, threads)
    if path is None:
        return numbers, found
    with replacing(path) as stream:
        np.savez(stream, query_ids=index.ids, **_named_arrays(found))
    return None


def _nearest(
    index: Index, join: Join, opened: OpenShards, home: int, threads: int | None
) -> Nearest:
    best = _ask.search_quietly(index, None, **join.options, exclude=join.exclude, threads=threads)
    for at, batch in _batches(index, join, opened, home):
        kth = np.minimum(best[0][at, -1], join.radii)
        visits = opened.look_further(batch, kth, join.options, join.route)
        _merge.nearest(best, ((at[among], found) for among, found in visits))
    return best


def _in_radius(index: Index, join: Join, opened: OpenShards, home: int, threads: int | None) -> Any:
    ask, merge = _ask.RADIUS_CALLS[join.call]
    options = join.options | {"exclude": join.exclude, "threads": threads}
    answers = [(np.arange(len(index)), getattr(index, join.call)(None, join.radii, **options))]
    for at, batch in _batches(index, join, opened, home):
        radii = np.broadcast_to(join.radii, len(index))[at]
        queries = replace(batch.queries, radii=radii)
        visits = opened.visit(ask, join.options, queries, batch.away(radii))
        answers += [(at[among], found) for among, found in visits]
    return merge(len(index), answers)


def _batches(
    index: Index, join: Join, opened: OpenShards, home: int
) -> Iterator[tuple[Ids, Batch]]:
    ids = index.ids
    for first in range(0, len(ids), BATCH_ROWS):
        at = np.arange(first, min(first + BATCH_ROWS, len(ids)))
        queries = Queries(index.get(ids[at]), ids=ids[at], exclude=join.exclude)
        yield at, opened.locate(queries, join.options["p"], home)


def _named_arrays(found: Hits | Nearest | Ids) -> dict[str, Any]:
    if isinstance(found, Hits):
        return vars(found)
    if isinstance(found, tuple):
        return {"distances": found[0], "ids": found[1]}
    return {"counts": found}


def run(
    opened: OpenShards, join: Join, first_rows: list[int | None], paths: dict[int, Path | None]
) -> list[Any]:
    """The results of the shards with these numbers, each written to its path if it has one."""
    runner = opened.runner
    unopened = OpenShards(Here(), opened.shards, opened.shards, opened.regions)
    common = runner.submit(hold, join), runner.submit(hold, unopened)
    tasks = (
        runner.submit(join_shard, opened.held[home], *common, home, first_rows[home], path)
        for home, path in paths.items()
    )
    return Workers(runner, bar_maker(None)).finish("join", at_once(runner, tasks), len(paths))


def rehearse(opened: OpenShards, join: Join) -> None:
    """Has a shard refuse bad options, before a folder is given over to them."""
    radius = float(np.max(join.radii, initial=0))
    task = opened.runner.submit(ask_nothing, opened.held[0], join.call, radius, join.options)
    opened.runner.gather([task])


def ask_nothing(shard: Shard, call: str, radius: float, options: Options) -> None:
    arguments = [np.empty((0, shard.index.dim)), *([] if call == "search" else [radius])]
    getattr(shard.index, call)(*arguments, **options)


def claim(folder: Path, job: dict[str, Any], shards: int) -> list[Path]:
    """The paths of a job's parts, in a folder that holds no other's."""
    parts, path = [folder / f"part-{shard:05}.npz" for shard in range(shards)], folder / JOB_NAME
    content = json.dumps(job, indent=1).encode()
    if path.exists() and path.read_bytes() == content:
        # What a killed writer left.
        for leftover in folder.glob(".part-*.npz.*"):
            leftover.unlink(missing_ok=True)
        return parts
    if path.exists() or any(folder.glob("part-*.npz")):
        raise ValueError(
            f"{str(folder)!r} holds the answers of another call or another index; "
            "remove them, or write to another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        stream.write(content)
    return parts


def _plain(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"sha256 {hashlib.sha256(value.tobytes()).hexdigest()}"
    return str(value)
