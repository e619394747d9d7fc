"""The family whose log hazard is a natural cubic spline of the time."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate

from .._engine.common import Floats
from .._engine.optimize.maximise import STEP, Derivatives, differences
from .._errors import DataError, check_whole, listing, number
from ._time_distributions import GompertzDistribution
from ._time_families import Gompertz, log_failure

_DEFAULT_DF = 4
_PANELS = 128  # between two knots; the cumulative hazard then has about nine digits
# The weak prior on the log of the cumulative hazard between the outer knots.
_PRIOR_MEAN, _PRIOR_SD = np.log(5.0), 2.0


class SplineHazard(Gompertz):
    """The hazard ``exp(location + s(t))``, where `shape` is s at all knots but the first.

    s is 0 at the first knot, and linear outside the outer ones. Probabilities are relative to
    survival to the first knot, a factor that cancels under truncation.
    """

    meaning = (
        "the log hazard: exp(coef) of a covariate is a hazard ratio. The intercept is the log "
        "hazard at the first knot, and each spline term its change from there to a later knot"
    )
    lowest = -np.inf

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        self.shapes = tuple(f"spline{k}" for k in range(1, len(knots)))
        self._basis = interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
        self._end_slopes = self._basis(knots[[0, -1]], 1)
        self._grid = np.interp(
            np.arange(_PANELS * len(self.shapes) + 1) / _PANELS, range(len(knots)), knots
        )
        middles = (self._grid[:-1] + self._grid[1:]) / 2
        self._on_grid, self._at_middles = self._basis(self._grid), self._basis(middles)
        self._last: tuple[bytes, Any] = b"", None

    def own_scale(self, t: Floats) -> Floats:
        """Time itself."""
        return t

    def last_slope(self, shape: Floats) -> float:
        """That of the log hazard beyond the last knot."""
        return float(self._end_slopes[1] @ shape)

    def log_hazard(self, t: Any, shape: Floats) -> Floats:
        """s(t)."""
        inside, (first, last) = np.clip(t, *self.knots[[0, -1]]), self._end_slopes @ shape
        curve = interpolate.PPoly.construct_fast(self._basis.c @ shape, self.knots)
        return curve(inside) + (t - inside) * np.where(t < inside, first, last)

    def _between_knots(self, shape: Floats) -> Any:
        key, table = self._last
        if key != shape.tobytes():
            hazard, width = np.exp(self._on_grid @ shape), np.diff(self._grid)
            before, after = hazard[:-1], hazard[1:]
            mean = (before + 4 * np.exp(self._at_middles @ shape) + after) / 6  # Simpson's rule
            total = np.cumsum(mean * width)
            cubic = [
                (before + after - 2 * mean) / width**2,
                (3 * mean - 2 * before - after) / width,
                before,
                np.r_[0.0, total[:-1]],
            ]
            table = interpolate.PPoly.construct_fast(np.array(cubic), self._grid)
            self._last = shape.tobytes(), table
        return table

    def cumhaz(self, t: Floats, shape: Floats) -> Floats:
        """The integral of ``exp(s)`` from the first knot."""
        inside = np.clip(t, *self.knots[[0, -1]])
        total = self._between_knots(shape)(inside)
        sides = zip((t < inside, t > inside), self._end_slopes @ shape, (0, shape[-1]), strict=True)
        for rows, slope, at_knot in sides:
            gap = t[rows] - inside[rows]
            total[rows] += np.exp(at_knot) * (np.expm1(slope * gap) / slope if slope else gap)
        return total

    def log_density(self, y: Floats, location: Any, shape: Any) -> Floats:
        """Of the time."""
        return location + self.log_hazard(y, shape) - np.exp(location) * self.cumhaz(y, shape)

    def log_prob(self, a: Floats, b: Floats, location: Any, shape: Any) -> Floats:
        """Of the interval from `a` to `b`. One with no upper end holds the cure fraction."""
        risk, before = np.exp(location), self.cumhaz(a, shape)
        inside = np.where(b == np.inf, np.inf, np.maximum(self.cumhaz(b, shape) - before, 0))
        return log_failure(risk * inside) - risk * before

    def mean(self, location: float, shape: Any) -> float | None:
        """Infinite if there is a cure fraction."""
        return np.inf if self.last_slope(shape) < 0 else None


class SplineDistribution(GompertzDistribution, kind="spline_law"):
    """`eta` sets the log hazard at the mean time, and then its departures from a line at the knots.

    If every window has an upper end, the data hardly say how many lie beyond them all: a flexible
    hazard fits about as well however low it is. A weak penalty then keeps its log finite.
    """

    _saves = "knots is_penalised _mean_row"

    def __init__(
        self, times: Floats, exog: Floats, weight: Floats, knots: Floats, is_penalised: bool
    ) -> None:
        self.knots, self.is_penalised = knots, is_penalised
        super().__init__("spline", times, exog, weight)
        self._mean_row = np.average(exog, axis=0, weights=weight)

    @cached_property
    def family(self) -> SplineHazard:  # type: ignore[override]
        """The family's formulas."""
        return SplineHazard(self.knots)

    def natural(self, eta: Floats) -> Floats:
        """The coefficients, and then s at the later knots."""
        p = len(self._base)
        shape = self._shape * (self.knots[1:] - self.knots[0]) + eta[p:]
        at_centre = self._constant * self.family.log_hazard(self._centre, shape)
        return np.r_[self._base + self.to_coefficients @ eta[:p] - at_centre, shape]

    def split(self, params: Floats, exog: Floats) -> tuple[Any, Any]:
        """The location of each row of `exog`, and the shapes."""
        return exog @ params[: len(self._base)], params[len(self._base) :]

    def has_cure_fraction(self, eta: Floats) -> bool:
        """Whether the hazard falls so that some never have the event."""
        return self.family.last_slope(self.natural(eta)[len(self._base) :]) < 0

    def penalty(self, eta: Floats) -> float:
        """Minus the log of the prior on the cumulative hazard, at the mean covariates."""
        if not self.is_penalised:
            return 0.0
        location, shape = self.locate(eta, self._mean_row)
        log_cumhaz = location + np.log(self.family.cumhaz(self.knots[-1:], shape)[0])
        return float(((log_cumhaz - _PRIOR_MEAN) / _PRIOR_SD) ** 2 / 2)

    def penalty_derivatives(self, eta: Floats) -> Derivatives:
        """By differences in the mean location and the shapes, which are all that it depends on."""
        p, slope = len(self._base), self._mean_row @ self.to_coefficients
        onto = np.zeros((len(eta) - p + 1, len(eta)))
        onto[0, :p], onto[1:, p:] = slope / np.linalg.norm(slope), np.eye(len(eta) - p)
        gradient, hessian = differences(
            lambda move: self.penalty(eta + move @ onto),
            np.zeros(len(onto)),
            self.penalty(eta),
            STEP * np.eye(len(onto)),
        )
        return gradient @ onto, onto.T @ hessian @ onto


def place_knots(times: Floats, weight: Floats, df: int | None, inner: Floats | None) -> Floats:
    """The first and last of the event `times`, and between them `inner` or even quantiles."""
    distinct, place = np.unique(times, return_inverse=True)
    if inner is not None:
        if df is not None:
            raise ValueError("give df or knots, not both: df is one more than the number of knots")
        inner = np.sort(inner)
        if not (np.diff(np.r_[distinct[0], inner, distinct[-1]]) > 0).all():
            raise DataError(
                f"knots must differ, and lie strictly between the first and the last event, "
                f"{number(distinct[0])} and {number(distinct[-1])}, which are knots already. They "
                f"are {listing(inner, 8)}."
            )
        df = len(inner) + 1
    df = _DEFAULT_DF if df is None else check_whole("df", df, 1)
    if len(distinct) <= df + 1:
        raise DataError(
            f"a spline with df={df} needs more than {df + 1} distinct event times, and there are "
            f"{len(distinct)}. Lower df, or choose a family with fewer parameters."
        )
    if inner is None:
        # Each tie is spread up to its neighbours, so that no two knots coincide.
        share = np.bincount(place, weight) / weight.sum()
        edges = np.r_[distinct[0], (distinct[:-1] + distinct[1:]) / 2, distinct[-1]]
        inner = np.interp(np.arange(1, df) / df, np.r_[0, np.cumsum(share)], edges)
    return np.r_[distinct[0], inner, distinct[-1]]
