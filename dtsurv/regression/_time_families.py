"""Parametric families for a time, with a location that covariates can shift.

Everything is in logs, so that a window far in a tail keeps its probability. Functions take `y`,
the time on the family's own scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._engine.common import Floats


def _from_cumhaz(first: Floats, last: Floats) -> Floats:
    return np.log(-np.expm1(first - last)) - first


class Family:
    """A location-scale law for log time.

    Attributes
    ----------
    shape : str or None
        The name of the one positive parameter besides the location.
    meaning : str
        What the coefficients act on, for the summary.
    """

    shape: str | None = "sigma"
    meaning = "the location of log time: a positive one lengthens the time"
    lowest = 0.0

    def own_scale(self, t: Floats) -> Floats:
        """`t` on the family's scale."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t, 0))

    def log_slope(self, y: Floats) -> Any:
        """The log of the derivative of `own_scale`."""
        return -y

    def start(self, spread: float) -> float:
        """A first shape, for residuals of the given spread."""
        return spread

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        """Of y."""
        return self._standard_density((y - location) / shape) - np.log(shape)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        """Of the interval from `a` to `b`."""
        return self._standard_prob((a - location) / shape, (b - location) / shape)

    def _standard_density(self, z: Floats) -> Floats:
        raise NotImplementedError

    def _standard_prob(self, a: Floats, b: Floats) -> Floats:
        raise NotImplementedError

    def mean(self, location: float, shape: float) -> float | None:
        """The mean on the whole line, where it has a closed form."""
        return None


class _Weibull(Family):
    def _standard_density(self, z: Floats) -> Floats:
        return z - np.exp(z)

    def _standard_prob(self, a: Floats, b: Floats) -> Floats:
        return _from_cumhaz(np.exp(a), np.exp(b))

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location + special.gammaln(1 + shape)))


class _Exponential(_Weibull):
    shape = None
    meaning = "the log of the mean time"

    def start(self, spread: float) -> float:
        return 1.0


class _LogLogistic(Family):
    def _standard_density(self, z: Floats) -> Floats:
        return z + 2 * special.log_expit(-z)

    def _standard_prob(self, a: Floats, b: Floats) -> Floats:
        return special.log_expit(b) + special.log_expit(-a) + np.log(-np.expm1(a - b))

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location) / np.sinc(shape)) if shape < 1 else np.inf


class _LogNormal(Family):
    def _standard_density(self, z: Floats) -> Floats:
        return -0.5 * (z * z + np.log(2 * np.pi))

    def _standard_prob(self, a: Floats, b: Floats) -> Floats:
        near, far = special.log_ndtr(np.where(a > 0, [-a, -b], [b, a]))
        return _from_cumhaz(-near, -far)

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location + shape**2 / 2))


class _Normal(_LogNormal):
    meaning = "the mean time"
    lowest = -np.inf

    def own_scale(self, t: Floats) -> Floats:
        return t

    def log_slope(self, y: Floats) -> Any:
        return 0.0

    def mean(self, location: float, shape: float) -> float:
        return float(location)


class _Gamma(Family):
    shape = "shape"
    meaning = "the log of the mean time"

    def start(self, spread: float) -> float:
        return spread**-2

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        return shape * (y - location + np.log(shape) - np.exp(y - location)) - special.gammaln(
            shape
        )

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        ends = shape * np.exp(np.array([a - location, b - location]))
        late = ends[0] > shape
        ends[:, late] = -special.gammaincc(shape, ends[:, late])
        ends[:, ~late] = special.gammainc(shape, ends[:, ~late])
        return np.log(ends[1] - ends[0])

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location))


class Gompertz(Family):
    """The hazard ``exp(location + slope t)``, so that covariates act proportionally on it."""

    shape = "slope"
    meaning = "the log hazard, exp(coefficients + slope t): a positive one shortens the time"

    def own_scale(self, t: Floats) -> Floats:
        """Time itself, from zero."""
        return np.maximum(t, 0)

    def log_slope(self, y: Floats) -> Any:
        """Zero."""
        return 0.0

    def start(self, spread: float) -> float:
        """A first slope."""
        return 1 / spread

    def _cumhaz(self, t: Floats, location: Any, slope: float) -> Floats:
        return np.exp(location + slope * t) * -np.expm1(-slope * t) / slope

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        """Of the time."""
        return location + shape * y - self._cumhaz(y, location, shape)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        """Of the interval from `a` to `b`."""
        return _from_cumhaz(self._cumhaz(a, location, shape), self._cumhaz(b, location, shape))


FAMILIES: dict[str, Family] = {
    "exponential": _Exponential(),
    "weibull": _Weibull(),
    "lognormal": _LogNormal(),
    "loglogistic": _LogLogistic(),
    "gamma": _Gamma(),
    "normal": _Normal(),
    "gompertz": Gompertz(),
}
