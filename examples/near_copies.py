"""Removes near-copies from a collection, with a proven bound on how many are overlooked.

    python examples/near_copies.py
    python examples/near_copies.py --rows vectors.npy --radius 0.01 --keep kept.npy

A row goes if an earlier row that stays is within the radius. The default collection is the colour
patches of the two photographs that come with scikit-learn, whose skies are full of near-copies.
"""

import argparse

import lpann
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def patches() -> NDArray[np.float32]:
    from sklearn.datasets import load_sample_images

    windows = sliding_window_view(np.stack(load_sample_images().images), (8, 8), (1, 2))
    return windows[:, ::3, ::3].reshape(-1, 192).astype(np.float32)


def without_near_copies(index: lpann.Index, radius: float) -> NDArray[np.bool_]:
    hits, keep = index.within(None, radius), np.ones(len(index), bool)
    for row in np.flatnonzero(np.diff(hits.offsets)):
        if keep[row]:
            copies = hits[row][1]
            keep[copies[copies > row]] = False
    return keep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", help="a file of vectors")
    parser.add_argument("--radius", type=float, default=1, help="in l_4")
    parser.add_argument("--failure", type=float, default=0.001)
    parser.add_argument("--keep", help="where to save the numbers of the rows that stay")
    arguments = parser.parse_args()
    rows = lpann.read_vectors(arguments.rows) if arguments.rows else patches()
    radius, failure = arguments.radius, arguments.failure

    index = lpann.Index(rows, p=4, method="mazur", radius=radius, failure=failure)
    keep = without_near_copies(index, radius)
    print(f"kept {keep.sum():,} of {len(rows):,} rows")
    print(f"proven: each pair within {radius:g} is overlooked with probability at most {failure:g}")
    left = lpann.Index(rows[keep], p=4, method="exact").count_within(None, radius).sum() // 2
    print(f"such pairs that are left, by exact search: {left}")
    if arguments.keep:
        np.save(arguments.keep, np.flatnonzero(keep))


if __name__ == "__main__":
    main()
