"""Two times that people report from a fitted law: its mode, and its endpoint."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from .._engine.common import Floats
from .._engine.maximise import NoInteriorMaximum, jacobian, maximise
from ..base._pointwise import normal_quantile
from ._parametric_curve import ParametricCurve
from ._parametric_notes import warn_if_irregular
from ._time_maxima import find_maxima


class ParametricLandmarks(ParametricCurve):
    """With covariates, each method needs `newdata`: one row of them."""

    _is_survey: Any

    def _require(self, what: str, *families: str) -> None:
        if self.model.family not in families:
            raise ValueError(f"{what} is given for family={' or '.join(map(repr, families))} only")

    def _mode_at(self, eta: Floats, row: Floats) -> float:
        law = self.model._law
        location, shape = law.split(law.natural(eta), row)
        slope, constant = shape if np.ndim(shape) else (shape, 0.0)
        if slope <= 4 * constant:  # the density only falls
            return self.model.support[0]
        rising = (slope - 2 * constant + np.sqrt(slope * (slope - 4 * constant))) / 2
        return float(np.clip((np.log(rising) - location) / slope, *self.model.support))

    def mode(self, newdata: Any = None) -> float:
        """The modal age at death of a Gompertz law, or the later peak of a Makeham density.

        It is the start of the support if the density only falls.
        """
        self._require("the mode", "gompertz", "makeham")
        return self._mode_at(self._eta, self._row(newdata))

    def mode_ci(self, alpha: float = 0.05, newdata: Any = None) -> tuple[float, float]:
        """Confidence limits of `mode`, by the delta method; NaN if it is an end of the support."""
        mode, row, z = self.mode(newdata), self._row(newdata), normal_quantile(alpha)
        if mode in self.model.support:
            return np.nan, np.nan
        se = self._delta_se(lambda eta: np.array([self._mode_at(eta, row)]))[0]
        lower, upper = np.clip([mode - z * se, mode + z * se], *self.model.support)
        return float(lower), float(upper)

    def _closeness(self, eta: Floats, row: Floats) -> float:
        """``-shape / sigma``: one over the distance to the endpoint, and smooth through none."""
        law = self.model._law
        location, shape = law.split(law.natural(eta), row)
        return float(-shape * np.exp(-location))

    def _time_of(self, closeness: float) -> float:
        return self.model.support[0] + 1 / closeness if closeness > 0 else np.inf

    def endpoint(self, newdata: Any = None) -> float:
        """The latest possible time of a generalised Pareto law; infinite unless ``shape < 0``."""
        self._require("the endpoint", "genpareto")
        closeness = self._closeness(self._eta, row := self._row(newdata))
        return np.nan if np.isnan(row).any() else self._time_of(closeness)

    def endpoint_ci(self, alpha: float = 0.05, newdata: Any = None) -> tuple[float, float]:
        """The profile-likelihood limits of `endpoint`, which need the model's rows.

        The upper one is infinite if the data allow a law without an end, and both are if they
        rule out any end.
        """
        if np.isnan(self.endpoint(newdata)):
            return np.nan, np.nan
        warn_if_irregular(self.model, self._eta)
        with np.errstate(all="ignore"):
            return self._profile_endpoint(self._row(newdata), alpha)

    def _profile_endpoint(self, row: Floats, alpha: float) -> tuple[float, float]:
        likelihood, law = self.model._likelihood, self.model._law
        best, top = self._closeness(self._eta, row), likelihood.loglike(self._eta)
        slope = jacobian(lambda eta: np.array([self._closeness(eta, row)]), self._eta)[0]
        variance = slope @ self._eta_cov @ slope
        allowed = normal_quantile(alpha) ** 2 / 2
        if self._is_survey:  # the ratio is then chi-squared only up to the design effect
            information = find_maxima(likelihood, self._eta, 1e-6)[0][1]
            allowed *= variance / (slope @ np.linalg.solve(information, slope))

        def excess(closeness: float) -> float:
            def loglike(coefficients: Floats) -> float:
                location = law.split(law.natural(np.r_[coefficients, 0.0]), row)[0]
                shape = -closeness * np.exp(location)
                return likelihood.loglike(np.r_[coefficients, shape]) if shape > -1 else -np.inf

            point = self._eta[:-1]
            with suppress(NoInteriorMaximum):  # impossible rows, or a shape that runs to -1
                point = maximise(loglike, point, self.model.nobs, tol=1e-8)[0]
            return float(np.fmin(top - loglike(point), 10 * allowed) - allowed)

        def limit(side: int) -> float:
            inner, stride = best, side * np.sqrt(variance)
            while excess(inner + stride) < 0:
                inner, stride = inner + stride, 2 * stride
                if side < 0 and inner <= 0:
                    return np.inf
            tolerance = 1e-7 * np.sqrt(variance)
            return self._time_of(optimize.brentq(excess, inner, inner + stride, xtol=tolerance))

        return limit(1), np.inf if best <= 0 else limit(-1)
