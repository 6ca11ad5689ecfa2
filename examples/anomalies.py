"""Motifs and discords: the windows of a signal that are most and least like any other.

    python examples/anomalies.py anomalies.png
    python examples/anomalies.py anomalies.png --signal ecg.npy --width 128

Each window's distance to the nearest that does not overlap it is the matrix profile. The larger p
is, the more one large deviation counts against many small ones. The default signal is the
recording of a membrane potential that comes with matplotlib.
"""

import argparse

import lpann
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view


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
    width = arguments.width
    index = lpann.Index(sliding_window_view(signal, width), method="exact")

    figure = Figure(figsize=(10, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(signal, color="black", linewidth=0.5)
    for p in (2, 8):
        profile, nearest = (found[:, 0] for found in index.search(None, 1, p, exclude=width - 1))
        discord, motif = profile.argmax(), profile.argmin()
        print(
            f"p = {p}: the oddest window starts at {discord}, {profile[discord]:.6g} from any other"
        )
        print(
            f"p = {p}: the most alike are {motif} and {nearest[motif]}, {profile[motif]:.6g} apart"
        )
        (line,) = below.plot(profile / profile[discord], linewidth=0.8, label=f"p = {p}")
        above.axvspan(discord, discord + width, color=line.get_color(), alpha=0.4)
        for start in (motif, nearest[motif]):
            above.axvspan(start, start + width, color=line.get_color(), fill=False, hatch="///")
    above.set(ylabel="signal", title="discords shaded, motifs hatched")
    below.set(xlabel="sample", ylabel="profile / its highest")
    below.legend()
    figure.savefig(arguments.picture)


if __name__ == "__main__":
    main()
