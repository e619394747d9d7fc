"""The first-order response of the NPMLE to new case weights, without a linear solve."""

import numpy as np

from .common import Floats, Ints, kernel
from .conjugate_gradients import Preconditioner, build_preconditioner, precondition
from .information import Information
from .sweeps import cover_sums, sum_over_covers

# On bins this fine the preconditioner is the inverse information, to well within Monte Carlo error.
_FINEST_BIN = 0.02
_MOST_BINS = 1024
_EXACT_UP_TO = 256  # times, each of which can then have its own bin


class LinearResponse:
    """How the fit in `info` moves when its case weights move a little."""

    def __init__(self, info: Information) -> None:
        self.info = info
        self._inverse = build_preconditioner(
            info.lo, info.hi, info.window_weight, info.curvature, info.mass, info.cover,
            _FINEST_BIN if len(info.mass) > _EXACT_UP_TO else 0.0, _MOST_BINS,
        )  # fmt: skip
        self._per_weight = 1 / info.window_mass
        self._total_slope = info.mass * cover_sums(info.curvature, info.lo, info.hi, len(info.mass))

    def __call__(self, change: Floats) -> tuple[Floats, Floats, float]:
        """The changes in the log masses, in the counts, and in the log of ``Σ w / F``."""
        info = self.info
        log_mass, count = np.empty(len(info.mass)), np.zeros(len(info.mass))
        total = _respond(
            info.rank, info.lo, info.hi, self._per_weight, info.mass, info.cover, self._inverse,
            self._total_slope, change, log_mass, count,
        )  # fmt: skip
        return log_mass, count, total / info.window_weight.sum()


@kernel
def _respond(
    rank: Ints,
    lo: Ints,
    hi: Ints,
    per_weight: Floats,
    mass: Floats,
    cover: Floats,
    inverse: Preconditioner,
    total_slope: Floats,
    change: Floats,
    log_mass: Floats,
    count: Floats,
) -> float:
    m = len(mass)
    by_window, score = np.empty(len(lo)), np.empty(m)
    total = 0.0
    for i in range(len(lo)):
        count[np.uint32(rank[i])] += change[i]
        by_window[i] = change[i] * per_weight[i]
        total += by_window[i]
    sum_over_covers(by_window, lo, hi, np.empty((m + 1, 2)), score)
    for j in range(m):
        score[j] = count[j] - mass[j] * score[j]
    precondition(inverse, mass, cover, score, log_mass)
    drift = 0.0
    for j in range(m):
        drift += mass[j] * log_mass[j]
    for j in range(m):
        log_mass[j] -= drift
        total -= total_slope[j] * log_mass[j]
    return total
