"""The mean, the restricted mean and the life expectancy of a step estimate of F."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import DataWarning, number, refuse_unused, warn
from ..base._expectancy import expectancy_frame, read_ages, read_until
from ..base._once import once_a_call
from ..base._pointwise import logit_interval, normal_quantile
from ..base._summary import probability
from ._curve_estimates import CurveEstimates
from ._time_left import is_cut_off, warn_of_short_reach


class CurveMeans(CurveEstimates):
    """Averages over the exact time, which under rounding is not quite the recorded one."""

    def _variances_of(self, slopes: Iterable[Floats]) -> Floats:
        """Those of statistics, from the slopes of each in every mass and in the mass beyond."""
        raise NotImplementedError

    def _span(self) -> tuple[float, float]:
        """The ends of the range that the user conditioned on; infinite where there is none."""
        return -np.inf, np.inf

    def _covered(self) -> tuple[float, float]:
        """The range on which F is conditional, by the windows or by the user's choice."""
        sample, (lo, hi) = self.model._sample, self._span()
        return max(lo, sample.u.min()), min(hi, sample.v.max())

    def _first_chosen(self) -> float:
        """The least record that the user's condition leaves."""
        return self._grid.first_after(self._span()[0])

    @property
    def _all_masses(self) -> Floats:
        return np.r_[self._mass[0] + self._mass_before, self._mass[1:], self.mass_beyond]

    def _restricted_mean(self, until: float) -> float:
        if until == np.inf and not self._grid.step:
            return self._mean
        return float(self._all_masses @ self._cells.capped(until))

    def _checked_until(self, until: Any) -> float:
        end = read_until(until, self._unit)
        if self._outliving and self._cells.ends_before(end):
            warn(
                f"this is the mean restricted to {number(self._cells.end)}, and so too small: "
                f"probability {probability(self._outliving)} lies beyond that.",
                DataWarning,
            )
        return end

    def mean(self, until: Any = None) -> float:
        """The mean of the time or, given `until`, of the lesser of the two.

        If probability is left beyond the data, the mean stops there too, with a warning.
        """
        return self._restricted_mean(self._checked_until(until))

    def mean_se(self, until: Any = None) -> float:
        """The standard error of `mean`."""
        return self._mean_se(self._checked_until(until))

    def _mean_se(self, end: float) -> float:
        if end < self._cells.end:
            return float(np.sqrt(self._variances_of([self._cells.capped(end)])[0]))
        return float(np.sqrt(self._compute_once("mean_variance", self._compute_mean_variance)))

    def mean_ci(self, alpha: float = 0.05, until: Any = None) -> tuple[float, float]:
        """The lower and upper confidence limits of `mean`.

        They are symmetric on the logit scale of the range of the data, and so stay inside it.
        """
        return self._mean_ci(alpha, self._checked_until(until))

    def _mean_ci(self, alpha: float, end: float) -> tuple[float, float]:
        z = normal_quantile(alpha)
        first, last = self._cells.capped(end)[[0, -1]]
        span = (last - first) or 1.0
        share = np.array((self._restricted_mean(end) - first) / span)
        lower, upper = logit_interval(share, 1 - share, np.array(self._mean_se(end) / span), z)
        return float(first + span * lower), float(first + span * upper)

    def _may_go_on(self, at: float = -np.inf) -> bool:
        """Whether many of those who outlive `at` may have times that no window reaches."""
        cells, end = self._cells, self._covered()[1]
        mass = self._all_masses * cells.later(at)
        return not self.mass_beyond and is_cut_off(cells, mass, self.model._sample, end)

    def _time_left(self, ages: Floats, until: float) -> tuple[Floats, Floats]:
        """The estimates and their variances."""
        cells = self._cells
        means, slopes, alive = zip(
            *(cells.time_left(self._all_masses, age, until) for age in ages), strict=True
        )
        cut_short = self._outliving / min(alive) * cells.ends_before(until)
        may_go_on = self._may_go_on(ages.max())
        warn_of_short_reach(
            cells, self._covered()[0], ages.min(), cut_short, may_go_on, self._first_chosen()
        )
        return np.array(means), self._variances_of(slopes)

    def _time_left_bounds(self, ages: Floats, until: float) -> Floats | None:
        """The lowest and highest estimates, a column each, if the masses lie on intervals."""
        return None

    @once_a_call
    def life_expectancy(
        self,
        at: Any,
        newdata: Any = None,
        until: Any = None,
        versus: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean time left to those whose time exceeds `at`.

        Parameters
        ----------
        at : float or array_like
        newdata : None
            A curve has no covariates.
        until : float, optional
            Count no time after this.
        versus : results, optional
            The curve of another, independent sample. The estimate is then this one's less that.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, a row for each of `at`. Turnbull's
            estimate adds ``lower_bound`` and ``upper_bound``, the extremes of ``estimate`` over
            all ways to place the masses inside their intervals.

        Warns
        -----
        DataWarning
            If the answer needs times that lie before or beyond what the data can show.
        """
        refuse_unused("a curve has no covariates", newdata=newdata)
        ages, end = read_ages(at, until, self._unit)
        labels, (estimate, variance) = pd.Index(ages, name="at"), self._time_left(ages, end)
        bounds = self._time_left_bounds(ages, end)
        if versus is None:
            most = min(end, self._cells.end) - ages
            return expectancy_frame(estimate, variance, labels, alpha, most, bounds)
        if not isinstance(versus, CurveMeans) or versus is self or versus._unit != self._unit:
            raise ValueError(
                "for a curve, versus must be the curve of another sample in the same unit, as from "
                "dtsurv.fit(..., by=). To compare covariates, fit a regression."
            )
        if all("Clusters" in dict(curve._survey_facts) for curve in (self, versus)):
            warn(
                "the error of this difference takes the two samples as independent. If a cluster "
                "has rows in both, it is wrong: fit one regression on the group, with cluster=.",
                DataWarning,
            )
        other, its_variance = versus._time_left(ages, end)
        its_bounds = versus._time_left_bounds(ages, end)
        if bounds is not None or its_bounds is not None:
            bounds = estimate[:, None] if bounds is None else bounds
            bounds = bounds - (other[:, None] if its_bounds is None else its_bounds[:, ::-1])
        variance = variance + its_variance
        return expectancy_frame(estimate - other, variance, labels, alpha, None, bounds)
