"""The first-order response of the NPMLE to new case weights, without a linear solve."""

import numpy as np

from ..common import Floats, Ints, kernel
from ..sweeps import dot
from .coarse import build_preconditioner, precondition
from .information import Information

# On bins this fine the preconditioner is the inverse information, to well within Monte Carlo error.
_FINEST_BIN = 0.02
_MOST_BINS = 1024
_EXACT_UP_TO = 256  # times, each of which can then have its own bin


class LinearResponse:
    """How the fit in `info` moves when its case weights move a little."""

    def __init__(self, info: Information) -> None:
        self.info = info
        finest = _FINEST_BIN if len(info.mass) > _EXACT_UP_TO else 0.0
        self._inverse = build_preconditioner(info.iterate, finest, _MOST_BINS)
        self._per_weight = 1 / info.window_mass
        self._total_slope = info.mass * info.over_covers(info.curvature)

    def __call__(self, change: Floats) -> tuple[Floats, Floats, float]:
        """The changes in the log masses, in the counts, and in the log of ``Σ w / F``."""
        info, by_window, count = self.info, np.empty(len(change)), np.zeros(len(self.info.mass))
        total = _spread(change, info.rank, self._per_weight, by_window, count)
        score = info.over_covers(by_window)
        score *= info.mass
        np.subtract(count, score, out=score)
        log_mass = precondition(self._inverse, info.iterate, score, np.empty(len(score)))
        log_mass -= dot(info.mass, log_mass)
        total -= dot(self._total_slope, log_mass)
        return log_mass, count, total / info.window_weight.sum()


@kernel
def _spread(
    change: Floats, rank: Ints, per_weight: Floats, by_window: Floats, count: Floats
) -> float:
    """In one pass: add `change` to the counts, divide it by the windows' masses, and sum that."""
    total = 0.0
    for i in range(len(change)):
        count[np.uint32(rank[i])] += change[i]
        by_window[i] = change[i] * per_weight[i]
        total += by_window[i]
    return total
