"""The ShardedIndex class."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, PathLike, Rows
from lpann._index import Index
from lpann._read import ReadOptions
from lpann._read.columns import Column
from lpann._results import Distances, Guarantee, Hits, Ids
from lpann.distributed import _build, _manifest, _merge
from lpann.distributed._cluster import Pending, Runner, ahead, runner_for
from lpann.distributed._shard import Shard, ask_shard, describe_shard, hold_batch, open_shard
from lpann.distributed._sources import source_of

# About the most that a batch of queries takes. Its answers may take eight times as much.
BATCH_BYTES = 1 << 22


class ShardedIndex:
    """A folder of ordinary index files that answers as one index. `build` or `open` makes one.

    Its queries and results are those of `lpann.Index`, with ids that are global, except that
    `threads` is set when it is opened. It is static, and has no `tune`, `get` or `ids`.
    """

    def __init__(self, runner: Runner, shards: list[Pending]) -> None:
        self._runner, self._shards = runner, shards
        self._described = self._describe()
        first = self._described[0]
        # With no rows, this checks queries as a whole before they are cut into batches.
        self._gate = Index(np.empty((0, first["dim"]), first["dtype"]), method="exact", threads=1)

    @classmethod
    def build(
        cls,
        data: Any,
        folder: PathLike,
        p: float = 4,
        *,
        client: Any = None,
        shards: int | None = None,
        method: str = "auto",
        ids: Any = None,
        id_column: Column | None = None,
        dtype: DTypeLike | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Self:
        """Build the shards that `folder` lacks, publish them, and open them.

        Until all are built, the folder keeps the index that it had. Run one build at a time in it.

        Args:
            data: A Dask array, a list of files that `lpann.read_vectors` reads, or an array-like.
                Only the last passes through this process.
            folder: It must have the same path for this process and for every worker.
            client: A `dask.distributed.Client`. Without one, this process does the work.
            shards: By default 8, or one for every ten million rows if that is more.
            ids: For an array, its rows' ids. By default rows are numbered across all the data.
            id_column: For files, the column of ids.
            threads: A cap for each task. By default a task uses its worker's threads.
            **options: Those of `lpann.Index`, and for files those of `lpann.read_vectors`.
        """
        runner, path = runner_for(client), Path(os.fsdecode(folder)).absolute()
        reading = {
            name: options.pop(name) for name in ReadOptions.__annotations__ if name in options
        }
        published = {entry.file: entry.header for entry in _manifest.previous(path)}
        source = source_of(data, ids, id_column, cast(ReadOptions, reading), runner)
        spans = _build.spans_of(source.shape[0], shards)
        stored = check.storage_type(np.empty(0, source.dtype), dtype=dtype)
        options |= {"p": p, "method": method}
        # Refuses bad options before any worker sees them.
        Index(np.empty((0, source.shape[1]), stored), threads=threads, progress=False, **options)
        path.mkdir(parents=True, exist_ok=True)
        recipe = _build.Recipe(path, stored, options, threads, client is not None, published)
        built = _build.build(source, spans, recipe, runner, progress)
        if ids is not None or id_column is not None:
            _build.refuse_shared_ids(built, path, runner)
        _manifest.publish(path, [shard.entry for shard in built])
        return cls.open(path, client, verify=False, threads=threads)

    @classmethod
    def open(
        cls,
        folder: PathLike,
        client: Any = None,
        *,
        verify: bool = True,
        threads: int | None = None,
    ) -> Self:
        """Map a folder's shards: spread over the client's workers, or without one in this process.

        Raises:
            FileNotFoundError, IndexFileError: The manifest or a shard, which the error names.
        """
        runner, path = runner_for(client), Path(os.fsdecode(folder)).absolute()
        settings = bool(verify), check.optional_whole("threads", threads), client is not None
        places = zip(_manifest.read(path), itertools.cycle(runner.workers() or [None]))
        return cls(
            runner,
            [
                runner.submit(open_shard, Shard(path, entry, *settings), near=worker)
                for entry, worker in places
            ],
        )

    def __len__(self) -> int:
        return sum(shard["rows"] for shard in self._described)

    def __repr__(self) -> str:
        shape = f"{len(self)} x {self.dim} {self.dtype} in {len(self._shards)} shards"
        return f"<lpann.distributed.ShardedIndex of {shape}, p={self.p:g}, method={self.method!r}>"

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._gate.dim

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which rows are stored."""
        return self._gate.dtype

    @property
    def p(self) -> float:
        """The exponent of calls that name none."""
        return float(self._described[0]["p"])

    @property
    def method(self) -> str:
        """The method of every shard."""
        return str(self._described[0]["method"])

    @property
    def guarantee(self) -> Guarantee | None:
        """That of the worst shard. Failures do not add up, because a row is in only one shard."""
        if "factor" not in self._described[0]:
            return None
        radius, factor, failure = (
            max(shard[name] for shard in self._described)
            for name in ("radius", "factor", "failure")
        )
        return Guarantee(radius, factor, failure)

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        p: float | None = None,
        recall: float | None = None,
        eps: float = 0.0,
        allow: IdsLike | None = None,
        effort: int | None = None,
    ) -> tuple[Distances, Ids]:
        """As `Index.search`. Each shard is asked for its k nearest, at the same recall."""
        rows = check.rows("queries", queries, self.dtype)
        distances, ids = self._gate.search(rows, k)
        options = {"k": k, "p": p, "recall": recall, "eps": eps, "effort": effort}
        for batch, answers in self._ask("search", rows, options, allow):
            np.atleast_2d(distances)[batch], np.atleast_2d(ids)[batch] = _merge.nearest(answers)
        return distances, ids

    def within(
        self,
        queries: ArrayLike,
        radius: float,
        p: float | None = None,
        allow: IdsLike | None = None,
    ) -> Hits | tuple[Distances, Ids]:
        """As `Index.within`."""
        rows = check.rows("queries", queries, self.dtype)
        self._gate.count_within(rows, check.real("radius", radius))
        # Counted first if need be, since no shard can know that together they pass the limit.
        could_pass = len(np.atleast_2d(rows)) * len(self) > _native.MAX_RESULTS
        if could_pass and self.count_within(rows, radius, p, allow).sum() > _native.MAX_RESULTS:
            raise ValueError(
                f"the result would hold more than the limit of {_native.MAX_RESULTS} entries; "
                "use a smaller radius, fewer queries at a time, or count_within"
            )
        batches = self._ask("within", rows, {"radius": radius, "p": p}, allow)
        hits = _merge.end_to_end([_merge.within(answers) for _, answers in batches])
        return hits[0] if rows.ndim == 1 else hits

    def count_within(
        self,
        queries: ArrayLike,
        radius: float,
        p: float | None = None,
        allow: IdsLike | None = None,
    ) -> Ids:
        """As `Index.count_within`."""
        rows = check.rows("queries", queries, self.dtype)
        counts = np.atleast_1d(self._gate.count_within(rows, check.real("radius", radius)))
        for batch, answers in self._ask("count_within", rows, {"radius": radius, "p": p}, allow):
            counts[batch] = sum(answers)
        return counts.reshape(rows.shape[:-1])[()]

    def near(self, queries: ArrayLike, radius: float | None = None) -> tuple[Distances, Ids]:
        """As `Index.near`: the nearest of the shards' answers."""
        rows = check.rows("queries", queries, self.dtype)
        distances, ids = self._gate.search(np.atleast_2d(rows), 1)
        for batch, answers in self._ask("near", rows, {"radius": radius}):
            distances[batch], ids[batch] = _merge.nearest(
                [(d[:, None], i[:, None]) for d, i in answers]
            )
        return distances.reshape(rows.shape[:-1])[()], ids.reshape(rows.shape[:-1])[()]

    def stats(self) -> dict[str, Any]:
        """The totals, and under "shards" each one's "file", "rows", "bytes" and "graph"."""
        guarantee = self.guarantee
        return {
            "method": self.method,
            "rows": len(self),
            "dim": self.dim,
            "dtype": self.dtype.name,
            "p": self.p,
            **({} if guarantee is None else asdict(guarantee)),
            "bytes": sum(shard["bytes"] for shard in self._described),
            "shards": [
                {name: shard[name] for name in ("file", "rows", "bytes", "graph")}
                for shard in self._described
            ],
        }

    def _describe(self) -> list[dict[str, Any]]:
        return self._runner.gather(
            [self._runner.submit(describe_shard, shard) for shard in self._shards]
        )

    def _ask(
        self, call: str, queries: Rows, options: dict[str, Any], allow: IdsLike | None = None
    ) -> Iterator[tuple[slice, list[Any]]]:
        """Every shard's answer to each batch of the queries."""
        runner, queries = self._runner, np.atleast_2d(queries)
        if allow is not None:
            options = options | {"allow": check.ids("allow", allow)}
        row_bytes = max(self.dim * self.dtype.itemsize, 2 * options.get("k", 1) * len(self._shards))
        size = max(1, BATCH_BYTES // row_bytes)

        def start(first: int) -> tuple[slice, list[Pending]]:
            batch = slice(first, first + size)
            held = runner.submit(hold_batch, queries[batch], options)
            return batch, [runner.submit(ask_shard, shard, call, held) for shard in self._shards]

        # No queries still make one batch, so that the shards check the options.
        for batch, pending in ahead(map(start, range(0, max(len(queries), 1), size)), 2):
            yield batch, runner.gather(pending)
