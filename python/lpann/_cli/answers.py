"""Writing what a search found."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lpann._results import Distances, Hits, Ids, Labels

Found = Hits | tuple[Distances, Ids]

LINES_AT_ONCE = 1 << 16
# A spreadsheet runs a cell that begins so, even after blanks or in the signs' wide forms.
FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@\uff0d\uff0b\uff1d\uff20]")
# Some spreadsheets split at semicolons or tabs, and some readers trim what is not in quotes.
NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^\s|\s$')


@dataclass(frozen=True)
class Answer:
    found: Found
    query_ids: Ids | None
    query_labels: Labels | None
    # Gives those of the rows found, if they have any.
    labels: Callable[[Ids], Labels] | None


Writer = Callable[[BinaryIO, Answer], None]


def write_csv(stream: BinaryIO, answer: Answer) -> None:
    """A line for each neighbour, with ranks from 1. Distances read back to the same float."""
    hits = _flat(answer.found)
    stream.write(",".join(_columns(answer, hits, np.arange(0))).encode() + b"\n")
    for start in range(0, len(hits.ids), LINES_AT_ONCE):
        entries = start + np.flatnonzero(hits.ids[start : start + LINES_AT_ONCE] >= 0)
        columns = _columns(answer, hits, entries).values()
        line = ",".join(["{}"] * len(columns)) + "\n"
        stream.write("".join(map(line.format, *columns)).encode())


def _columns(answer: Answer, hits: Hits, entries: Ids) -> dict[str, list[Any]]:
    queries, ids = np.searchsorted(hits.offsets, entries, "right") - 1, hits.ids[entries]
    columns = {
        "query": queries if answer.query_ids is None else answer.query_ids[queries],
        "query_label": None if answer.query_labels is None else answer.query_labels[queries],
        "rank": entries - hits.offsets[queries] + 1,
        "id": ids,
        "label": None if answer.labels is None else answer.labels(ids),
        "distance": hits.distances[entries],
    }
    return {
        name: [*map(_cell, column)] if column.dtype == object else column.tolist()
        for name, column in columns.items()
        if column is not None
    }


def _cell(text: str) -> str:
    text = f"'{text}" if FORMULA.match(text) else text
    return '"{}"'.format(text.replace('"', '""')) if NEEDS_QUOTES.search(text) else text


def write_npz(stream: BinaryIO, answer: Answer) -> None:
    """The arrays that the Python call returns. Labels are strings, which need no pickle."""
    found = answer.found
    values = vars(found).values() if isinstance(found, Hits) else found
    arrays: dict[str, Any] = dict(zip(["distances", "ids", "offsets"], values, strict=False))
    if answer.query_ids is not None:
        arrays["queries"] = answer.query_ids
    if answer.query_labels is not None:
        arrays["query_labels"] = answer.query_labels.astype(str)
    if answer.labels is not None:
        ids = arrays["ids"]
        arrays["labels"] = np.where(ids >= 0, answer.labels(ids), "").astype(str)
    np.savez(stream, **arrays)


def write_ivecs(stream: BinaryIO, answer: Answer) -> None:
    """For each query, the number of ids and then the ids."""
    hits = _flat(answer.found)
    if (largest := hits.ids.max(initial=0)) > np.iinfo(np.int32).max:
        raise ValueError(f"the id {largest} does not fit the 32 bits of .ivecs; write .npz or .csv")
    records = np.insert(hits.ids, hits.offsets[:-1], np.diff(hits.offsets))
    stream.write(records.astype("<i4").tobytes())


def writer(path: Path) -> Writer:
    writers = {".csv": write_csv, ".npz": write_npz, ".ivecs": write_ivecs}
    if path.suffix.lower() not in writers:
        raise ValueError(f"the output must end in .csv, .npz or .ivecs, got {str(path)!r}")
    return writers[path.suffix.lower()]


def _flat(found: Found) -> Hits:
    if isinstance(found, Hits):
        return found
    distances, ids = found
    return Hits(distances.ravel(), ids.ravel(), np.arange(0, ids.size + 1, ids.shape[1]))
