"""The file that publishes a set of shards. docs/format.md specifies it."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lpann._atomic import replacing
from lpann._native import DamagedIndexError, NewerVersionError, NotAnIndexError

NAME = "manifest.json"
FORMAT = "lpann shards"
VERSION = 1
MOST_BYTES = 1 << 26
SHARD_NAME = re.compile(r"shard-[0-9a-f]{32}\.lpann")
# A killed writer leaves its temporary file, which is the target's name between a dot and a suffix.
LEFTOVER_NAME = re.compile(rf"\.({SHARD_NAME.pattern}|{re.escape(NAME)})\.\w+")
# An index file's header holds its length, and a checksum of all its checksums.
HEADER_BYTES = 32


@dataclass(frozen=True)
class Entry:
    file: str
    header: str


def header_of(shard: Path) -> str:
    with shard.open("rb") as stream:
        return stream.read(HEADER_BYTES).hex()


def read(folder: Path) -> list[Entry]:
    path = folder / NAME
    if folder.exists() and not path.exists():
        raise NotAnIndexError(f"{str(folder)!r} has no {NAME}: no sharded build has finished there")
    with path.open("rb") as stream:
        content = stream.read(MOST_BYTES)
    if FORMAT.encode() not in content:
        raise NotAnIndexError(f"{str(path)!r} is not the manifest of an lpann index")
    try:
        manifest = json.loads(content)
        if manifest["version"] > VERSION:
            raise NewerVersionError(
                f"{str(path)!r} is from a newer version of lpann; upgrade lpann"
            )
        entries = [Entry(shard["file"], shard["header"]) for shard in manifest["shards"]]
        is_whole = manifest["sha256"] == _checksum(entries)
        if entries and is_whole and all(SHARD_NAME.fullmatch(entry.file) for entry in entries):
            return entries
    except NewerVersionError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise DamagedIndexError(f"{str(path)!r} is damaged; run the build again to write it anew")


def previous(folder: Path) -> list[Entry]:
    """What a build will replace. It refuses a manifest that is someone else's, or newer."""
    if not (folder / NAME).exists():
        return []
    try:
        return read(folder)
    except DamagedIndexError:
        return []
    except NotAnIndexError as error:
        raise NotAnIndexError(f"{error}; remove it, or build in another folder") from None


def publish(folder: Path, entries: list[Entry]) -> None:
    """Also deletes older shards. Those of the set replaced stay, for whoever still has it open."""
    replaced = previous(folder)
    if replaced == entries:
        return
    manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "sha256": _checksum(entries)}
    with replacing(folder / NAME) as stream:
        stream.write(
            json.dumps(manifest | {"shards": list(map(asdict, entries))}, indent=1).encode()
        )
    needed = {entry.file for entry in entries + replaced}
    for path in folder.iterdir():
        is_ours = SHARD_NAME.fullmatch(path.name) or LEFTOVER_NAME.fullmatch(path.name)
        if is_ours and path.name not in needed:
            path.unlink(missing_ok=True)


def _checksum(entries: list[Entry]) -> str:
    lines = "".join(f"{entry.file} {entry.header}\n" for entry in entries)
    return hashlib.sha256(lines.encode()).hexdigest()
