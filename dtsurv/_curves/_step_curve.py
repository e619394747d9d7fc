"""An estimate of F that is a step function: its values, quantiles and means."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.npmle.process import tail_sums
from .._errors import number
from .._findings import Finding, warn
from .._input.sample._sample import Sample
from .._observation._exact_time import Cells
from .._observation._grid import Grid
from ..base._pointwise import read_points, shaped_like, steps_taken
from ..base._storage import Stored
from ..base._summary import probability
from ._life_expectancy import read_until
from ._reach import NEGLIGIBLE, check_unplaced, warn_past_follow_up

_PROB_SLACK = 1e-9  # F is only as exact as the solver, and must still reach 1/2 at a median


@dataclass(eq=False, repr=False)
class StepCurve(Stored, kind="step_curve"):
    """Masses at distinct recorded times.

    `cdf`, `sf` and `ecdf` are indexed by the number of steps taken: entry 0 is before the first.

    Attributes
    ----------
    times, mass, count : ndarray
        The ascending times, and the probability and the weight of the events at each.
    grid, unit, precision
        As in the sample.
    horizon : float
        The last record at which an event could have been observed.
    mass_before, mass_beyond : float
        The probability that lies before the first time, and after `horizon`.
    uncorrected : ndarray or None
        What replaces the ECDF, where times are censored.
    last_exit : float
        The end of follow-up, where the curve goes on to step at an upper limit.
    """

    _saves = (
        "times mass count grid unit precision horizon mass_before mass_beyond uncorrected last_exit"
    )

    times: Floats
    mass: Floats
    count: Floats
    grid: Grid
    unit: str | None
    precision: float
    horizon: float
    mass_before: float = 0.0
    mass_beyond: float = 0.0
    uncorrected: Floats | None = None
    last_exit: float = np.inf

    @classmethod
    def of(cls, sample: Sample, times: Floats, mass: Floats, count: Floats, **more: Any) -> Self:
        """For a fit to `sample`; the horizon is by default the last time."""
        more.setdefault("horizon", float(times[-1]))
        return cls(times, mass, count, sample.grid, sample.unit, sample.precision, **more)

    @cached_property
    def cdf(self) -> Floats:
        """Summed from the nearer end, so that both tails are accurate and the last value is 1."""
        rising = np.cumsum(np.r_[self.mass_before, self.mass])
        return np.where(rising < 0.5, rising, 1 - self.sf)

    @cached_property
    def sf(self) -> Floats:
        """The survival function."""
        return np.r_[1 - self.mass_before, np.minimum(tail_sums(self.mass) + self.mass_beyond, 1)]

    @cached_property
    def ecdf(self) -> Floats:
        """The estimate that ignores truncation."""
        if self.uncorrected is not None:
            return self.uncorrected
        return np.r_[0.0, np.cumsum(self.count)] / (self.count.sum() or 1)

    @property
    def cumhaz(self) -> Floats:
        """The cumulative hazard."""
        return np.r_[0.0, np.cumsum(self.cells.hazard_jumps(self.mass, self.sf)[0])]

    @property
    def cells(self) -> Cells:
        """The exact times that the steps represent."""
        return Cells(self.times, self.horizon, self.grid, self.precision)

    @property
    def cell_masses(self) -> Floats:
        """The probability of each of `cells`; the first holds what lies before it too."""
        return np.r_[self.mass[0] + self.mass_before, self.mass[1:], self.mass_beyond]

    @property
    def outliving(self) -> float:
        """The probability of a time after the end of follow-up."""
        if self.mass_beyond > NEGLIGIBLE:
            return self.mass_beyond
        # If the last exit is censored, a mass there (Vardi's) represents all later times too.
        is_open = self.uncorrected is not None and self.uncorrected[-1] < 1
        return float(self.mass[-1]) if is_open else 0.0

    @property
    def unplaced(self) -> float:
        """The probability that lies somewhere between `last_exit` and an upper limit."""
        return float(self.mass[np.searchsorted(self.times, self.last_exit, "right") :].sum())

    def check_unplaced(self, until: float) -> None:
        """Warn if a mean up to `until` rests on where that probability lies."""
        if self.unplaced:
            check_unplaced(self.unplaced, self.cells, self.last_exit, until)

    def steps(self, t: Any) -> tuple[Floats, Ints]:
        """The user's times as numbers, and how many steps each has taken."""
        points = read_points(t, "t", self.unit)
        if self.outliving or self.unplaced > NEGLIGIBLE:
            ends = {"": min(self.horizon, self.last_exit)}
            warn_past_follow_up(points, ends, self.grid, self.precision)
        return points, steps_taken(self.times, points, self.precision)

    def evaluate(self, t: Any, table: Floats) -> Any:
        """The entries of `table` at the user's times, in their shape."""
        points, steps = self.steps(t)
        return shaped_like(t, points, table[steps])

    def first_reaching(self, table: Floats, p: Any) -> Any:
        """The first exact time at which `table` is at least `p`."""
        probs = read_points(p, "p")
        if ((probs < 0) | (probs > 1)).any():
            raise ValueError(f"p must be between 0 and 1, not {p!r}")
        slack = _PROB_SLACK * np.minimum(probs, 1 - probs)
        times = self.cells.first_reaching(np.maximum.accumulate(table[1:]), probs, slack)
        return shaped_like(p, probs, times)

    def mean(self, until: float = np.inf) -> float:
        """The mean of the lesser of the exact time and `until`."""
        capped = self.cells.capped(until)
        return float(capped[0] + self.cell_masses @ (capped - capped[0]))

    def checked_until(self, until: Any) -> float:
        """The user's end of a restricted mean, with a warning if the curve does not reach it."""
        end = read_until(until, self.unit)
        if self.outliving and self.cells.ends_before(end):
            warn(
                "restricted_mean",
                f"this is the mean restricted to {number(self.cells.end)}, and so too small: "
                f"probability {probability(self.outliving)} lies beyond that.",
            )
        self.check_unplaced(end)
        return end

    @property
    def undetermined(self) -> Floats:
        """The left ends, right ends and masses of any intervals in which the mass is not placed."""
        return np.empty((3, 0))

    def time_left_bounds(self, ages: Floats, until: float) -> Floats | None:
        """The lowest and the highest mean time left, if the masses lie on intervals."""
        return None

    def findings(self) -> list[Finding]:
        """What a summary must say about how to read the curve."""
        found = [
            Finding("recorded_time", f"{text} The quantiles and the mean are of the exact time.")
            for text in self.grid.describe_curve("cdf, sf and the plot are")
        ]
        ends = {"before": self.cells.spans[0][0], "beyond": self.cells.end}
        for side, mass in (("before", self.mass_before), ("beyond", self.mass_beyond)):
            if mass > 0:
                text = f"Probability {probability(mass)} lies {side} {number(ends[side])}"
                more = "where the data say no more. The restricted mean counts it at that time."
                found.append(Finding(f"mass_{side}", f"{text}, {more}"))
        if self.unplaced > NEGLIGIBLE:
            text = (
                f"Probability {probability(self.unplaced)} lies somewhere between the last exit, "
                f"at {number(self.grid.end_of(self.last_exit))}, and an upper limit. The mean, and "
                "any later quantile, depend on where it is put."
            )
            found.append(Finding("unplaced_mass", text))
        return found
