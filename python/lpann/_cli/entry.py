"""Runs a command, and turns its errors into one line and an exit status."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from lpann._cli.commands import UsageError
from lpann._cli.parser import parser

# As a shell reports the signals SIGINT and SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    if sys.stdout is None:  # closed by the shell
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a column's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parsed = parser().parse_args(arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            parsed.run(parsed)
        sys.stdout.flush()
    except BrokenPipeError:
        _drop_output()
        return PIPE_CLOSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        print(f"lpann: error: {_one_line(error)}", file=sys.stderr)
        _drop_output()
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"lpann: warning: {message}", file=sys.stderr)


def _drop_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename!r}: {error.strerror}" if error.filename else error.strerror
    else:
        message = str(error) or type(error).__name__
    cause, joint, fix = message.rpartition("; pass ")
    if joint:
        message = cause + joint + _as_flags(fix)
    return "".join(c if c.isprintable() else " " for c in message)


def _as_flags(advice: str) -> str:
    """Errors name Python's keywords, such as `skip_columns=[0,2]` for `--skip-columns 0,2`."""
    advice = advice.replace("header=True", "--header").replace("header=False", "--no-header")
    advice = re.sub(r"(?<=skip_columns=)\[([\d,]*)\]", lambda listed: listed[1] or "''", advice)
    return re.sub(r"\b([a-z_]+)=", lambda name: f"--{name[1].replace('_', '-')} ", advice)
