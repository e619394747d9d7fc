"""The survival curves of a Cox model: their intervals, their means, and their fit to the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._curves._fit_check import FitCheck, Shares, shares_of_steps
from .._curves._time_left import is_cut_off, warn_of_short_reach
from .._engine.common import Floats, Ints
from .._engine.process import tail_sums
from .._errors import DataError, refuse_unused
from .._input._sample import Sample
from .._observation._exact_time import Cells
from .._observation._follow_up import last_survived
from ..base._expectancy import by_row_and_time
from ..base._pointwise import read_points, steps_taken
from ._cox_base import CoxResults
from ._expectancy import ProfileExpectancy
from ._prediction import SURVIVAL, Prediction


class CoxCurveResults(ProfileExpectancy, FitCheck, CoxResults):
    """Cox results that know the joint error of the baseline hazard and the coefficients."""

    def _joint_cov(self, loads: Floats) -> Floats:
        """The covariance of ``loads @ log(jumps)``, over all strata, and then the coefficients."""
        raise NotImplementedError

    def _jumps_of(self, stratum: int) -> slice:
        """Where a stratum's jumps are among all."""
        sizes = [len(times) for k, (times, _) in self._baselines.items() if k <= stratum]
        return slice(sum(sizes[:-1]), sum(sizes))

    @property
    def _n_jumps(self) -> int:
        return sum(len(times) for times, _ in self._baselines.values())

    def get_prediction(
        self, newdata: Any = None, *, t: Any = None, strata: Any = None
    ) -> Prediction:
        """Log hazard ratios or, given `t`, survival, with standard errors and intervals.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            By default the model's rows, which serve for log hazard ratios only.
        t : array_like, optional
            The times of survival. Each takes a linear solve, which needs the model's rows, even
            after a bootstrap. Intervals are symmetric in the log of the cumulative hazard.
        strata : array_like or label, optional
            Each row's stratum, if `newdata` lacks the column by which the model was stratified.

        Returns
        -------
        Prediction
            A value for each row of `newdata` or, given `t`, for each row and time.
        """
        if t is None:
            refuse_unused("it matters to survival only: pass t", strata=strata)
            exog, frame = self._new_rows(newdata)
            return Prediction._of_linear(exog, self._estimates, self._cov, frame.index)
        exog, index, codes = self._profiles(newdata, strata)
        points, centred = read_points(t, "t", self._unit), exog - self._centre
        linear, se = np.full((2, len(index), len(points)), np.nan)
        self._check_follow_up(points, centred @ self._estimates, codes)
        for k in np.unique(codes[codes >= 0]):
            own = codes == k
            linear[own] = (centred[own] @ self._estimates)[:, None] + self._log_cumhaz(k, points)
            steps = steps_taken(self._baselines[k][0], points, self._precision)
            for step in np.unique(steps):
                errors = self._log_cumhaz_se(k, step, centred[own])
                se[np.ix_(own, steps == step)] = errors[:, None]
        se[np.isnan(linear)] = np.nan
        return Prediction(linear.ravel(), se.ravel(), by_row_and_time(index, points, "t"), SURVIVAL)

    def _log_cumhaz_se(self, stratum: int, step: int, centred: Floats) -> Floats:
        levels = self._baselines[stratum][1][: step + 1]
        if np.isinf(levels[-1]):
            return np.zeros(len(centred))
        loads = np.zeros(self._n_jumps)
        loads[self._jumps_of(stratum)][:step] = np.diff(np.exp(levels - levels[-1]))
        lever = np.column_stack([np.ones(len(centred)), centred])
        return np.sqrt(np.maximum(((lever @ self._joint_cov(loads)) * lever).sum(axis=1), 0))

    def _time_left(
        self, newdata: Any, ages: Floats, until: float
    ) -> tuple[pd.Index | None, Floats, Floats]:
        sample, index = self._fitted_sample(), None
        exog, codes = np.empty((1, 0)), np.zeros(1, int)
        if newdata is not None or self._names or self.model._strata is not None:
            exog, index, codes = self._profiles(newdata, None)
        estimates = np.full((len(exog), len(ages)), np.nan)
        gradients = np.zeros((*estimates.shape, self._n_jumps + exog.shape[1]))
        stratum, known = self.model._values("stratum", sample), ~np.isnan(exog).any(axis=1)
        event = self.model._values("event", sample) if "event" in self.model._by_row else None
        last = sample.x if event is None else last_survived(sample, event)
        for k in np.unique(codes[known & (codes >= 0)]):
            times, own, cut_short = self._baselines[k][0], stratum == k, 0.0
            if len(times) == 0:
                raise DataError(
                    f"there is no event{self._name_stratum(k)}, so its life expectancy cannot be "
                    "estimated. Merge it with another stratum, or leave it out of newdata."
                )
            horizon = times.max(initial=last[own].max())
            cells, levels = (
                Cells(times, horizon, self._grid, self._precision),
                self._log_cumhaz(k, times),
            )
            rows, may_go_on = sample.take(own, "another stratum"), False
            for row in np.flatnonzero(known & (codes == k)):
                centred = exog[row] - self._centre
                cumhaz = np.exp(np.minimum(centred @ self._estimates + np.r_[-np.inf, levels], 7))
                survival = np.exp(-cumhaz)
                mass = -np.diff(survival, append=0.0)
                for column, age in enumerate(ages):
                    estimates[row, column], slope, alive = cells.time_left(mass, age, until)
                    pull = np.diff(slope) * survival[1:]
                    loads = -np.diff(cumhaz) * (pull + tail_sums(pull))
                    gradients[row, column, self._jumps_of(k)] = loads
                    gradients[row, column, self._n_jumps :] = loads.sum() * centred
                    cut_short = max(cut_short, mass[-1] / alive * cells.ends_before(until))
                may_go_on |= is_cut_off(cells, mass * cells.later(ages.max()), rows, np.inf)
            may_go_on &= not self.model.beyond
            warn_of_short_reach(cells, rows.u.min(), ages.min(), cut_short, may_go_on)
        return index, estimates, gradients

    def _gradient_variances(self, gradients: Floats) -> Floats:
        variances = np.empty(len(gradients))
        for k, gradient in enumerate(gradients):
            loads, in_beta = np.split(gradient, [self._n_jumps])
            lever = np.r_[1.0, in_beta]
            variances[k] = lever @ self._joint_cov(loads) @ lever
        return variances

    def _shares(self, sample: Sample) -> Shares:
        model, times = self.model, sample.ranks.times
        risk = np.exp((model._values("exog", sample) - self._centre) @ self._estimates)
        strata, which = np.unique(model._values("stratum", sample), return_inverse=True)
        # Keyed by stratum and rank, since a table of every stratum by every time can be huge.
        baselines = [self._baselines[k] for k in strata]
        keys = np.concatenate(
            [
                k * (len(times) + 1) + np.r_[0, np.searchsorted(times, own, "right")]
                for k, (own, _) in enumerate(baselines)
            ]
        )
        levels = np.exp(np.concatenate([levels for _, levels in baselines]))

        def cumhaz(half_steps: Ints) -> Floats:
            around = which * (len(times) + 1) + np.array([half_steps, half_steps + 1]) // 2
            return risk * levels[np.searchsorted(keys, around, "right") - 1].mean(axis=0)

        event = model._values("event", sample) if "event" in model._by_row else None
        return shares_of_steps(sample, event, cumhaz)
