"""A parametric distribution of the exact windows, placed on a sample that was rounded."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import special

from .._engine.common import Floats
from .._errors import DataError, number
from .._findings import Finding
from .._input.sample._sample import Sample
from .._observation._grid import Grid
from .._observation._window_records import SLACK, RecordedWindows
from .._observation._within_step import density_slopes
from ._window_distribution import WindowDistribution, common_width


def place_windows(family: Any, support: Any, sample: Sample) -> WindowDistribution:
    """The distribution of the windows on a sample, rounded or not."""
    kind = RoundedWindowDistribution if sample.grid.step else WindowDistribution
    return kind(family, support, sample)


class RoundedWindowDistribution(WindowDistribution, kind="rounded_window_law"):
    """A `WindowDistribution` in which each recorded limit represents one step of the exact one.

    Attributes
    ----------
    grid : Grid
    starts : dict
        For "u" and "v", where that step starts, less the recorded limit.
    longer_share : float
        The share of windows that were recorded a step longer than `width`. If there are any, the
        exact width lies between the two, and is the last parameter.
    times, slopes : ndarray
        As in `RecordedWindows`.
    """

    _saves = "grid starts longer_share times slopes"

    def __init__(self, family: Any, support: Any, sample: Sample) -> None:
        self.grid: Grid = sample.grid
        self.starts = self.grid.limit_starts(sample.is_left_open)
        self.longer_share = 0.0
        self.times, self.slopes = sample.ranks.times, np.zeros(len(sample.ranks.times))
        super().__init__(family, support, sample)

    def _read_width(self, sample: Sample, remedy: str) -> float:
        steps = np.rint((sample.v - sample.u) / self.grid.step)
        if self.grid.has_partial_steps and np.isfinite(steps).all() and np.ptp(steps) == 1:
            self.longer_share = float(np.average(steps > steps.min(), weights=sample.weight))
            return float(steps.min() * self.grid.step)
        why = (
            "Rounding down can leave two widths one step apart, but no others."
            if self.grid.has_partial_steps
            else "Sampling by recorded dates gives every window the same number of steps; if it "
            'went by exact times, pass rounding="floor".'
        )
        remedy = f"{why} {remedy}" if np.isfinite(steps).all() and np.ptp(steps) else remedy
        return common_width(sample, "an interval-sampling family", remedy) - self.starts["u"]

    def _typical(self, limit: str, values: Floats) -> Floats:
        return values + self.starts[limit] + self.grid.step / 2

    def _check_range(self, sample: Sample) -> None:
        step = self.grid.step
        for limit, dist in self.limits.items():
            values, (lo, hi) = getattr(sample, limit), dist.reach()
            first = values + self.starts[limit]
            if (outside := (first + step < lo + SLACK * step) | (first > hi - SLACK * step)).any():
                raise DataError(
                    f"{limit} is outside the support [{number(lo)}, {number(hi)}] in "
                    f"{sample.name_rows(outside)}. The support is that of the exact limit, and "
                    f"{self._meaning(limit)}: these rows run from {number(first.min())} to "
                    f"{number(first.max() + step)}. Widen the support."
                )

    def _meaning(self, limit: str) -> str:
        step = number(self.grid.step)
        lo, hi = (
            (f"{limit} - {step}", limit) if self.starts[limit] else (limit, f"{limit} + {step}")
        )
        return f"a recorded {limit} represents {lo} to {hi}"

    @property
    def names(self) -> list[str]:
        """The names of the free parameters."""
        return [*super().names, *["width"] * len(self.width_start())]

    def width_start(self) -> Floats:
        """A first value of the parameter for the width, if there is one."""
        return special.logit([self.longer_share] if self.longer_share else [])

    def _width_at(self, eta: Floats) -> float | None:
        if self.width is None or not self.longer_share:
            return self.width
        return float(self.width + self.grid.step * special.expit(eta[-1]))

    def natural(self, eta: Floats) -> Floats:
        """The parameters on SciPy's scale, and any width."""
        values = super().natural(eta)
        return np.r_[values, self._width_at(eta)] if self.longer_share else values

    def sloped(self, mass: Floats) -> Self:
        """The same distribution, with the time's density following `mass` within each step too."""
        return self._replace(slopes=density_slopes(self.grid, self.times, mass))

    def at(self, eta: Floats) -> RecordedWindows:
        """The distribution of the records at one value of the parameters."""
        supports = {limit: dist.reach() for limit, dist in self.limits.items()}
        return RecordedWindows(
            self.exact_at(eta), self.grid, self.starts, supports, self.times, self.slopes
        )

    @property
    def log_unit(self) -> float:
        """Zero: a record has a probability, which has no unit."""
        return 0.0

    def notes(self) -> list[Finding]:
        """What the summary must say about the distribution."""
        meanings = ", and ".join(map(self._meaning, self.limits))
        message = f"The distribution is that of the exact limits: {meanings}."
        findings = [Finding("exact_limits", message), *super().notes()]
        if self.width is not None and self.longer_share:
            message = (
                f"v - u is {number(self.width)} or {number(self.width + self.grid.step)}, as when "
                "windows of one width between the two are rounded down. That width is estimated."
            )
            findings.append(Finding("estimated_width", message))
        return findings

    def check_regular(self, eta: Floats, times: Floats) -> None:
        """Refuse a fit that rests on an estimated end at which the density stops short."""
        super().check_regular(eta, times[[0, -1]] + self.grid.step * np.array([-1, 1]))
