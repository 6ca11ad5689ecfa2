"""The stretches of a recording in which its channels move together most alike, and least.

    python examples/similar_stretches.py
    python examples/similar_stretches.py --recording eeg.csv --width 256 -p 4

A stretch is described by its channels' covariance matrix. At p = inf the distance between two is
the largest change in the variance of any unit mix of the channels. The default recording is the
four-channel EEG that comes with matplotlib.
"""

import argparse

import lpann
import numpy as np
from matplotlib.cbook import get_sample_data
from numpy.lib.stride_tricks import sliding_window_view


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recording", help="a file with a column for each channel")
    parser.add_argument("--width", type=int, default=64)
    parser.add_argument("-p", type=float, default=np.inf)
    arguments = parser.parse_args()
    if arguments.recording:
        recording = lpann.read_vectors(arguments.recording)
    else:
        recording = np.fromfile(get_sample_data("eeg.dat", asfileobj=False)).reshape(-1, 4)
    stretches = sliding_window_view(recording, arguments.width, axis=0)
    index = lpann.MatrixIndex([np.cov(stretch) for stretch in stretches], arguments.p)

    distances, nearest = (
        found[:, 0] for found in index.search(None, 1, exclude=arguments.width - 1)
    )
    alike, odd = distances.argmin(), distances.argmax()
    print(f"the most alike start at {alike} and {nearest[alike]}, {distances[alike]:.6g} apart")
    print(f"the oddest starts at {odd}, {distances[odd]:.6g} from any other")


if __name__ == "__main__":
    main()
