"""Writing what a search found."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lpann._results import Distances, Hits, Ids

Found = Hits | tuple[Distances, Ids]
Writer = Callable[[BinaryIO, Found, Ids | None], None]

LINES_AT_ONCE = 1 << 16


def write_csv(stream: BinaryIO, found: Found, query_ids: Ids | None) -> None:
    """A line for each neighbour, with ranks from 1. Distances read back to the same float."""
    hits = _flat(found)
    stream.write(b"query,rank,id,distance\n")
    for start in range(0, len(hits.ids), LINES_AT_ONCE):
        entries = start + np.flatnonzero(hits.ids[start : start + LINES_AT_ONCE] >= 0)
        queries = np.searchsorted(hits.offsets, entries, "right") - 1
        names = queries if query_ids is None else query_ids[queries]
        columns = (
            names,
            entries - hits.offsets[queries] + 1,
            hits.ids[entries],
            hits.distances[entries],
        )
        lines = map("{},{},{},{!r}\n".format, *(column.tolist() for column in columns))
        stream.write("".join(lines).encode())


def write_npz(stream: BinaryIO, found: Found, query_ids: Ids | None) -> None:
    """The arrays that the Python call returns."""
    values = vars(found).values() if isinstance(found, Hits) else found
    arrays: dict[str, Any] = dict(zip(["distances", "ids", "offsets"], values, strict=False))
    if query_ids is not None:
        arrays["queries"] = query_ids
    np.savez(stream, **arrays)


def write_ivecs(stream: BinaryIO, found: Found, query_ids: Ids | None) -> None:
    """For each query, the number of ids and then the ids."""
    hits = _flat(found)
    if (largest := hits.ids.max(initial=0)) > np.iinfo(np.int32).max:
        raise ValueError(f"the id {largest} does not fit the 32 bits of .ivecs; write .npz or .csv")
    stream.write(
        np.insert(hits.ids, hits.offsets[:-1], np.diff(hits.offsets)).astype("<i4").tobytes()
    )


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
