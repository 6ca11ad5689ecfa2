"""Random tables, as pandas, NumPy and `csv` write them, come back exactly or are refused."""

import csv
import functools
import io
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from lpann._read import bulk, encoding, text
from lpann._read.reader import read_table
from numpy.testing import assert_array_equal

SEEDS = range(100)
LABELS = [
    *["cat", "007", "NA", "1.50", "-", "#", "#tag", '"', "it's", '5" disk', 'say "hi"', "=1+1"],
    *[
        "a b",
        "a,b",
        "a;b",
        "a|b",
        "a\tb",
        "two\nlines",
        "naïve",
        "幅",
        "x\N{NO-BREAK SPACE}y",
        "\\",
    ],
]


@dataclass
class Written:
    content: str
    rows: np.ndarray
    names: list | None = None
    ids: list | None = None
    labels: list | None = None
    id_column: int | None = None
    label_column: int | None = None
    options: dict = field(default_factory=dict)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_rows(rng):
    shape = pick(rng, 2, 3, 8, 40), pick(rng, 1, 2, 3, 9)
    values = rng.standard_normal(shape)
    return pick(
        rng,
        values,
        values * 10.0 ** rng.integers(-30, 30, shape),
        values.round(2) + 0.125,
        (values * 1e3).round(1),
        rng.integers(20, 256, shape),
    )


def by_pandas(rng, rows):
    names = pick(rng, None, [f"x{n}" for n in range(rows.shape[1])], "numbered")
    frame = pd.DataFrame(rows, columns=None if names == "numbered" else names)
    written = Written("", rows, names and [*map(str, frame.columns)])
    delimiter, mark = pick(rng, ",.", "\t.", ";.", ";,", "\t,", "|.", " .")
    if has_index := rng.random() < 0.3:
        frame.index = written.ids = [*rng.choice(2**62, len(rows))]
        frame.index.name, written.id_column = pick(rng, "id", None), 0
    if rng.random() < 0.5:
        at = pick(rng, 0, rows.shape[1])
        # pandas leaves a tab unquoted between spaces, where lpann takes it for a blank.
        usable = [label for label in LABELS if delimiter != " " or "\t" not in label]
        written.labels = [pick(rng, *usable) for _ in rows]
        frame.insert(at, "label", written.labels)
        written.label_column = at + has_index
    quoting = pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    written.content = frame.to_csv(
        sep=delimiter,
        decimal=mark,
        header=names is not None,
        index=has_index,
        quoting=quoting if mark == "." else csv.QUOTE_MINIMAL,
        lineterminator=pick(rng, "\n", "\r\n"),
    )
    written.options = {"header": names is not None, "delimiter": delimiter, "decimal": mark}
    return written


def by_numpy(rng, rows):
    delimiter, stream = pick(rng, " ", ",", "\t", ", "), io.StringIO()
    names = pick(rng, None, [f"x{n}" for n in range(rows.shape[1])])
    comments = "# " if rows.shape[1] > 1 else ""
    np.savetxt(
        stream,
        rows,
        pick(rng, "%.18e", "%.17g", "%26.17g", "%+.17E", "%s"),
        delimiter,
        header=delimiter.join(names or ()),
        footer=pick(rng, "", "the end") if comments else "",
        comments=comments,
    )
    options = {"header": names is not None, "delimiter": delimiter[0], "decimal": "."}
    return Written(stream.getvalue(), rows, names, options=options)


def by_csv(rng, rows):
    stream, dialect = io.StringIO(), csv.get_dialect(pick(rng, "excel", "excel-tab", "unix"))
    writer = csv.writer(stream, dialect, quoting=pick(rng, dialect.quoting, csv.QUOTE_NONNUMERIC))
    names = [pick(rng, "x {}", "{}nm", "a, {}", "é{}").format(n) for n in range(rows.shape[1])]
    labels = [pick(rng, *LABELS) for _ in rows]
    writer.writerow([*names, "word"])
    writer.writerows([*row, label] for row, label in zip(rows.tolist(), labels, strict=True))
    options = {"header": True, "delimiter": dialect.delimiter, "decimal": "."}
    return Written(stream.getvalue(), rows, names, None, labels, None, len(names), options)


@pytest.fixture(params=["quick", "careful"])
def read(request, tmp_path, monkeypatch):
    """Reads with each of the two parsers, in chunks of a few lines."""
    monkeypatch.setattr(text, "LEAST_SAMPLE_LINES", 25)
    monkeypatch.setattr(text, "SAMPLE_BYTES", 0)
    monkeypatch.setattr(text, "CHUNK_BYTES", 300)
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 101)
    if request.param == "careful":
        monkeypatch.setattr(bulk.ChunkParser, "parse", lambda *_: None)

    def read(written, **options):
        (path := tmp_path / "rows.csv").write_bytes(written.content.encode())
        return read_table(path, written.id_column, "train", written.label_column, **options)

    return read


def is_also_a_table_of_integers(written):
    """One column of integers under the name 0, or one of decimal commas under none."""
    if written.rows.shape[1] > 1 or written.ids or written.labels:
        return False
    if written.names is None:
        return written.options["decimal"] == ","
    return written.names == ["0"] and written.rows.dtype.kind == "i"


def assert_as_written(found, written):
    assert_array_equal(found.rows, written.rows, repr(written.content))
    assert (found.names, found.labels) == (written.names, written.labels), written.content
    assert written.ids is None or found.ids.tolist() == written.ids


@functools.cache
def tables(write):
    made = (write(rng, random_rows(rng)) for rng in map(np.random.default_rng, SEEDS))
    return [written for written in made if not is_also_a_table_of_integers(written)]


@pytest.mark.parametrize("write", [by_pandas, by_numpy, by_csv])
def test_a_table_comes_back_or_its_error_names_an_option_that_settles_it(read, write):
    questions = 0
    for written in tables(write):
        options = {}
        while True:
            try:
                found = read(written, **options)
                break
            except ValueError as error:
                advice = str(error).partition("; pass ")[2]
                asked = {name for name in written.options if f"{name}=" in advice} - options.keys()
                if not asked:
                    pytest.fail(f"{error}, with {options}, for {written.content!r}")
                options |= {name: written.options[name] for name in asked}
        assert_as_written(found, written)
        questions += bool(options)
    assert questions < len(SEEDS) * (0.25 if write is by_pandas else 0.03)


def test_the_quick_parser_agrees_with_the_careful_one_on_mangled_text(tmp_path, monkeypatch):
    rng, path = np.random.default_rng(0), tmp_path / "rows.csv"
    pieces = [*'"" \t\n,;#.-+e_\\', '""', "\N{NO-BREAK SPACE}", "nan", "1e999", "0x1", "\n# "]
    monkeypatch.setattr(text, "LEAST_SAMPLE_LINES", 6)
    monkeypatch.setattr(text, "SAMPLE_BYTES", 0)
    quick, answers = bulk.ChunkParser.parse, []

    def noted(parser, lines):
        answers.append(quick(parser, lines))
        return answers[-1]

    def outcome(parse, **options):
        monkeypatch.setattr(bulk.ChunkParser, "parse", parse)
        try:
            found = read_table(path, 3, "train", 0, **options)
        except ValueError as error:
            return str(error)
        return found.rows.tolist(), found.ids.tolist(), found.labels

    taken = 0
    for _ in range(300):
        delimiter, mark = pick(rng, ",.", " .", "\t.", ";,", " ,")
        line = delimiter.join([pick(rng, "a", '"b"'), f"1{mark}5", pick(rng, "20", '"20"'), "7\n"])
        mangled = list(line * 2)
        for at in rng.integers(len(mangled), size=pick(rng, 1, 2)):
            mangled[at] = pick(rng, *pieces) + pick(rng, "", mangled[at], mangled[at])
        path.write_text(line * 6 + "".join(mangled), "utf-8")
        options = {"delimiter": delimiter, "decimal": mark}
        careful = outcome(lambda *_: None, **options)
        assert outcome(noted, **options) == careful, repr("".join(mangled))
        taken += answers[-1] is not None
    assert 20 < taken < 280


def test_a_missing_value_never_costs_a_row(read):
    for seed in SEEDS[:60]:
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.standard_normal((40, pick(rng, 1, 2, 5)))).add_prefix("x")
        frame.iloc[pick(rng, 0, 1, 24, 30, 38), pick(rng, 0, -1, slice(None))] = np.nan
        content = frame.to_csv(
            sep=pick(rng, ",", ";", "\t"),
            na_rep=pick(rng, "", "", "NA", "nan", ".", "--", "NULL", "n.a.", "missing", "?", "\\N"),
            header=pick(rng, True, False),
            index=False,
        )
        with pytest.raises(ValueError, match=r"line \d+"):
            read(Written(content, frame))
