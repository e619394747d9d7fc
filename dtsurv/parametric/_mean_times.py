"""The mean and the mean residual life of a fitted parametric distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._curves._life_expectancy import TimeLeft
from .._curves._reach import Reach
from .._engine.common import Floats
from .._errors import DataError, number
from .._observation._within_step import gauss_nodes
from ._fitted_distribution import FittedDistribution
from ._time_distributions import LocationDistribution

_DOUBLINGS = 2.0 ** np.arange(-40, 200)  # in ranges of the data: from a pole to a heavy tail
_REFINEMENTS = 20


def restricted_mean(fit: FittedDistribution, row: Floats, until: float) -> float:
    """The mean of the lesser of the time and `until`."""
    if (end := min(until, _horizon(fit))) == np.inf:
        return _whole_mean(fit, row)
    if np.isnan(row).any():
        return np.nan
    start = fit.support[0]
    Reach(fit.cells, None).warn_if_short(start, _cut_short(fit, row, start, until), False)
    if start == -np.inf:
        start = fit.quantiles(np.array([1e-15]), row)[0]
    return end if end <= start else start + _mean_time_left(fit, row, start, end)[0]


def time_left(
    fit: FittedDistribution, exog: Floats, index: pd.Index | None, ages: Floats, until: float
) -> TimeLeft:
    """For each profile in `exog`, with warnings if the data do not reach far enough."""
    estimates = np.full((len(exog), len(ages)), np.nan)
    gradients = np.zeros((*estimates.shape, len(fit.eta)))
    known, end = ~np.isnan(exog).any(axis=1), min(until, _horizon(fit))
    for row in np.flatnonzero(known):
        for k, age in enumerate(ages):
            estimates[row, k], gradients[row, k] = _mean_time_left(fit, exog[row], age, end)
    if fit.model._support_from_data:
        lost = max((_cut_short(fit, row, ages.max(), until) for row in exog[known]), default=0)
        fit.reach.warn_if_short(ages.min(), lost, fit.may_go_on(exog[known], ages.max()))
    else:
        fit.warn_if_far(ages, exog)
    return TimeLeft(index, estimates, gradients, fit.variances_of)


def _horizon(fit: FittedDistribution) -> float:
    """Where means stop. A spline's last slope is too rough to carry them past the data."""
    goes_on = fit.support[1] == np.inf or fit.is_censored
    is_cut = fit.model.family == "spline" and fit.model._support_from_data and goes_on
    return fit.cells.end if is_cut else np.inf


def _cut_short(fit: FittedDistribution, row: Floats, at: float, until: float) -> float:
    """The share of those who outlive `at` whose time the horizon cuts short of `until`."""
    if until <= (horizon := _horizon(fit)):
        return 0.0
    first, last = fit.cumhaz(np.array([at, horizon]), row)
    return float(np.exp(first - last))


def _closed_form(fit: FittedDistribution, row: Floats) -> float | None:
    """The mean of the uncut family, if it has a formula and the support has no upper end."""
    dist = fit.model._dist
    if not isinstance(dist, LocationDistribution) or fit.support[1] < np.inf:
        return None
    return dist.family.mean(*dist.locate(fit.eta, row))


def _whole_mean(fit: FittedDistribution, row: Floats) -> float:
    dist = fit.model._dist
    if (mean := _closed_form(fit, row)) is not None:
        is_uncut = fit.support[0] == dist.family.lowest or dist.name == "genpareto"
        if is_uncut or mean == np.inf:
            return mean
    nodes, weights = gauss_nodes(400)
    turn = np.pi * nodes  # the substitution flattens both tails
    p = (turn - np.sin(2 * turn) / 2) / np.pi
    quantiles = fit.quantiles(np.clip(p, 1e-15, 1 - 1e-15), row)
    return float(quantiles @ (2 * weights * np.sin(turn) ** 2))


def _panels(fit: FittedDistribution, row: Floats, at: float, until: float) -> Floats:
    """Edges between which the fitted survival from `at` is smooth and falls little."""
    start, end = max(at, fit.support[0]), min(until, fit.support[1])
    edges = start + (np.ptp(fit.cells.times) or 1.0) * _DOUBLINGS
    edges = np.unique(np.minimum(np.r_[at, start, edges], end))
    for _ in range(_REFINEMENTS):
        cumhaz = fit.cumhaz(edges, row)
        logs = np.maximum(cumhaz[0] - cumhaz, -700)
        last = np.searchsorted(-logs, 700) + 1
        edges, logs = edges[:last], logs[:last]
        is_steep = (-np.diff(np.exp(logs)) > 0.05) | ((np.diff(logs) < -2) & (logs[:-1] > -25))
        if not is_steep.any():
            break
        edges = np.unique(np.r_[edges, ((edges[:-1] + edges[1:]) / 2)[is_steep]])
    return edges


def _mean_time_left(
    fit: FittedDistribution, row: Floats, at: float, until: float
) -> tuple[float, Floats]:
    """With its gradient."""
    if at >= until:
        raise DataError(
            f"there is no time left to estimate at {number(at)}: the spline's means stop at "
            f"the last time, {number(until)}. To extrapolate, fit with support=(0, None)."
        )
    if fit.cumhaz(np.array([at]), row)[0] == np.inf:
        raise DataError(
            f"there is no time left to estimate at {number(at)}: the fitted distribution ends by "
            "then. Pass an earlier time as at."
        )
    if until == np.inf and _closed_form(fit, row) == np.inf:
        return np.inf, np.zeros(len(fit.eta))
    edges, (nodes, weights) = _panels(fit, row, at, until), gauss_nodes(8)
    widths = np.diff(edges)[:, None]
    times, weights = (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()

    def area(eta: Floats) -> Floats:
        cumhaz = fit.cumhaz(np.r_[at, times], row, eta)
        return np.array([weights @ np.exp(cumhaz[0] - cumhaz[1:])])

    return float(area(fit.eta)[0]), fit.model._dist.gradients(fit.eta, row[None, :], area)[0]
