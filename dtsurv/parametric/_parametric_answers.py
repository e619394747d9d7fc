"""What a fitted law says of given covariates and windows: predictions, time left, and counts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import sparse

from .._curves._fit_check import FitCheck, Shares, bins_of_intervals
from .._curves._nowcast import Nowcasting, Windows
from .._curves._time_left import begins_after, is_cut_off, warn_of_short_reach
from .._engine.common import Floats
from .._errors import DataError, number
from .._input._sample import Sample
from .._observation._exact_time import Cells
from .._observation._recording import Spans
from ..base._expectancy import by_row_and_time, read_until
from ..base._pointwise import read_points
from ..regression._base import RegressionResults
from ..regression._expectancy import ProfileExpectancy
from ..regression._prediction import SURVIVAL, Prediction
from ._parametric_curve import ParametricCurve
from ._time_laws import LocationLaw

_NODES, _WEIGHTS = legendre.leggauss(8)
_DOUBLINGS = 2.0 ** np.arange(-40, 200)  # in ranges of the data: from a pole to a heavy tail
_REFINEMENTS = 20


class ParametricAnswers(
    ParametricCurve, ProfileExpectancy, Nowcasting, FitCheck, RegressionResults
):
    """Each comes with an error by the delta method."""

    _eta: Floats
    _n_events: float

    def _gradient_variances(self, gradients: Floats) -> Floats:
        return np.maximum(((gradients @ self._eta_cov) * gradients).sum(axis=1), 0)

    def _profiles(self, newdata: Any) -> tuple[Floats, pd.Index | None]:
        if newdata is None:
            if not self.model._is_plain:
                raise ValueError("newdata must hold the covariates of the curves that you want")
            return self.model._plain_row[None, :], None
        exog, frame = self._new_rows(newdata)
        return exog, frame.index

    def get_prediction(self, newdata: Any = None, *, t: Any = None) -> Prediction:
        """The linear predictor or, given `t`, survival, with standard errors and intervals.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            By default the model's rows for the linear predictor. Survival needs it if there are
            covariates.
        t : array_like, optional
            The times of survival. Its intervals are symmetric in the log of the cumulative hazard.

        Returns
        -------
        Prediction
            A value for each row of `newdata` or, given `t`, for each row and time.
        """
        law = self.model._law
        if t is None:
            if not isinstance(law, LocationLaw):
                raise ValueError(f"{self.model.family} has no linear predictor: pass t")
            exog, frame = self._new_rows(newdata)
            labels: pd.Index = frame.index

            def linear(eta: Floats) -> Floats:
                return law.split(law.natural(eta), exog)[0]
        else:
            (profiles, index), points = self._profiles(newdata), read_points(t, "t", self._unit)
            self._warn_if_far(points, profiles)
            exog = np.repeat(profiles, len(points), axis=0)
            times = np.tile(self._before_never(points), len(profiles))
            labels = (
                pd.Index(points, name="t") if index is None else by_row_and_time(index, points, "t")
            )

            def linear(eta: Floats) -> Floats:
                survived = self._log_share(eta, times, np.inf, exog)
                failed = np.exp(self._log_share(eta, -np.inf, times, exog))
                return np.log(np.where(failed < 0.5, -np.log1p(-failed), -survived))

        with np.errstate(all="ignore"):
            values, gradients = linear(self._eta), law.slopes(self._eta, exog, linear)
            se = np.where(np.isinf(values), 0.0, np.sqrt(self._gradient_variances(gradients)))
        return Prediction(values, se, labels, None if t is None else SURVIVAL)

    def _has_no_mean(self, row: Floats) -> bool:
        law = self.model._law
        if not isinstance(law, LocationLaw) or self.model.support[1] < np.inf:
            return False
        return law.family.mean(*law.split(law.natural(self._eta), row)) == np.inf

    @property
    def _horizon(self) -> float:
        """Where means stop. A spline's last slope is too rough to carry them past the data."""
        model = self.model
        goes_on = model.support[1] == np.inf or self._n_events < self.nobs * (1 - 1e-9)
        is_cut = model.family == "spline" and model._support_from_data and goes_on
        return self._cells.end if is_cut else np.inf

    def _left_over(self, row: Floats, at: float, until: float) -> float:
        """The share of those who outlive `at` whose time the horizon cuts short of `until`."""
        if until <= self._horizon:
            return 0.0
        logs = self._log_share(self._eta, np.array([at, self._horizon]), np.inf, row)
        return float(np.exp(logs[1] - logs[0]))

    def _panels(self, row: Floats, at: float, until: float) -> Floats:
        """Edges between which the fitted survival from `at` is smooth and falls little."""
        lo, hi = self.model.support
        start, end = max(at, lo), min(until, hi)
        edges = start + (np.ptp(self._times) or 1.0) * _DOUBLINGS
        edges = np.unique(np.minimum(np.r_[at, start, edges], end))
        for _ in range(_REFINEMENTS):
            logs = self._log_share(self._eta, edges, np.inf, row)
            logs = np.maximum(logs - logs[0], -700)
            last = np.searchsorted(-logs, 700) + 1
            edges, logs = edges[:last], logs[:last]
            is_steep = (-np.diff(np.exp(logs)) > 0.05) | ((np.diff(logs) < -2) & (logs[:-1] > -25))
            if not is_steep.any():
                break
            edges = np.unique(np.r_[edges, ((edges[:-1] + edges[1:]) / 2)[is_steep]])
        return edges

    def _mean_time_left(self, row: Floats, at: float, until: float) -> tuple[float, Floats]:
        """With its gradient."""
        if at >= until:
            raise DataError(
                f"there is no time left to estimate at {number(at)}: the spline's means stop at "
                f"the last time, {number(until)}. To extrapolate, fit with support=(0, None)."
            )
        if self._log_share(self._eta, np.array([at]), np.inf, row)[0] == -np.inf:
            raise DataError(
                f"there is no time left to estimate at {number(at)}: the fitted law ends by then. "
                "Pass an earlier time as at."
            )
        if until == np.inf and self._has_no_mean(row):
            return np.inf, np.zeros(len(self._eta))
        edges = self._panels(row, at, until)
        half = np.diff(edges)[:, None] / 2
        times, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

        def area(eta: Floats) -> Floats:
            logs = self._log_share(eta, np.r_[at, times], np.inf, row)
            return np.array([weights @ np.exp(logs[1:] - logs[0])])

        return float(area(self._eta)[0]), self.model._law.slopes(self._eta, row[None, :], area)[0]

    def _time_left(
        self, newdata: Any, ages: Floats, until: float
    ) -> tuple[pd.Index | None, Floats, Floats]:
        exog, index = self._profiles(newdata)
        estimates = np.full((len(exog), len(ages)), np.nan)
        gradients = np.zeros((*estimates.shape, len(self._eta)))
        known, end = ~np.isnan(exog).any(axis=1), min(until, self._horizon)
        for row in np.flatnonzero(known):
            for k, age in enumerate(ages):
                estimates[row, k], gradients[row, k] = self._mean_time_left(exog[row], age, end)
        if self.model._support_from_data:
            may_go_on = self._may_go_on(exog[known], ages.max())
            lost = max((self._left_over(row, ages.max(), until) for row in exog[known]), default=0)
            warn_of_short_reach(self._cells, self.model.support[0], ages.min(), lost, may_go_on)
        else:
            self._warn_if_far(ages, exog)
        return index, estimates, gradients

    def _may_go_on(self, exog: Floats, at: float) -> bool:
        """Whether, for one of these profiles, times may well pass the end of the support."""
        cells, (lo, hi) = self._cells, self.model.support
        if hi == np.inf:
            return False
        # The chance of each of a hundred stretches stands at the last time in or before it.
        edges = np.linspace(np.clip(at, lo, cells.times[-1]), hi, 101)
        place = np.maximum(np.searchsorted(cells.times, edges[1:], "right") - 1, 0)
        for row in exog:
            with np.errstate(all="ignore"):
                rows = np.tile(row, (100, 1))
                chance = np.exp(self.model._law.log_prob(self._eta, edges[:-1], edges[1:], rows))
            mass = np.bincount(place, np.nan_to_num(chance), len(cells.times))
            if is_cut_off(cells, mass, self.model._stored_sample, hi):
                return True
        return False

    @property
    def _cells(self) -> Cells:
        return Cells(self._times, self._times[-1], self._grid, 0.0)

    def mean(self, newdata: Any = None, until: Any = None) -> float:
        """The mean of the time or, given `until`, of the lesser of the two.

        Without `until` it is infinite if some never have the event. For a spline with no given
        support it stops where the data do, with a warning if many outlive that.
        """
        asked = read_until(until, self._unit)
        if (end := min(asked, self._horizon)) == np.inf:
            return self._whole_mean(self._row(newdata))
        row, start = self._row(newdata), self.model.support[0]
        if np.isnan(row).any():
            return np.nan
        warn_of_short_reach(self._cells, -np.inf, start, self._left_over(row, start, asked), False)
        start = self._quantiles(self._eta, np.array([1e-15]), row)[0] if start == -np.inf else start
        return end if end <= start else start + self._mean_time_left(row, start, end)[0]

    def _covariates_of(self, cohorts: pd.DataFrame | None, size: int) -> Floats:
        return self.model._by_row["exog"] if cohorts is None else self._new_rows(cohorts)[0]

    def _log_seen(self, eta: Floats, windows: Windows) -> Floats:
        """Each window's share of the events that there will ever be."""
        model, likelihood = self.model, self.model._likelihood
        chances = likelihood.chances(likelihood.recording.windows(windows.u, windows.v))
        lo, hi = (np.full(len(windows.u), end) for end in model.support)
        hi = np.where(windows.v < np.inf, self._before_never(hi), hi)
        with np.errstate(all="ignore"):
            whole = model._law.log_prob(eta, lo, hi, windows.exog)
            return chances(model._law.log_prob_at(eta, windows.exog)) - whole

    def _seen_chance(self, windows: Windows) -> Floats:
        return np.nan_to_num(np.exp(self._log_seen(self._eta, windows)))

    def _chance_variances(self, windows: Windows, loads: sparse.csr_array) -> Floats:
        with np.errstate(invalid="ignore"):
            slopes = self.model._law.slopes(
                self._eta, windows.exog, lambda eta: self._log_seen(eta, windows)
            )
        chance = self._seen_chance(windows)[:, None]
        return self._gradient_variances(loads @ (np.nan_to_num(slopes) * chance))

    def _unseen_times(self) -> tuple[float | None, float | None]:
        model, lo = self.model, self.model.support[0]
        if not model._support_from_data:
            return None, None
        typical = np.average(model._by_row["exog"], 0, model._sample.weight)[None]
        return (
            lo if begins_after(self._cells, lo, 0) else None,
            self._times[-1] if self._may_go_on(typical, lo) else None,
        )

    def _bins(self, sample: Sample) -> Floats:
        own = self.model._by_row
        if "right" not in own:
            return super()._bins(sample)
        ends = np.unique(np.r_[np.maximum(own["left"], self.model.support[0]), own["right"]])
        return bins_of_intervals(ends[np.isfinite(ends)], sample)

    def _shares(self, sample: Sample) -> Shares:
        likelihood, step = self.model._likelihood, sample.grid.step
        recording, log_prob = (
            likelihood.recording,
            self.model._law.log_prob_at(self._eta, likelihood.exog),
        )

        def log_chance(spans: Spans) -> Floats:
            with np.errstate(all="ignore"):
                return np.where(
                    recording.has_room(spans), likelihood.chances(spans)(log_prob), -np.inf
                )

        given = [(spans, log_chance(spans)) for spans in (likelihood.observed, likelihood.windows)]

        def shares(lower: float, upper: float) -> tuple[Floats, Floats]:
            ends = np.full(len(sample), lower + step / 2), np.full(len(sample), upper - step / 2)
            in_bin, is_here = recording.values(*ends), (lower <= sample.x) & (sample.x < upper)
            with np.errstate(invalid="ignore"):
                observed, expected = (
                    np.exp(log_chance(in_bin.within(spans)) - whole) for spans, whole in given
                )
            is_fixed = ~likelihood.is_open
            return (
                np.where(likelihood.event | is_fixed, is_here, observed),
                np.where(is_fixed, is_here, expected),
            )

        return shares
