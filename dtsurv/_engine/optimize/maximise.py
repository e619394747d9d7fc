"""Newton's method for a few parameters, which tells an interior maximum from a flat ridge."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import ConvergenceError, Floats
from .damped_newton import Step, damped_newton

Derivatives = tuple[Floats, Floats]  # the gradient and the Hessian

STEP = 3e-4
RESAMPLE_TOLERANCE = 1e-3  # a last step that gains less leaves far less than Monte Carlo error
_MAX_ITERATIONS = 200
_LONGEST_STEP = 2.0
_FLAT = 1e-7  # curvature an observation, below which differences are mostly rounding
_SINGULAR = 1e-13  # of the sharpest curvature: the eigenvalues keep no digits below it
_SETTLED = 0.02  # a longer step that gains nothing is a walk along a ridge


class NoInteriorMaximum(ConvergenceError):
    """The likelihood is flat, or still rising, along `direction` at `point`."""

    def __init__(self, point: Floats, direction: Floats) -> None:
        super().__init__("the likelihood has no interior maximum")
        self.point, self.direction = point, direction

    def blame(self, names: list[str]) -> str:
        """The parameters that move most along the direction."""
        size = np.abs(self.direction)
        return " and ".join(
            name for name, s in zip(names, size, strict=True) if s > 0.2 * size.max()
        )


class _Point(NamedTuple):
    point: Floats
    loglike: float


def differences(
    function: Callable[[Floats], float], point: Floats, value: float, steps: Floats
) -> Derivatives:
    """Central differences along the rows of `steps`; `function` is `value` at `point`."""
    up, down = (np.array([function(point + sign * step) for step in steps]) for sign in (1, -1))
    curvature = up + down - 2 * value
    hessian = np.diag(curvature)
    for a in range(len(point)):
        for b in range(a):
            both = function(point + steps[a] + steps[b]) + function(point - steps[a] - steps[b])
            hessian[a, b] = hessian[b, a] = (both - 2 * value - curvature[a] - curvature[b]) / 2
    to_parameters = np.linalg.inv(steps)
    return to_parameters @ (up - down) / 2, to_parameters @ hessian @ to_parameters.T


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Central differences of a vector function, a column a parameter."""
    step = 1e-5
    columns = [function(point + h) - function(point - h) for h in step * np.eye(len(point))]
    return np.column_stack(columns) / (2 * step) if columns else np.empty((len(function(point)), 0))


def maximise(
    function: Callable[[Floats], float],
    start: Floats,
    nobs: float,
    derivatives: Callable[[Floats], Derivatives] | None = None,
    tol: float = 1e-10,
    row_shift: Callable[[Floats], float] | None = None,
) -> tuple[Floats, Floats]:
    """Maximise a log-likelihood whose parameters are scaled to be of order one.

    Parameters
    ----------
    function : callable
        It may return NaN or -inf outside its domain.
    start : ndarray
    nobs : float
        The number of observations that inform, which sets the scale of the likelihood. Under
        censoring these are the events.
    derivatives : callable, optional
        By default, central differences.
    tol : float
        The last step is the first that promises less than this gain.
    row_shift : callable, optional
        The most that a step moves any one row. A step that is short in the parameters can be long
        for a few rows, and those may be running to infinity.

    Returns
    -------
    point, information : ndarray

    Raises
    ------
    NoInteriorMaximum
    """
    point = np.array(start, float)
    if len(point) == 0:
        return point, np.empty((0, 0))
    probes, hessian, step = STEP * np.eye(len(point)), np.empty(0), np.ones(len(point))

    def newton_step(state: _Point) -> Step | _Point:
        nonlocal probes, hessian, step
        point, value = state
        gradient, hessian = (
            derivatives(point) if derivatives else differences(function, point, value, probes)
        )
        if not np.isfinite(hessian).all():
            raise NoInteriorMaximum(point, step)
        curvatures, directions = np.linalg.eigh(-hessian)
        # Along the principal axes, and shorter where the curvature is high: the error across a
        # narrow ridge would otherwise swamp the slope along it.
        probes = (STEP * directions / np.sqrt(np.maximum(abs(curvatures) / nobs, 1))).T
        step = directions @ (gradient @ directions / np.maximum(abs(curvatures), 1e-12 * nobs))
        gain, reach = gradient @ step, np.abs(step).max()
        if gain < 1e-3 and abs(curvatures[0]) < max(_FLAT * nobs, _SINGULAR * curvatures[-1]):
            raise NoInteriorMaximum(point, directions[:, 0])
        is_level = curvatures[0] > 0 and gain < max(tol, 1e-15 * nobs)
        if is_level and max(reach, row_shift(step) if row_shift else 0.0) < _SETTLED:
            return _Point(point + step, value)
        return Step(
            step,
            lambda length: _Point(trial := point + length * step, function(trial)),
            length=min(1.0, max(_LONGEST_STEP, 0.2 * np.abs(point).max()) / reach),
            noise=1e-13 * (abs(value) + nobs),
            max_trials=30,
        )

    with np.errstate(all="ignore"):
        last, unfinished = damped_newton(
            _Point(point, function(point)), newton_step, _MAX_ITERATIONS
        )
    if unfinished is not None:
        raise NoInteriorMaximum(last.point, unfinished)
    return last.point, -hessian


def remaximise(
    function: Callable[[Floats], float], start: Floats, information: Floats, nobs: float
) -> Floats | None:
    """The maximum for a resample, near `start` and with about that `information`.

    BFGS updates of the known curvature need a third of the evaluations of Newton's method, which
    takes over if they do not settle quickly. Returns None if there is no interior maximum.
    """
    if len(start) == 0:
        return start
    point, increment, last = start, 1e-6, None
    with np.errstate(all="ignore"):
        value = function(point)
        for _ in range(12):
            shifted = np.array([function(point + increment * unit) for unit in np.eye(len(point))])
            gradient = (shifted - value) / increment + increment * np.diag(information) / 2
            if last is not None:
                step, change = last[0], last[1] - gradient
                if not step @ change > 0:
                    break
                predicted = information @ step
                information = information + np.outer(change, change) / (step @ change)
                information -= np.outer(predicted, predicted) / (step @ predicted)
            step = np.linalg.solve(information, gradient)
            gain = gradient @ step  # what is left after this step shrinks by as much again
            left = gain if last is None else gain * min(10 * gain / (last[0] @ last[1]), 1)
            if left < RESAMPLE_TOLERANCE and np.abs(step).max() < _SETTLED:
                return point + step
            trial = function(point + step)
            if not (trial > value and np.abs(step).max() < _LONGEST_STEP):
                break
            point, value, last = point + step, trial, (step, gradient)
    try:
        return maximise(function, point, nobs, tol=RESAMPLE_TOLERANCE)[0]
    except NoInteriorMaximum:
        return None
