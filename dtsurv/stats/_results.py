"""What the results of every hypothesis test share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from .._findings import Finding
from .._input.sample._sample import Sample
from ..base._model import Model
from ..base._resampling import Replicates, resampling_facts
from ..base._results import Results
from ..base._summary import build_summary, figure, pvalue

NULL_STYLE: dict[str, Any] = {"ls": "--", "color": "0.3", "lw": 1, "label": "Under the null"}


class Outcome(NamedTuple):
    """A row for each test, what there is to say of them, and any resamples behind them."""

    table: pd.DataFrame
    findings: list[Finding]
    replicates: Replicates | None = None


def resampled(
    names: list[str], observed: Any, replicates: Replicates, findings: list[Finding]
) -> Outcome:
    """The outcome for statistics whose large values speak against the null."""
    observed = np.atleast_1d(np.asarray(observed, float))
    pvalues = replicates.pvalues(observed)
    se = np.sqrt(pvalues * (1 - pvalues) / replicates.n_used)
    table = pd.DataFrame({"statistic": observed, "pvalue": pvalues, "pvalue_se": se}, names)
    return Outcome(table, findings, replicates)


def chi_square(name: str, statistic: float, df: int) -> Outcome:
    """The outcome of one asymptotic test."""
    row = {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic)}
    note = Finding("reference_distribution", "The p-value is from the chi-square distribution.")
    return Outcome(pd.DataFrame([row], [name]), [note])


class HypothesisResults(Results):
    """A test, or several of one null hypothesis.

    Attributes
    ----------
    null_hypothesis : str
        In words.
    n_boot, n_discarded : int
        The resamples drawn, and how many of them could not be used.
    """

    _saves = "null_hypothesis _table _facts n_discarded n_boot"

    _title: ClassVar[str]
    _is_single: ClassVar[bool] = True

    def __init__(
        self,
        model: Model,
        sample: Sample,
        null_hypothesis: str,
        outcome: Outcome,
        facts: Iterable[tuple[str, str]] = (),
    ) -> None:
        self._table, findings, replicates = outcome
        super().__init__(model, sample, findings)
        self.null_hypothesis, self._facts = null_hypothesis, list(facts)
        self.n_boot = self.n_discarded = 0
        if replicates is not None:
            self.n_boot, self.n_discarded = replicates.n_drawn, replicates.n_discarded
            self._facts.append(("Resampling", replicates.plan))

    def _column(self, name: str) -> Any:
        values = self._table[name].copy() if name in self._table else 0.0 * self._table["pvalue"]
        return values.iloc[0].item() if self._is_single else values.rename(name)

    @property
    def statistic(self) -> Any:
        """The test statistic; a Series where there are several."""
        return self._column("statistic")

    @property
    def pvalue(self) -> Any:
        """The p-value; a Series where there are several."""
        return self._column("pvalue")

    @property
    def pvalue_se(self) -> Any:
        """The Monte Carlo standard error of `pvalue`; zero if nothing was resampled."""
        return self._column("pvalue_se")

    def summary_frame(self) -> pd.DataFrame:
        """A row a test: ``statistic``, ``pvalue``, and ``df`` or ``pvalue_se`` where they apply."""
        return self._table.copy()

    def _further_tables(self) -> list[pd.DataFrame]:
        return []

    def summary(self) -> Summary:
        """The null hypothesis, the statistic and the p-value."""
        formats = {
            "statistic": ("statistic", figure),
            "df": ("df", "{:.0f}".format),
            "pvalue": ("p-value", pvalue),
            "pvalue_se": ("Monte Carlo error", "{:.3f}".format),
        }
        shown = {
            title: self._table[name].map(form, na_action="ignore").fillna("")
            for name, (title, form) in formats.items()
            if name in self._table
        }
        facts = self._sample_facts() + self._facts + resampling_facts(self.n_boot, self.n_discarded)
        notes: list[Finding | str] = [
            f"Null hypothesis: {self.null_hypothesis}",
            *self._findings,
            "A small p-value is evidence against the null; a large one does not establish it.",
        ]
        return build_summary(
            self._title, facts, [pd.DataFrame(shown), *self._further_tables()], notes
        )

    def remove_data(self) -> None:
        """Discard the rows, here and in the fits that were compared.

        The tests, their plots and any `se_ratio` remain. The model object is not affected.
        """
        super().remove_data()
        for held in vars(self).values():
            if isinstance(held, Results):
                held.remove_data()
