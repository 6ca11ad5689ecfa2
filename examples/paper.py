"""Follows one query through Krauthgamer and Petruschka's scheme, with no shortcut.

    python examples/paper.py
    python examples/paper.py trace.png --rows vectors.npy -p 8 --radius 0.5

The query is a stored row, moved by just under the radius. It prints every step, and draws how far
the best row is after each stage beside what that stage proves. The default rows are patches of a
photograph that comes with scikit-learn.
"""

import argparse

import lpann
import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def patches() -> NDArray[np.float64]:
    from sklearn.datasets import load_sample_image

    grey = load_sample_image("china.jpg").mean(axis=2)
    return sliding_window_view(grey, (8, 8))[::8, ::8].reshape(-1, 64)


def progress(steps: list[lpann.Step]) -> tuple[list[float], list[float]]:
    """In radii, the best row and the proven factor after the grids and after each top stage."""
    starts = [at for at, step in enumerate(steps) if step.action == "map" and step.level == 0]
    if not starts:
        raise SystemExit("the grids found no row, as may happen with the failure probability")
    best = [steps[end - 1].distance / steps[0].radius for end in [*starts, len(steps)]]
    return best, [steps[starts[0]].premise, *(steps[start].factor for start in starts)]


def draw(best: list[float], proven: list[float], p: float, path: str) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes, names = figure.subplots(), ["grids", *(f"stage {at}" for at in range(len(best) - 1))]
    axes.plot(names, proven, "s--", color="tab:red", label="the proven factor")
    axes.plot(names, best, "o-", label="the best row so far")
    axes.axhline(1, color="grey", linestyle=":", label="the radius")
    axes.set(
        yscale="log", ylabel="distance from the query, in radii", title=f"One query in l_{p:g}"
    )
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", default="paper.png")
    parser.add_argument("--rows", help="a file of a few thousand vectors")
    parser.add_argument("-p", type=float, default=4)
    parser.add_argument("--radius", type=float, default=2)
    parser.add_argument("--row", type=int, default=200, help="the row that the query is made from")
    arguments = parser.parse_args()
    rows = lpann.read_vectors(arguments.rows) if arguments.rows else patches()
    p, radius = arguments.p, arguments.radius
    noise = np.random.default_rng(0).standard_normal(rows.shape[1])
    query = rows[arguments.row] + 0.99 * radius * noise / np.linalg.norm(noise, p)

    index = lpann.Index(rows, p, method="mazur", radius=radius, shortcuts=False)
    steps = index.explain(query)
    print(steps)
    best, proven = progress(steps)
    print(f"the answer is {best[-1]:.3g} radii away, and the proof allows {proven[-1]:.3g}")
    draw(best, proven, p, arguments.picture)


if __name__ == "__main__":
    main()
