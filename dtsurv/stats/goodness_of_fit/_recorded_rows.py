"""The NPMLE of a null sample that was rounded as the data were."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._engine.common import Floats
from ..._engine.ranks import distinct_rows, locate
from ..._observation._coverage import Coverage, coverage_of
from ..._observation._grid import Grid


class RecordedRows(NamedTuple):
    """Distinct rows on a grid, with their counts."""

    x: Floats
    u: Floats
    v: Floats
    weight: Floats
    grid: Grid
    is_left_open: bool

    @classmethod
    def of(cls, x: Floats, u: Floats, v: Floats, grid: Grid, is_left_open: bool) -> RecordedRows:
        """Merge equal rows, of which rounding leaves many."""
        rows, weight = distinct_rows([u, v, x], np.ones(len(x)))
        return cls(x[rows], u[rows], v[rows], weight, grid, is_left_open)

    def _coverage(self, points: Floats) -> Coverage:
        lo = locate(points, self.u, "right" if self.is_left_open else "left")
        return coverage_of(self.grid, points, self.u, self.v, lo, locate(points, self.v, "right"))

    def npmle(self) -> RecordedFit | None:
        """The fit, or None if there is none."""
        times, rank = np.unique(self.x, return_inverse=True)
        windows = self._coverage(times)
        refit = windows.refitter(len(times))
        if (fit := refit(rank.astype(np.int32), windows.lo, windows.hi, self.weight)) is None:
            return None
        prob = self.weight / windows.window_sums(fit[0])
        return RecordedFit(times, *fit, prob / prob.sum())

    def cover(self, window_prob: Floats, points: Floats) -> Floats:
        """G at ascending points of the grid, which include every x."""
        return self._coverage(points).cover_sums(window_prob, len(points))


class RecordedFit(NamedTuple):
    """The mass and the count at each distinct time, and K's mass on each row's window."""

    times: Floats
    mass: Floats
    count_at: Floats
    window_prob: Floats
