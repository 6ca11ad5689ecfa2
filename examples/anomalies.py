"""Scores each window of a signal by its distance to the nearest window that does not overlap it.

    python examples/anomalies.py anomalies.png
    python examples/anomalies.py anomalies.png --signal ecg.npy --width 128

The larger p is, the more one large deviation counts against many small ones. The default signal is
the recording of a membrane potential that comes with matplotlib.
"""

import argparse

import lpann
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def scores(index: lpann.Index, windows: NDArray[np.floating], p: float) -> NDArray[np.float64]:
    width = windows.shape[1]
    # At most 2 * width - 1 windows overlap a window, so one of this many does not.
    distances, starts = index.search(windows, k=2 * width, p=p)
    overlaps = np.abs(starts - np.arange(len(windows))[:, None]) < width
    return np.where(overlaps, np.inf, distances).min(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--signal", help="a file of one row or one column")
    parser.add_argument("--width", type=int, default=64)
    arguments = parser.parse_args()
    if arguments.signal:
        signal = lpann.read_vectors(arguments.signal).ravel()
    else:
        signal = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), "<f4")
    windows = sliding_window_view(signal, arguments.width)
    index = lpann.Index(windows, method="exact")

    figure = Figure(figsize=(10, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(signal, color="black", linewidth=0.5)
    for p in (2, 8):
        score = scores(index, windows, p)
        start = score.argmax()
        print(f"p = {p}: the oddest window starts at {start}, {score[start]:.3g} from any other")
        (line,) = below.plot(score / score[start], linewidth=0.8, label=f"p = {p}")
        above.axvspan(start, start + arguments.width, color=line.get_color(), alpha=0.4)
    above.set(ylabel="signal")
    below.set(xlabel="sample", ylabel="score / highest score")
    below.legend()
    figure.savefig(arguments.picture)


if __name__ == "__main__":
    main()
