"""Richman and Moorman's sample entropy: how seldom windows that match go on matching.

python examples/sample_entropy.py              # on white noise
python examples/sample_entropy.py signal.txt   # a file of one row or one column
"""

import sys

import lpann
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def sample_entropy(signal: NDArray[np.float64], order: int = 2, tolerance: float = 0.2) -> float:
    """Windows match if no two samples differ by more than `tolerance` standard deviations."""
    longer, radius = sliding_window_view(signal, order + 1), tolerance * signal.std()
    shorter_pairs, longer_pairs = (
        lpann.Index(windows, np.inf, method="exact").count_within(None, radius).sum()
        for windows in (longer[:, :order], longer)
    )
    return float(np.log(shorter_pairs / longer_pairs))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        signal = lpann.read_vectors(sys.argv[1]).ravel()
    else:
        signal = np.random.default_rng(0).standard_normal(50_000)
    print(f"sample entropy: {sample_entropy(signal):.6f}")
