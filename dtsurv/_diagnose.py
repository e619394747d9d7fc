"""One call that checks a sample and says what to fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from ._diagnosis import Diagnosis, Finding
from ._engine.common import ConvergenceError
from .base._errors import DataError, DataWarning, ResamplingWarning, count
from .base._existence import Existence
from .base._formula import Table, parse_terms, split_formula
from .base._model import Model
from .base._summary import pvalue
from .base._weights import describe_concentration
from .distribution._npmle import fit_plain_npmle
from .distribution._semiparametric import DoubleTruncSemiparametric
from .distribution._window_law import common_width
from .stats._covariate_truncation import CovariateTruncationTest
from .stats._ignorable_bias import IgnorableBiasTest
from .stats._quasi_independence import QuasiIndependenceTest

_LEVEL = 0.05
_MOST_ROWS_TO_REFIT = 5000


def diagnose(
    formula: str,
    data: Any,
    *,
    u: Any = None,
    v: Any = None,
    freq_weights: Any = None,
    unit: str | None = None,
    missing: str = "drop",
    n_boot: int | None = None,
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    eval_env: int | patsy.EvalEnvironment = 0,
) -> Diagnosis:
    """Check a truncated sample of uncensored times, and suggest the call to make next.

    It runs the input checks, `check_existence`, the NPMLE for its weights, `QuasiIndependenceTest`,
    `IgnorableBiasTest` and, given covariates, `CovariateTruncationTest`. If the NPMLE does not
    exist, the checks that need it use the largest connected group.

    Parameters
    ----------
    formula, data, u, v, eval_env
        As for `fit`.
    freq_weights, unit, missing
        As for `DoubleTruncNPMLE`.
    n_boot, rng, n_jobs, progress
        As for `DoubleTruncNPMLE.fit`, but seeded by default, so that the advice is repeatable.

    Returns
    -------
    Diagnosis

    Raises
    ------
    DataError
        If the input checks fail, since nothing else can then be trusted.

    Examples
    --------
    >>> import dtsurv
    >>> print(diagnose("x ~ 1", dtsurv.datasets.load("aids"), u="u", v="v").next_call)
    dtsurv.fit('x ~ 1', data, u='u', v='v')
    """
    table = Table(data, patsy.EvalEnvironment.capture(eval_env, reference=1), unit)
    inputs = {"u": u, "v": v, "freq_weights": freq_weights, "unit": unit, "missing": missing}
    resampling = {"n_boot": n_boot, "rng": rng, "n_jobs": n_jobs, "progress": progress}
    has_covariates = bool(parse_terms(split_formula(formula)[1]))
    kind: type[Model] = CovariateTruncationTest if has_covariates else IgnorableBiasTest
    model: Any = kind._from_table(formula, table, None, inputs)
    checks = _Checks(model, resampling)
    with warnings.catch_warnings():  # the page says what these would
        for category in (DataWarning, ResamplingWarning):
            warnings.simplefilter("ignore", category)
        findings = checks.run(has_covariates)
        template, reason = checks.advise(has_covariates)

    given = {k: value for k, value in inputs.items() if value is not None}
    if missing == "drop":
        del given["missing"]
    shown = "".join(
        f", {k}={value!r}" if np.ndim(value) == 0 else f", {k}={k}" for k, value in given.items()
    )
    call = template.replace("...", f"{formula!r}, data{shown}")
    return Diagnosis(model, findings, checks.results, call, reason)


class _Checks:
    """The checks of one sample, each of which may turn out not to apply."""

    def __init__(self, model: Any, resampling: dict[str, Any]) -> None:
        self.model, self.sample, self.resampling = model, model._sample, resampling
        sample = self.sample
        self.arrays = {"u": sample.u, "v": sample.v, "freq_weights": sample.weight}
        self.limits = [limit for limit in "uv" if np.isfinite(getattr(sample, limit)).any()]
        self.existence = Existence(sample)
        self.npmle = fit_plain_npmle(sample, "largest_component")[0]
        self.results: dict[str, Any] = {"existence": self.existence, "npmle": self.npmle}
        self.concentration = describe_concentration(
            self.npmle._mass / self.npmle._observed, self.npmle._observed
        )
        try:
            self.width: float | None = common_width(sample, "", "")
        except DataError:
            self.width = None

    def run(self, has_covariates: bool) -> list[Finding]:
        sample, existence = self.sample, self.existence
        windows = {0: "no limits", 1: "one limit"}.get(
            len(self.limits), "one width" if self.width else "widths vary"
        )
        findings = [
            Finding("Data", f"{count(len(sample.ranks.times), 'distinct time')}; {windows}")
        ]
        if existence.status == "unique":
            findings.append(Finding("Existence", "the NPMLE exists and is unique"))
        else:
            found = f"no NPMLE: {existence.n_components:,} groups"
            findings.append(Finding("Existence", found, True, existence._error("").args[0].strip()))
        effective = f"effective size {self.npmle.effective_nobs:,.1f} of {self.npmle.nobs:,.10g}"
        findings.append(
            Finding("Weights", effective, bool(self.concentration), self.concentration or "")
        )

        on_limit = np.average(
            (sample.x == sample.u) | (sample.x == sample.v), weights=sample.weight
        )
        independence = self._test(
            "quasi_independence",
            "Quasi-independence",
            lambda: QuasiIndependenceTest(sample.x, rounded=on_limit > 0.02, **self.arrays).fit(),
        )
        if on_limit > 0.02 and not independence.note:
            note = f"{on_limit:.0%} of the times equal a limit, so the test allowed for rounding."
            independence = independence._replace(note=note)
        plan = "weighted" if len(sample) <= _MOST_ROWS_TO_REFIT else "multiplier"
        options = {"resample": plan, "on_failure": "largest_component", **self.resampling}
        bias = self._test(
            "ignorable_bias",
            "No sampling bias",
            lambda: IgnorableBiasTest(sample.x, **self.arrays).fit(**options),
        )
        findings += [independence, bias]
        if has_covariates:
            findings.append(
                self._test(
                    "covariate_truncation",
                    "Same G for covariates",
                    lambda: self.model.fit(**self.resampling),
                )
            )
        return findings

    def _test(self, key: str, name: str, run: Callable[[], Any]) -> Finding:
        try:
            test = self.results[key] = run()
        except DataError as error:
            return Finding(name, "could not be tested", False, f"{name}: {error}")
        verdict = "rejected" if self._rejects(key) else "not rejected"
        return Finding(name, f"{verdict}, p = {pvalue(test.pvalue)}", self._rejects(key))

    def _rejects(self, key: str) -> bool:
        return key in self.results and self.results[key].pvalue <= _LEVEL

    def advise(self, has_covariates: bool) -> tuple[str, str]:
        """The call, with ``...`` for the user's arguments, and the reason for it."""
        call, reason = self._choose(has_covariates)
        if self._rejects("quasi_independence"):
            reason = (
                "The time seems to depend on its window, and every method here assumes that it "
                "does not. Look for the cause first, such as a trend over calendar time, and "
                f"treat any result as provisional. {reason}"
            )
        return call, reason

    def _choose(self, has_covariates: bool) -> tuple[str, str]:
        parametric = "dtsurv.rank_families(...)"
        if self._rejects("covariate_truncation"):
            return parametric, (
                "The windows depend on the covariates, so the weighted Cox model would be biased. "
                "A parametric model conditions on each window; this ranks the families for it."
            )
        if self.existence.status != "unique":
            return self._without_npmle(has_covariates, parametric)
        if has_covariates and self.concentration:
            return "dtsurv.fit(..., cov_type='bootstrap', resample='weighted')", (
                "A few rows carry the weight, so the bootstrap is the safer source of errors."
            )
        reason = "The NPMLE exists, and corrects for truncation without a model for the windows."
        if self.concentration:
            reason += " It rests on a few rows: compare it with a parametric fit."
        elif (
            len(self.limits) == 2
            and "ignorable_bias" in self.results
            and not self._rejects("ignorable_bias")
        ):
            reason += (
                " No bias was detected; if the design also rules it out, ordinary methods are "
                "more precise."
            )
        return "dtsurv.fit(...)", reason

    def _has_semiparametric_fit(self) -> bool:
        try:
            DoubleTruncSemiparametric(self.sample.x, **self.arrays).fit()
        except (ConvergenceError, DataError):
            return False
        return True

    def _without_npmle(self, has_covariates: bool, parametric: str) -> tuple[str, str]:
        share = self.existence.component_sizes[0] / self.existence.nobs
        if len(self.limits) == 1 and not has_covariates:
            kept, times = self.npmle._times, self.sample.ranks.times
            ends = [
                times[times < kept[0]].max(initial=-np.inf),
                times[times > kept[-1]].min(initial=np.inf),
            ]
            given = tuple(None if np.isinf(end) else float(end) for end in ends)
            return f"dtsurv.fit(..., given={given})", (
                f"The curve has a hole. This is conditional on the {share:.0%} of rows clear of it."
            )
        if share >= 0.9:
            return "dtsurv.fit(..., on_failure='largest_component')", (
                f"The largest group holds {share:.1%} of the rows. The result is conditional on "
                "its range of times."
            )
        if self.width and not has_covariates and self._has_semiparametric_fit():
            return "dtsurv.DoubleTruncSemiparametric.from_formula(...).fit()", (
                "The windows split the sample, and a law for them bridges the gaps. The result "
                "rests on that law."
            )
        return (
            parametric,
            "The windows split the sample, and only a parametric law bridges the gaps.",
        )
