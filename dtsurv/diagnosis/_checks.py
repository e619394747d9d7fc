"""The checks that `diagnose` runs. Each gives a finding, from which the advice is chosen."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.common import ConvergenceError
from .._errors import (
    AssumptionWarning,
    DataError,
    DataWarning,
    ExistenceError,
    WeightWarning,
    count,
    listing,
    number,
)
from .._findings import Finding, held_warnings
from .._input.sample._reading import Input
from .._input.sample._sample import Sample
from .._observation._follow_up import in_whole_steps
from .._weighting._existence import Existence
from .._weighting._weights import describe_concentration
from .._weighting._window_distribution import common_width
from ..base._summary import pvalue
from ..distribution._npmle import fit_plain_npmle
from ..distribution._product_limit import ProductLimit
from ..distribution._product_limit_results import ProductLimitResults
from ..distribution._turnbull import TurnbullNPMLE
from ..regression.conditional_cox._model import ConditionalCox
from ..stats._limits import ALPHA, MANY_ON_A_LIMIT, limits_of, share_on_a_limit
from ..stats.goodness_of_fit._ignorable_bias import IgnorableBiasTest
from ..stats.independence._covariate_truncation import CovariateTruncationTest
from ..stats.independence._quasi_independence import QuasiIndependenceTest
from ._diagnosis import LABELS, Check

_FEW_AT_RISK = 10
_MOST_ROWS_TO_REFIT = 5000
_SPLINE = 'keep every row and bridge the gaps with a smooth hazard, by family="spline".'
_LARGEST_OR_SPLINE = f'Fit the largest group with on_failure="largest_component"; or {_SPLINE}'
_TRUNCATION = {"": "no truncation", "u": "left truncation", "v": "right truncation"}


class Checks:
    """The checks of one sample, each of which may turn out not to apply.

    Attributes
    ----------
    found : dict
        The outcome of each that has run, by its finding's code.
    results : dict
        The fits and tests behind them.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.limits = sample, limits_of(sample)
        self.found: dict[str, Check] = {}
        self.results: dict[str, Any] = {}
        try:
            self.width: float | None = common_width(sample, "", "")
        except DataError:
            self.width = None
        windows = "fixed-width windows" if self.width else "double truncation"
        times = count(len(sample.ranks.times), "distinct time")
        self._report("data", f"{times}; {_TRUNCATION.get(self.limits, windows)}")
        if hint := sample.grid.hint:
            self._report("undeclared_rounding", "coarse, and not declared", DataWarning, hint)

    def warns(self, code: str) -> bool:
        """Whether that check was run and needs attention; for a test, whether it rejected."""
        return code in self.found and self.found[code].finding.is_warning

    def _report(
        self, code: str, result: str, category: type[Warning] | None = None, note: str = ""
    ) -> None:
        severity = "note" if category is None else category.__name__
        self.found[code] = Check(Finding(code, result, severity), note)

    def _report_no_npmle(self, result: str, why: Exception | str) -> None:
        note = str(why)  # an error's message, which has no capital
        self._report("existence", result, DataWarning, note[0].upper() + note[1:])

    def _test_independence(self, rows: Sample | Input) -> None:
        share = share_on_a_limit(self.sample)
        may_be_rounded = not self.sample.grid.is_declared and share > MANY_ON_A_LIMIT
        note = f"{share:.0%} of the times equal a limit, so the test allowed for rounding."
        self._test(
            "quasi_independence",
            lambda: QuasiIndependenceTest(rows, rounded=may_be_rounded).fit(),
            [note] if may_be_rounded else [],
        )

    def _test(self, code: str, run: Callable[[], Any], notes: Iterable[str] = ()) -> None:
        try:
            test = self.results[code] = run()
        except DataError as error:
            self._report(code, "could not be tested", note=f"{LABELS[code]}: {error}")
            return
        own = (f.message for f in test._findings if f.is_warning and f not in self.sample.findings)
        note, p = " ".join([*notes, *own]), pvalue(test.pvalue)
        if test.pvalue <= ALPHA:
            self._report(code, f"rejected, p = {p}", AssumptionWarning, note)
        else:
            self._report(code, f"not rejected, p = {p}", note=note)


class UncensoredChecks(Checks):
    """The checks of uncensored times, which rest on the NPMLE."""

    def __init__(self, model: Any, resampling: dict[str, Any]) -> None:
        sample = model._sample
        super().__init__(sample)
        has_covariates = isinstance(model, CovariateTruncationTest)
        self.existence = Existence(sample)
        self.npmle = fit_plain_npmle(sample, "largest_component")[0]
        self.results |= {"existence": self.existence, "npmle": self.npmle}
        self._check_existence(has_covariates)
        self._check_weights()
        self._test_independence(sample)
        plan = "weighted" if sample.n_rows <= _MOST_ROWS_TO_REFIT else "multiplier"
        options = {"resample": plan, "on_failure": "largest_component", **resampling}
        self._test("ignorable_bias", lambda: IgnorableBiasTest(sample).fit(**options))
        if has_covariates:
            self._test("covariate_truncation", lambda: model.fit(**resampling))

    def _check_existence(self, has_covariates: bool) -> None:
        if self.existence.status == "unique":
            self._report("existence", "the NPMLE exists and is unique")
            return
        remedies = _LARGEST_OR_SPLINE
        if len(self.limits) == 1 and not has_covariates:
            remedies = f"Estimate the curve beyond the hole with given=; or {_SPLINE}"
        result = f"no NPMLE: {self.existence.n_components:,} groups"
        self._report_no_npmle(result, self.existence._error(remedies))

    def _check_weights(self) -> None:
        npmle, curve = self.npmle, self.npmle._curve
        result = f"effective sample size {npmle.effective_nobs:,.1f} of {npmle.nobs:,.10g}"
        if concentration := describe_concentration(curve.mass / curve.count, curve.count):
            self._report("weights", result, WeightWarning, str(concentration))
        else:
            self._report("weights", result)


class CensoredChecks(Checks):
    """The checks of censored times, which rest on the curve without covariates."""

    def __init__(self, read: Input) -> None:
        super().__init__(read.sample)
        weight, event = self.sample.weight, read.events()
        events, share = count(weight[event].sum(), "event"), np.average(~event, weights=weight)
        self._report("censoring", f"{events}; {share:.1%} censored")
        if "v" in self.limits:
            self._check_with_upper_limit(read)
        else:
            self._check_product_limit(read)
        self._test_independence(read)

    def _check_with_upper_limit(self, read: Input) -> None:
        note = (
            "Censoring with an upper limit means that each censored row is known to have its event "
            "by v. If follow-up merely ended at v, leave v out."
        )
        self._report("upper_limit", "taken to bound censored times too", AssumptionWarning, note)
        suits_turnbull = in_whole_steps(self.sample, read.events())
        try:
            if suits_turnbull:
                self.results["curve"] = TurnbullNPMLE(read).fit()
            else:  # the same model, in the form that takes half steps
                ConditionalCox(replace(read, covariates=None)).fit()
        except (ConvergenceError, ExistenceError) as error:
            why: Exception | str = f"{error} Or {_SPLINE}"
            if isinstance(error, ExistenceError) and not suits_turnbull:
                why = error.existence._error(_LARGEST_OR_SPLINE) if error.existence else error
            self._report_no_npmle("no NPMLE", why)
        else:
            whose = "Turnbull's" if suits_turnbull else "the"
            self._report("existence", f"{whose} NPMLE exists")

    def _check_product_limit(self, read: Input) -> None:
        with held_warnings() as gaps:
            curve = self.results["curve"] = ProductLimit(read, holes="keep").fit()
        if n_holes := len(curve.holes):
            note = (
                f"Everyone at risk has the event at {self.sample.name} = "
                f"{listing(curve.holes.tolist(), 3)}, though others enter later. The curve is 0 "
                "from then on."
            )
            self._report("existence", f"the curve has {count(n_holes, 'hole')}", DataWarning, note)
        elif gaps:
            note = " ".join(finding.message for finding in gaps)
            self._report("existence", "the curve crosses a gap", DataWarning, note)
        else:
            self._report("existence", "the curve has no hole")
            self._check_risk_sets(curve)

    def _check_risk_sets(self, curve: ProductLimitResults) -> None:
        """The smallest one that comes before the largest, since all later survival rests on it."""
        early = curve.at_risk.iloc[: int(np.argmax(curve.at_risk)) + 1]
        size, time = early.min(), number(early.idxmin())
        result = f"smallest early one {size:,.10g}, largest {early.max():,.10g}"
        if size >= min(_FEW_AT_RISK, early.max()):
            self._report("risk_sets", result)
            return
        note = (
            f"The risk set at {self.sample.name} = {time} holds only {size:,.10g}, and the whole "
            "curve rests on it. given= starts the curve later."
        )
        self._report("risk_sets", result, DataWarning, note)
