"""Method "mazur" beside exact search, at p = 4, for radii up to the distance between neighbours."""

from functools import partial
from typing import Any

import lpann
import numpy as np

from benches import datasets
from benches.measure import in_turns, norms, seconds, timed

P = 4
# A share of the neighbour distance, the queries, and the most rows of the self-join.
CASES = ((0.01, 10_000, None), (0.1, 10_000, None), (1, 400, 40_000))
HEADER = ["", "radius", "way", "`within`, µs", "lead", "found", "self-join, µs a row", "lead"]
HEADER += ["build / exact's", "build of 10x the rows", "size / rows"]


def measure(dataset: str) -> list[list[Any]]:
    base, rng = datasets.load(dataset)[0], np.random.default_rng(0)
    build = partial(lpann.Index, p=P, threads=1, progress=False)
    exact, exact_build = timed(partial(build, base, method="exact"))
    neighbour = float(np.median(exact.search(rng.choice(base, 200), 2)[0][:, 1]))
    results = []
    for share, count, joined in CASES:
        radius, noise = share * neighbour, rng.standard_normal((count, base.shape[1]))
        noise *= (radius * rng.random(count) / norms(noise, P))[:, None]
        queries = np.float32(rng.choice(base, count) + noise)
        proven = partial(build, method="mazur", radius=radius)
        index, own_build = timed(partial(proven, base))
        tenth_build = seconds(partial(proven, base[: len(base) // 10]), 0.6)
        ours, theirs = in_turns(
            [partial(each.within, queries, radius) for each in (index, exact)], 1
        )
        found = (
            index.count_within(queries, radius).sum() / exact.count_within(queries, radius).sum()
        )
        pair = (
            [proven(base[:joined]), build(base[:joined], method="exact")]
            if joined
            else [index, exact]
        )
        our_join, their_join = (seconds(partial(each.within, None, radius), 1.5) for each in pair)
        stats = index.stats()
        row = [dataset, f"{share:.0%}", stats["rungs"][0]["way"]]
        row += [1e6 * ours / count, theirs / ours, f"{found:.4f}"]
        row += [1e6 * our_join / len(pair[0]), their_join / our_join]
        results.append(
            [*row, own_build / exact_build, own_build / tenth_build, stats["bytes"] / base.nbytes]
        )
    return results
