"""The results of `ProductLimit`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves._likelihood_curve import LikelihoodCurveResults
from .._curves._nowcast import Windows
from .._engine.common import Floats, Ints
from .._engine.process import tail_sums
from .._engine.product_limit import RiskTable
from .._engine.step_hazards import StepHazards
from .._errors import DataError
from .._input._given import Range, drawn_span, read_given
from .._input._pieces import warn_of_pieces
from .._input._ties import snapped
from .._observation._follow_up import last_survived
from ..base._pointwise import read_points, shaped_like
from ..base._summary import build_summary

if TYPE_CHECKING:
    from ._product_limit import ProductLimit

_SIDES = {None: "none", "u": "left", "v": "right"}


class ProductLimitResults(LikelihoodCurveResults, kind="product_limit_results"):
    """A product-limit curve, which steps at the event times.

    Attributes
    ----------
    nobs, n_dropped : int
        The rows used, each counted by its frequency weight, and the rows left out.
    holes : ndarray
        The times at which there is a hole.
    mass_beyond : float
        The probability left beyond the last time, about which the data say no more.
    """

    _title = "Product-limit estimate"
    _curve_label = "Product-limit"

    def __init__(
        self,
        model: ProductLimit,
        notes: list[str],
        times: Floats,
        table: RiskTable,
        inflation: float,
        greenwood: Floats,
        counted: Floats,
        naive: RiskTable,
        holes: Floats,
    ) -> None:
        steps = np.flatnonzero(table.events) if table.events.any() else np.array([len(times) - 1])
        self._backwards, self.holes = model._side == "v", holes
        ascending = slice(None, None, -1 if self._backwards else 1)
        survival = np.r_[1.0, table.survival(inflation)[steps]]
        events, at_risk = table.events[steps], (table.events + table.survivors)[steps]
        mass = survival[:-1] * events / (inflation * at_risk)
        super().__init__(
            model, model._sample, notes, times[steps][ascending], mass[ascending], events[ascending]
        )
        self._at_risk, self._greenwood = counted[steps][ascending], greenwood[steps][ascending]
        uncorrected = np.r_[1.0, naive.survival()[steps]]
        self._uncorrected = uncorrected[::-1] if self._backwards else 1 - uncorrected
        if self._backwards:
            self._leave(before=survival[-1])
        else:
            self._leave(
                beyond=survival[-1],
                horizon=last_survived(model._sample, model._by_row["event"]).max(),
            )

    @property
    def at_risk(self) -> pd.Series:
        """The number at risk at each of `surv_times`, never adjusted."""
        return pd.Series(self._at_risk, pd.Index(self._times, name="t"), name="at_risk", copy=True)

    @property
    def n_events(self) -> pd.Series:
        """The number of events at each of `surv_times`."""
        return pd.Series(self._observed, self.at_risk.index, name="n_events", copy=True)

    def _accumulate(self, terms: Floats) -> Floats:
        """At each time, the sum of `terms` over the factors of the product there."""
        return tail_sums(terms) if self._backwards else np.cumsum(terms)

    @property
    def _clock(self) -> Floats:
        """The variance of the log of the product at each time."""
        return self._accumulate(self._greenwood)

    @property
    def _product(self) -> Floats:
        """At each time, the slope of F in the log of the product."""
        return self._cdf[1:] if self._backwards else -self._sf[1:]

    def _model_variance(self) -> Floats:
        return self._product**2 * self._clock

    def _in_log_factors(self, slope: Floats) -> Floats:
        terms = -np.diff(slope) * self._product
        return np.cumsum(terms) - terms if self._backwards else terms + tail_sums(terms)

    def _model_variance_of(self, slope: Floats) -> float:
        return float(self._in_log_factors(slope) ** 2 @ self._greenwood)

    @cached_property
    def _hazards(self) -> tuple[StepHazards, Ints]:
        """The rows' likelihood, and where each of `_times` is in it."""
        times = self.model._sample.ranks.times
        places = np.searchsorted(times, self._times)
        return self.model._hazards(), len(times) - 1 - places if self._backwards else places

    def _rough_sandwich(self) -> Floats:
        (hazards, places), sample = self._hazards, self.model._sample
        squares = (sample.weight * sample.relative_weight)[sample.ranks.order] * hazards.event
        squares = np.bincount(hazards.exit_, squares, hazards.n_times)[places]
        terms = self._greenwood * squares / np.maximum(self._observed, 1e-300)
        return self._product**2 * self._accumulate(terms)

    def _influence_on(self, slope: Floats) -> Floats:
        hazards, places = self._hazards
        loads = np.bincount(places, self._in_log_factors(slope), hazards.n_times)
        return self.model._sample.ranks.to_input_order(hazards.influence(loads))

    def _cdf_response(self, change: Floats) -> Floats:
        (hazards, places), order = self._hazards, self.model._sample.ranks.order
        return self._product * self._accumulate(hazards.response(change[order])[places])

    def _model_paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        clock = np.sort(self._clock[ranks])  # only the supremum is used, so order does not matter
        steps = rng.standard_normal((size, len(clock))) * np.sqrt(np.diff(clock, prepend=0))
        return np.cumsum(steps, axis=1) / np.sqrt(clock)

    def _span(self) -> tuple[float, float]:
        return drawn_span(read_given(self.model.given), Range(*self.model._reach))

    def truncation_cdf(self, t: Any) -> Any:
        """The population's distribution function of the limit, by inverse weighting (Wang 1991).

        It is conditional on the limit letting some observed time through.
        """
        sample = self.model._sample
        if self.model._side is None:
            raise ValueError("there is no truncation law: the model has neither u nor v")
        warn_of_pieces(
            sample,
            self.model._by_row["event"],
            "the start of each is counted as a subject's entry. Fit one row a subject.",
        )
        limit = getattr(sample, self.model._side)
        passing = self._seen_chance(Windows(sample.u, sample.v, np.empty((len(sample), 0))))
        if not passing.all():
            raise DataError('a hole makes some weights infinite. Use given= or holes="adjust".')
        order, points = np.argsort(limit), read_points(t, "t", self._unit)
        totals = np.r_[0, np.cumsum((sample.weight / passing)[order])]
        points = snapped(points, np.unique(limit), self._precision)
        passed = np.searchsorted(limit[order], points, "right")
        return shaped_like(t, points, totals[passed] / totals[-1])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            ("Events", f"{self._observed.sum():,.10g}"),
            ("Truncation", _SIDES[self.model._side]),
            ("Holes", f"{len(self.holes):,}"),
            ("Standard errors", "sandwich" if self._is_survey else "Greenwood"),
            *self._mean_facts(alpha),
        ]
        notes = [*self._notes, "The uncorrected curve is Kaplan-Meier's, which ignores truncation."]
        return build_summary(self._title, facts, [self._quantile_table(alpha)], notes)

    def remove_data(self) -> None:
        """Discard the rows. The curve, its intervals and the summary remain, with its times."""
        super().remove_data()
        vars(self).pop("_hazards", None)
