"""Parametric families for a time, with a location that covariates can shift.

Everything is in logs, so that a window far in a tail keeps its probability. Functions take `y`,
the time on the family's own scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._engine.common import Floats

_STIRLING_FROM = 1e3  # the series is then exact to 3e-12


def log_failure(cumhaz: Floats) -> Floats:
    """The log of the probability of failing under a cumulative hazard."""
    return np.log(-np.expm1(-cumhaz))


def _from_cumhaz(first: Floats, last: Floats) -> Floats:
    return log_failure(last - first) - first


class Family:
    """A location-scale distribution for log time.

    Attributes
    ----------
    shapes : tuple of str
        The names of the parameters besides the location. Functions take one as a number, and
        several as an array.
    positive : tuple of str
        The parameters that cannot be zero, and so get no p-value.
    meaning : str
        What the coefficients act on, for the summary.
    takes_zero : bool
        Whether the density at time 0 is finite and positive, whatever the parameters.
    """

    shapes: tuple[str, ...] = ("sigma",)
    positive: tuple[str, ...] = ("sigma",)
    meaning = "log time (accelerated failure time): exp(coef) of a covariate is a time ratio"
    lowest = 0.0
    takes_zero = False

    def own_scale(self, t: Floats) -> Floats:
        """`t` on the family's scale."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t, 0))

    def log_slope(self, y: Floats) -> Any:
        """The log of the derivative of `own_scale`."""
        return -y

    def start_scale(self, t: Floats) -> Floats:
        """`t` on the scale where least squares gives first coefficients."""
        return np.log(np.maximum(t, t[t > 0].min()))  # a time of 0 has no log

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


class _FromZero(Family):
    """A distribution written in time itself, so that time 0 is an ordinary value."""

    takes_zero = True

    def own_scale(self, t: Floats) -> Floats:
        return np.maximum(t, 0)

    def log_slope(self, y: Floats) -> Any:
        return 0.0


class _Exponential(_FromZero):
    shapes = positive = ()
    meaning = "the log of the mean time"

    def start(self, spread: float) -> float:
        return 1.0

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        return -location - y * np.exp(-location)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        rate = np.exp(-location)
        return log_failure(rate * (b - a)) - rate * a

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location))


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
    takes_zero = True

    def own_scale(self, t: Floats) -> Floats:
        return t

    def start_scale(self, t: Floats) -> Floats:
        return t

    def log_slope(self, y: Floats) -> Any:
        return 0.0

    def mean(self, location: float, shape: float) -> float:
        return float(location)


class _Gamma(Family):
    shapes = positive = ("shape",)
    meaning = "the log of the mean time"

    def start(self, spread: float) -> float:
        return spread**-2

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        if shape < _STIRLING_FROM:
            peak = shape * (np.log(shape) - 1) - special.gammaln(shape)
        else:  # those terms cancel, and their rounding can pass for a maximum
            peak = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        return peak + shape * (y - location - np.expm1(y - location))

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        ends = shape * np.exp(np.array([a - location, b - location]))
        late = ends[0] > shape
        ends[:, late] = -special.gammaincc(shape, ends[:, late])
        ends[:, ~late] = special.gammainc(shape, ends[:, ~late])
        return np.log(ends[1] - ends[0])

    def mean(self, location: float, shape: float) -> float:
        return float(np.exp(location))


class Gompertz(_FromZero):
    """The hazard ``exp(location + slope t)``, so that covariates act proportionally on it.

    With a negative slope there is a cure fraction. An interval with no upper end holds it.
    """

    shapes: tuple[str, ...] = ("slope",)
    positive: tuple[str, ...] = ()
    meaning = (
        "the log hazard, linear predictor + slope t: exp(coef) of a covariate is a hazard ratio"
    )

    def start_scale(self, t: Floats) -> Floats:
        """Time itself."""
        return t

    def start(self, spread: float) -> float:
        """A first slope."""
        return 1 / spread

    def _cumhaz(self, a: Any, b: Floats, location: Any, slope: float) -> Floats:
        """From `a` to `b`: the highest hazard there times a duration, so that nothing cancels."""
        duration = -np.expm1(-abs(slope) * (b - a)) / abs(slope) if slope else b - a
        return np.exp(location + slope * (b if slope > 0 else a)) * duration

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        """Of the time."""
        return location + shape * y - self._cumhaz(0.0, y, location, shape)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        """Of the interval from `a` to `b`."""
        inside = np.where(b == np.inf, np.inf, self._cumhaz(a, b, location, shape))
        return log_failure(inside) - self._cumhaz(0.0, a, location, shape)

    def mean(self, location: float, shape: float) -> float | None:
        """Infinite if there is a cure fraction."""
        return np.inf if shape < 0 else None


class _Makeham(Gompertz):
    """The Gompertz hazard plus a constant, on which covariates do not act."""

    shapes = ("slope", "constant")
    positive = ("constant",)
    meaning = (
        "the log of the first term of the hazard, exp(linear predictor + slope t) + constant: a "
        "positive one shortens the time"
    )

    def _cumhaz(self, a: Any, b: Floats, location: Any, slope: Any) -> Floats:
        return super()._cumhaz(a, b, location, slope[0]) + slope[1] * (b - a)

    def log_density(self, y: Floats, location: Any, shape: Any) -> Floats:
        log_hazard = np.logaddexp(location + shape[0] * y, np.log(shape[1]))
        return log_hazard - self._cumhaz(0.0, y, location, shape)

    def mean(self, location: float, shape: float) -> None:
        return None


class GenPareto(_FromZero):
    """``S = (1 + shape y / sigma) ** (-1 / shape)`` for the time y since `origin`."""

    shapes = ("shape",)
    meaning = "the log of the scale, and sigma is the scale where every covariate is 0"

    def __init__(self, origin: float = 0.0) -> None:
        self.origin = origin

    def own_scale(self, t: Floats) -> Floats:
        """The time since the origin."""
        return np.maximum(t - self.origin, 0)

    def start_scale(self, t: Floats) -> Floats:
        """Its log, shifted so that for exponential times its mean is the log of the scale."""
        return super().start_scale(t - self.origin) + np.euler_gamma

    def _cumhaz(self, y: Floats, location: Any, shape: float) -> Floats:
        z = y * np.exp(-location)
        return np.log1p(np.maximum(shape * z, -1)) / shape if shape else z

    def log_density(self, y: Floats, location: Any, shape: float) -> Floats:
        """Of the time."""
        cumhaz = self._cumhaz(y, location, shape)
        return np.where(cumhaz < np.inf, -location - (1 + shape) * cumhaz, -np.inf)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: float) -> Floats:
        """Of the interval from `a` to `b`."""
        first, last = (self._cumhaz(y, location, shape) for y in (a, b))
        return np.where(first < np.inf, _from_cumhaz(first, last), -np.inf)

    def mean(self, location: float, shape: float) -> float:
        """Infinite from a shape of 1."""
        return self.origin + float(np.exp(location) / (1 - shape)) if shape < 1 else np.inf


FAMILIES: dict[str, Family] = {
    "exponential": _Exponential(),
    "weibull": _Weibull(),
    "lognormal": _LogNormal(),
    "loglogistic": _LogLogistic(),
    "gamma": _Gamma(),
    "normal": _Normal(),
    "gompertz": Gompertz(),
    "makeham": _Makeham(),
    "genpareto": GenPareto(),
}
