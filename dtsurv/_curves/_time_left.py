"""Whether a mean time left rests on times that the data cannot show."""

from __future__ import annotations

import numpy as np

from .._engine.common import Floats
from .._errors import number
from .._input._sample import Sample
from .._input._ties import snapped
from .._observation._exact_time import Cells
from ..base._once import warn_of_worst
from ..base._summary import probability

_NEAR = 0.02  # of the range of the times
_LEFT_OVER = 0.01
_LAST = 0.1  # of that range
_WOULD_BE_SEEN = 5  # events; where so many were expected, none means that the law has ended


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
    return bool(cells.grid.start_of(lo) > at + _NEAR * np.ptp(cells.times))


def warn_of_short_reach(
    cells: Cells, lo: float, at: float, cut_short: float, may_go_on: bool, chosen: float = -np.inf
) -> None:
    """Warn if the time left from `at` rests on times that the data cannot show.

    `lo` is the least record that the windows hold, and `chosen` the least that the user kept.
    """
    start = cells.grid.start_of(chosen)
    if begins_after(cells, lo, at) or snapped(np.r_[at], np.r_[start], cells.precision) < start:
        lo = cells.grid.start_of(max(lo, chosen))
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
