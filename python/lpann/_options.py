"""The options that only some methods take. `Index` checks them, and `lpann build` offers them.

A new one needs an entry here, a keyword of `Index`, and a line in src/python/options.rs.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from lpann import _arguments as check

METHODS = ("auto", "exact", "graph", "mazur", "indyk", "sketch")


class Option(NamedTuple):
    check: Callable[[str, Any], object]
    # The rest is for the command line: the group in its help, and a type or the choices.
    methods: str
    kind: type | tuple[str, ...]
    help: str


PROVEN = "proven methods"
OPTIONS = {
    "radius": Option(check.real, PROVEN, float, "the r of the (c, r) query"),
    "failure": Option(check.real, PROVEN, float, "a query's chance of failing (default 0.01)"),
    "max_memory": Option(check.byte_count, PROVEN, float, "in bytes (default: half the memory)"),
    "beta": Option(partial(check.whole, bits=32), "mazur", int, "trades the factor for memory"),
    "cover": Option(check.text, "mazur", ("sparse", "balls"), "how rows are grouped"),
    "step": Option(check.text, "mazur", ("halve", "direct"), "how p gets down to 2"),
    "shortcuts": Option(check.flag, "mazur", bool, "without them it runs as the paper has it"),
    "eta": Option(check.real, "sketch", float, "trades memory for the factor"),
}


def given_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those among a call's arguments that are not None, checked."""
    return {
        name: option.check(name, arguments[name])
        for name, option in OPTIONS.items()
        if arguments.get(name) is not None
    }
