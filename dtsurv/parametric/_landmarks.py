"""The mode of a Gompertz or Makeham density, and the endpoint of a generalised Pareto one."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import optimize

from .._engine.common import Floats
from .._engine.optimize.maximise import NoInteriorMaximum, jacobian, maximise
from ._fitted_distribution import FittedDistribution
from ._time_maxima import find_maxima


def mode(fit: FittedDistribution, row: Floats, eta: Floats) -> float:
    """The later peak of the density at `eta`."""
    location, shape = fit.model._dist.locate(eta, row)
    slope, constant = shape if np.ndim(shape) else (shape, 0.0)
    if slope <= 4 * constant:  # the density only falls
        return fit.support[0]
    rising = (slope - 2 * constant + np.sqrt(slope * (slope - 4 * constant))) / 2
    return float(np.clip((np.log(rising) - location) / slope, *fit.support))


def mode_limits(fit: FittedDistribution, row: Floats, z: float) -> tuple[float, float]:
    """By the delta method."""
    if (peak := mode(fit, row, fit.eta)) in fit.support:
        return np.nan, np.nan
    se = fit.se_of(lambda eta: np.array([mode(fit, row, eta)]))[0]
    lower, upper = np.clip([peak - z * se, peak + z * se], *fit.support)
    return float(lower), float(upper)


def _closeness(fit: FittedDistribution, row: Floats, eta: Floats) -> float:
    """``-shape / sigma``: one over the distance to the endpoint, and smooth through none."""
    location, shape = fit.model._dist.locate(eta, row)
    return float(-shape * np.exp(-location))


def _time_of(fit: FittedDistribution, closeness: float) -> float:
    return fit.support[0] + 1 / closeness if closeness > 0 else np.inf


def endpoint(fit: FittedDistribution, row: Floats) -> float:
    """The latest possible time."""
    return np.nan if np.isnan(row).any() else _time_of(fit, _closeness(fit, row, fit.eta))


def endpoint_limits(fit: FittedDistribution, row: Floats, z: float) -> tuple[float, float]:
    """Where the profile log-likelihood has fallen by ``z**2 / 2``."""
    model, likelihood = fit.model, fit.model._likelihood
    best, top = _closeness(fit, row, fit.eta), likelihood.loglike(fit.eta)
    gradient = jacobian(lambda eta: np.array([_closeness(fit, row, eta)]), fit.eta)[0]
    variance, allowed = gradient @ fit.cov @ gradient, z**2 / 2
    if model._sample.survey is not None:  # the ratio is chi-squared only up to the design effect
        information = find_maxima(likelihood, fit.eta, 1e-6)[0][1]
        allowed *= variance / (gradient @ np.linalg.solve(information, gradient))

    def excess(closeness: float) -> float:
        def loglike(coefficients: Floats) -> float:
            shape = -closeness * np.exp(model._dist.locate(np.r_[coefficients, 0.0], row)[0])
            return likelihood.loglike(np.r_[coefficients, shape]) if shape > -1 else -np.inf

        point = fit.eta[:-1]
        with suppress(NoInteriorMaximum):  # impossible rows, or a shape that runs to -1
            point = maximise(loglike, point, model.nobs, tol=1e-8)[0]
        return float(np.fmin(top - loglike(point), 10 * allowed) - allowed)

    def limit(side: int) -> float:
        inner, stride = best, side * np.sqrt(variance)
        while excess(inner + stride) < 0:
            inner, stride = inner + stride, 2 * stride
            if side < 0 and inner <= 0:
                return np.inf
        tolerance = 1e-7 * np.sqrt(variance)
        return _time_of(fit, optimize.brentq(excess, inner, inner + stride, xtol=tolerance))

    return limit(1), np.inf if best <= 0 else limit(-1)
