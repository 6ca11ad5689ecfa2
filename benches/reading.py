"""Reading text, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import lpann
import numpy as np
import pandas as pd

from benches.measure import in_turns, publish, table

VALUES = 3_000_000
# One block of rows is written again and again, since writing is slower than reading.
REPEATS = 20


def tables() -> dict[str, tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Each with pandas' options for writing and reading it, and lpann's own."""
    values = np.random.default_rng(0).standard_normal(VALUES // REPEATS)

    def frame(columns: int) -> pd.DataFrame:
        rows = values[: len(values) // columns * columns].reshape(-1, columns)
        return pd.DataFrame(rows).add_prefix("x")

    named = frame(3).round(4).assign(id=lambda table: table.index, name="some label")
    return {
        "50 columns, 17 digits": (frame(50), {}, {}),
        "50 columns, 4 decimals": (frame(50).round(4), {}, {}),
        "the same with decimal commas": (frame(50).round(4), {"sep": ";", "decimal": ","}, {}),
        "768 columns, 6 decimals": (frame(768).round(6), {}, {}),
        "50 columns of integers": ((frame(50) * 50).astype(int), {}, {}),
        "3 columns, an id and a name": (named, {}, {"id_column": "id", "skip_columns": "name"}),
    }


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, (frame, style, options) in tables().items():
            header, rows = frame.to_csv(index=False, **style).split("\n", 1)
            path.write_text(f"{header}\n{rows * REPEATS}")
            tasks = (
                partial(pd.read_csv, path, **style),
                partial(lpann.read_vectors, path, **options),
            )
            theirs, ours = in_turns(tasks, 0)
            results.append([name, ours, theirs, theirs / ours])
    publish("reading", table(["", "lpann, s", "pandas, s", "lead"], results))


if __name__ == "__main__":
    main()
