"""A parametric distribution at its estimates, with standard errors by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._curves._reach import Reach
from .._engine.common import Bools, Floats
from .._engine.optimize.maximise import jacobian
from .._errors import number
from .._findings import warn
from .._observation._exact_time import Cells
from ..base._pointwise import logit_interval
from ._time_families import FAMILIES

_LATEST = np.finfo(float).max
_SEARCH_GRID = np.geomspace(1e-12, 1e12, 1000)  # in ranges of the data, from the support's start
_FAR = 0.1  # in ranges of the data
_TAIL = 0.05  # a smaller tail probability bounds the error of extrapolating F


def _bisect(is_reached: Callable[[Floats], Bools], lo: Floats, hi: Floats, halvings: int) -> Floats:
    for _ in range(halvings):
        middle = (lo + hi) / 2
        reached = is_reached(middle)
        lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
    return hi


@dataclass(frozen=True, eq=False)
class FittedDistribution:
    """The distribution of the time given `exog`: one row of covariates, or one for each time.

    Attributes
    ----------
    model : DoubleTruncParametric
    eta, cov : ndarray
        The estimates on the scale of ``model._dist``, and their covariance.
    cells : Cells
        The distinct observed times.
    is_censored : bool
        Whether any row is right-censored.
    """

    model: Any
    eta: Floats
    cov: Floats
    cells: Cells
    is_censored: bool

    @property
    def support(self) -> tuple[float, float]:
        """The range to which the distribution is cut."""
        return self.model.support

    @property
    def reach(self) -> Reach:
        """How far the data reach within the support."""
        return Reach(self.cells, self.model._stored_sample, *self.support)

    @cached_property
    def is_defective(self) -> bool:
        """Whether there is a cure fraction, as under a Gompertz hazard that keeps falling."""
        return self.support[1] == np.inf and self.model._dist.has_cure_fraction(self.eta)

    def finite(self, t: Floats) -> Floats:
        """`t`, with infinity as the limit of late times, so that the cure fraction lies beyond."""
        return np.minimum(t, _LATEST) if self.is_defective else t

    def log_prob(self, a: Any, b: Any, exog: Floats, eta: Floats | None = None) -> Floats:
        """The log probability of the intervals from `a` to `b`; by default at the estimates."""
        dist, support, eta = self.model._dist, self.support, self.eta if eta is None else eta
        a, b = np.clip(np.broadcast_arrays(a, b), *support)
        is_nan = np.isnan(a) | np.isnan(b)
        a, b = np.where(is_nan, support[0], a), np.where(is_nan, support[1], b)
        ends = np.array([support] * (len(exog) if exog.ndim == 2 else 1)).T
        with np.errstate(all="ignore"):
            values = np.minimum(dist.log_prob(eta, a, b, exog) - dist.log_prob(eta, *ends, exog), 0)
        # Equal ends, or both so far out that their hazards overflow, hold nothing.
        values = np.where((a < b) & ~np.isnan(values), values, -np.inf)
        return np.where(is_nan | np.isnan(exog).any(axis=-1), np.nan, values)

    def cumhaz(self, t: Floats, exog: Floats, eta: Floats | None = None) -> Floats:
        """The cumulative hazard."""
        return 0 - self.log_prob(self.finite(t), np.inf, exog, eta)

    def cdf(self, t: Floats, exog: Floats, eta: Floats | None = None) -> Floats:
        """The distribution function."""
        return np.exp(self.log_prob(-np.inf, self.finite(t), exog, eta))

    def sf(self, t: Floats, exog: Floats) -> Floats:
        """The survival function."""
        return np.exp(-self.cumhaz(t, exog))

    def log_cumhaz(self, t: Floats, exog: Floats, eta: Floats) -> Floats:
        """From the smaller tail, which keeps its digits."""
        cdf = self.cdf(t, exog, eta)
        return np.log(np.where(cdf < 0.5, -np.log1p(-cdf), self.cumhaz(t, exog, eta)))

    def pdf(self, t: Floats, row: Floats) -> Floats:
        """The density."""
        dist, (lo, hi) = self.model._dist, self.support
        with np.errstate(all="ignore"):
            whole = dist.log_prob(self.eta, np.array([lo]), np.array([hi]), row)
            values = np.exp(dist.log_density(self.eta, t, row) - whole)
        outside = np.nan if np.isnan(row).any() else 0.0
        return np.where((t >= lo) & (t <= hi) & ~np.isnan(values), values, outside)

    def variances_of(self, gradients: Floats) -> Floats:
        """From a row of gradients in `eta` for each statistic."""
        return np.maximum(((gradients @ self.cov) * gradients).sum(axis=1), 0)

    def estimate_by_row(
        self, function: Callable[[Floats], Floats], exog: Floats
    ) -> tuple[Floats, Floats]:
        """A function of `eta` that has a value for each row of `exog`, and its standard errors."""
        with np.errstate(all="ignore"):
            values = function(self.eta)
            variances = self.variances_of(self.model._dist.gradients(self.eta, exog, function))
            return values, np.where(np.isinf(values), 0.0, np.sqrt(variances))

    def se_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """The standard error of each value of a function of `eta`."""
        # Steps in standard errors: with rare events a parameter can be smaller than a fixed step.
        variances, directions = np.linalg.eigh(self.cov)
        root = directions * np.sqrt(np.abs(variances))
        gradients = jacobian(lambda z: function(self.eta + root @ z), np.zeros(len(root)))
        return np.hypot.reduce(gradients, axis=1, initial=0.0)

    def cdf_se(self, t: Floats, row: Floats) -> Floats:
        """The standard error of `cdf`, from the smaller tail too."""
        t, is_late = self.finite(t), self.sf(t, row) < 0.5
        a, b = np.where(is_late, t, -np.inf), np.where(is_late, np.inf, t)
        return self.se_of(lambda eta: np.exp(self.log_prob(a, b, row, eta)))

    def frame(self, t: Floats, row: Floats, z: float) -> pd.DataFrame:
        """F and the survival function, with limits `z` standard errors away on the logit scale."""
        cdf, sf, se = self.cdf(t, row), self.sf(t, row), self.cdf_se(t, row)
        columns = {"cdf": cdf, "cdf_se": se}
        columns["cdf_lower"], columns["cdf_upper"] = logit_interval(cdf, sf, se, z)
        columns["sf"] = sf
        columns["sf_lower"], columns["sf_upper"] = logit_interval(sf, cdf, se, z)
        return pd.DataFrame(columns, pd.Index(t, name="t", copy=True))

    def quantiles(self, p: Floats, exog: Floats) -> Floats:
        """By bisection on a scale that is linear near the data and logarithmic far from it."""
        centre, span = self.cells.times[0], np.ptp(self.cells.times) or 1.0
        ends = np.clip(np.arcsinh((np.array(self.support) - centre) / span), -600, 600)
        lo, hi = (np.full(len(p), end) for end in ends)
        with np.errstate(divide="ignore"):
            target = np.log(p)

        def is_reached(scaled: Floats) -> Bools:
            return self.log_prob(-np.inf, centre + span * np.sinh(scaled), exog) >= target

        found = centre + span * np.sinh(_bisect(is_reached, lo, hi, 62))
        found = np.select([p == 0, p == 1], self.support, found)
        if self.model.family == "genpareto" and self.eta[-1] < 0:
            location, shape = self.model._dist.locate(self.eta, exog)
            found = np.minimum(found, self.support[0] - np.exp(location) / shape)
        if self.is_defective:
            ever = self.log_prob(-np.inf, np.full(len(p), _LATEST), exog)
            found = np.where(target >= ever, np.inf, found)
        return np.where(np.isnan(exog).any(axis=-1), np.nan, found)

    def quantile_limits(self, p: Floats, quantiles: Floats, row: Floats, z: float) -> Floats:
        """The lower and the upper confidence limits of the `quantiles` at `p`."""
        if self.is_defective:
            return np.array([self._first_reached(p, row, side) for side in (z, -z)])
        with np.errstate(all="ignore"):
            margins = [[-z], [z]] * self.cdf_se(quantiles, row) / self.pdf(quantiles, row)
            if self.support[0] == 0:
                return np.clip(quantiles * np.exp(margins / quantiles), *self.support)
            return np.clip(quantiles + margins, *self.support)

    def _first_reached(self, p: Floats, row: Floats, z: float) -> Floats:
        """When ``F + z se``, on the logit scale, first reaches each of `p`."""

        def limit(t: Floats) -> Floats:
            return logit_interval(self.cdf(t, row), self.sf(t, row), self.cdf_se(t, row), z)[1]

        # The limit can turn back far beyond the data, so a grid finds the first crossing.
        start = self.support[0]
        grid = np.r_[start, start + (self.cells.times[-1] - start) * _SEARCH_GRID]
        crossed = limit(grid) >= p[:, None]
        first = crossed.argmax(axis=1)
        found = _bisect(lambda t: limit(t) >= p, grid[np.maximum(first - 1, 0)], grid[first], 40)
        return np.where(crossed.any(axis=1) & (p < 1), found, np.inf)

    def may_go_on(self, exog: Floats, at: float) -> bool:
        """Whether, for one of these profiles, times after `at` may well pass the support's end."""
        times, (lo, hi) = self.cells.times, self.support
        if hi == np.inf:
            return False
        # The probability of each of a hundred stretches stands at the last time in or before it.
        edges = np.linspace(np.clip(at, lo, times[-1]), hi, 101)
        place = np.maximum(np.searchsorted(times, edges[1:], "right") - 1, 0)
        for row in exog:
            with np.errstate(all="ignore"):
                prob = np.exp(self.model._dist.log_prob(self.eta, edges[:-1], edges[1:], row))
            if self.reach.is_cut_off(np.bincount(place, np.nan_to_num(prob), len(times))):
                return True
        return False

    def warn_if_far(self, t: Floats, exog: Floats) -> None:
        """A flexible family follows the data, and has no tail of its own to extend them by."""
        if self.model.family in FAMILIES:
            return
        starts, ends = self.cells.grid.spans(self.cells.times[[0, -1]])
        first, last, exog = starts[0], ends[-1], np.atleast_2d(exog)
        margin, exog = _FAR * (last - first), exog[~np.isnan(exog).any(axis=1)]
        for side, edge, tail in ((1, last, (last, np.inf)), (-1, first, (-np.inf, first))):
            far = t[np.isfinite(t) & (side * (t - edge) > margin)]
            if side < 0:
                far = far[far > self.support[0]]
            if not (len(far) and len(exog)):
                continue
            logs = self.log_prob(np.full(len(exog), tail[0]), tail[1], exog)
            is_cut = side > 0 and self.model._support_from_data
            if logs.max() > np.log(_TAIL) or (is_cut and self.may_go_on(exog[:1], -np.inf)):
                warn(
                    "far_extrapolation",
                    f"{number(far[0])} is far outside the observed times, {number(first)} to "
                    f"{number(last)}. There the {self.model.family} curve and its intervals are "
                    "not evidence: they only continue the fit, or stop with its support. Stay "
                    'within that range, or choose a family for its tail, such as "gompertz".',
                )
                return
