"""Writing a file so that it is either replaced whole or left as it was, as an index is saved."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

# With this list, the mode's bits for the group are only a bound on the list's entries.
ACL = "system.posix_acl_access"


def about(error: OSError, name: str) -> OSError:
    """The same error, of this file."""
    if error.errno is None:
        return OSError(f"{name!r}: {error}")
    return OSError(error.errno, error.strerror, name, getattr(error, "winerror", None))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()
    temporary = target.with_name(f".lpann-{secrets.token_hex(8)}")
    try:
        exists = target.exists()
        opener = partial(os.open, mode=0o600 if exists else 0o666)
        with open(temporary, "xb", opener=opener) as stream:
            if exists:
                _copy_access(target, stream.fileno())
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        raise about(error, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
    if os.name == "posix":  # the rename lasts only once its folder is synced
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _copy_access(path: Path, new: int) -> None:
    """Gives nobody access to the new file who had none to the old."""
    if sys.platform == "win32":
        return
    old = path.stat()
    for owner in (-1, old.st_uid):
        with suppress(OSError):
            os.fchown(new, owner, old.st_gid)
    if sys.platform == "linux":
        try:
            acl = os.getxattr(path, ACL)
        except OSError:
            with suppress(OSError):  # it may have inherited one from its folder
                os.removexattr(new, ACL)
        else:
            os.setxattr(new, ACL, acl)
    # Another group gets no more than everybody had.
    withheld = 0 if os.fstat(new).st_gid == old.st_gid else (~old.st_mode & 0o007) << 3
    os.fchmod(new, stat.S_IMODE(old.st_mode) & ~withheld)
