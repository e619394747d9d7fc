"""The checks that `diagnose` runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import DataError, count
from .._input._reading import Input
from .._input._sample import Sample
from .._weighting._existence import Existence
from .._weighting._weights import describe_concentration
from .._weighting._window_law import common_width
from ..base._summary import pvalue
from ..distribution._npmle import fit_plain_npmle
from ..stats._covariate_truncation import CovariateTruncationTest
from ..stats._ignorable_bias import IgnorableBiasTest
from ..stats._quasi_independence import QuasiIndependenceTest
from ._diagnosis import Finding

_LEVEL = 0.05
_MOST_ROWS_TO_REFIT = 5000
SPLINE = 'keep every row and bridge the gaps with a smooth hazard, by family="spline".'
LARGEST_OR_SPLINE = f'Fit the largest group with on_failure="largest_component"; or {SPLINE}'


class Checks:
    """The checks of one sample, each of which may turn out not to apply.

    Attributes
    ----------
    results : dict
        The full outcomes of those that have run.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.limits = [limit for limit in "uv" if np.isfinite(getattr(sample, limit)).any()]
        self.results: dict[str, Any] = {}
        try:
            self.width: float | None = common_width(sample, "", "")
        except DataError:
            self.width = None

    def run(self) -> list[Finding]:
        """Run them all."""
        raise NotImplementedError

    def _describe(self) -> list[Finding]:
        windows = {0: "no limits", 1: "one limit"}.get(
            len(self.limits), "one width" if self.width else "widths vary"
        )
        times = count(len(self.sample.ranks.times), "distinct time")
        findings = [Finding("Data", f"{times}; {windows}")]
        if hint := self.sample.grid.hint:
            findings.append(Finding("Rounding", "coarse, and not declared", True, hint))
        return findings

    def _independence(self, rows: Sample | Input) -> Finding:
        sample = self.sample
        on_limit = np.average(
            (sample.x == sample.u) | (sample.x == sample.v), weights=sample.weight
        )
        may_be_rounded = not sample.grid.is_declared and on_limit > 0.02
        finding = self._test(
            "quasi_independence",
            "Quasi-independence",
            lambda: QuasiIndependenceTest(rows, rounded=may_be_rounded).fit(),
        )
        if may_be_rounded and not finding.note:
            note = f"{on_limit:.0%} of the times equal a limit, so the test allowed for rounding."
            return finding._replace(note=note)
        return finding

    def _test(self, key: str, name: str, run: Callable[[], Any]) -> Finding:
        try:
            test = self.results[key] = run()
        except DataError as error:
            return Finding(name, "could not be tested", False, f"{name}: {error}")
        verdict = "rejected" if self.rejects(key) else "not rejected"
        return Finding(name, f"{verdict}, p = {pvalue(test.pvalue)}", self.rejects(key))

    def rejects(self, key: str) -> bool:
        """Whether the test was run, and rejected its null."""
        return key in self.results and self.results[key].pvalue <= _LEVEL


class UncensoredChecks(Checks):
    """The checks of times that were all seen, which rest on the NPMLE."""

    def __init__(self, model: Any, resampling: dict[str, Any]) -> None:
        super().__init__(model._sample)
        self.model, self.resampling = model, resampling
        self.existence = Existence(self.sample)
        self.npmle = fit_plain_npmle(self.sample, "largest_component")[0]
        self.results |= {"existence": self.existence, "npmle": self.npmle}
        self.concentration = describe_concentration(
            self.npmle._mass / self.npmle._observed, self.npmle._observed
        )

    def run(self) -> list[Finding]:
        """Run them all."""
        sample, existence, findings = self.sample, self.existence, self._describe()
        if existence.status == "unique":
            findings.append(Finding("Existence", "the NPMLE exists and is unique"))
        else:
            found = f"no NPMLE: {existence.n_components:,} groups"
            remedies = LARGEST_OR_SPLINE
            if len(self.limits) == 1 and not isinstance(self.model, CovariateTruncationTest):
                remedies = f"Estimate the curve beyond the hole with given=; or {SPLINE}"
            findings.append(Finding("Existence", found, True, existence._error(remedies).args[0]))
        effective = f"effective size {self.npmle.effective_nobs:,.1f} of {self.npmle.nobs:,.10g}"
        findings.append(
            Finding("Weights", effective, bool(self.concentration), self.concentration or "")
        )
        findings.append(self._independence(sample))
        plan = "weighted" if sample.n_rows <= _MOST_ROWS_TO_REFIT else "multiplier"
        options = {"resample": plan, "on_failure": "largest_component", **self.resampling}
        bias = self._test(
            "ignorable_bias",
            "No sampling bias",
            lambda: IgnorableBiasTest(sample).fit(**options),
        )
        if bias.attention:
            bias = bias._replace(note=self.results["ignorable_bias"]._rounding_doubt())
        findings.append(bias)
        if isinstance(self.model, CovariateTruncationTest):
            findings.append(
                self._test(
                    "covariate_truncation",
                    "Same G for covariates",
                    lambda: self.model.fit(**self.resampling),
                )
            )
        return findings
