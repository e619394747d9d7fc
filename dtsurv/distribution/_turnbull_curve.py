"""A distribution whose masses lie somewhere inside intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._curves._step_curve import StepCurve
from .._engine.common import Floats
from .._errors import number
from .._findings import warn
from .._input.sample._ties import snapped
from .._observation._exact_time import IntervalCells
from ..base._pointwise import read_points, shaped_like, steps_taken
from ..base._summary import probability


@dataclass(eq=False, repr=False, kw_only=True)
class IntervalCurve(StepCurve, kind="interval_curve"):
    """It steps at the right ends, and its means spread each mass evenly over its interval.

    Attributes
    ----------
    intervals : ndarray
        The left ends, right ends and masses of disjoint, ascending intervals.
    split : (float, float)
        The probabilities at either end that may lie outside the range that was conditioned on.
    """

    _saves = "intervals split"

    intervals: Floats
    split: tuple[float, float]

    @property
    def undetermined(self) -> Floats:
        """Those of `intervals` that are not points."""
        return self.intervals[:, self.intervals[0] < self.intervals[1]]

    @property
    def cells(self) -> IntervalCells:
        """An open interval and the point that closes it share one step of the curve."""
        left, right, mass = self.intervals[:, np.isfinite(self.intervals[1])]
        step = np.searchsorted(self.times, right)
        widths = np.bincount(step, (right - left) * (mass / self.mass[step]), len(self.times))
        return IntervalCells(
            self.times, self.horizon, self.grid, self.precision, self.times - widths
        )

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        """The lowest and highest F at the user's times."""
        points, (below, above) = read_points(t, "t", self.unit), self.split
        cdf = self.cdf[steps_taken(self.times, points, self.precision)]
        left, right, mass = np.c_[self.intervals, [np.inf, np.inf, 0]]
        with np.errstate(invalid="ignore"):
            nudged = points * (1 + self.precision * np.sign(points))
            next_ = np.minimum(np.searchsorted(right, nudged, "right"), len(right) - 1)
            unplaced = np.where(left[next_] < 2 * points - nudged, mass[next_], 0.0)
        lowest, highest = np.maximum(cdf - below, 0) / (1 - below), (cdf + unplaced) / (1 - above)
        return shaped_like(t, points, lowest), shaped_like(t, points, np.minimum(highest, 1))

    def checked_until(self, until: Any) -> float:
        """It also warns of a first interval that has no midpoint."""
        end, (left, right, mass) = super().checked_until(until), self.intervals[:, 0]
        if left == -np.inf < right < np.inf:
            warn(
                "open_first_interval",
                f"this mean is too large: probability {probability(mass)} lies somewhere before "
                f"{number(right)}, and is counted there. If times have a least value, such as 0, "
                "pass it as the left end in place of -inf.",
            )
        return end

    def mean_bounds(self, at: float, until: float) -> tuple[float, float]:
        """The extremes of the mean of ``min(time, until)`` given ``time > at``."""
        (left, right, mass), (below, above) = self.intervals, self.split
        if self.grid.step:  # the exact times that the recorded ones represent
            first, last = self.grid.spans(right)
            left, right = np.minimum(self.grid.spans(left)[1], first), last
        at = snapped(np.r_[at], np.union1d(left, right), self.precision)[0]
        total = np.r_[0.0, np.cumsum(mass)]
        least = np.diff(np.minimum(total, 1 - above)) if above else mass
        most = np.diff(np.maximum(total, below)) if below else mass
        # An interval across `at` lowers the mean most from just after it, and least from before it.
        reaches, ends = right > at, np.minimum(right, until)
        lowest = _average(np.clip(left, at, until), least * reaches, at)
        return lowest, _average(ends, most * (reaches & (left >= at)), ends[-1])

    def time_left_bounds(self, ages: Floats, until: float) -> Floats:
        """A row for each age."""
        return np.array([self.mean_bounds(age, until) for age in ages]) - ages[:, None]


def _average(values: Floats, mass: Floats, otherwise: float) -> float:
    held = mass > 0
    return float(np.average(values[held], weights=mass[held]) if held.any() else otherwise)
