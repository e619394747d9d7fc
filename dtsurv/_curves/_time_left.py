"""The mean time left under a law with masses at distinct times, and the doubts about it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.common import Floats
from .._errors import DataError, number
from .._input._grid import Grid
from .._input._sample import Sample
from ..base._once import warn_of_worst
from ..base._summary import probability
from ._follow_up import snapped

_NEAR = 0.02  # of the range of the times
_LEFT_OVER = 0.01
_LAST = 0.1  # of that range
_WOULD_BE_SEEN = 5  # events; where so many were expected, none means that the law has ended


@dataclass(frozen=True, eq=False)
class Cells:
    """Recorded times, each spread evenly over its step, and lastly whatever outlives `horizon`."""

    times: Floats
    horizon: float
    grid: Grid
    precision: float

    @property
    def end(self) -> float:
        """The latest exact time."""
        return float(self.grid.spans(np.array([self.horizon]))[1][0])

    def ends_before(self, time: float) -> bool:
        """Whether `time` is after `end` by more than rounding error."""
        return bool(snapped(np.r_[time], np.r_[self.end], self.precision)[0] > self.end)

    def capped(self, cap: float) -> Floats:
        """The mean of ``min(time, cap)`` in each cell."""
        grid, (first, last) = self.grid, self.grid.spans(self.times)
        means = np.minimum(grid.middles(self.times), cap)
        inside = (first < cap) & (cap < last) & (first < grid.middles(self.times))
        means[inside] = cap - (cap - first[inside]) ** 2 / (2 * grid.step)
        return np.r_[means, min(self.end, cap)]

    def later(self, at: float) -> Floats:
        """The share of each cell that lies after a time."""
        if not self.grid.step:
            at = snapped(np.r_[at], self.times, self.precision)[0]
            return np.r_[self.times > at, at < self.end].astype(float)
        first, last = self.grid.spans(self.times)
        return np.r_[np.clip((last - at) / (last - first), 0, 1), at < self.end]

    def time_left(self, mass: Floats, at: float, until: float) -> tuple[float, Floats, float]:
        """The mean time left, its slope in each mass, and the share of it that is cut short."""
        later, left = self.later(at), self.capped(until) - self.capped(at)
        if not (alive := mass @ later) > 0:
            raise DataError(
                f"there is no time left to estimate at {number(at)}: the curve ends at "
                f"{number(self.end)} or before. Pass an earlier time as at."
            )
        mean = float(mass @ left / alive)
        return mean, (left - mean * later) / alive, mass[-1] / alive * self.ends_before(until)


def _last_stretch(times: Floats, step: float) -> float:
    """Where the last tenth of the times' range begins; on a grid, at one of its values."""
    length = _LAST * np.ptp(times)
    return times[-1] - (np.floor(length / step) * step if step else length)


def is_cut_off(cells: Cells, mass: Floats, sample: Sample | None, end: float) -> bool:
    """Whether the law may well go on past its last time, where the windows could not show it.

    That is so if its last stretch has some of the `mass`, and events at the same rate would hardly
    have been seen afterwards, up to `end`. Without the rows, the first is enough.
    """
    step, last = cells.grid.step, cells.times[-1]
    start = _last_stretch(cells.times, step)
    if not mass[: len(cells.times)] @ (cells.times >= start) > _LEFT_OVER * mass.sum():
        return False
    if sample is None:
        return True
    closes = np.minimum(sample.v, end) + step
    during, after = (
        sample.frequency @ np.maximum(np.minimum(closes, b) - np.maximum(sample.u, a), 0)
        for a, b in ((start, last + step), (last + step, np.inf))
    )
    return bool(sample.frequency @ (sample.x >= start) * after <= _WOULD_BE_SEEN * during)


def begins_after(cells: Cells, lo: float, at: float) -> bool:
    """Whether an estimate that begins at `lo` leaves out a stretch of times after `at`."""
    return bool(lo - cells.grid.step / 2 * cells.grid.is_dates > at + _NEAR * np.ptp(cells.times))


def warn_of_short_reach(
    cells: Cells, lo: float, at: float, cut_short: float, may_go_on: bool
) -> None:
    """Warn if the time left from `at` rests on times that the data cannot show."""
    if begins_after(cells, lo, at):
        warn_of_worst(
            "late start",
            (lo,),
            f"the estimate begins at {number(lo)}, so the time left at {number(at)} is that of "
            f"those who reach {number(lo)}, and too long for all. Pass a later time as at, or fit "
            "a family that can be extended, as with family='gompertz'.",
        )
    if cut_short > _LEFT_OVER:
        warn_of_worst(
            "cut short",
            (-cells.end, cut_short),
            f"the time left is counted only as far as {number(cells.end)}, and so is too short: "
            f"a share of {probability(cut_short)} outlives that. Pass until= at or below it.",
        )
    elif may_go_on:
        warn_of_worst(
            "cut off",
            (-cells.end,),
            f"events occur right up to {number(cells.times[-1])}, where the estimate ends, so the "
            "time left is that of those who have the event by then. It is too short if many come "
            "later: a family, or beyond= in a Cox model, allows for those.",
        )
