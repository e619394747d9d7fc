"""The results of `CompetingRisks` for censored times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._curves._follow_up import warn_past_follow_up
from .._engine.common import Floats
from .._errors import held_warnings, listing, number, warn
from ..base._results import Results
from ..base._summary import probability
from ._aalen_johansen import aalen_johansen
from ._competing_risks_results import CompetingRisksResults

if TYPE_CHECKING:
    from ._competing_risks import CompetingRisks
    from ._product_limit import ProductLimit


class AalenJohansenResults(CompetingRisksResults, kind="aalen_johansen_results"):
    """Cumulative incidences, which add up to the product-limit estimate of F."""

    _title = "Aalen-Johansen estimate"

    def __init__(self, model: CompetingRisks, all_causes: ProductLimit) -> None:
        sample, cause = model._sample, model._by_row["cause"]
        with held_warnings() as held:  # both results check the clusters
            curve = all_causes.fit()
            Results.__init__(self, model, sample, all_causes._condition)
        for message, category in {str(warning): type(warning) for warning in held}.items():
            warn(message, category)
            self._notes += [] if message in self._notes else [message]
        if all_causes.holes == "adjust":
            self._notes.append("Risk sets were multiplied by (n + 1) / n.")
        if len(curve.holes):
            self._notes.append(
                f"Everyone at risk has an event at {sample.name} = {listing(curve.holes)}, though "
                "others enter later. The incidences from there on rest on those few rows, and the "
                "standard errors do not show it; given= conditions on a later time."
            )
        self._notes += sample.grid.describe_curve("Incidences are")

        self.causes, self._unit, self._precision = model._causes, sample.unit, sample.precision
        self._times, cif, se, mass = aalen_johansen(curve, cause, len(self.causes))
        self._cif, self._se = (np.pad(table, ((0, 0), (1, 0))) for table in (cif, se))
        self._event_free, self._weights_and_cause = curve.mass_beyond, None
        self._counts = np.bincount(cause + 1, sample.frequency, len(self.causes) + 1)[1:]
        mass = mass * sample.relative_weight
        self._kish_size = float((sample.frequency @ mass) ** 2 / (sample.frequency @ mass**2 or 1))
        self.cov_type, self._error_method = "influence", "infinitesimal jackknife"
        self.n_boot = self.n_discarded = 0

    def _check_times(self, points: Floats) -> None:
        if self._event_free:
            warn_past_follow_up(points, {"": self._grid.end_of(self._times[-1])}, self._precision)

    def _plotted_se(self, k: int) -> Floats:
        return self._se[k, 1:]

    def _design_fact(self) -> tuple[str, str]:
        return "Censored", f"{max(self.nobs - self._counts.sum(), 0):,.10g}"

    def _scope(self) -> str:
        return (
            f"Incidences are at the end of follow-up, {number(self._times[-1])}, where the "
            f"probability of no event is {probability(self._event_free)}."
        )
