"""The curve methods of a parametric fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import Floats
from .._engine.maximise import jacobian
from .._errors import DataError, DataWarning, held_warnings, number, warn
from ..base._pointwise import logit_interval, normal_quantile, read_points, shaped_like
from ._time_families import FAMILIES
from ._time_laws import LocationLaw

_LATEST = np.finfo(float).max
_SEARCH_GRID = np.geomspace(1e-12, 1e12, 1000)  # in ranges of the data, from the support's start
_HALVINGS = 40
_FAR = 0.1  # in ranges of the data
_TAIL = 0.05  # a smaller tail probability bounds the error of extrapolating F


class ParametricCurve:
    """F and its relatives, with errors by the delta method.

    With covariates, each method needs `newdata`: one row of them.
    """

    model: Any
    _eta: Floats
    _eta_cov: Floats
    _times: Floats
    _unit: str | None
    _grid: Any
    _may_go_on: Callable[..., bool]

    def _row(self, newdata: Any) -> Floats:
        if newdata is None:
            if not self.model._is_plain:
                raise ValueError("the curve depends on the covariates: pass one row as newdata=")
            return self.model._plain_row
        exog = self.model._design.matrix(self.model._design.read(newdata))
        if len(exog) != 1:
            raise DataError(f"newdata must be one row, not {len(exog):,}. Use predict_survival.")
        return exog[0]

    @property
    def _is_defective(self) -> bool:
        """Whether some never have the event, as under a Gompertz hazard that falls for ever."""
        return self.model.support[1] == np.inf and self.model._law.falls_for_ever(self._eta)

    def _before_never(self, t: Floats) -> Floats:
        """`t`, with infinity as the limit of late times: those who never fail come after it."""
        return np.minimum(t, _LATEST) if self._is_defective else t

    def _log_share(self, eta: Floats, a: Any, b: Any, exog: Floats) -> Floats:
        """The log probability of the intervals from `a` to `b`, within the support."""
        law, support = self.model._law, self.model.support
        a, b = np.clip(np.broadcast_arrays(a, b), *support)
        is_nan = np.isnan(a) | np.isnan(b)
        a, b = np.where(is_nan, support[0], a), np.where(is_nan, support[1], b)
        with np.errstate(all="ignore"):
            whole = law.log_prob(
                eta, *np.array([support] * (len(exog) if exog.ndim == 2 else 1)).T, exog
            )
            values = np.minimum(law.log_prob(eta, a, b, exog) - whole, 0)
        # Equal ends, or both so far out that their hazards overflow, hold nothing.
        return np.where(
            is_nan | np.isnan(exog).any(axis=-1),
            np.nan,
            np.where((a < b) & ~np.isnan(values), values, -np.inf),
        )

    def _warn_if_far(self, t: Floats, exog: Floats) -> None:
        """A flexible family follows the data, and has no tail of its own to extend them by."""
        if self.model.family in FAMILIES:
            return
        starts, ends = self._grid.spans(self._times[[0, -1]])
        first, last, exog = starts[0], ends[-1], np.atleast_2d(exog)
        margin, exog = _FAR * (last - first), exog[~np.isnan(exog).any(axis=1)]
        for side, edge, tail in ((1, last, (last, np.inf)), (-1, first, (-np.inf, first))):
            far = t[np.isfinite(t) & (side * (t - edge) > margin)]
            if side < 0:
                far = far[far > self.model.support[0]]
            if not (len(far) and len(exog)):
                continue
            logs = self._log_share(self._eta, np.full(len(exog), tail[0]), tail[1], exog)
            is_cut = side > 0 and self.model._support_from_data
            if logs.max() > np.log(_TAIL) or (is_cut and self._may_go_on(exog[:1], -np.inf)):
                warn(
                    f"{number(far[0])} is far outside the observed times, {number(first)} to "
                    f"{number(last)}. There the {self.model.family} curve and its intervals are "
                    "not evidence: they only continue the fit, or stop with its support. Stay "
                    'within that range, or choose a family for its tail, such as "gompertz".',
                    DataWarning,
                )
                return

    def _at(self, t: Any, newdata: Any, function: Callable[[Floats, Floats], Floats]) -> Any:
        points, row = read_points(t, "t", self._unit), self._row(newdata)
        self._warn_if_far(points, row)
        return shaped_like(t, points, function(self._before_never(points), row))

    def cdf(self, t: Any, newdata: Any = None) -> Any:
        """F(t): a float for a scalar, else an array."""
        return self._at(
            t, newdata, lambda t, row: np.exp(self._log_share(self._eta, -np.inf, t, row))
        )

    def sf(self, t: Any, newdata: Any = None) -> Any:
        """The survival function ``1 - F(t)``; at infinity, the share that never has the event."""
        return self._at(
            t, newdata, lambda t, row: np.exp(self._log_share(self._eta, t, np.inf, row))
        )

    def cumhaz(self, t: Any, newdata: Any = None) -> Any:
        """The cumulative hazard, ``-log(sf(t))``."""
        return self._at(t, newdata, lambda t, row: 0 - self._log_share(self._eta, t, np.inf, row))

    def pdf(self, t: Any, newdata: Any = None) -> Any:
        """The density."""
        law, (lo, hi) = self.model._law, self.model.support

        def density(t: Floats, row: Floats) -> Floats:
            with np.errstate(all="ignore"):
                whole = law.log_prob(self._eta, np.array([lo]), np.array([hi]), row)
                values = np.exp(law.log_density(self._eta, t, row) - whole)
            return np.where((t >= lo) & (t <= hi) & ~np.isnan(values), values, 0.0)

        return self._at(t, newdata, density)

    def _delta_se(self, function: Callable[[Floats], Floats]) -> Floats:
        # Steps in standard errors: with rare events a parameter can be smaller than a fixed step.
        variances, directions = np.linalg.eigh(self._eta_cov)
        errors = directions * np.sqrt(np.abs(variances))
        slope = jacobian(lambda z: function(self._eta + errors @ z), np.zeros(len(errors)))
        return np.hypot.reduce(slope, axis=1, initial=0.0)

    def cdf_se(self, t: Any, newdata: Any = None) -> Any:
        """The standard error of `cdf`, and so of `sf`."""

        def se(t: Floats, row: Floats) -> Floats:
            late = self._log_share(self._eta, t, np.inf, row) < np.log(0.5)  # use the smaller tail
            a, b = np.where(late, t, -np.inf), np.where(late, np.inf, t)
            return self._delta_se(lambda eta: np.exp(self._log_share(eta, a, b, row)))

        return self._at(t, newdata, se)

    def _quantiles(self, eta: Floats, levels: Floats, exog: Floats) -> Floats:
        """By bisection on a scale that is linear near the data and logarithmic far from it."""
        centre, span = self._times[0], np.ptp(self._times) or 1.0
        lo, hi = (
            np.full(len(levels), end)
            for end in np.clip(
                np.arcsinh((np.array(self.model.support) - centre) / span), -600, 600
            )
        )
        with np.errstate(divide="ignore"):
            target = np.log(levels)
        for _ in range(62):
            middle = (lo + hi) / 2
            reached = self._log_share(eta, -np.inf, centre + span * np.sinh(middle), exog) >= target
            lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
        found = np.select(
            [levels == 0, levels == 1], self.model.support, centre + span * np.sinh(hi)
        )
        if self.model.family == "genpareto" and eta[-1] < 0:
            location, shape = self.model._law.split(self.model._law.natural(eta), exog)
            found = np.minimum(found, self.model.support[0] - np.exp(location) / shape)
        if self._is_defective:
            ever = self._log_share(eta, -np.inf, np.full(len(levels), _LATEST), exog)
            found = np.where(target >= ever, np.inf, found)
        return np.where(np.isnan(exog).any(axis=-1), np.nan, found)

    def quantile(self, p: Any, newdata: Any = None) -> Any:
        """The time at which F is `p`; infinite if it never gets there."""
        levels = read_points(p, "p")
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError(f"p must be between 0 and 1, not {p!r}")
        times = self._quantiles(self._eta, levels, row := self._row(newdata))
        self._warn_if_far(times, row)
        return shaped_like(p, levels, times)

    def quantile_ci(self, p: Any, alpha: float = 0.05, newdata: Any = None) -> tuple[Any, Any]:
        """Confidence limits of `quantile`, symmetric in the log for a positive time.

        If some never have the event, they are the times at which the pointwise limits of F first
        reach `p`, and may be infinite.
        """
        time = np.ravel(self.quantile(p, newdata))
        if self._is_defective:
            levels, z = read_points(p, "p"), normal_quantile(alpha)
            with held_warnings():
                lower, upper = (self._first_reached(levels, newdata, side) for side in (z, -z))
            return shaped_like(p, time, lower), shaped_like(p, time, upper)
        with np.errstate(all="ignore"), held_warnings():
            margin = normal_quantile(alpha) * self.cdf_se(time, newdata) / self.pdf(time, newdata)
            limits = time + np.array([-margin, margin])
            if self.model.support[0] == 0:
                limits = time * np.exp(np.array([-margin, margin]) / time)
        lower, upper = np.clip(limits, *self.model.support)
        return shaped_like(p, time, lower), shaped_like(p, time, upper)

    def _first_reached(self, levels: Floats, newdata: Any, z: float) -> Floats:
        """When ``F + z se``, on the logit scale, first reaches each level."""

        def limit(t: Floats) -> Floats:
            cdf, sf, se = (method(t, newdata) for method in (self.cdf, self.sf, self.cdf_se))
            return logit_interval(cdf, sf, se, z)[1]

        # The limit can turn back far beyond the data, so a grid finds the first crossing.
        start = self.model.support[0]
        grid = np.r_[start, start + (self._times[-1] - start) * _SEARCH_GRID]
        crossed = limit(grid) >= levels[:, None]
        first = crossed.argmax(axis=1)
        lo, hi = grid[np.maximum(first - 1, 0)], grid[first]
        for _ in range(_HALVINGS):
            middle = (lo + hi) / 2
            reached = limit(middle) >= levels
            lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
        return np.where(crossed.any(axis=1) & (levels < 1), hi, np.inf)

    def _whole_mean(self, row: Floats) -> float:
        law = self.model._law
        if isinstance(law, LocationLaw) and self.model.support[1] == np.inf:
            closed = law.family.mean(*law.split(law.natural(self._eta), row))
            is_uncut = self.model.support[0] == law.family.lowest or law.name == "genpareto"
            if closed is not None and (is_uncut or closed == np.inf):
                return closed
        nodes, weights = special.roots_legendre(400)
        turn = np.pi * (nodes + 1) / 2  # the substitution flattens both tails
        levels = (turn - np.sin(2 * turn) / 2) / np.pi
        quantiles = self._quantiles(self._eta, np.clip(levels, 1e-15, 1 - 1e-15), row)
        return float(quantiles @ (weights * np.sin(turn) ** 2))

    def _curve_frame(self, t: Any, newdata: Any, z: float) -> pd.DataFrame:
        points = read_points(t, "t", self._unit)
        cdf = self.cdf(points, newdata)
        with held_warnings():  # they would be the same again
            sf, se = self.sf(points, newdata), self.cdf_se(points, newdata)
        columns = {"cdf": cdf, "cdf_se": se}
        columns["cdf_lower"], columns["cdf_upper"] = logit_interval(cdf, sf, se, z)
        columns["sf"] = sf
        columns["sf_lower"], columns["sf_upper"] = logit_interval(sf, cdf, se, z)
        return pd.DataFrame(columns, pd.Index(points, name="t"))

    def conf_band(self, alpha: float = 0.05, newdata: Any = None) -> pd.DataFrame:
        """Scheffé's band for F at `surv_times`, which holds at all times at once."""
        normal_quantile(alpha)
        z = np.sqrt(special.chdtri(len(self._eta), alpha))
        return self._curve_frame(self._times, newdata, z).drop(columns="cdf_se")

    @property
    def surv_times(self) -> Floats:
        """The distinct observed times."""
        return self._times.copy()

    @property
    def surv_prob(self) -> Floats:
        """The survival function at `surv_times`, for a model without covariates."""
        return self.sf(self._times)

    @property
    def surv_prob_se(self) -> Floats:
        """The standard error of `surv_prob`."""
        return self.cdf_se(self._times)
