"""Means of a distribution whose masses lie somewhere inside intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.common import Bools, Floats
from .._observation._exact_time import Cells


@dataclass(frozen=True, eq=False)
class IntervalCells(Cells):
    """Each mass is spread evenly from its `left` end to its time, so its mean is the midpoint.

    An interval without a left end has no midpoint, and counts at its right end.
    """

    left: Floats

    def _wide(self) -> tuple[Bools, Floats, Floats]:
        """Which cells hold more than one recorded time, and their first and last exact times."""
        wide = np.isfinite(self.left) & (self.times - self.left > 1.5 * self.grid.step)
        last = self.grid.spans(self.times)[1][wide]
        return np.r_[wide, False], last - (self.times - self.left)[wide], last

    def capped(self, cap: float) -> Floats:
        """The mean of ``min(time, cap)`` in each cell."""
        means, (wide, first, last) = super().capped(cap), self._wide()
        reached = np.clip(cap, first, last)
        means[wide] = np.minimum(cap, last) - (reached - first) ** 2 / (2 * (last - first))
        return means

    def later(self, at: float) -> Floats:
        """The share of each cell that lies after a time."""
        shares, (wide, first, last) = super().later(at), self._wide()
        shares[wide] = np.clip((last - at) / (last - first), 0, 1)
        return shares


def mean_bounds(
    intervals: Floats, split: tuple[float, float], at: float, until: float
) -> tuple[float, float]:
    """The extremes of the mean of ``min(time, until)`` given ``time > at``.

    `intervals` has the left ends, right ends and masses of disjoint, ascending intervals. `split`
    has the probabilities at either end that may lie outside the range that was conditioned on.
    """
    left, right, mass = intervals
    total = np.r_[0.0, np.cumsum(mass)]
    least = np.diff(np.minimum(total, 1 - split[1])) if split[1] else mass
    most = np.diff(np.maximum(total, split[0])) if split[0] else mass
    # An interval across `at` lowers the mean most from just after it, and least from before it.
    reaches = right > at
    lowest = _average(np.clip(left, at, until), least * reaches, at)
    ends = np.minimum(right, until)
    return lowest, _average(ends, most * (reaches & (left >= at)), ends[-1])


def _average(values: Floats, mass: Floats, otherwise: float) -> float:
    held = mass > 0
    return float(np.average(values[held], weights=mass[held]) if held.any() else otherwise)
