"""The file that publishes a set of shards. docs/format.md specifies it."""

import hashlib
import io
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpann._atomic import replacing
from lpann._native import DamagedIndexError, NewerVersionError, NotAnIndexError

NAME = "manifest.json"
FORMAT = "lpann shards"
VERSION = 2
MOST_BYTES = 1 << 26
OUR_FILE = re.compile(r"shard-[0-9a-f]{32}\.lpann|arrays-[0-9a-f]{32}\.bin")
# A killed writer leaves its temporary file, which is the target's name between a dot and a suffix.
LEFTOVER = re.compile(rf"\.({OUR_FILE.pattern}|{re.escape(NAME)})\.\w+")
# An index file's header holds its length, and a checksum of all its checksums.
HEADER_BYTES = 32


@dataclass(frozen=True)
class Entry:
    file: str
    header: str
    # The file of the rows' numbers in the data, if neither their ids nor their order tells them.
    numbers: str | None = None


@dataclass(frozen=True)
class Route:
    """Where a query goes after its home shard, and how hard it looks there."""

    # It visits the shards whose bound is within this share of its k-th distance. 1 loses nothing.
    reach: float
    # The width of its walks in the nearer of them, or None for exact search.
    effort: int | None


@dataclass(frozen=True)
class Manifest:
    entries: list[Entry]
    # The file of the regions, unless the shards are runs of rows.
    regions: str | None = None
    # With regions, the method that was asked for. "auto" may have become "graph" in the shards.
    method: str | None = None
    # That of the default call.
    route: Route | None = None

    def files(self) -> set[str]:
        names = [name for entry in self.entries for name in (entry.file, entry.numbers)]
        return {name for name in [*names, self.regions] if name is not None}

    def checksum(self) -> str:
        lines = [list(_known(asdict(entry)).values()) for entry in self.entries]
        lines += [[self.regions, str(self.method)]] if self.regions else []
        lines += [[f"{self.route.reach:.6f}", str(self.route.effort or 0)]] if self.route else []
        return hashlib.sha256("".join(" ".join(line) + "\n" for line in lines).encode()).hexdigest()


def header_of(shard: Path) -> str:
    with shard.open("rb") as stream:
        return stream.read(HEADER_BYTES).hex()


def read(folder: Path) -> Manifest:
    path = folder / NAME
    if folder.exists() and not path.exists():
        raise NotAnIndexError(f"{str(folder)!r} has no {NAME}: no sharded build has finished there")
    with path.open("rb") as stream:
        content = stream.read(MOST_BYTES)
    if FORMAT.encode() not in content:
        raise NotAnIndexError(f"{str(path)!r} is not the manifest of an lpann index")
    try:
        fields = json.loads(content)
        if fields["version"] > VERSION:
            raise NewerVersionError(
                f"{str(path)!r} is from a newer version of lpann; upgrade lpann"
            )
        manifest = Manifest(
            [Entry(each["file"], each["header"], each.get("numbers")) for each in fields["shards"]],
            fields.get("regions"),
            fields.get("method"),
            Route(**fields["route"]) if "route" in fields else None,
        )
        is_whole = fields["sha256"] == manifest.checksum()
        if manifest.entries and is_whole and all(map(OUR_FILE.fullmatch, manifest.files())):
            return manifest
    except NewerVersionError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise DamagedIndexError(f"{str(path)!r} is damaged; run the build again to write it anew")


def previous(folder: Path) -> Manifest:
    """What a build will replace. It refuses a manifest that is someone else's, or newer."""
    try:
        return read(folder) if (folder / NAME).exists() else Manifest([])
    except DamagedIndexError:
        return Manifest([])
    except NotAnIndexError as error:
        raise NotAnIndexError(f"{error}; remove it, or build in another folder") from None


def publish(folder: Path, manifest: Manifest) -> None:
    """Also deletes older files. Those of the set replaced stay, for whoever still has it open."""
    replaced = previous(folder)
    if replaced == manifest:
        return
    fields = {
        "format": FORMAT,
        "version": VERSION if manifest.regions else 1,
        "sha256": manifest.checksum(),
        "regions": manifest.regions,
        "method": manifest.method,
        "route": manifest.route and asdict(manifest.route),
        "shards": [_known(asdict(entry)) for entry in manifest.entries],
    }
    with replacing(folder / NAME) as stream:
        stream.write(json.dumps(_known(fields), indent=1).encode())
    needed = manifest.files() | replaced.files()
    for path in folder.iterdir():
        is_ours = OUR_FILE.fullmatch(path.name) or LEFTOVER.fullmatch(path.name)
        if is_ours and path.name not in needed:
            path.unlink(missing_ok=True)


def save_arrays(folder: Path, arrays: list[NDArray[Any]]) -> str:
    """Returns the file's name, which is its checksum too."""
    content = io.BytesIO()
    for array in arrays:
        np.save(content, array)
    name = _name_of(content.getvalue())
    with replacing(folder / name) as stream:
        stream.write(content.getvalue())
    return name


def load_arrays(path: Path) -> list[NDArray[Any]]:
    content = path.read_bytes()
    if _name_of(content) != path.name:
        raise DamagedIndexError(f"{str(path)!r} is damaged; run the build again to write it anew")
    stream, arrays = io.BytesIO(content), []
    while stream.tell() < len(content):
        arrays.append(np.load(stream))
    return arrays


def _name_of(arrays: bytes) -> str:
    return f"arrays-{hashlib.sha256(arrays).hexdigest()[:32]}.bin"


def _known(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
