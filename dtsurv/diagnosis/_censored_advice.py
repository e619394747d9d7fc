"""The call that `diagnose` suggests when some rows are censored."""

from __future__ import annotations

from collections.abc import Iterator

from .._errors import DataError
from .._observation._follow_up import in_whole_steps
from ..distribution._product_limit import ProductLimit
from ..distribution._turnbull import TurnbullNPMLE
from ..regression._conditional_cox import ConditionalCox
from ._advice import MOST_OF_THE_ROWS, Adviser, Option


class CensoredAdviser(Adviser):
    """The advice for censored times, for which no weighted model will do."""

    def _options(self) -> Iterator[Option]:
        curve = self.checks.results.get("curve")
        suits_turnbull = in_whole_steps(self.read.sample, self.read.events())
        if self.has_covariates or ("v" in self.checks.limits and not suits_turnbull):
            yield self._conditional(
                "ConditionalCox allows for censoring, and for windows that depend on covariates."
                if self.has_covariates
                else "ConditionalCox allows for censoring together with an upper limit and, unlike "
                "Turnbull's NPMLE, for parts of a step."
            )
            yield self._by_fit(
                self._fit_largest_group,
                "The windows split the sample. The result is conditional on the range of times of "
                "the largest group, which holds most of the rows.",
                model="conditional",
                on_failure="largest_component",
            )
        elif "v" in self.checks.limits:
            yield Option(
                "dtsurv.TurnbullNPMLE.from_formula({}).fit()",
                lambda: curve or TurnbullNPMLE(self.read).fit(),
                "Turnbull's NPMLE allows for censoring together with an upper limit.",
            )
        elif curve is not None and len(curve.holes):
            given = self.read.sample.grid.bound_after(float(curve.holes[-1]))
            yield self._by_fit(
                lambda: ProductLimit(self.read, given=given).fit(),
                "The curve has a hole. This is conditional on survival beyond it.",
                given=given,
            )
        else:
            yield self._by_fit(
                lambda: curve, "The product-limit curve allows for censoring and for late entry."
            )
        yield self._parametric(
            "The model without a law for the time has no estimate here. This ranks the laws."
        )

    def _fit_largest_group(self) -> None:
        results = ConditionalCox(self.read).fit(on_failure="largest_component")
        if results.nobs < MOST_OF_THE_ROWS * self.read.sample.nobs:
            raise DataError("the largest group holds too few of the rows.")

    def _last_resort(self, arguments: str) -> tuple[str, str]:
        if "v" not in self.checks.limits:
            return (
                f"dtsurv.fit({arguments}, holes='adjust')",
                "What is left is the curve without covariates, carried across any hole.",
            )
        return (
            f"dtsurv.fit({arguments}, model='conditional', on_failure='largest_component')",
            "What is left is the hazard of the largest connected group, without covariates.",
        )
