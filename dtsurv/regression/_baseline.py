"""The baseline hazard that the results of both Cox models hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._curves._reach import NEGLIGIBLE, warn_past_follow_up
from .._engine.common import Bools, Floats, Ints
from .._errors import listing
from .._findings import Finding, warn
from .._input.sample._sample import Sample
from .._observation._follow_up import last_survived
from .._observation._grid import Grid
from ..base._pointwise import steps_taken
from ..base._storage import Stored


@dataclass(eq=False, repr=False)
class BaselineHazard(Stored, kind="baseline_hazard"):
    """A step function for each stratum.

    It is kept in logs and at the mean covariates, since the hazard at zero can overflow.

    Attributes
    ----------
    curves : dict
        By stratum: the times, and the log cumulative hazard after 0, 1, ... of them.
    centre : ndarray
        The mean covariates.
    follow_up_ends : ndarray or None
        By stratum; None in files of earlier formats.
    labels : Index or None
        Those of the strata, if there are any.
    """

    _saves = "curves centre follow_up_ends labels grid precision"

    curves: dict[int, tuple[Floats, Floats]]
    centre: Floats
    follow_up_ends: Floats | None
    labels: pd.Index | None
    grid: Grid
    precision: float

    @classmethod
    def of(
        cls,
        log_jumps: Mapping[int, tuple[Floats, Floats]],
        centre: Floats,
        sample: Sample,
        stratum: Ints,
        event: Bools,
        labels: pd.Index | None,
    ) -> BaselineHazard:
        """From the times and the log jumps of each stratum, and the rows that were fitted."""
        with np.errstate(invalid="ignore"):
            curves = {
                k: (times, np.logaddexp.accumulate(np.r_[-np.inf, logs]))
                for k, (times, logs) in log_jumps.items()
            }
        # Without censoring, an event would have been observed as far as the upper limits reach.
        is_complete = np.bincount(stratum, ~event)[stratum] == 0
        reach = np.where(
            is_complete & np.isfinite(sample.v), sample.v, last_survived(sample, event)
        )
        ends = np.full(stratum.max() + 1, -np.inf)
        np.maximum.at(ends, stratum, reach)
        return cls(curves, centre, ends, labels, sample.grid, sample.precision)

    @property
    def event_times(self) -> Floats:
        """The distinct times of all strata."""
        return np.unique(np.concatenate([times for times, _ in self.curves.values()]))

    @property
    def n_jumps(self) -> int:
        """Over all strata."""
        return sum(len(times) for times, _ in self.curves.values())

    def jumps_of(self, stratum: int) -> slice:
        """Where a stratum's jumps are among all."""
        sizes = [len(times) for k, (times, _) in self.curves.items() if k <= stratum]
        return slice(sum(sizes[:-1]), sum(sizes))

    def name_stratum(self, stratum: int) -> str:
        """For a message; empty without strata."""
        return "" if self.labels is None else f" in the stratum {listing(self.labels[[stratum]])}"

    def log_cumhaz(self, stratum: int, points: Floats) -> Floats:
        """At the mean covariates. It warns of times after an empty risk set."""
        if (points >= (end := self._early_ends.get(stratum, np.nan))).any():
            warn("empty_risk_set", _describe_early_ends([end]), size=-end)
        times, logs = self.curves[stratum]
        return np.where(np.isnan(points), np.nan, logs[steps_taken(times, points, self.precision)])

    def check_follow_up(self, points: Floats, linear: Floats, codes: Ints) -> None:
        """Warn of times past the end of the curves with these centred predictors and strata."""
        ends = {}
        for k in np.unique(codes[codes >= 0]):
            (times, logs), end, where = self.curves[k], self._follow_up(k), self.name_stratum(k)
            reached = logs[np.searchsorted(times, end, "right")]  # later jumps are at upper limits
            if (linear[codes == k] + reached < np.log(-np.log(NEGLIGIBLE))).any():
                is_old = self.follow_up_ends is None
                ends[where + " (the last event, which is all that this file has)" * is_old] = end
        warn_past_follow_up(points, ends, self.grid, self.precision)

    def findings(self) -> list[Finding]:
        """A note if survival reaches 0 before the last event."""
        ends = sorted(set(self._early_ends.values()))
        return [Finding("empty_risk_set", _describe_early_ends(ends))] if ends else []

    def _follow_up(self, stratum: int) -> float:
        """The last time at which a stratum could show an event."""
        if self.follow_up_ends is not None:
            return self.follow_up_ends[stratum]
        times = self.curves[stratum][0]
        return times[-1] if len(times) else np.inf

    @cached_property
    def _early_ends(self) -> dict[int, float]:
        """By stratum, the first time at which the hazard is infinite, unless that is its last."""
        return {
            k: float(times[np.argmax(logs[1:] == np.inf)])
            for k, (times, logs) in self.curves.items()
            if len(times) and logs[-2] == np.inf
        }


def _describe_early_ends(times: list[float]) -> str:
    return (
        f"Everyone at risk dies at time {listing(times, 3)}, though others enter later. The "
        "coefficients stand, but survival is estimated as 0 from then on. For curves, start later: "
        "leave out the earlier exits, and raise u to that time."
    )
