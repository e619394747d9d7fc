"""The results of `ProductLimit`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves import _fit_check, _nowcast
from .._curves._covariance import CurveCovariance, Sandwich
from .._curves._curve import CurveResults
from .._curves._curve_display import curve_facts, quantile_table
from .._curves._nowcast import Windows
from .._curves._step_curve import StepCurve
from .._curves._step_windows import StepWindows
from .._engine.common import Floats
from .._engine.npmle.step_hazards import StepHazards
from .._errors import DataError
from .._findings import Finding
from .._input.sample._given import Range, read_given
from .._input.sample._pieces import warn_of_pieces
from .._input.sample._ties import snapped
from ..base._pointwise import read_points, shaped_like
from ..base._summary import build_summary
from ._greenwood import Greenwood

if TYPE_CHECKING:
    from ._product_limit import ProductLimit

_SIDES = {None: "none", "u": "left", "v": "right"}
_PIECES = ("pieces", "pieces_in_closed_windows")


class Estimate(NamedTuple):
    """What `ProductLimit` computes; `at_risk` and Greenwood's terms are at the curve's times."""

    curve: StepCurve
    hazards: StepHazards
    findings: list[Finding]
    holes: Floats
    at_risk: Floats
    greenwood: Floats


class ProductLimitResults(CurveResults, kind="product_limit_results"):
    """A product-limit curve, which steps at the event times.

    Attributes
    ----------
    nobs, n_dropped
    holes : ndarray
        The times at which there is a hole.
    mass_beyond : float
        The probability left beyond the last time, about which the data say no more.
    """

    _saves = "holes _at_risk _greenwood"
    _title = "Product-limit estimate"
    _curve_label = "Product-limit"

    def __init__(self, model: ProductLimit, estimate: Estimate) -> None:
        super().__init__(model, model._sample, estimate.findings, estimate.curve)
        self.holes = estimate.holes
        self._at_risk, self._greenwood = estimate.at_risk, estimate.greenwood

    @cached_property
    def _covariance(self) -> CurveCovariance:  # Greenwood's needs no rows
        return super()._covariance if self._is_survey else self._new_covariance()

    def _new_covariance(self) -> CurveCovariance:
        greenwood = Greenwood(self._curve, self._computed, self.model, self._greenwood)
        if self._is_survey:
            return Sandwich(self._curve, self._computed, self.model._sample, greenwood)
        return greenwood

    def _given(self) -> Range:
        return read_given(self.model.given)

    @property
    def at_risk(self) -> pd.Series:
        """The number at risk at each of `surv_times`, never adjusted."""
        index = pd.Index(self._curve.times, name="t")
        return pd.Series(self._at_risk, index, name="at_risk", copy=True)

    @property
    def n_events(self) -> pd.Series:
        """The number of events at each of `surv_times`."""
        return pd.Series(self._curve.count, self.at_risk.index, name="n_events", copy=True)

    nowcast = _nowcast.nowcast
    plot_nowcast = _nowcast.plot_nowcast
    fitted_counts = _fit_check.fitted_counts
    plot_fit = _fit_check.plot_fit

    def _window_model(self) -> StepWindows:
        return StepWindows(self, self.model._sample)

    def _bins(self) -> _fit_check.Bins:
        return self._window_model().bins()

    def truncation_cdf(self, t: Any) -> Any:
        """The population's distribution function of the limit, by inverse weighting (Wang 1991).

        It is conditional on the limit letting some observed time through.
        """
        sample = self.model._sample
        if self.model._side is None:
            raise ValueError("there is no truncation distribution: the model has neither u nor v")
        warn_of_pieces(
            sample,
            self.model._by_row["event"],
            "the start of each is counted as a subject's entry. Fit one row a subject.",
        )
        limit = getattr(sample, self.model._side)
        windows = Windows(sample.u, sample.v, np.empty((len(sample), 0)))
        passing = self._window_model().probabilities(windows)
        if not passing.all():
            raise DataError('a hole makes some weights infinite. Use given= or holes="adjust".')
        order, points = np.argsort(limit), read_points(t, "t", self._unit)
        totals = np.r_[0, np.cumsum((sample.weight / passing)[order])]
        points = snapped(points, np.unique(limit), self._curve.precision)
        passed = np.searchsorted(limit[order], points, "right")
        return shaped_like(t, points, totals[passed] / totals[-1])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        side = self.model._side
        own = [("Events", f"{self._curve.count.sum():,.10g}"), ("Truncation", _SIDES[side])]
        if len(self.holes):
            own.append(("Holes in risk sets", f"{len(self.holes):,}"))
        facts = curve_facts(self, alpha, "sandwich" if self._is_survey else "Greenwood", *own)
        # Without its start, each piece of follow-up would be at risk from 0.
        has_pieces = any(finding.code in _PIECES for finding in self._findings)
        uncorrected = side is not None and not has_pieces
        table = quantile_table(self, alpha, uncorrected=uncorrected)
        key = ["The uncorrected curve is Kaplan-Meier's, which ignores truncation."] * uncorrected
        return build_summary(self._title, facts, [table], [*self._findings, *key])
