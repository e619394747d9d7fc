"""The first-order response of the NPMLE to new case weights, without a linear solve."""

import numpy as np

from ..common import Floats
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
        info, by_window = self.info, change * self._per_weight
        count = np.bincount(info.rank, change, len(info.mass))
        score = count - info.mass * info.over_covers(by_window)
        log_mass = precondition(self._inverse, info.iterate, score, np.empty(len(score)))
        log_mass -= dot(info.mass, log_mass)
        total = by_window.sum() - dot(self._total_slope, log_mass)
        return log_mass, count, total / info.window_weight.sum()
