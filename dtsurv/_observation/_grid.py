"""The kinds of record: exact times, differences of rounded dates, and times rounded down."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.common import Bools, Floats
from .._errors import number
from .._findings import Finding, warn
from ..base._storage import Stored

ROUNDINGS = ("dates", "floor", "none")
_OFF_GRID = 1e-6  # in steps
_CANNOT_ALLOW = (
    "The times and their limits lie on a grid, coarse enough to matter if they were rounded. This "
    "model cannot allow for that."
)


@dataclass(frozen=True)
class Grid(Stored, kind="grid"):
    """How the times were recorded.

    Attributes
    ----------
    rounding : {"dates", "floor", "none"} or None
        None if the caller did not say.
    step : float
        The resolution; 0 for exact times.
    exact_limits : str
        Those of "u" and "v" that were not rounded down, under "floor".
    hint : str or None
        What to tell a caller who did not say, if the times look coarsely rounded.
    """

    _saves = "rounding step exact_limits hint"

    rounding: str | None = None
    step: float = 0.0
    exact_limits: str = ""
    hint: str | None = None

    @property
    def is_floor(self) -> bool:
        """Whether sampling went by exact times, which were then rounded down."""
        return self.rounding == "floor"

    @property
    def is_dates(self) -> bool:
        """Whether a time is the difference of two rounded dates."""
        return self.rounding == "dates"

    def splits_step(self, limit: str) -> bool:
        """Whether the limit "u" or "v" lies somewhere inside the step that is recorded for it."""
        return self.is_floor and limit not in self.exact_limits

    # The three above are for this package and the input checks. Models use what follows.
    @property
    def is_declared(self) -> bool:
        """Whether the caller has said how the times were recorded."""
        return self.rounding is not None

    @property
    def has_partial_steps(self) -> bool:
        """Whether a window can hold part of a step, so that a record may not tell if it is in."""
        return self.is_floor

    @property
    def usual_censoring(self) -> str:
        """The default of ``censored_at``."""
        return "anywhere" if self.is_floor else "end"

    def shifted(self, values: Floats, steps: int = 0) -> Floats:
        """The nearest values on the grid, moved by whole `steps`. Equal ones agree to the bit."""
        return (np.rint(values / self.step) + steps) * self.step

    def recorded(self, times: Floats) -> Floats:
        """The value on the grid at or before each time."""
        return np.floor(times / self.step + _OFF_GRID) * self.step if self.step else times

    def misses(self, values: Floats, precision: float) -> Bools:
        """Which finite values are not on the grid."""
        steps = np.where(np.isfinite(values), values, 0.0) / self.step
        return np.abs(steps - np.rint(steps)) > np.maximum(_OFF_GRID, precision * np.abs(steps))

    def spans(self, times: Floats) -> tuple[Floats, Floats]:
        """The first and the last exact time that each of some ascending records represents."""
        if not self.is_dates:
            return times, times + self.step
        first = times - self.step / 2
        return np.maximum(first, 0) if times[0] >= 0 else first, times + self.step / 2

    def start_of(self, record: float) -> float:
        """The first exact time that one record represents."""
        return float(self.spans(np.array([record]))[0][0])

    def end_of(self, record: float) -> float:
        """The last."""
        return float(self.spans(np.array([record]))[1][0])

    def middles(self, times: Any) -> Any:
        """The mean exact time of each recorded one. A difference of dates is right on average."""
        return times + self.step / 2 if self.is_floor else times

    def record_starts(self, offsets: Floats) -> Floats:
        """Where the exact times of a record begin, less its value, for each offset in a step.

        For a difference of dates the offset is the time from the origin to the end of its step.
        """
        return offsets - self.step if self.is_dates else np.zeros(len(offsets))

    def limit_starts(self, is_left_open: bool) -> dict[str, float]:
        """For "u" and "v", where the step of the exact limit starts, less the recorded limit."""
        # Sampling by dates opens with the first date, and the origin came after its own began.
        return {"u": -self.step if self.is_dates and not is_left_open else 0.0, "v": 0.0}

    def whole_steps(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The first and the last step of each window that no limit splits."""
        return self.shifted(u, self.splits_step("u")), self.shifted(v, -self.splits_step("v"))

    def as_whole_windows(self, u: Floats, v: Floats, prob: Floats) -> tuple[Floats, Floats, Floats]:
        """Windows of whole steps, with probabilities, that give each record the same G as these."""
        if not self.has_partial_steps:
            return u, v, prob
        first, last = self.whole_steps(u, v)
        inner = first <= last  # half of the probability is with the outer steps, and half without
        return np.r_[u, first[inner]], np.r_[v, last[inner]], np.r_[prob, prob[inner]] / 2

    def in_sampling(self, times: Floats) -> Floats:
        """The value at which G of the records is read for each of `times`."""
        return self.recorded(times) if self.is_floor else times

    def first_from(self, time: float) -> float:
        """The least record that is `time` or more."""
        return -float(self.recorded(np.array(-time)))

    def first_after(self, time: float) -> float:
        """The least record that meets the condition ``x > time``; for exact times, `time`."""
        if self.is_floor:  # a time that was rounded down to the bound has passed it
            return self.first_from(time)
        return float(self.recorded(np.array(time)) + self.step)

    def bound_on_records(self, time: float) -> float:
        """The value that a record exceeds just when it meets the condition ``x > time``."""
        return self.first_after(time) - self.step if self.is_floor else time

    def describe_bound(self, time: float) -> list[Finding]:
        """A warning if rounding down moves the condition ``x > time``."""
        if not (self.is_floor and np.isfinite(time) and self.misses(np.r_[time], 0.0).any()):
            return []
        message = (
            f"The records do not show who passed {number(time)}, which is inside a step. The "
            f"condition is in effect that the time is past {number(self.first_after(time))}."
        )
        return [warn("bound_inside_step", message)]

    def bound_after(self, record: float) -> float:
        """The inverse: the bound on the time that leaves the records after this one."""
        return record + self.step if self.is_floor else record

    def suggestion(self, is_taken: bool = True) -> Finding:
        """The `hint`, or a caution without it for a model that does not take ``rounding=``."""
        assert self.hint is not None
        return Finding("undeclared_rounding", self.hint if is_taken else _CANNOT_ALLOW)

    def facts(self) -> list[tuple[str, str]]:
        """The summary's line."""
        return [("Rounding", f"{self.rounding}, to {number(self.step)}")] if self.step else []

    def describe_curve(self, subject: str) -> list[Finding]:
        """How to read a curve of the records; `subject` is such as "F is"."""
        if not self.step:
            return []
        later = (
            f"t + {number(self.step)}" if self.is_floor else f"about t + {number(self.step / 2)}"
        )
        meaning = f"the value at t is that of the exact time at {later}"
        return [Finding("recorded_time", f"{subject} by the recorded time: {meaning}.")]
