"""The Index class."""

import numbers
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lpann import _arguments as check
from lpann import _native
from lpann._arguments import IdsLike, Rows
from lpann._base import BaseIndex
from lpann._names import in_order, names_of
from lpann._options import given_options
from lpann._progress import bar_maker
from lpann._results import Distances, Hits, Ids, Labels, RecallWarning, Step, Trace


class Index(BaseIndex[_native.Index]):
    """Rows that can be searched in the metric (sum |x_i - y_i|^p)^(1/p).

    Results are true distances as float64 and ids as int64, ordered by distance and then id. A
    missing neighbour is `inf` and -1. A 1-D query drops the first axis of the result. Queries and
    added rows are rounded to the index's dtype.

    With `None` for the queries, `search`, `within` and `count_within` take the stored rows, in the
    order of `ids`, each without itself. `exclude=w` then also leaves out the rows whose id is
    within w of the query's own, such as the windows that overlap it.

    If the index has column names, a data frame with the same names in another order is matched by
    name, and one with other names is taken by position. Both warn.

    Any number of threads may search at once. An update waits for them, and they for it.

    Args:
        data: An array-like of shape (rows, columns). It is copied; of an overlapping view, as
            from `sliding_window_view`, only the series is.
        p: The exponent, from 0.1 to `inf`. "mazur" needs p >= 2, "indyk" p >= 1, and "sketch" a
            finite p >= 1.
        method: "exact" finds the true neighbours. "graph" meets a recall that each call names.
            "auto" does too, but builds a graph only where it beats exact search. "mazur",
            "indyk" and "sketch" give proven guarantees, and are static.
        ids: Distinct non-negative integers, one for each row. By default the rows' numbers.
        labels: A string for each row, which `labels` gives back.
        columns: A name for each column. By default a data frame's own.
        weights: One w >= 0 for each column, for (sum w_i |x_i - y_i|^p)^(1/p). They fix p.
        dtype: float32 or float64. By default float32 if that holds the data's type exactly.
        seed: The same data, options and seed give the same answers at any number of threads.
        threads: For the build, and the default for calls. By default every core, within the limits
            of OMP_NUM_THREADS, RAYON_NUM_THREADS and threadpoolctl.
        progress: Whether to show progress bars. By default, for long work in a terminal or
            notebook.
        radius: For "mazur" and "indyk", the r of the (c, r) query. Without it "mazur" builds a
            ladder of radii, and finds the nearest rows at any distance.
        failure: For the proven methods, how likely a query may be to fail. By default 0.01.
        beta: For "mazur", the covers' parameter: a larger one bounds memory better and the
            factor worse. By default log2 of the recursion's first exponent, and at least 2.
        cover: For "mazur", "sparse" (the default) or "balls", one for each row.
        step: For "mazur", "halve" p at each level, or go "direct" to l_2. By default it starts at
            l_4 wherever that proves a smaller factor.
        shortcuts: For "mazur" with a radius, False runs the scheme as the paper has it: grids, then
            every stage of every level from p down to tables in l_2, with no tree and no scan.
            That is far slower, and meant for watching with `explain`.
        max_memory: For the proven methods, the bytes allowed. By default half the machine's, or
            half the limit of the container or job.
        eta: For "sketch", between 0 and 1: the factor falls as 1 / eta, and the space grows
            exponentially in p * eta. By default a tree stores a row about five times at most.
    """

    _native_type = _native.Index

    def __init__(
        self,
        data: ArrayLike,
        p: float = 4,
        *,
        method: str = "auto",
        ids: ArrayLike | None = None,
        labels: Iterable[str] | None = None,
        columns: Iterable[str] | None = None,
        weights: ArrayLike | None = None,
        dtype: DTypeLike | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: bool | None = None,
        radius: float | None = None,
        failure: float | None = None,
        beta: int | None = None,
        cover: str | None = None,
        step: str | None = None,
        shortcuts: bool | None = None,
        max_memory: float | None = None,
        eta: float | None = None,
    ) -> None:
        options = given_options(locals())
        names, data = names_of(data), check.numeric("data", data)
        stored = check.storage_type(data, dtype=dtype)
        native = _native.Index(
            check.rows_or_windows("data", data, stored, lone=False),
            check.real("p", p),
            method=check.text("method", method),
            seed=check.whole("seed", seed, least=0, bits=64),
            ids=check.optional_ids("ids", ids),
            labels=check.optional_texts("labels", labels),
            columns=names if columns is None else check.optional_texts("columns", columns),
            weights=None if weights is None else check.weights(weights),
            threads=check.optional_whole("threads", threads),
            new_bar=bar_maker(progress),
            **options,
        )
        self._adopt(native, threads, progress)

    def _adopt(self, native: _native.Index, threads: int | None, progress: bool | None) -> None:
        super()._adopt(native, threads, progress)
        self._dtype, self._columns = np.dtype(native.dtype), tuple(native.columns() or ())

    def _rows(self, name: str, rows: ArrayLike) -> Rows:
        if self._columns and type(rows) is not np.ndarray:
            rows = in_order(name, rows, self._columns)
        return check.rows(name, rows, self._dtype)

    def __contains__(self, id: object) -> bool:
        return isinstance(id, numbers.Integral) and 0 <= int(id) < 2**63 and int(id) in self._native

    def __repr__(self) -> str:
        shape = f"{len(self)} x {self.dim} {self.dtype}"
        return f"<lpann.Index of {shape}, p={self.p:g}, method={self.method!r}>"

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._native.dim

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which rows are stored."""
        return self._dtype

    @property
    def columns(self) -> list[str] | None:
        """The columns' names, if it was given them or built from a data frame."""
        return list(self._columns) or None

    def search(
        self,
        queries: ArrayLike | None = None,
        k: int = 10,
        p: float | None = None,
        recall: float | None = None,
        eps: float = 0.0,
        allow: IdsLike | None = None,
        effort: int | None = None,
        threads: int | None = None,
        *,
        exclude: int | None = None,
    ) -> tuple[Distances, Ids]:
        """The distances and ids of the k nearest rows to each query, with shape (queries, k).

        Method "mazur" finds each with probability at least 1 - failure. If it was given a radius,
        it looks only within that. The first row of "sketch" is within `guarantee.factor` times the
        nearest distance, with the same probability.

        Args:
            p: The exponent for this call. Proven methods take only their own.
            recall: The share of the true neighbours to find, on average over queries. By default
                0.95 on "graph" and "auto"; 1 asks any method for exact search. The first call
                with a new p, k or recall measures the index, which takes about as long as 3,000
                exact queries.
            eps: Asks for exact search, but lets it return an i-th neighbour up to 1 + eps times
                as far as the true one.
            allow: Find only rows with these ids. The recall holds however few they are.
            effort: The width of the graph's beam, in place of a recall. For benchmarks.

        Warns:
            RecallWarning: If 100 or more queries, unlike those that the index was calibrated on,
                clearly fall short of the recall.
        """
        # No call is made for an option left out, because single queries would feel it.
        found, shortfall = self._native.search(
            None if queries is None else self._rows("queries", queries),
            check.whole("k", k),
            None if p is None else check.real("p", p),
            None if recall is None else check.real("recall", recall),
            None if effort is None else check.whole("effort", effort),
            eps if type(eps) is float else check.real("eps", eps),
            None if allow is None else check.ids("allow", allow),
            None if exclude is None else check.exclusion(exclude),
            None if threads is None else check.whole("threads", threads),
        )
        if shortfall is not None:
            warnings.warn(RecallWarning(*shortfall), stacklevel=2)
        return found

    def within(
        self,
        queries: ArrayLike | None,
        radius: float | ArrayLike,
        p: float | None = None,
        allow: IdsLike | None = None,
        *,
        exclude: int | None = None,
        threads: int | None = None,
    ) -> Hits | tuple[Distances, Ids]:
        """The rows at most `radius` from each query: `hits[i]` is `(distances, ids)`.

        A 1-D query gives that pair itself. `radius` may hold one for each query, and
        `np.nextafter(r, 0)` makes a positive one strict. Method "mazur" takes a radius up to its
        own, and reports each row with probability at least 1 - failure. The others are exact.
        """
        queries = None if queries is None else self._rows("queries", queries)
        return self._within(queries, check.radii(radius), p, allow, exclude, threads)

    def count_within(
        self,
        queries: ArrayLike | None,
        radius: float | ArrayLike,
        p: float | None = None,
        allow: IdsLike | None = None,
        *,
        exclude: int | None = None,
        threads: int | None = None,
    ) -> Ids:
        """How many rows `within` would list for each query, with no limit on the total."""
        return self._native.count_within(
            None if queries is None else self._rows("queries", queries),
            check.radii(radius),
            check.optional_real("p", p),
            check.optional_ids("allow", allow),
            check.exclusion(exclude),
            check.optional_whole("threads", threads),
        )[()]

    def explain(
        self, query: ArrayLike, radius: float | None = None, *, within: bool = False
    ) -> list[Step]:
        """The steps that method "mazur" takes for one query in `near`, or in `within`.

        For a ladder and no radius, those of a search for the nearest row. Printing the list
        gives a line for each step, indented by its level.
        """
        query = self._rows("query", query)
        if query.ndim == 2 and len(query) != 1:
            raise ValueError(f"query must be a single row, got shape {query.shape}")
        steps = self._native.explain(query, check.optional_real("radius", radius), bool(within))
        return Trace(Step(**fields) for fields in steps)

    def add(
        self,
        rows: ArrayLike,
        ids: ArrayLike | None = None,
        *,
        labels: Iterable[str] | None = None,
        threads: int | None = None,
    ) -> Ids:
        """Add rows, all or none, and return their ids.

        By default ids count on from the highest ever used. An id in the index is refused.
        By default labels are empty.
        """
        if names_of(rows):
            rows = self._rows("rows", rows)
        return self._native.add(
            check.rows_or_windows("rows", rows, self._dtype),
            check.optional_ids("ids", ids),
            check.optional_texts("labels", labels),
            check.optional_whole("threads", threads),
        )[()]

    def remove(self, ids: IdsLike, *, threads: int | None = None) -> None:
        """Remove the rows with these ids: all of them, or none if one is not in the index."""
        self._native.remove(check.ids("ids", ids), check.optional_whole("threads", threads))

    def get(self, ids: ArrayLike) -> Rows:
        """A copy of the rows with these ids. A single id gives a single row."""
        rows = self._native.get(check.ids("ids", ids))
        return rows.reshape(-1) if np.ndim(ids) == 0 else rows

    def labels(self, ids: ArrayLike) -> Labels:
        """The labels of the rows with these ids, as strings in an array of the same shape.

        A single id gives a single string. The id -1, of a missing neighbour, gives None.
        """
        flat = check.ids("ids", np.ravel(ids) if np.ndim(ids) > 1 else ids)
        labels, is_found = np.full(len(flat), None), flat != -1
        if is_found.any() and not self._native.has_labels:
            raise ValueError("the index has no labels; give labels= as rows are built or added")
        labels[is_found] = np.array(self._native.labels(flat[is_found]), object)
        return labels.reshape(np.shape(ids))[()]

    def calibrate(self, k: int = 10, p: float | None = None, *, threads: int | None = None) -> None:
        """Calibrate ahead for every k up to this one and every recall, at `p` or the index's own.

        A build does so for k = 10 at its own p. Without this call, searches at another p or a
        larger k are answered exactly, at about half speed, until they have paid for the same. The
        result is kept up by updates, and saved. An index with no graph has nothing to calibrate.
        """
        self._native.calibrate(
            check.whole("k", k),
            check.optional_real("p", p),
            check.optional_whole("threads", threads),
        )

    def tune(self, queries: ArrayLike) -> None:
        """Calibrate recall on these queries from now on, and not on stored rows.

        A few hundred are enough; the fewer, the wider the margin that the index keeps. Searches
        are exact until the new calibration is complete, which `calibrate` brings about at once.
        """
        self._native.tune(self._rows("queries", queries))

    def stats(self) -> dict[str, Any]:
        """What the index is made of, as plain values.

        "backend" names the instruction set and "bytes" the memory held. "graph" says whether there
        is one, and "labels" whether rows have any. "columns" and "weights" are there if it has
        them. "calibrations" lists each kind of call's average effort (None if exact). The
        proven methods add their guarantee, and only they count "stored_points". For "mazur",
        "rungs" lists the radii, "stages" each stage's clusters, sparsity, factor and bytes, and
        "limit" is the factor that a rung would prove on the worst data with all its stages.
        """
        guarantee, weights = self.guarantee, self._native.weights()
        return {
            "method": self.method,
            "rows": len(self),
            "dim": self.dim,
            "dtype": self.dtype.name,
            "p": self.p,
            **({"columns": self.columns} if self._columns else {}),
            # The index keeps their roots, so the last digits are noise.
            **({"weights": [float(f"{w:.12g}") for w in weights]} if weights else {}),
            "labels": self._native.has_labels,
            **({} if guarantee is None else asdict(guarantee)),
            **self._native.stats(),
        }
