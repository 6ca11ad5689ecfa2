"""HDF5, as h5py reads it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lpann._extras import require
from lpann._read.arrays import Array, chosen, mapped
from lpann._read.formats import foreign, loading


def read(file: Path, key: str | None, usual_key: str) -> Array:
    h5py = require("h5py", "hdf5", "Reading HDF5")
    file.open("rb").close()  # for the system's own error, which h5py would bury in its text
    try:
        with h5py.File(file, "r") as archive:
            dataset = _dataset(h5py, archive, key, usual_key)
            if _is_mappable(h5py, dataset, archive):
                return mapped(file, dataset.dtype, dataset.shape, dataset.id.get_offset())
            return np.asarray(dataset[()])
    except (OSError, RuntimeError, KeyError, TypeError) as error:
        raise ValueError(f"it is not a whole HDF5 file ({error})") from None


def _dataset(h5py: Any, archive: Any, key: str | None, usual_key: str) -> Any:
    wanted = usual_key if key is None else key
    # A link that leads nowhere is an error here, and no reason to read another array.
    item = archive[wanted] if wanted and wanted in archive else None
    if isinstance(item, h5py.Dataset):
        return item
    top, prefix = (item, f"{wanted}/") if isinstance(item, h5py.Group) else (archive, "")
    datasets = dict(_datasets(h5py, top, prefix, {top}))
    of_pandas = {each.parent for each in datasets.values() if "pandas_type" in each.parent.attrs}
    if key is None and any(group.attrs.get("nblocks") != 1 for group in of_pandas):
        raise foreign("a table that pandas stored", loading("pandas.read_hdf"))
    shapes = {name: dataset.shape or () for name, dataset in datasets.items()}
    return datasets[chosen(shapes, key, usual_key)]


def _datasets(h5py: Any, group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each once. Unlike h5py's own walk, this follows links."""
    for name in group:
        if (item := group.get(name)) is not None and item not in seen:
            seen.add(item)
            if isinstance(item, h5py.Dataset):
                yield f"{prefix}{name}", item
            elif isinstance(item, h5py.Group):
                yield from _datasets(h5py, item, f"{prefix}{name}/", seen)


def _is_mappable(h5py: Any, dataset: Any, archive: Any) -> bool:
    """Whether this file holds all the values in one piece, in the very type that h5py returns."""
    return bool(
        dataset.dtype.kind in "iuf"
        and dataset.shape
        and dataset.id.fileno == archive.id.fileno
        and dataset.id.get_offset() is not None
        and dataset.id.get_storage_size() == dataset.nbytes
        and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    )
