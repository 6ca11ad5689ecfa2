"""The commands and their options."""

import argparse
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from lpann._cli import commands, demo, evaluate
from lpann._cli.commands import UsageError
from lpann._native import VERSION
from lpann._options import METHODS, OPTIONS

PURPOSE = "Nearest-neighbour search in any l_p (Minkowski) metric."
FORMATS = "a file of vectors, text or .xlsx, maybe packed; a Parquet folder; - for standard input"
THREADS = "default: every core, or OMP_NUM_THREADS"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def column(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?[0-9]+", text) else text


def columns(text: str) -> list[int | str]:
    return [column(name.strip()) for name in text.split(",") if name]


def delimiter(text: str) -> str:
    return {"\\t": "\t", "tab": "\t"}.get(text, text)


def parser() -> Parser:
    top = Parser(prog="lpann", description=PURPOSE, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"lpann {VERSION}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], None], purpose: str) -> Parser:
        made = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        made.set_defaults(run=run)
        return made

    _build(command("build", commands.build, "Index the rows of files."))
    _search(command("search", commands.search, "Find each query's neighbours."))
    _index(command("info", commands.info, "Verify an index and describe it."))
    _evaluate(command("evaluate", evaluate.run, "Measure recall and speed against exact search."))
    command("demo", lambda _: demo.run(), "Run three jobs on patches of two photographs.")
    return top


def _build(parser: Parser) -> None:
    add = parser.add_argument
    add("data", nargs="+", type=Path, metavar="DATA", help=FORMATS)
    add("-o", "--output", required=True, metavar="FILE", help="the index to write")
    add("-p", type=float, default=4, help="the exponent, from 0.1 to inf (default 4)")
    add("--method", default="auto", choices=METHODS)
    add("--weights", type=Path, metavar="FILE", help="a weight for each column")
    add("--dtype", choices=["float32", "float64"], help="default: float32 if that loses nothing")
    add("--seed", type=int, default=0)
    add("--threads", type=int, help=THREADS)
    _method_options(parser)
    add = parser.add_argument_group("on Dask").add_argument
    add("--shards", type=int, metavar="N", help="build N shards, in the folder that -o names")
    add("--scheduler", metavar="ADDRESS", help="default: start a cluster on this machine")
    _reading(parser, "DATA", "train")


def _method_options(parser: Parser) -> None:
    group = functools.cache(parser.add_argument_group)
    for name, option in OPTIONS.items():
        add, flag = group(option.methods).add_argument, f"--{name.replace('_', '-')}"
        if isinstance(option.kind, tuple):
            add(flag, choices=option.kind, help=option.help)
        elif option.kind is bool:
            add(flag, action=argparse.BooleanOptionalAction, help=option.help)
        else:
            add(flag, type=option.kind, help=option.help)


def _search(parser: Parser) -> None:
    _queries(parser, optional=True)
    add = parser.add_argument
    add("--self", action="store_true", help="ask about the index's own rows, in place of QUERIES")
    add("--exclude", type=int, metavar="W", help="with --self, leave out ids within W of a row's")
    add("-k", type=int, help="neighbours for each query (default 10, or all within --radius)")
    add("--radius", type=float, help="find only rows at most this far away")
    add("--near", action="store_true", help="the (c, r) query of a proven method: one row each")
    add("--recall", type=float, help="the share of true neighbours to find (default 0.95)")
    add("--eps", type=float, help="let exact search err by a factor of 1 + EPS")
    add("-o", "--output", help=".csv, .npz or .ivecs (default: CSV on standard output)")


def _evaluate(parser: Parser) -> None:
    _queries(parser)
    add = parser.add_argument
    add("-k", type=int, default=10, help="neighbours for each query (default 10)")
    add("--recall", type=float, nargs="+", help="the targets (default 0.8 0.9 0.95 0.99)")
    add("--plot", nargs="?", const="recall.png", metavar="PICTURE", help="default recall.png")


def _index(parser: Parser) -> None:
    parser.add_argument("index", type=Path, metavar="FILE", help="an index, or a folder of shards")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="open the shards on a Dask cluster")


def _queries(parser: Parser, optional: bool = False) -> None:
    _index(parser)
    queries = parser.add_argument("queries", type=Path, metavar="QUERIES", help=FORMATS)
    # With nargs="?" instead, an option between FILE and QUERIES would leave QUERIES unread.
    queries.required = not optional
    parser.add_argument("-p", type=float, help="the exponent (default: the index's)")
    parser.add_argument("--threads", type=int, help=THREADS)
    _reading(parser, "QUERIES", "test")


def _reading(parser: Parser, name: str, usual_key: str) -> None:
    title = f"reading {name} (a COLUMN is a name, or a number from 0)"
    add = parser.add_argument_group(title).add_argument
    window = "cut a series, or a column for each channel, into windows"
    add("--window", type=int, metavar="W", help=window)
    add("--id-column", type=column, metavar="COLUMN", help="holds the rows' integer ids")
    add("--label-column", type=column, metavar="COLUMN", help="holds a text label for each row")
    skipped = "are not coordinates"
    add("--skip-columns", type=columns, action="extend", metavar="COLUMN,...", help=skipped)
    key = f"the sheet, or array of .npz or HDF5 (default: the only one, or {usual_key})"
    add("--key", help=key)
    add("--header", action=argparse.BooleanOptionalAction, help="whether text has column names")
    add("--delimiter", type=delimiter, help="one character, or tab; ' ' is any run of blanks")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--encoding", help="of text that is not in Unicode")
