"""Times that were recorded in whole days, months or years: ``rounding=`` and ``resolution=``."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Bools, Floats
from .._errors import check_choice, number, refuse_unused
from ..base._storage import Stored
from ._columns import duration_in, kind_of

_OFF_GRID = 1e-6  # in steps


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

    def shifted(self, values: Floats, steps: int = 0) -> Floats:
        """The nearest values on the grid, moved by whole `steps`. Equal ones agree to the bit."""
        return (np.rint(values / self.step) + steps) * self.step

    def whole_steps(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The first and the last step of each window that no limit splits."""
        return self.shifted(u, self.splits_step("u")), self.shifted(v, -self.splits_step("v"))

    def recorded(self, times: Floats) -> Floats:
        """The value on the grid at or before each time."""
        return np.floor(times / self.step + _OFF_GRID) * self.step

    def misses(self, values: Floats, precision: float) -> Bools:
        """Which finite values are not on the grid."""
        steps = np.where(np.isfinite(values), values, 0.0) / self.step
        return np.abs(steps - np.rint(steps)) > np.maximum(_OFF_GRID, precision * np.abs(steps))

    def spans(self, times: Floats) -> tuple[Floats, Floats]:
        """The first and the last exact time that each recorded one stands for."""
        if not self.is_dates:
            return times, times + self.step
        first = times - self.step / 2
        return np.maximum(first, 0) if times[0] >= 0 else first, times + self.step / 2

    def middles(self, times: Any) -> Any:
        """The mean exact time of each recorded one. A difference of dates is right on average."""
        return times + self.step / 2 if self.is_floor else times

    def facts(self) -> list[tuple[str, str]]:
        """The summary's line."""
        return [("Rounding", f"{self.rounding}, to {number(self.step)}")] if self.step else []


def read_grid(options: Mapping[str, Any], unit: str | None) -> Grid:
    """The two options, checked. `unit` is that of timedeltas among the times."""
    rounding, resolution = options.get("rounding"), options.get("resolution")
    if rounding is not None:
        check_choice("rounding", rounding, ("dates", "floor", "none"))
    if rounding in (None, "none"):
        refuse_unused('pass rounding="dates" or "floor"', resolution=resolution)
        return Grid(rounding)
    if rounding == "floor" and options.get("closed") == "right":
        raise ValueError(
            'closed="right" has no meaning with rounding="floor", where a time in the same step as '
            "u may have come after it. Leave closed out, with one row a subject."
        )
    step = 1.0 if resolution is None else resolution
    if unit is not None and kind_of(given := pd.Series([step])) == "duration":
        step = duration_in(given, unit)[0]
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
        raise ValueError(
            "resolution must be a positive number in the unit of x, such as 1 / 12 for months "
            f"when x is in years, not {resolution!r}"
        )
    return Grid(rounding, float(step))
