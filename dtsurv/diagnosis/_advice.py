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
from .._input._formula import split_formula
from .._input._reading import Input
from ..distribution._product_limit import ProductLimit
from ..distribution._semiparametric import DoubleTruncSemiparametric
from ..parametric._parametric import DoubleTruncParametric
from ..parametric._rank_families import usual_families
from ..regression._conditional_cox import ConditionalCox
from ..regression._cox import IPWCox
from ._checks import Checks, UncensoredChecks

MOST_OF_THE_ROWS = 0.9
_FEWEST_RESAMPLES = 20
NO_FIT = (ConvergenceError, DataError, ExistenceError)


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
        caveats = [self._dependence()] if self.checks.rejects("quasi_independence") else []
        failures = []
        for option in self._options():
            try:
                option.trial()
            except NO_FIT as error:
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
                with suppress(*NO_FIT):
                    DoubleTruncParametric(self.read, family=family).fit()
                    return
            DoubleTruncParametric(self.read, family=families[-1]).fit()

        return Option("dtsurv.rank_families({})", trial, reason)


class UncensoredAdviser(Adviser):
    """The advice for times that were all seen."""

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
        if checks.rejects("covariate_truncation"):
            bias = (
                "The windows depend on the covariates, so the weighted Cox model would be biased."
            )
            yield self._conditional(f"{bias} ConditionalCox conditions on each window instead.")
            yield self._parametric(
                f"{bias} ConditionalCox has no estimate here. A parametric model also conditions "
                "on each window; this ranks the families for it."
            )
        elif checks.existence.status != "unique":
            yield from self._without_npmle()
        elif self.has_covariates and checks.concentration:
            yield self._fit(
                "A few rows carry the weight, so the bootstrap is the safer source of errors.",
                cov_type="bootstrap",
                resample="weighted",
            )
        else:
            yield self._fit(self._why_the_npmle())

    def _why_the_npmle(self) -> str:
        checks = self.checks
        reason = "The NPMLE exists, and corrects for truncation without a model for the windows."
        if checks.concentration:
            return f"{reason} It rests on a few rows: compare it with a parametric fit."
        is_tested = len(checks.limits) == 2 and "ignorable_bias" in checks.results
        if is_tested and not checks.rejects("ignorable_bias"):
            return (
                f"{reason} No bias was detected; if the design also rules it out, ordinary "
                "methods are more precise."
            )
        return reason

    def _without_npmle(self) -> Iterator[Option]:
        checks = self.checks
        share = checks.existence.component_sizes[0] / checks.existence.nobs
        if len(checks.limits) == 1 and not self.has_covariates:
            kept, times = checks.npmle._times, checks.sample.ranks.times
            ends = [
                times[times < kept[0]].max(initial=-np.inf),
                times[times > kept[-1]].min(initial=np.inf),
            ]
            yield self._fit(
                f"The curve has a hole. This is conditional on the {share:.0%} of rows beyond it.",
                given=tuple(None if np.isinf(end) else float(end) for end in ends),
            )
        is_npmle = self.has_covariates or {"u", "v"} <= self.inputs.keys()
        if share >= MOST_OF_THE_ROWS and is_npmle:
            yield self._fit(
                f"The largest group holds {share:.1%} of the rows. The result is conditional on "
                "its range of times.",
                on_failure="largest_component",
            )
        if checks.width and not self.has_covariates:
            yield Option(
                "dtsurv.DoubleTruncSemiparametric.from_formula({}).fit()",
                lambda: DoubleTruncSemiparametric(self.read).fit(),
                "The windows split the sample, and a law for them bridges the gaps. The result "
                "rests on that law.",
            )
        yield self._parametric(
            "The windows split the sample, and only a parametric law bridges the gaps."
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
