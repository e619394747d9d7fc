"""The results of `CompetingRisks` for censored times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._curves._reach import warn_past_follow_up
from .._engine.common import Floats
from .._errors import listing, number
from .._findings import Finding
from ..base._results import Results
from ..base._summary import probability
from ._aalen_johansen import aalen_johansen
from ._competing_risks_results import CompetingRisksResults

if TYPE_CHECKING:
    from ._competing_risks import CompetingRisks
    from ._product_limit import ProductLimit


class AalenJohansenResults(CompetingRisksResults, kind="aalen_johansen_results"):
    """Cumulative incidences, which add up to the product-limit estimate of F."""

    _saves = "_event_free"
    _title = "Aalen-Johansen estimate"

    def __init__(self, model: CompetingRisks, all_causes: ProductLimit) -> None:
        sample, cause = model._sample, model._by_row["cause"]
        estimate = all_causes._estimate()
        # Its other notes describe a curve of all causes.
        findings = [f for f in estimate.findings if f.is_warning or f.code == "condition"]
        Results.__init__(self, model, sample, findings)
        if all_causes.holes == "adjust":
            message = "Risk sets were multiplied by (n + 1) / n."
            self._findings.append(Finding("adjusted_risk_sets", message))
        if len(estimate.holes):
            message = (
                f"Everyone at risk has an event at {sample.name} = {listing(estimate.holes)}, "
                "though others enter later. The incidences from there on rest on those few rows, "
                "and the standard errors do not show it; given= conditions on a later time."
            )
            self._findings.append(Finding("hole", message))
        self._findings += sample.grid.describe_curve("Incidences are")

        self.causes, self._unit, self._precision = model._causes, sample.unit, sample.precision
        self._times, cif, se, mass = aalen_johansen(
            sample, estimate.hazards, estimate.curve, cause, len(self.causes)
        )
        self._cif, self._se = (np.pad(table, ((0, 0), (1, 0))) for table in (cif, se))
        self._event_free, self._weights_and_cause = estimate.curve.mass_beyond, None
        self._counts = np.bincount(cause + 1, sample.frequency, len(self.causes) + 1)[1:]
        mass = mass * sample.relative_weight
        self._kish_size = float((sample.frequency @ mass) ** 2 / (sample.frequency @ mass**2 or 1))
        self.cov_type, self._error_method = "influence", "infinitesimal jackknife"
        self.n_boot = self.n_discarded = 0

    def _check_times(self, points: Floats) -> None:
        if self._event_free:
            warn_past_follow_up(points, {"": self._times[-1]}, self._grid, self._precision)

    def _plotted_se(self, k: int) -> Floats:
        return self._se[k, 1:]

    def _design_fact(self) -> tuple[str, str]:
        return "Censored", f"{max(self.nobs - self._counts.sum(), 0):,.10g}"

    def _scope(self) -> str:
        return (
            f"Incidences are at the end of follow-up, {number(self._times[-1])}, where the "
            f"probability of no event is {probability(self._event_free)}."
        )
