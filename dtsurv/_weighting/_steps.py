"""The sampling probability G of a discrete distribution of windows, at any time."""

from __future__ import annotations

import numpy as np

from .._engine.common import Floats
from .._engine.ranks import locate
from .._engine.sweeps import cover_sums
from ..base._pointwise import steps_taken
from ..base._storage import Stored


class CoverSteps(Stored, kind="cover_steps"):
    """The total probability of the windows that hold a time; with `left_open` they leave u out.

    Attributes
    ----------
    knots : ndarray
        The distinct limits.
    levels : ndarray
        The values before the first knot, at it, between it and the next, at that, and so on.
    """

    _saves = "knots levels"

    def __init__(self, u: Floats, v: Floats, prob: Floats, left_open: bool = False) -> None:
        self.knots = np.unique(np.r_[u, v])
        lo, hi = 2 * locate(self.knots, u, "left") + 1, 2 * locate(self.knots, v, "right")
        if left_open:
            lo = lo + np.isfinite(u)
        size = 2 * len(self.knots) + 1
        covered = cover_sums(np.ones(len(u)), lo, hi, size) > 0  # keeps zeros exact
        self.levels = np.clip(cover_sums(prob, lo, hi, size), 0, 1) * covered

    def __call__(self, points: Floats, rounding: float = 0.0) -> Floats:
        """G at `points`; one that misses a knot only by `rounding` is at the knot."""
        reached = steps_taken(self.knots, points, rounding)
        passed = np.searchsorted(self.knots, points * (1 - rounding * np.sign(points)), "left")
        values = self.levels[reached + passed]
        # Among knots that differ by rounding, every window that opens at one of them counts.
        for point in np.flatnonzero(reached - passed > 1):
            levels = self.levels[2 * passed[point] : 2 * reached[point]]
            before, at = levels[::2], levels[1::2]
            values[point] = before[0] + (at - before).sum()
        return values
