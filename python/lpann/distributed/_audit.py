"""Checking a call's answers exactly, when its queries are unlike any that were checked before."""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from lpann._results import Distances, Ids, RecallWarning
from lpann.distributed._trial import ALLOWANCE, standard_error

# Smaller calls say too little, and larger ones do not feel a check.
LEAST_QUERIES, ALWAYS_CHECKED = 100, 50_000
# This many are checked, for as long as the verdict is open.
CHECKED = (32, 64, 128, 256)
# Queries are alike if their usual k-th distance and their visits differ by no more than this.
LIKENESS = 0.05
REMEMBERED = 64


@dataclass(frozen=True)
class Profile:
    call: Hashable
    kth: float
    visits: float

    def is_like(self, other: "Profile") -> bool:
        mine, theirs = (self.kth, self.visits), (other.kth, other.visits)
        return self.call == other.call and np.allclose(mine, theirs, rtol=LIKENESS, atol=0)


class Auditor:
    def __init__(self) -> None:
        self._passed: deque[Profile] = deque(maxlen=REMEMBERED)

    def shortfall(
        self,
        call: Hashable,
        asked: float,
        distances: Distances,
        visits: int,
        exactly: Callable[[Ids], Distances],
    ) -> RecallWarning | None:
        """`exactly` gives the true distances for the queries at these positions."""
        count, k = distances.shape
        if count < LEAST_QUERIES:
            return None
        kth = float(np.quantile(distances[:, -1], 0.5, method="lower"))
        profile = Profile(call, kth, visits / count)
        if count < ALWAYS_CHECKED and any(map(profile.is_like, self._passed.copy())):
            return None
        sample = np.random.default_rng(0).choice(count, min(count, CHECKED[-1]), replace=False)
        recalls = np.empty(0)
        for checked in CHECKED:
            more = sample[len(recalls) : checked]
            recalls = np.append(recalls, np.mean(distances[more] <= exactly(more)[:, -1:], axis=1))
            mean, error = float(recalls.mean()), standard_error(recalls, k)
            is_last = len(recalls) == len(sample)
            if mean + 3 * error < asked - ALLOWANCE or (
                is_last and mean < asked - ALLOWANCE and mean + 2 * error < asked
            ):
                return _warning(asked, mean, len(recalls))
            if is_last or mean - error >= asked - ALLOWANCE:
                break
        self._passed.append(profile)
        return None


def _warning(asked: float, measured: float, checked: int) -> RecallWarning:
    message = (
        f"recall was {measured:.3f} on {checked} of these queries, below the {asked} asked for, "
        "because they are unlike those that the index was calibrated on; call tune with a few "
        "hundred such queries, or ask for a higher recall"
    )
    return RecallWarning(message, asked, measured, checked)
