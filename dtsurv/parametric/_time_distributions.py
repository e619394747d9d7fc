"""A parametric distribution of the time, placed on a sample, with parameters `eta` of order one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from .._engine.common import Bools, Floats
from .._engine.optimize.maximise import jacobian
from .._engine.sweeps import window_sums
from .._errors import DataError
from .._observation._recording import LogProb
from .._observation._within_step import gauss_nodes
from ..base._storage import Stored
from ._profiles import Profiles
from ._time_families import FAMILIES, Family, GenPareto

SPECIAL = {"sef1": 1, "sef2": 2, "sef3": 3}
_FARTHEST = 20  # spreads that a row may lie above the first fit; hazards overflow not far beyond
_FIRST_CONSTANT = 0.02  # of the first hazard at the mean time
_OUTER_PANELS = 160  # they reach 1e11 spreads: rare events leave nearly all the mass far away


def scaling_weights(weight: Floats, event: Bools) -> Floats:
    """The weights that set a distribution's scale: censored rows count no more than the events.

    A mass of rows censored at one time would otherwise shrink the spread to nothing.
    """
    events, censored = weight[event].sum(), weight[~event].sum()
    return np.where(event, weight, weight * events / max(events, censored))


class _Distribution(Stored):
    """What the likelihood asks of every distribution."""

    is_penalised = False

    def penalty(self, eta: Floats) -> float:
        """What to take from the log-likelihood."""
        return 0.0

    def has_cure_fraction(self, eta: Floats) -> bool:
        """Whether the hazard falls so that some never have the event."""
        return False


class LocationDistribution(_Distribution, kind="location_law"):
    """A `Family` with a linear predictor.

    `eta` holds the coefficients of orthogonal covariates, as departures from least squares in
    units of its residuals, and then the log of the shape over its first value.
    """

    _saves = "name _constant _base _shape unit _centre to_coefficients"

    def __init__(self, name: str, times: Floats, exog: Floats, weight: Floats) -> None:
        self.name = name
        y, profiles = self.family.start_scale(times), Profiles.of(exog)
        share = weight / weight.sum()
        root = np.sqrt(profiles.totals(share))
        basis, triangle = np.linalg.qr(profiles.distinct * root[:, None])
        inverse = np.linalg.inv(triangle)
        self._constant = inverse @ (basis.T @ root)
        self._base = inverse @ (basis.T @ (profiles.totals(share * y) / root))
        if np.abs(exog @ self._constant - 1).max() > 1e-6:
            raise DataError(
                "the model needs an intercept. Keep it in the formula, or add one to exog."
            )
        residuals = y - exog @ self._base
        spread = float(max(np.sqrt(share @ residuals**2), residuals.max() / _FARTHEST))
        if self.family.shapes and not spread > 1e-12 * np.abs(y).max():
            raise DataError("the times do not vary beyond what the covariates explain.")
        self._shape, self._centre = self.family.start(spread), 0.0
        self.unit = spread if self.family.shapes else 1.0
        self.to_coefficients = inverse * self.unit

    @property
    def family(self) -> Family:
        """The family's formulas."""
        return FAMILIES[self.name]

    def has_cure_fraction(self, eta: Floats) -> bool:
        """Whether the hazard falls so that some never have the event."""
        return bool(self.name == "gompertz" and self.natural(eta)[-1] < 0)

    def start(self) -> Floats:
        """A first `eta`."""
        return np.zeros(len(self._base) + len(self.family.shapes))

    def natural(self, eta: Floats) -> Floats:
        """The coefficients, and then the shape if there is one."""
        coefficients = self._base + self.to_coefficients @ eta[: len(self._base)]
        if not self.family.shapes:
            return coefficients
        shape = self._shape_at(eta[-1])
        return np.r_[coefficients - self._constant * shape * self._centre, shape]

    def _shape_at(self, last: float) -> float:
        return self._shape * np.exp(last)

    def split(self, params: Floats, exog: Floats) -> tuple[Any, Any]:
        """The location of each row of `exog`, and the shape."""
        return exog @ params[: len(self._base)], params[-1] if self.family.shapes else 1.0

    def locate(self, eta: Floats, exog: Floats) -> tuple[Any, Any]:
        """As `split`, from `eta`."""
        return self.split(self.natural(eta), exog)

    def log_density(self, eta: Floats, t: Floats, exog: Floats) -> Floats:
        """Of the time."""
        y = self.family.own_scale(t)
        return self.family.log_density(y, *self.locate(eta, exog)) + self.family.log_slope(y)

    def log_prob(self, eta: Floats, a: Floats, b: Floats, exog: Floats) -> Floats:
        """Of the interval from `a` to `b`."""
        return self.family.log_prob(self.own_scale(a), self.own_scale(b), *self.locate(eta, exog))

    def own_scale(self, t: Floats) -> Floats:
        """`t` as the family takes it."""
        return self.family.own_scale(t)

    def log_prob_at(self, eta: Floats, exog: Floats) -> LogProb:
        """For intervals on `own_scale`, each for one of the rows of `exog`."""
        location, shape = self.locate(eta, exog)
        return lambda a, b, rows: self.family.log_prob(a, b, location[rows], shape)

    @cached_property
    def _raise_all(self) -> Floats:
        """The change in the coefficients of `eta` that raises every location by 1."""
        return np.linalg.solve(self.to_coefficients, self._constant)

    def gradients(self, eta: Floats, exog: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """The gradient in `eta` of a `function` that has a value for each row of `exog`.

        The coefficients act through the location alone, so one difference serves them all.
        """
        shift = self._raise_all * self.unit
        found = jacobian(
            lambda move: function(eta + np.r_[move[0] * shift, move[1:]]),
            np.zeros(len(eta) - len(shift) + 1),
        )
        return np.hstack([found[:, :1] * (exog @ self.to_coefficients) / self.unit, found[:, 1:]])


class GompertzDistribution(LocationDistribution, kind="gompertz_law"):
    """The Gompertz family, whose slope takes either sign.

    `eta` sets the log hazard at the mean time, and then the slope's departure from its first
    value. Results saved with a log for the slope are a plain `LocationDistribution`, and open as
    one.
    """

    def __init__(self, name: str, times: Floats, exog: Floats, weight: Floats) -> None:
        super().__init__(name, times, exog, weight)
        spread = self.unit
        self.unit, self._centre = 1.0, float(np.average(times, weights=weight))
        self.to_coefficients = self.to_coefficients / spread
        self._base = self._constant * (self._centre / spread - np.log(spread)) - self._base / spread

    def _shape_at(self, last: float) -> float:
        return self._shape * (1 + last)

    def with_same_fall(self, eta: Floats, share: float) -> Floats:
        """An `eta` whose density falls as fast in mid-sample, with that `share` from the slope."""
        log_hazard = eta[:-1] @ self._raise_all
        fall = self._shape * np.exp(log_hazard) - self._shape_at(eta[-1])
        change = np.log((1 - share) * fall / self._shape) - log_hazard
        return np.r_[eta[:-1] + change * self._raise_all, -share * fall / self._shape - 1]


class MakehamDistribution(GompertzDistribution, kind="makeham_law"):
    """As for Gompertz, and lastly the log of the constant over its first value."""

    def natural(self, eta: Floats) -> Floats:
        """The coefficients, the slope and the constant."""
        return np.r_[super().natural(eta[:-1]), _FIRST_CONSTANT * self._shape * np.exp(eta[-1])]

    def split(self, params: Floats, exog: Floats) -> tuple[Any, Any]:
        """The location of each row of `exog`, and the shapes."""
        return exog @ params[:-2], params[-2:]


class GenParetoDistribution(LocationDistribution, kind="genpareto_law"):
    """The last of `eta` is the shape. Among the parameters, sigma takes the intercept's place."""

    _saves = "_origin sigma_at"

    def __init__(self, times: Floats, exog: Floats, weight: Floats, origin: float) -> None:
        self._origin = origin
        super().__init__("genpareto", times, exog, weight)
        self.to_coefficients, self.unit = self.to_coefficients / self.unit, 1.0
        if len(ones := np.flatnonzero((exog == 1).all(axis=0))) == 0:
            raise DataError("genpareto needs an intercept, for sigma. Keep it in the formula.")
        self.sigma_at = int(ones[0])

    @property
    def family(self) -> Family:
        """The family's formulas."""
        return GenPareto(self._origin)

    def natural(self, eta: Floats) -> Floats:
        """The coefficients, with sigma among them, and then the shape."""
        params = np.r_[self._base + self.to_coefficients @ eta[:-1], eta[-1]]
        params[self.sigma_at] = np.exp(params[self.sigma_at])
        return params

    def split(self, params: Floats, exog: Floats) -> tuple[Any, Any]:
        """The log scale of each row of `exog`, and the shape."""
        coefficients = params[:-1].copy()
        coefficients[self.sigma_at] = np.log(coefficients[self.sigma_at])
        return exog @ coefficients, params[-1]


class PolynomialDistribution(_Distribution, kind="polynomial_law"):
    """A special exponential family (Efron and Petrosian 1999): the log density is a polynomial.

    `eta` holds its coefficients in the standardised time. Densities and probabilities lack the
    same constant factor, which cancels under truncation.
    """

    _saves = "name _support _centre _spread _panels"

    def __init__(
        self, name: str, times: Floats, weight: Floats, support: tuple[float, float]
    ) -> None:
        self.name, self._support = name, support
        self._centre = float(np.average(times, weights=weight))
        self._spread = float(np.sqrt(np.average((times - self._centre) ** 2, weights=weight)))
        if np.isinf(support).all() and SPECIAL[name] % 2:
            raise ValueError(f"{name} has no density on the whole line: give support a finite end")
        if len(np.unique(times)) <= SPECIAL[name]:
            raise DataError(f"{name} needs more than {SPECIAL[name]} distinct times.")
        first, last = self._z(np.array([times.min(), times.max()]))
        outward = 0.02 * 1.2 ** np.arange(_OUTER_PANELS)
        self._panels = np.r_[first - outward[::-1], np.linspace(first, last, 64), last + outward]

    def _z(self, t: Floats) -> Floats:
        return (t - self._centre) / self._spread

    def start(self) -> Floats:
        """A first `eta`, at which the density falls towards any open end."""
        eta, (lo, hi) = np.zeros(SPECIAL[self.name]), self._support
        if np.isinf([lo, hi]).any():
            eta[-1] = 0.1 * (1 if hi < np.inf and len(eta) % 2 else -1)
        return eta

    def natural(self, eta: Floats) -> Floats:
        """The coefficients of the powers of the time."""
        powers = range(1, len(eta) + 1)
        to_raw = [
            [comb(k, j) * (-self._centre) ** max(k - j, 0) / self._spread**k for k in powers]
            for j in powers
        ]
        return np.array(to_raw) @ eta

    def own_scale(self, t: Floats) -> Floats:
        """Time itself."""
        return t

    def log_prob_at(self, eta: Floats, exog: Floats) -> LogProb:
        """For intervals of any of the rows, which all have one distribution."""
        return lambda a, b, _: self.log_prob(eta, a, b)

    def gradients(self, eta: Floats, exog: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """The gradient in `eta` of each value of `function`."""
        return jacobian(function, eta)

    def log_density(self, eta: Floats, t: Floats, exog: Any = None) -> Floats:
        """Of the time."""
        return polynomial.polyval(self._z(t), np.r_[0, eta]) - np.log(self._spread)

    def log_prob(self, eta: Floats, a: Floats, b: Floats, exog: Any = None) -> Floats:
        """Of the interval from `a` to `b`, by Gauss-Legendre between neighbouring limits."""
        ends = np.clip(self._z(np.array(self._support)), self._panels[0], self._panels[-1])
        limits = np.clip(self._z(np.r_[a, b]), *ends)
        knots, place = np.unique(np.r_[limits, np.clip(self._panels, *ends)], return_inverse=True)
        widths, (nodes, weights) = np.diff(knots)[:, None], gauss_nodes(8)
        exponent = polynomial.polyval(knots[:-1, None] + widths * nodes, np.r_[0, eta])
        top = exponent.max()
        if (np.isinf(self._support) & (exponent[[0, -1], [0, -1]] > top - 40)).any():
            return np.full(len(a), np.nan)  # the density does not die away at an open end
        masses = np.exp(exponent - top) @ weights * widths[:, 0]
        lo, hi = place[: len(limits)].astype(np.int32).reshape(2, -1)
        # From the nearer end, which keeps windows far out in either tail exact.
        forward = window_sums(masses, lo, hi)
        backward = window_sums(masses[::-1], len(masses) - hi, len(masses) - lo)
        return np.log(np.where(lo > masses.argmax(), backward, forward)) + top
