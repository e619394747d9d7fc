"""The rows of `TurnbullNPMLE` in the engine's form, for the fit and for its resamples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.common import Bools, Floats, Ints
from .._engine.ranks import distinct_rows
from .._engine.turnbull.cells import TurnbullFit, bearing_on, say_nothing, solve_turnbull
from .._engine.turnbull.interior_point import Runs
from .._input.sample._given import Range, window_reach

# The draws for a weight below 1 span more orders of magnitude than the solver resolves. Raising
# them to this share of that weight adds no more than that share to any total.
_LEAST_DRAW = 1e-3


def centres(left: Floats, right: Floats) -> Floats:
    """The middle of each interval, or its right end if it has no left one."""
    return (np.where(np.isinf(left), right, left) + right) / 2


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows as runs of positions: 2k + 1 is the k-th of `values`, and 2k the gap before it.

    Attributes
    ----------
    values : ndarray
    runs : ndarray
        The starts and stops of the sets, then those of the windows.
    weight : ndarray
    target : (int, int)
        The run of positions on which the estimate is conditional.
    """

    values: Floats
    runs: Ints
    weight: Floats
    target: tuple[int, int]

    @classmethod
    def of(
        cls, ends: Floats, weight: Floats, bounds: Range, rounding: float, left_open: bool = False
    ) -> Rows:
        """From rows of left, right, u and v; with `left_open` the windows leave u out."""
        points = [*(_snapped(bound, ends, rounding) for bound in bounds), -np.inf, np.inf]
        values, rank = np.unique(np.r_[ends.ravel(), points], return_inverse=True)
        position = 2 * rank.astype(np.int32) + 1
        left, right, u, v = position[: ends.size].reshape(4, -1)
        if left_open:
            u = u + np.isfinite(ends[2])
        runs = np.array([np.maximum(left + (left < right), u), np.minimum(right, v) + 1, u, v + 1])
        lo, hi = map(int, position[ends.size :][:2])
        # Unless some set starts at hi there is no mass on that point, and (a, hi] lies below it.
        target = (lo + 1 if np.isfinite(bounds.lo) else 0), (hi if hi in runs[0] else hi + 1)
        return cls(values, runs, weight, target)

    @property
    def sets(self) -> Runs:
        """The part of each interval that is in its window."""
        return Runs(self.runs[0], self.runs[1], self.weight)

    @property
    def windows(self) -> Runs:
        """The windows."""
        return Runs(self.runs[2], self.runs[3], self.weight)

    def take(self, rows: Bools | Ints, weight: Floats | None = None) -> Rows:
        """Some of the rows, with their own weights or new ones."""
        weight = self.weight[rows] if weight is None else weight
        return Rows(self.values, np.ascontiguousarray(self.runs[:, rows]), weight, self.target)

    def merged(self) -> Rows:
        """The distinct rows."""
        pairs = [_pair(*self.runs[:2]), _pair(*self.runs[2:])]  # fewer sorts
        return self.take(*distinct_rows(pairs, self.weight))

    def sharing_a_window(self, others: Rows) -> Bools:
        """Which rows have the window of one of `others`."""
        return np.isin(_pair(*self.runs[2:]), _pair(*others.runs[2:]))

    def may_be_inside(self) -> Bools:
        """Which rows may have their time in the target."""
        return (self.runs[0] < self.target[1]) & (self.runs[1] > self.target[0])

    def are_inside(self) -> Bools:
        """Which rows certainly have."""
        return (self.runs[0] >= self.target[0]) & (self.runs[1] <= self.target[1])

    def needed(self) -> Bools:
        """Which rows bear on the distribution given the target."""
        return bearing_on(self.sets, self.windows, self.target)

    def times(self, start: Any, stop: Any) -> tuple[Any, Any]:
        """The two ends of runs of positions."""
        return self.values[np.maximum(start - 1, 0) // 2], self.values[(stop - 1) // 2]

    def reach(self) -> Range:
        """How far the windows reach, but for those of rows that say nothing."""
        blank = say_nothing(self.sets, self.windows)
        speaking = self if blank.all() else self.take(~blank)
        return window_reach(*self.times(*speaking.runs[2:]))

    def solve(self) -> TurnbullFit:
        """The estimate given the target."""
        return solve_turnbull(self.sets, self.windows, self.target)

    def refit(self, steps: Floats, weight: Floats) -> tuple[Floats, ...] | None:
        """A resample's masses at `steps`, the centres of the fit's intervals, and beyond them."""
        weight = np.maximum(weight, np.where(self.weight < 1, _LEAST_DRAW, 0) * self.weight)
        fit = self.take(weight > 0, weight[weight > 0]).solve()
        # Free cells are no reason to discard: any resample is conditional on what its rows reach.
        if not fit.has_masses:
            return None
        # A resample has its own intervals; each one's mass goes to the nearest of the fit's.
        borders = np.r_[(steps[1:] + steps[:-1]) / 2, np.finfo(float).max]
        nearest = np.searchsorted(borders, centres(*self.times(fit.starts, fit.stops)))
        return (np.bincount(nearest, fit.mass, len(steps) + 1),)


def _pair(start: Ints, stop: Ints) -> Ints:
    return start.astype(np.int64) << 32 | stop


def _snapped(bound: float, ends: Floats, rounding: float) -> float:
    """`bound`, or the value in the data that differs from it only by rounding."""
    if np.isinf(bound):
        return bound
    nearest = ends.flat[np.abs(ends - bound).argmin()]
    return nearest if abs(nearest - bound) <= rounding * abs(bound) else bound
