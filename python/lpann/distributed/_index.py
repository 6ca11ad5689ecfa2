"""The ShardedIndex class."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, PathLike, Rows
from lpann._index import Index
from lpann._progress import bar_maker
from lpann._read.columns import Column
from lpann._read.reader import ReadOptions
from lpann._results import Distances, Guarantee, Ids
from lpann.distributed import _ask, _build, _join, _manifest, _merge, _shard, _shuffle
from lpann.distributed._ask import Options
from lpann.distributed._cluster import Runner, Workers, hold, runner_for, shared_path
from lpann.distributed._join import Join
from lpann.distributed._manifest import Entry, Manifest, Route
from lpann.distributed._open_shards import OpenShards
from lpann.distributed._planner import DEFAULT_K, DEFAULT_RECALL, Planner
from lpann.distributed._regions import Regions
from lpann.distributed._shard import Shard
from lpann.distributed._sources import source_of
from lpann.distributed._trial import LOSSLESS

# About the most that a batch of queries takes. Its answers may take eight times as much.
BATCH_BYTES = 1 << 24

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Method = Callable[Concatenate["ShardedIndex", Arguments], Result]


def _outlasting_restarts(method: Method[Arguments, Result]) -> Method[Arguments, Result]:
    """A restart of the cluster, before the call or during it, makes it open the shards again."""

    @functools.wraps(method)
    def call(self: "ShardedIndex", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        while True:
            opened = self._opened
            if opened.runner.has_lost(opened.held):
                opened = self._opened = OpenShards.open(
                    opened.runner, opened.shards, opened.regions
                )
            try:
                return method(self, *args, **kwargs)
            except CancelledError:
                if not opened.runner.has_lost(opened.held):
                    raise

    return call


class ShardedIndex:
    """A folder of ordinary index files that answers as one index. `build` or `open` makes one.

    Its queries and results are those of `lpann.Index`, with ids that are global, except that
    `threads` is set when it is opened. It is static.

    With `None` for the queries and a folder for `out`, `search`, `within` and `count_within` have
    the workers write their answers there, in a .npz file for each shard, and return the files'
    paths. The same call made again writes only those that are missing.
    """

    def __init__(
        self, folder: Path, manifest: Manifest, runner: Runner, verify: bool, threads: int | None
    ) -> None:
        shards = [Shard(folder, x, verify, threads, runner.is_remote) for x in manifest.entries]
        arrays = _manifest.load_arrays(folder / manifest.regions) if manifest.regions else None
        self._opened = OpenShards.open(
            runner, shards, Regions.from_arrays(arrays) if arrays else None
        )
        self._checksum = replace(manifest, route=None).checksum()
        self._stats, guarantees = zip(*self._opened.ask_each(_shard.describe_shard), strict=True)
        self._guarantees: list[Guarantee] = [each for each in guarantees if each]
        first = self._stats[0]
        self._method = str(manifest.method or first["method"])
        # With no rows, this checks a call as a whole before it is cut into batches.
        empty = np.empty((0, first["dim"]), first["dtype"])
        self._gate = Index(empty, method="exact", columns=first.get("columns"), threads=1)
        self._planner = Planner(len(self), any(shard["graph"] for shard in self._stats))
        if manifest.route:
            self._planner.routes[self.p, DEFAULT_K, DEFAULT_RECALL, None] = manifest.route

    @classmethod
    def build(
        cls,
        data: Any,
        folder: PathLike,
        p: float = 4,
        *,
        client: Any = None,
        shards: int | None = None,
        routed: bool | None = None,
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
            folder: It must have the same path for this process and for every worker. Not a URL.
            client: A `dask.distributed.Client`. Without one, this process does the work.
            shards: By default 8, or one for every ten million rows if that is more.
            routed: Whether a shard is a region, which only the queries near it visit, or a run of
                rows, which all do. By default regions, for 4,096 rows or more in up to 1,024
                shards of at least 128.
            ids: For an array, its rows' ids. By default rows are numbered across all the data.
            id_column: For files, the column of ids.
            threads: A cap for each task. By default a task uses its worker's threads.
            **options: Those of `lpann.Index` but `labels`, and for files those of `read_vectors`.
        """
        runner, path = runner_for(client), shared_path("folder", folder)
        reading = {
            name: options.pop(name) for name in ReadOptions.__annotations__ if name in options
        }
        published = _manifest.previous(path)
        source = source_of(data, ids, id_column, cast(ReadOptions, reading), runner)
        count = _build.count_shards(source.shape[0], shards)
        is_routed = _shuffle.is_routed(routed, source.shape[0], count)
        stored = check.storage_type(np.empty(0, source.dtype), dtype=dtype)
        if options.get("labels") is not None:
            raise ValueError("shards keep no labels; look them up by the ids that a search returns")
        options |= {"p": p, "method": method}
        if source.names and options.get("columns") is None:
            options["columns"] = list(source.names)
        # These refuse bad options before any worker sees them.
        Index(np.empty((0, source.shape[1]), stored), threads=threads, progress=False, **options)
        workers = Workers(runner, bar_maker(progress))
        path.mkdir(parents=True, exist_ok=True)

        recipe = _build.Recipe(
            path, stored, options, threads, runner.is_remote, published.checksum()
        )
        cut = _shuffle.by_region if is_routed else _build.in_runs
        manifest = cut(source, count, recipe, workers)
        if manifest == replace(published, route=None):
            manifest = published
        index = cls(path, manifest, runner, False, threads)
        manifest = replace(manifest, route=index._route(index._options(DEFAULT_K)))
        _manifest.publish(path, manifest)
        return index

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
        runner, path = runner_for(client), shared_path("folder", folder)
        threads = check.optional_whole("threads", threads)
        return cls(path, _manifest.read(path), runner, bool(verify), threads)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_shards" in state:  # as lpann 0.1 pickled it
            first = state["_shards"][0]
            manifest = Manifest([Entry(x.path.name, x.header) for x in state["_shards"]])
            arguments = first.path.parent, manifest, state["_runner"], first.verify, first.threads
            state = vars(ShardedIndex(*arguments))
        elif "_fleet" in state:  # as lpann 0.2 pickled it
            state["_opened"] = state.pop("_fleet")
        vars(self).update(state)

    def __len__(self) -> int:
        return sum(shard["rows"] for shard in self._stats)

    def __repr__(self) -> str:
        shape = f"{len(self)} x {self.dim} {self.dtype} in {len(self._stats)} shards"
        return f"<lpann.distributed.ShardedIndex of {shape}, p={self.p:g}, method={self.method!r}>"

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._gate.dim

    @property
    def columns(self) -> list[str] | None:
        """The columns' names, if the data had any."""
        return self._gate.columns

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which rows are stored."""
        return self._gate.dtype

    @property
    def p(self) -> float:
        """The exponent of calls that name none."""
        return float(self._stats[0]["p"])

    @property
    def method(self) -> str:
        """The method that the index was built with."""
        return self._method

    @property
    def guarantee(self) -> Guarantee | None:
        """That of the worst shard. Failures do not add up, because a row is in only one shard."""
        if not self._guarantees:
            return None
        worst = max(self._guarantees, key=lambda guarantee: guarantee.factor)
        return replace(worst, failure=max(guarantee.failure for guarantee in self._guarantees))

    @property
    @_outlasting_restarts
    def ids(self) -> Ids:
        """The rows' ids, in the order of the data."""
        runner, found = self._opened.runner, np.empty(len(self), np.int64)
        shards = zip(self._opened.held, self._first_rows(), strict=True)
        for numbers, ids in runner.gather([runner.submit(_shard.list_ids, *x) for x in shards]):
            found[numbers] = ids
        return found

    @_outlasting_restarts
    def search(
        self,
        queries: ArrayLike | None = None,
        k: int = 10,
        p: float | None = None,
        recall: float | None = None,
        eps: float = 0.0,
        allow: IdsLike | None = None,
        effort: int | None = None,
        *,
        exclude: int | None = None,
        out: PathLike | None = None,
    ) -> Any:
        """As `Index.search`, with its recall and its `RecallWarning`."""
        rows, k = self._rows(queries, out), check.whole("k", k)
        self._gate.search(rows, k, p, recall, eps, exclude=exclude)
        options = self._options(k, p, recall, eps, allow, effort)
        # Unless asked to be exact, a proven method looks no farther than its radius.
        limit = np.inf if options["recall"] == 1 else self._own_radius()
        if rows is None:
            join = Join("search", options, check.exclusion(exclude) or 0, limit)
            if out is not None:
                return self._write(join, out)
            _require_fits(len(self) * k, "use a smaller k, or write to a folder with out=")
            return _merge.nearest(_merge.nothing(len(self), k), self._join(join))

        matrix, route = np.atleast_2d(rows), self._route(options)
        # A route seldom visits more, and larger batches make fewer tasks.
        size = self._batch_size(k * (min(len(self._stats), 16) if route else len(self._stats)))
        distances, ids, visits = self._opened.search(matrix, size, options, route, limit)
        asked = self._promised(options)
        if asked and (self._planner.has_graphs or route not in (None, LOSSLESS)):

            def exactly(at: Ids) -> Distances:
                return self._opened.search(matrix[at], size, options | {"recall": 1.0}, None)[0]

            call = options["p"], k, asked
            if warning := self._planner.auditor.shortfall(call, asked, distances, visits, exactly):
                warnings.warn(warning, stacklevel=3)
        return (distances[0], ids[0]) if rows.ndim == 1 else (distances, ids)

    @_outlasting_restarts
    def within(
        self,
        queries: ArrayLike | None,
        radius: float | ArrayLike,
        p: float | None = None,
        allow: IdsLike | None = None,
        *,
        exclude: int | None = None,
        out: PathLike | None = None,
    ) -> Any:
        """As `Index.within`."""
        rows = self._rows(queries, out)
        # Counted first if need be, since no shard can know that together they pass the limit.
        count = len(self if rows is None else np.atleast_2d(rows))
        if out is None and count * len(self) > _native.MAX_RESULTS:
            total = self.count_within(rows, radius, p, allow, exclude=exclude).sum()
            _require_fits(total, "use a smaller radius, fewer queries at a time, or count_within")
        return self._in_radius("within", rows, radius, p, allow, exclude, out)

    @_outlasting_restarts
    def count_within(
        self,
        queries: ArrayLike | None,
        radius: float | ArrayLike,
        p: float | None = None,
        allow: IdsLike | None = None,
        *,
        exclude: int | None = None,
        out: PathLike | None = None,
    ) -> Any:
        """As `Index.count_within`."""
        rows = self._rows(queries, out)
        return self._in_radius("count_within", rows, radius, p, allow, exclude, out)

    @_outlasting_restarts
    def near(self, queries: ArrayLike, radius: float | None = None) -> tuple[Distances, Ids]:
        """As `Index.near`: the nearest answer of the shards that the radius reaches."""
        rows = self._gate._rows("queries", queries)
        best = self._gate.search(np.atleast_2d(rows), 1)
        reach = self._own_radius() if radius is None else check.real("radius", radius)
        distances, ids = _merge.nearest(
            best, self._around(_ask.near, rows, reach, {"radius": radius})
        )
        return distances.reshape(rows.shape[:-1])[()], ids.reshape(rows.shape[:-1])[()]

    @_outlasting_restarts
    def get(self, ids: ArrayLike) -> Rows:
        """As `Index.get`."""
        wanted = check.ids("ids", ids)
        rows, is_missing = np.empty((len(wanted), self.dim), self.dtype), np.ones(len(wanted), bool)
        held = self._opened.runner.submit(hold, wanted)
        for at, found in self._opened.ask_each(_shard.get_rows, held):
            rows[at], is_missing[at] = found, False
        self._gate.get(wanted[is_missing])  # refuses any
        return rows.reshape(-1) if np.ndim(ids) == 0 else rows

    @_outlasting_restarts
    def calibrate(self, k: int = DEFAULT_K, p: float | None = None) -> None:
        """As `Index.calibrate`, for the open shards and for the route at the default recall."""
        self._gate.calibrate(k, p)
        self._opened.ask_each(_shard.calibrate, k, p)
        self._planner.route(self._opened, self.p if p is None else p, k, DEFAULT_RECALL, None)

    @_outlasting_restarts
    def tune(self, queries: ArrayLike) -> None:
        """As `Index.tune`, for the shards and for the routes. The folder is left as it is."""
        rows = np.atleast_2d(self._gate._rows("queries", queries))
        self._gate.search(rows, 1)
        self._planner, self._opened = self._planner.tuned(self._opened, rows, self.p)

    def stats(self) -> dict[str, Any]:
        """The totals, and under "shards" each one's "file", "rows", "bytes" and "graph".

        "routed" says whether they are regions. "routes" lists each calibrated kind of call's
        "reach", the share of its k-th distance at which it skips a shard, and its "effort" there.
        """
        guarantee = self.guarantee
        return {
            "method": self.method,
            "rows": len(self),
            "dim": self.dim,
            "dtype": self.dtype.name,
            "p": self.p,
            **({} if guarantee is None else asdict(guarantee)),
            "bytes": sum(shard["bytes"] for shard in self._stats),
            "routed": self._opened.regions is not None,
            "routes": [
                {"p": p, "k": k, "recall": recall, **asdict(route)}
                for (p, k, recall, exclude), route in self._planner.routes.copy().items()
                if exclude is None
            ],
            "shards": [
                {name: shard[name] for name in ("file", "rows", "bytes", "graph")}
                for shard in self._stats
            ],
        }

    def _rows(self, queries: ArrayLike | None, out: PathLike | None) -> Rows | None:
        if out is not None and queries is not None:
            raise ValueError("out applies only to the stored rows; pass None for the queries")
        return None if queries is None else self._gate._rows("queries", queries)

    def _in_radius(
        self,
        call: str,
        rows: Rows | None,
        radius: float | ArrayLike,
        p: float | None,
        allow: IdsLike | None,
        exclude: int | None,
        out: PathLike | None,
    ) -> Any:
        radii, options = self._radii(rows, radius, p, exclude), self._filter(p, allow)
        ask, merge = _ask.RADIUS_CALLS[call]
        if rows is None:
            join = Join(call, options, check.exclusion(exclude) or 0, radii)
            return merge(len(self), self._join(join)) if out is None else self._write(join, out)
        found = merge(len(np.atleast_2d(rows)), self._around(ask, rows, radii, options))
        return found[0] if rows.ndim == 1 else found

    def _radii(
        self, rows: Rows | None, radius: float | ArrayLike, p: float | None, exclude: int | None
    ) -> float | Distances:
        radii = check.radii(radius)
        if rows is not None or isinstance(radii, float):
            self._gate.count_within(rows, radii, p, exclude=exclude)
        elif len(radii) == len(self):
            self._gate.count_within(None, radii.min(initial=0), p, exclude=exclude)
        else:
            expected = f"{len(self)}, one for each query"
            raise ValueError(f"the number of radii must be {expected}, got {len(radii)}")
        return cast(Distances, radii)

    def _filter(self, p: float | None, allow: IdsLike | None) -> Options:
        return {"p": self.p if p is None else float(p), "allow": check.optional_ids("allow", allow)}

    def _options(
        self,
        k: int,
        p: float | None = None,
        recall: float | None = None,
        eps: float = 0.0,
        allow: IdsLike | None = None,
        effort: int | None = None,
    ) -> Options:
        if effort is None and (eps > 0 or self.method == "exact"):
            recall = 1.0
        return self._filter(p, allow) | {
            "k": k,
            "recall": check.optional_real("recall", recall),
            "eps": float(eps),
            "effort": check.optional_whole("effort", effort),
        }

    def _own_radius(self) -> float:
        return self._guarantees[0].radius if self._guarantees else np.inf

    def _promised(self, options: Options) -> float | None:
        """The recall that a search is to meet, unless it is exact, proven or of a set effort."""
        if self._guarantees or options["effort"] or options["recall"] == 1:
            return None
        return float(options["recall"] or DEFAULT_RECALL)

    def _route(self, options: Options, exclude: int | None = None) -> Route | None:
        # The rows that a filter allows may lie anywhere, and no trial speaks for them.
        if (recall := self._promised(options)) is None or options["allow"] is not None:
            return None
        return self._planner.route(self._opened, options["p"], options["k"], recall, exclude)

    def _first_rows(self) -> list[int | None]:
        if self._opened.regions is not None:
            return [None] * len(self._stats)
        return [0, *itertools.accumulate(shard["rows"] for shard in self._stats[:-1])]

    def _batch_size(self, answers: int) -> int:
        """For queries that each take this many distances and ids, and a bound for each shard."""
        row_bytes = max(self.dim * self.dtype.itemsize, 2 * answers, 2 * len(self._stats))
        return max(1, BATCH_BYTES // row_bytes)

    def _around(
        self, call: _ask.Call, rows: Rows, radii: float | Distances, options: Options
    ) -> Iterator[tuple[Ids, Any]]:
        rows, size, p = np.atleast_2d(rows), self._batch_size(0), options.get("p", self.p)
        return self._opened.around(rows, size, np.broadcast_to(radii, len(rows)), p, call, options)

    def _join(self, join: Join, paths: dict[int, Path | None] | None = None) -> list[Any]:
        if join.call == "search" and self._promised(join.options):
            join = replace(join, route=self._route(join.options, join.exclude) or LOSSLESS)
        paths = paths or dict.fromkeys(range(len(self._stats)))
        return _join.run(self._opened, join, self._first_rows(), paths)

    def _write(self, join: Join, out: PathLike) -> list[Path]:
        folder = shared_path("out", out)
        _join.rehearse(self._opened, join)
        parts = _join.claim(folder, {"index": self._checksum, **join.described()}, len(self._stats))
        if missing := [shard for shard, part in enumerate(parts) if not part.exists()]:
            self._join(join, {shard: parts[shard] for shard in missing})
        return parts


def _require_fits(entries: int, advice: str) -> None:
    if entries > _native.MAX_RESULTS:
        raise ValueError(
            f"the result would hold more than the limit of {_native.MAX_RESULTS} entries; {advice}"
        )
