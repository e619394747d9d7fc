"""What the bootstrap of a function found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import pandas as pd
from statsmodels.iolib.summary import Summary

from .._errors import DataError, ResamplingWarning
from .._findings import Finding, warn
from .._input.sample._sample import Sample
from ..base._model import Model
from ..base._parameters import INTERVALS, ParameterInference
from ..base._resampling import Replicates, report_discards, resampling_facts
from ..base._results import Results
from ..base._storage import Stored
from ..base._summary import build_summary


@dataclass(eq=False)
class _Statistic(Stored, kind="weighted_statistic"):
    """Takes the place of the model, from which other packages' tables take their labels."""

    _saves = "endog_names exog_names"

    endog_names: str
    exog_names: list[str]

    def _without_data(self) -> Self:
        return self


class BootstrapResults(ParameterInference, Results, kind="bootstrap_results"):
    """A function's value on the sample, with statsmodels' inference from its resamples.

    Attributes
    ----------
    model : object
        Only the labels, as ``endog_names`` and ``exog_names``.
    n_discarded : int
        How many of the resamples were left out, for any reason.
    n_failed : int
        Those of them in which the function failed.
    first_error : str or None
        How it first did.
    nobs, n_dropped, n_boot
    """

    _saves = "n_boot n_discarded n_failed first_error _plan"
    _title = "Bootstrap of a weighted statistic"

    def __init__(
        self,
        model: Model,
        sample: Sample,
        estimates: pd.Series,
        replicates: Replicates,
        plan: str,
        interval: str,
    ) -> None:
        self.n_boot, self.n_discarded = replicates.n_drawn, replicates.n_discarded
        self.n_failed, self.first_error = replicates.n_failed, replicates.first_error
        super().__init__(model, sample, _report(replicates))
        names = [str(label) for label in estimates.index]
        self.model = _Statistic(str(estimates.name), names)
        self._set_bootstrap_parameters(names, estimates.to_numpy(), replicates.values)
        self._interval, self._plan = interval, plan

    @property
    def draws(self) -> pd.DataFrame:
        """The function's values, a row for each resample that was used."""
        return pd.DataFrame(self._draws, columns=self._names, copy=True)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a value: ``coef``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``."""
        return self._parameter_frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The values, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            ("Standard errors", f"{self._plan} bootstrap"),
            ("Confidence intervals", INTERVALS[self._interval]),
            *resampling_facts(self.n_boot, self.n_discarded),
        ]
        table = self._parameter_table(alpha).rename(columns={"coef": "estimate"})
        return build_summary(self._title, facts, [table], self._findings)


def _report(replicates: Replicates) -> list[Finding]:
    """Warn of the resamples that were lost."""
    findings, failed = [], replicates.n_failed
    if failed:
        message = (
            f"The function failed in {failed:,} of {replicates.n_drawn:,} resamples, which were "
            "left out. Those left are not typical, so the uncertainty may be understated. "
            f"The first error: {replicates.first_error}"
        )
        if replicates.n_used < max(2, 0.05 * replicates.n_drawn):
            raise DataError(f"too few resamples are left. {message}")
        findings.append(warn("failed_resamples", message, ResamplingWarning))
    if replicates.n_discarded > failed:
        findings += report_discards(replicates, "had no estimate of G")
    return findings
