"""The mutual information of two variables, by Kraskov, Stögbauer and Grassberger's first estimator.

    python examples/mutual_information.py              # correlated normals, whose answer is known
    python examples/mutual_information.py pairs.csv    # a file of two columns

Values must not repeat; add a little noise if they do.
"""

import sys

import lpann
import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma


def mutual_information(x: NDArray[np.float64], y: NDArray[np.float64], k: int = 3) -> float:
    """In nats. `x` and `y` have a row for each sample."""
    joint = lpann.Index(np.hstack([x, y]), np.inf, method="exact")
    below_kth = np.nextafter(joint.search(None, k)[0][:, -1], 0)
    counts = [lpann.Index(v, np.inf, method="exact").count_within(None, below_kth) for v in (x, y)]
    return float(digamma(len(x)) + digamma(k) - sum(digamma(n + 1).mean() for n in counts))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        pairs = lpann.read_vectors(sys.argv[1])
    else:
        pairs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 100_000)
        print(f"in theory: {-np.log(1 - 0.8**2) / 2:.6f}")
    x, y = np.hsplit(pairs / pairs.std(axis=0), 2)
    print(f"estimated: {mutual_information(x, y):.6f}")
