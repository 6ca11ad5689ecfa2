"""Checking a call's answers exactly, when its queries are unlike any that were checked before."""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from lpann import _native
from lpann._results import Distances, Ids, RecallWarning

# Smaller calls say too little, and larger ones do not feel a check.
LEAST_QUERIES, ALWAYS_CHECKED = 100, 50_000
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
        finding = _native.shortfall(
            distances.ravel(), k, asked, lambda at: exactly(np.array(at)).ravel().tolist()
        )
        if finding:
            return RecallWarning(*finding)
        self._passed.append(profile)
        return None
