"""How far the data reach, and the warnings for answers that need times beyond that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._engine.common import Floats
from .._errors import number
from .._findings import warn
from .._input.sample._sample import Sample
from .._input.sample._ties import snapped
from .._observation._exact_time import Cells
from .._observation._grid import Grid
from ..base._summary import probability

NEGLIGIBLE = 1e-9  # a survival probability that is 0 but for the solver's error
_NEAR = 0.02  # of the range of the times
_LAST = 0.1  # of that range
_LEFT_OVER = 0.01
_WOULD_BE_OBSERVED = 5  # events; where so many were expected, none means that F has reached 1
_MOST_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Reach:
    """The range of records on which an estimate is conditional.

    Attributes
    ----------
    cells : Cells
        The estimate's times.
    sample : Sample or None
        Its rows, if they have not been removed.
    lo, hi : float
        The range, by the windows or by the user's choice.
    chosen : float
        The least record that the user's own condition leaves.
    """

    cells: Cells
    sample: Sample | None
    lo: float = -np.inf
    hi: float = np.inf
    chosen: float = -np.inf

    @classmethod
    def of(cls, cells: Cells, sample: Sample, lo: float = -np.inf, hi: float = np.inf) -> Reach:
        """That of the sample's windows, within the range that the user chose."""
        return cls(cells, sample, max(lo, sample.u.min()), min(hi, sample.v.max()), lo)

    def begins_after(self, at: float) -> bool:
        """Whether the estimate leaves out a stretch of times after `at`."""
        cells, chosen = self.cells, self.cells.grid.start_of(self.chosen)
        if snapped(np.r_[at], np.r_[chosen], cells.precision)[0] < chosen:
            return True
        return bool(cells.grid.start_of(self.lo) > at + _NEAR * np.ptp(cells.times))

    def is_cut_off(self, mass: Floats) -> bool:
        """Whether times may well go on past the last, where the windows could not show it.

        That is so if the last tenth of the range has some of the `mass`, and events at the same
        rate would hardly have been observed afterwards. Without the rows, the first is enough.
        """
        times, step, sample = self.cells.times, self.cells.grid.step, self.sample
        length, last = _LAST * np.ptp(times), times[-1]
        start = last - (np.floor(length / step) * step if step else length)
        if not mass[: len(times)] @ (times >= start) > _LEFT_OVER * mass.sum():
            return False
        if sample is None:
            return True
        closes = np.minimum(sample.v, self.hi) + step
        during, after = (
            sample.frequency @ np.maximum(np.minimum(closes, b) - np.maximum(sample.u, a), 0)
            for a, b in ((start, last + step), (last + step, np.inf))
        )
        return bool(sample.frequency @ (sample.x >= start) * after <= _WOULD_BE_OBSERVED * during)

    def time_left(
        self, mass: Floats, ages: Floats, until: float, outliving: float
    ) -> tuple[Floats, Floats]:
        """The mean time left at each age for the cells' `mass`, and its gradient; with warnings.

        `outliving` is the probability of a time after the end of follow-up.
        """
        cells = self.cells
        means, gradients, alive = zip(*(cells.time_left(mass, a, until) for a in ages), strict=True)
        may_go_on = not outliving and self.is_cut_off(mass * cells.later(ages.max()))
        self.warn_if_short(ages.min(), outliving / min(alive) * cells.ends_before(until), may_go_on)
        return np.array(means), np.array(gradients)

    def warn_if_short(self, at: float, cut_short: float, may_go_on: bool) -> None:
        """Warn if the time left from `at` rests on times that the data cannot show."""
        cells, start = self.cells, self.cells.grid.start_of(self.lo)
        if self.begins_after(at):
            warn(
                "late_start",
                f"the estimate begins at {number(start)}, so the time left at {number(at)} is that "
                f"of those who reach {number(start)}, and too long for all. Pass a later time as "
                "at, or fit a family that can be extended, as with family='gompertz'.",
                size=start,
            )
        if cut_short > _LEFT_OVER:
            warn(
                "cut_short",
                f"the time left is counted only as far as {number(cells.end)}, and so is too "
                f"short: a share of {probability(cut_short)} outlives that. Pass until= at or "
                "below it.",
                size=cut_short,
            )
        elif may_go_on:
            warn(
                "cut_off",
                f"events occur right up to {number(cells.times[-1])}, where the estimate ends, so "
                "the time left is that of those who have the event by then. It is too short if "
                "many come later: a family, or beyond= in a Cox model, allows for those.",
                size=-cells.end,
            )


def check_unplaced(prob: float, cells: Cells, last_exit: float, until: float) -> None:
    """For a mean up to `until`: warn if it rests on where `prob` lies after the last exit."""
    start, end = cells.grid.end_of(last_exit), min(cells.end, until)
    if prob * (end - start) > _LEFT_OVER * (start - cells.spans[0][0]):
        warn(
            "unplaced_mass",
            f"the data do not determine this: probability {probability(prob)} lies somewhere "
            f"between the last exit, at {number(start)}, and an upper limit, at "
            f"{number(cells.end)}. Stop at the former, as with until=, or fit a family.",
            size=prob,
        )


def warn_past_follow_up(
    points: Floats, ends: Mapping[str, float], grid: Grid, precision: float
) -> None:
    """Warn if any of `points` is later than the end of a curve that has not reached 0.

    `ends` has the last record of each such curve, under the words that say which it is.
    """
    latest = np.fmax.reduce(points, initial=-np.inf, keepdims=True)
    passed = sorted(
        (grid.end_of(end), where)
        for where, end in ends.items()
        if grid.recorded(snapped(latest, np.r_[end], precision)) > end
    )
    if passed:
        shown = ", ".join(f"at {number(end)}{where}" for end, where in passed[:_MOST_SHOWN])
        more = f" and in {len(passed) - _MOST_SHOWN:,} more" if passed[_MOST_SHOWN:] else ""
        warn(
            "past_follow_up",
            f"t = {number(latest[0])} is past the end of follow-up, {shown}{more}. The last "
            "estimate and its interval are carried forward, and say nothing about later times. "
            "Ask for earlier times, or extrapolate with a parametric family.",
        )
