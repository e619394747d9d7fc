"""The call that `diagnose` suggests: the first of the sensible ones that runs."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.common import ConvergenceError
from .._errors import DataError, ExistenceError
from .._input.formula._syntax import split_formula
from .._input.sample._reading import Input
from .._observation._follow_up import in_whole_steps
from ..distribution._product_limit import ProductLimit
from ..distribution._semiparametric import DoubleTruncSemiparametric
from ..distribution._turnbull import TurnbullNPMLE
from ..parametric._parametric import DoubleTruncParametric
from ..parametric._rank_families import usual_families
from ..regression.conditional_cox._model import ConditionalCox
from ..regression.ipw_cox._model import IPWCox
from ._checks import Checks, UncensoredChecks

_MOST_OF_THE_ROWS = 0.9
_FEWEST_RESAMPLES = 20
_NO_FIT = (ConvergenceError, DataError, ExistenceError)


class Option(NamedTuple):
    """A call, as text around the user's arguments and as a trial on the rows already read."""

    template: str
    trial: Callable[[], Any]
    reason: str
    options: str = ""


class Adviser:
    """Chooses the next call for the user's `formula` and `inputs`, which were `read`."""

    def __init__(self, formula: str, read: Input, inputs: dict[str, Any], checks: Checks) -> None:
        self.formula, self.read, self.inputs, self.checks = formula, read, inputs, checks
        self.has_covariates = read.covariates is not None

    def advise(self) -> tuple[str, str]:
        """The call, for a frame called ``data``, and the reason for it."""
        caveats = [self._dependence()] if self.checks.warns("quasi_independence") else []
        failures = []
        for option in self._options():
            try:
                option.trial()
            except _NO_FIT as error:
                failures.append(error)
            else:
                call = option.template.format(self._arguments(self.formula) + option.options)
                return call, " ".join([*caveats, option.reason])
        call, reason = self._last_resort(self._arguments(f"{split_formula(self.formula)[0]} ~ 1"))
        return call, " ".join([*caveats, f"The first choice of model fails: {failures[0]}", reason])

    def _options(self) -> Iterator[Option]:
        """The sensible calls, best first."""
        raise NotImplementedError

    def _last_resort(self, arguments: str) -> tuple[str, str]:
        """A call on `arguments` that needs no trial, and the reason for it."""
        raise NotImplementedError

    def _dependence(self) -> str:
        return (
            "The time seems to depend on its window, and this call assumes that it does not. Look "
            "for the cause first, such as a trend over calendar time, and treat any result as "
            f"provisional. To model the dependence, put {self.checks.limits[0]} among the "
            "covariates, fit with model='conditional', and call population_curve() on the results."
        )

    def _arguments(self, formula: str) -> str:
        keywords = [f"{name}={_as_code(value) or name}" for name, value in self.inputs.items()]
        return ", ".join([repr(formula), "data", *keywords])

    @staticmethod
    def _by_fit(trial: Callable[[], Any], reason: str, **options: Any) -> Option:
        shown = "".join(f", {name}={value!r}" for name, value in options.items())
        return Option("dtsurv.fit({})", trial, reason, shown)

    def _conditional(self, reason: str) -> Option:
        return self._by_fit(lambda: ConditionalCox(self.read).fit(), reason, model="conditional")

    def _parametric(self, reason: str) -> Option:
        def trial() -> None:
            families = usual_families(self.has_covariates)
            for family in families[:-1]:
                with suppress(*_NO_FIT):
                    DoubleTruncParametric(self.read, family=family).fit()
                    return
            DoubleTruncParametric(self.read, family=families[-1]).fit()

        return Option("dtsurv.rank_families({})", trial, reason)


class UncensoredAdviser(Adviser):
    """The advice for uncensored times."""

    checks: UncensoredChecks

    def _last_resort(self, arguments: str) -> tuple[str, str]:
        return (
            f"dtsurv.DoubleTruncNPMLE.from_formula({arguments}).fit(on_failure='largest_component')",
            "What is left is the curve of the largest connected group of rows, without covariates.",
        )

    def _fit(self, reason: str, **options: Any) -> Option:
        def trial() -> None:
            if "given" in options:
                ProductLimit(self.read, **options).fit()
            elif "cov_type" in options:
                IPWCox(self.read).fit(n_boot=_FEWEST_RESAMPLES, rng=0, **options)
            elif self.has_covariates:  # without them, the checks have fitted it
                IPWCox(self.read).fit(**options)

        return self._by_fit(trial, reason, **options)

    def _options(self) -> Iterator[Option]:
        checks = self.checks
        if checks.warns("covariate_truncation"):
            bias = (
                "Truncation depends on the covariates, so the weighted Cox model would be biased."
            )
            yield self._conditional(f"{bias} ConditionalCox conditions on each window instead.")
            yield self._parametric(
                f"{bias} ConditionalCox has no estimate here. A parametric model also conditions "
                "on each window; this ranks the families for it."
            )
        elif checks.warns("existence"):
            yield from self._without_npmle()
        elif self.has_covariates and checks.warns("weights"):
            yield self._fit(
                "A few rows carry the weight, so bootstrap standard errors are safer.",
                cov_type="bootstrap",
                resample="weighted",
            )
        else:
            yield self._fit(self._why_the_npmle())

    def _why_the_npmle(self) -> str:
        checks = self.checks
        reason = "The NPMLE exists, and corrects for truncation without a model for the windows."
        if checks.warns("weights"):
            return f"{reason} It rests on a few rows: compare it with a parametric fit."
        is_tested = checks.limits == "uv" and "ignorable_bias" in checks.results
        if is_tested and not checks.warns("ignorable_bias"):
            return (
                f"{reason} No bias was detected; if the design also rules it out, ordinary "
                "methods are more precise."
            )
        return reason

    def _without_npmle(self) -> Iterator[Option]:
        checks = self.checks
        share = checks.existence.component_sizes[0] / checks.existence.nobs
        if len(checks.limits) == 1 and not self.has_covariates:
            kept, times = checks.npmle._curve.times, checks.sample.ranks.times
            ends = [
                times[times < kept[0]].max(initial=-np.inf),
                times[times > kept[-1]].min(initial=np.inf),
            ]
            yield self._fit(
                f"The curve has a hole. This is conditional on the {share:.0%} of rows beyond it.",
                given=tuple(None if np.isinf(end) else float(end) for end in ends),
            )
        is_npmle = self.has_covariates or {"u", "v"} <= self.inputs.keys()
        if share >= _MOST_OF_THE_ROWS and is_npmle:
            yield self._fit(
                f"The largest group holds {share:.1%} of the rows. The result is conditional on "
                "its range of times.",
                on_failure="largest_component",
            )
        if checks.width and not self.has_covariates:
            yield Option(
                "dtsurv.DoubleTruncSemiparametric.from_formula({}).fit()",
                lambda: DoubleTruncSemiparametric(self.read).fit(),
                "The windows split the sample, and a distribution for them bridges the gaps. The "
                "result rests on that distribution.",
            )
        yield self._parametric(
            "The windows split the sample, and only a parametric distribution bridges the gaps."
        )


def _as_code(value: Any) -> str | None:
    """Code for a name or a single number that needs no import; None for one value a row."""
    if np.ndim(value):
        return None
    if isinstance(value, str):
        return repr(str(value))
    if isinstance(value, datetime.timedelta | np.timedelta64):
        seconds = pd.Timedelta(value).total_seconds()
        return repr(f"pd.Timedelta({seconds:.15g}, 's')")  # an expression, in which pd is known
    number = np.asarray(value).item()
    return repr(number) if np.isfinite(number) else f"float({str(number)!r})"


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
                lambda: curve, "The product-limit curve allows for censoring and for delayed entry."
            )
        yield self._parametric(
            "There is no nonparametric estimate here. This ranks the parametric families."
        )

    def _fit_largest_group(self) -> None:
        results = ConditionalCox(self.read).fit(on_failure="largest_component")
        if results.nobs < _MOST_OF_THE_ROWS * self.read.sample.nobs:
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
