"""Chooses p for nearest-neighbour classification of time series, by leave-one-out on one index.

    python examples/choose_p.py GunPoint_TRAIN.tsv GunPoint_TEST.tsv choose_p.png

The files are those of the UCR archive: a series on each line, after its class.
"""

import argparse
import math

import lpann
import numpy as np
from matplotlib.figure import Figure

# Euclidean first, so that it wins ties.
EXPONENTS = (2, 1.5, 3, 1, 4, 0.5, 8, math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("train", "test", "picture"):
        parser.add_argument(name)
    arguments = parser.parse_args()
    train, test = lpann.read_vectors(arguments.train), lpann.read_vectors(arguments.test)
    classes, series = train[:, 0], train[:, 1:]

    index = lpann.Index(series, method="exact")
    left_out, held_out = {}, {}
    for p in EXPONENTS:
        first, second = index.search(series, k=2, p=p)[1].T
        nearest_other = np.where(first == np.arange(len(series)), second, first)
        left_out[p] = np.mean(classes[nearest_other] != classes)
        nearest = index.search(test[:, 1:], k=1, p=p)[1][:, 0]
        held_out[p] = np.mean(classes[nearest] != test[:, 0])
    best, exponents = min(EXPONENTS, key=left_out.get), sorted(EXPONENTS)

    print("   p  leave-one-out error  test error")
    for p in exponents:
        print(f"{p:4g}{left_out[p]:21.4f}{held_out[p]:12.4f}{'  chosen' if p == best else ''}")

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "p", "ylabel": "error rate"})
    for label, errors in [("leave-one-out", left_out), ("test", held_out)]:
        axes.plot([f"{p:g}" for p in exponents], [errors[p] for p in exponents], "-o", label=label)
    axes.axvline(exponents.index(best), color="grey", linestyle=":", label="chosen")
    axes.legend()
    figure.savefig(arguments.picture)


if __name__ == "__main__":
    main()
