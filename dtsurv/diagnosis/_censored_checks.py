"""The checks that `diagnose` runs when some rows are censored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._engine.common import ConvergenceError
from .._errors import DataWarning, ExistenceError, count, held_warnings, listing, number
from .._input._reading import Input
from .._observation._follow_up import in_whole_steps
from ..distribution._product_limit import ProductLimit
from ..distribution._product_limit_results import ProductLimitResults
from ..distribution._turnbull import TurnbullNPMLE
from ..regression._conditional_cox import ConditionalCox
from ._checks import LARGEST_OR_SPLINE, SPLINE, Checks
from ._diagnosis import Finding

_FEW_AT_RISK = 10


class CensoredChecks(Checks):
    """The checks of censored times, which rest on the curve without covariates."""

    def __init__(self, read: Input) -> None:
        super().__init__(read.sample)
        self.read = read

    def run(self) -> list[Finding]:
        """Run them all."""
        weight, event = self.sample.weight, self.read.events()
        share = np.average(~event, weights=weight)
        censoring = Finding(
            "Censoring", f"{count(weight[event].sum(), 'event')}; {share:.1%} censored"
        )
        curve = self._with_upper_limit() if "v" in self.limits else self._product_limit()
        return [*self._describe(), censoring, *curve, self._independence(self.read)]

    def _with_upper_limit(self) -> list[Finding]:
        note = (
            "Censoring with an upper limit means that each censored row is known to have its event "
            "by v. If follow-up merely ended at v, leave v out."
        )
        meaning = Finding("Upper limit", "taken to bound censored times too", True, note)
        return [
            meaning,
            self._turnbull() if in_whole_steps(self.sample, self.read.events()) else self._hazard(),
        ]

    def _turnbull(self) -> Finding:
        try:
            self.results["curve"] = TurnbullNPMLE(self.read).fit()
        except (ConvergenceError, ExistenceError) as error:
            return Finding("Existence", "no NPMLE", True, f"{error} Or {SPLINE}")
        return Finding("Existence", "Turnbull's NPMLE exists")

    def _hazard(self) -> Finding:
        """The same model in the form that takes half steps."""
        try:
            ConditionalCox(replace(self.read, covariates=None)).fit()
        except ExistenceError as error:
            why = error.existence._error(LARGEST_OR_SPLINE) if error.existence else error
            return Finding("Existence", "no NPMLE", True, str(why))
        except ConvergenceError as error:
            return Finding("Existence", "no NPMLE", True, f"{error} Or {SPLINE}")
        return Finding("Existence", "the NPMLE exists")

    def _product_limit(self) -> list[Finding]:
        with held_warnings() as held:
            curve = self.results["curve"] = ProductLimit(self.read, holes="keep").fit()
        note = " ".join(str(warning) for warning in held if isinstance(warning, DataWarning))
        if len(curve.holes) == 0 and note:
            return [Finding("Existence", "the curve crosses a gap", True, note)]
        if len(curve.holes) == 0:
            return [Finding("Existence", "the curve has no hole"), self._risk_sets(curve)]
        note = (
            f"Everyone at risk has the event at {self.sample.name} = "
            f"{listing(curve.holes.tolist(), 3)}, though others enter later. The curve is 0 from "
            "then on."
        )
        return [
            Finding("Existence", f"the curve has {count(len(curve.holes), 'hole')}", True, note)
        ]

    def _risk_sets(self, curve: ProductLimitResults) -> Finding:
        """The smallest one that comes before the largest, since all later survival rests on it."""
        early = curve.at_risk.iloc[: int(np.argmax(curve.at_risk)) + 1]
        size, time = early.min(), number(early.idxmin())
        found = f"smallest early one {size:,.10g}, largest {early.max():,.10g}"
        if size >= min(_FEW_AT_RISK, early.max()):
            return Finding("Risk sets", found)
        note = (
            f"The risk set at {self.sample.name} = {time} holds only {size:,.10g}, and the whole "
            "curve rests on it. given= starts the curve later."
        )
        return Finding("Risk sets", found, True, note)
