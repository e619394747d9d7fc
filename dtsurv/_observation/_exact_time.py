"""From a step curve at the recorded times back to the distribution of the exact time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.common import Bools, Floats
from .._errors import DataError, number
from .._input.sample._ties import snapped
from ._grid import Grid


@dataclass(frozen=True, eq=False)
class Cells:
    """Recorded times, each spread evenly over its step, and lastly whatever outlives `horizon`.

    Exact times are the case of a step of 0.
    """

    times: Floats
    horizon: float
    grid: Grid
    precision: float

    @property
    def spans(self) -> tuple[Floats, Floats]:
        """The first and the last exact time in each step."""
        return self.grid.spans(self.times)

    @property
    def end(self) -> float:
        """The latest exact time."""
        return self.grid.end_of(self.horizon)

    def ends_before(self, time: float) -> bool:
        """Whether `time` is after `end` by more than rounding error."""
        return bool(snapped(np.r_[time], np.r_[self.end], self.precision)[0] > self.end)

    def capped(self, cap: float) -> Floats:
        """The mean of ``min(time, cap)`` in each cell."""
        middles, (first, last) = self.grid.middles(self.times), self.spans
        means = np.minimum(middles, cap)
        inside = (first < cap) & (cap < last) & (first < middles)
        means[inside] = cap - (cap - first[inside]) ** 2 / (2 * self.grid.step)
        return np.r_[means, min(self.end, cap)]

    def later(self, at: float) -> Floats:
        """The share of each cell that lies after a time."""
        if not self.grid.step:
            at = snapped(np.r_[at], self.times, self.precision)[0]
            return np.r_[self.times > at, at < self.end].astype(float)
        first, last = self.spans
        return np.r_[np.clip((last - at) / (last - first), 0, 1), at < self.end]

    def time_left(self, mass: Floats, at: float, until: float) -> tuple[float, Floats, float]:
        """The mean time left, its gradient in the masses, and the probability of outliving `at`."""
        later, left = self.later(at), self.capped(until) - self.capped(at)
        if not (alive := float(mass @ later)) > 0:
            raise DataError(
                f"there is no time left to estimate at {number(at)}: the curve ends at "
                f"{number(self.end)} or before. Pass an earlier time as at."
            )
        mean = float(mass @ left / alive)
        return mean, (left - mean * later) / alive, alive

    def first_reaching(self, rising: Floats, levels: Floats, slack: Floats) -> Floats:
        """The exact times at which a curve, with a value after each step, reaches `levels`."""
        first = np.searchsorted(rising, levels - slack)
        start, stop = (np.r_[ends, np.inf][first] for ends in self.spans)
        if not self.grid.step:
            return start
        below, above = np.r_[0.0, rising][first], np.r_[rising, 2.0][first]
        part = np.clip((levels - below) / np.maximum(above - below, 1e-300), 0, 1)
        return start + part * np.subtract(stop, start, out=0 * part, where=stop < np.inf)

    def interpolated(self, table: Floats, times: Floats) -> Floats:
        """A curve at exact `times`, from its values before the first step and after each."""
        if not self.grid.step:
            return table[np.searchsorted(self.times, times, "right")]
        ends = np.column_stack(self.spans).ravel()
        return np.interp(times, np.maximum.accumulate(ends), np.repeat(table, 2)[1:-1])

    def hazard_jumps(self, mass: Floats, sf: Floats) -> tuple[Floats, Floats]:
        """What each step adds to the cumulative hazard, and the derivative of that in its mass.

        `sf` has the survival before the first step and after each; the derivative holds the former
        fixed. An exact time adds its mass over the probability at risk (Nelson–Aalen). Within a
        step the risk set shrinks, so it adds the fall in the log of survival, if that is finite.
        """
        before, after = sf[:-1], sf[1:]
        is_spread = (after > 0) & (self.grid.step > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            jumps = np.where(is_spread, np.log1p(mass / after), mass / before)
            return np.where(before > 0, jumps, 0.0), 1 / np.where(is_spread, after, before)

    def narrowest_bandwidth(self, count: Floats) -> float:
        """Below this a Gaussian kernel shows the grid of the times, and not their distribution."""
        gaps, step = np.diff(self.times), self.grid.step
        order = np.argsort(gaps)
        totals = np.cumsum((count[1:] + count[:-1])[order])
        typical = float(gaps[order[np.searchsorted(totals, totals[-1] / 2)]])
        return step / 3 if typical < 1.5 * step else 0.6 * typical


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
