"""The survival curves of a Cox model. The results of both Cox models take these as methods.

Each holds a `BaselineHazard`, and supplies ``_joint_cov(in_jumps)``: the covariance of
``in_jumps @ log(jumps)``, over all strata, and then the coefficients.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._curves._fit_check import Bins, bins_of_times, shares_of_steps
from .._curves._life_expectancy import TimeLeft
from .._curves._reach import Reach, check_unplaced
from .._engine.common import Floats, Ints
from .._engine.npmle.process import tail_sums
from .._errors import DataError, listing, refuse_unused
from .._input.formula._strata import new_strata
from .._observation._exact_time import Cells
from .._observation._follow_up import last_survived
from ..base._pointwise import by_row_and_time, read_points, shaped_like, steps_taken
from ._prediction import SURVIVAL, Prediction, linear_se

if TYPE_CHECKING:
    from ._cox import CoxFit


def baseline_cumhaz(self: CoxFit, t: Any) -> Any:
    """The population's cumulative hazard at `t` when every covariate is zero.

    Returns
    -------
    float, ndarray or DataFrame
        In the shape of `t`; with strata, a frame with a row a time and a column a stratum.
    """
    baseline = self._baseline
    points, at_zero = read_points(t, "t", self._unit), baseline.centre @ self._estimates
    # A finite cumulative hazard is too low past the end, however little survival it leaves.
    finite = [k for k, (_, logs) in baseline.curves.items() if logs[-1] < np.inf]
    baseline.check_follow_up(points, np.full(len(finite), -np.inf), np.array(finite, int))
    curves = {k: np.exp(baseline.log_cumhaz(k, points) - at_zero) for k in baseline.curves}
    if self.model._strata is None:
        return shaped_like(t, points, curves[0])
    frame = pd.DataFrame(curves, pd.Index(points, name="t"))
    return frame.set_axis(self.model._strata[list(curves)], axis=1)


def predict_survival(
    self: CoxFit, newdata: Any, t: Any = None, *, strata: Any = None
) -> pd.DataFrame:
    """The population's survival function for given covariates.

    Parameters
    ----------
    newdata : DataFrame, dict or array
    t : array_like, optional
        By default the observed times.
    strata : array_like or label, optional
        Each row's stratum, if `newdata` lacks the column by which the model was stratified.

    Returns
    -------
    DataFrame
        A row for each row of `newdata`, and a column for each time.
    """
    baseline, (exog, index, codes) = self._baseline, _profiles(self, newdata, strata)
    points = baseline.event_times if t is None else read_points(t, "t", self._unit)
    survival = np.full((len(index), len(points)), np.nan)
    linear = (exog - baseline.centre) @ self._estimates
    if t is not None:
        baseline.check_follow_up(points, linear, codes)
    for k in np.unique(codes[codes >= 0]):
        log_cumhaz = linear[codes == k, None] + baseline.log_cumhaz(k, points)
        survival[codes == k] = SURVIVAL.inverse(log_cumhaz)
    return pd.DataFrame(survival, index, pd.Index(points, name="t"))


def get_prediction(
    self: CoxFit, newdata: Any = None, *, t: Any = None, strata: Any = None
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
    baseline, (exog, index, codes) = self._baseline, _profiles(self, newdata, strata)
    points, centred = read_points(t, "t", self._unit), exog - baseline.centre
    linear, se = np.full((2, len(index), len(points)), np.nan)
    baseline.check_follow_up(points, centred @ self._estimates, codes)
    for k in np.unique(codes[codes >= 0]):
        own = codes == k
        linear[own] = (centred[own] @ self._estimates)[:, None] + baseline.log_cumhaz(k, points)
        steps = steps_taken(baseline.curves[k][0], points, baseline.precision)
        for step in np.unique(steps):
            se[np.ix_(own, steps == step)] = _log_cumhaz_se(self, k, step, centred[own])[:, None]
    se[np.isnan(linear)] = np.nan
    return Prediction(linear.ravel(), se.ravel(), by_row_and_time(index, points, "t"), SURVIVAL)


def _profiles(fit: CoxFit, newdata: Any, strata: Any) -> tuple[Floats, pd.Index, Ints]:
    """The design matrix, the labels and the strata of the rows for which curves are wanted."""
    if newdata is None:
        raise ValueError("newdata must hold the covariates of the curves that you want")
    sources, labels, fitted = fit.model._strata_sources, fit.model._strata, [*fit._baseline.curves]
    named = [name for source in sources for name in source.columns]
    given = strata if isinstance(strata, list | tuple) else [strata]
    exog, frame = fit._new_rows(newdata, [*named, *(k for k in given if isinstance(k, str))])
    if labels is None:
        refuse_unused("the model has no strata", strata=strata)
        return exog, frame.index, np.zeros(len(frame), int)
    column = new_strata(sources, frame, strata)
    codes = labels.get_indexer(pd.Index(column.values, dtype=object, tupleize_cols=False))
    if (unknown := ~np.isin(codes, fitted) & ~column.missing()).any():
        raise DataError(
            f"the fit has no stratum {listing(column.values[unknown].unique())}. "
            f"Use one of {listing(labels[fitted], 10)}."
        )
    return exog, frame.index, codes


def _log_cumhaz_se(fit: CoxFit, stratum: int, step: int, centred: Floats) -> Floats:
    baseline = fit._baseline
    logs = baseline.curves[stratum][1][: step + 1]
    if np.isinf(logs[-1]):
        return np.zeros(len(centred))
    in_jumps = np.zeros(baseline.n_jumps)
    in_jumps[baseline.jumps_of(stratum)][:step] = np.diff(np.exp(logs - logs[-1]))
    return linear_se(np.column_stack([np.ones(len(centred)), centred]), fit._joint_cov(in_jumps))


def time_left(self: CoxFit, newdata: Any, ages: Floats, until: float) -> TimeLeft:
    """What `life_expectancy` needs."""
    baseline, sample, index = self._baseline, self._fitted_sample(), None
    exog, codes = np.empty((1, 0)), np.zeros(1, int)
    if newdata is not None or self._names or self.model._strata is not None:
        exog, index, codes = _profiles(self, newdata, None)
    estimates = np.full((len(exog), len(ages)), np.nan)
    gradients = np.zeros((*estimates.shape, baseline.n_jumps + exog.shape[1]))
    stratum, known = self.model._values("stratum", sample), ~np.isnan(exog).any(axis=1)
    event = self.model._values("event", sample) if "event" in self.model._by_row else None
    last = sample.x if event is None else last_survived(sample, event)
    for k in np.unique(codes[known & (codes >= 0)]):
        times, own, cut_short, unplaced = baseline.curves[k][0], stratum == k, 0.0, 0.0
        if len(times) == 0:
            raise DataError(
                f"there is no event{baseline.name_stratum(k)}, so its life expectancy cannot be "
                "estimated. Merge it with another stratum, or leave it out of newdata."
            )
        last_exit = last[own].max()
        cells = Cells(times, times.max(initial=last_exit), baseline.grid, baseline.precision)
        logs = baseline.log_cumhaz(k, times)
        reach, may_go_on = Reach.of(cells, sample.take(own, "another stratum")), False
        for row in np.flatnonzero(known & (codes == k)):
            centred = exog[row] - baseline.centre
            cumhaz = np.exp(np.minimum(centred @ self._estimates + np.r_[-np.inf, logs], 7))
            survival = np.exp(-cumhaz)
            mass = -np.diff(survival, append=0.0)
            unplaced = max(unplaced, mass[:-1][times > last_exit].sum())
            for column, age in enumerate(ages):
                estimates[row, column], slope, alive = cells.time_left(mass, age, until)
                in_cumhaz = np.diff(slope) * survival[1:]
                in_jumps = -np.diff(cumhaz) * (in_cumhaz + tail_sums(in_cumhaz))
                gradients[row, column, baseline.jumps_of(k)] = in_jumps
                gradients[row, column, baseline.n_jumps :] = in_jumps.sum() * centred
                cut_short = max(cut_short, mass[-1] / alive * cells.ends_before(until))
            may_go_on |= reach.is_cut_off(mass * cells.later(ages.max()))
        may_go_on &= not self.model.beyond
        reach.warn_if_short(ages.min(), cut_short, may_go_on)
        check_unplaced(unplaced, cells, last_exit, until)
    return TimeLeft(index, estimates, gradients, partial(_variances, self))


def _variances(fit: CoxFit, gradients: Floats) -> Floats:
    """Those of statistics with these gradients in the log jumps and then the coefficients."""
    variances = np.empty(len(gradients))
    for k, gradient in enumerate(gradients):
        in_jumps, in_beta = np.split(gradient, [fit._baseline.n_jumps])
        contrast = np.r_[1.0, in_beta]
        variances[k] = contrast @ fit._joint_cov(in_jumps) @ contrast
    return variances


def bins(self: CoxFit) -> Bins:
    """What `fitted_counts` needs."""
    baseline, sample = self._baseline, self._fitted_sample()
    model, times = self.model, sample.ranks.times
    risk = np.exp((model._values("exog", sample) - baseline.centre) @ self._estimates)
    strata, which = np.unique(model._values("stratum", sample), return_inverse=True)
    # Keyed by stratum and rank, since a table of every stratum by every time can be huge.
    curves = [baseline.curves[k] for k in strata]
    keys = np.concatenate(
        [
            k * (len(times) + 1) + np.r_[0, np.searchsorted(times, own, "right")]
            for k, (own, _) in enumerate(curves)
        ]
    )
    values = np.exp(np.concatenate([logs for _, logs in curves]))

    def cumhaz(half_steps: Ints) -> Floats:
        around = which * (len(times) + 1) + np.array([half_steps, half_steps + 1]) // 2
        return risk * values[np.searchsorted(keys, around, "right") - 1].mean(axis=0)

    event = model._values("event", sample) if "event" in model._by_row else None
    return Bins(sample, bins_of_times(times, sample), shares_of_steps(sample, event, cumhaz))
