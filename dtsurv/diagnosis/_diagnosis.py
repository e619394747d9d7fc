"""The page that `diagnose` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.sweeps import cover_sums
from .._errors import check_choice
from .._findings import Finding
from ..base._axes import new_axes
from ..base._model import Model
from ..base._results import Results
from ..base._summary import Advice, build_summary
from ..distribution._turnbull_results import TurnbullNPMLEResults
from ..graphics._curves import label_axes, plot_windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_PANELS = ("windows", "F", "G", "check")
LABELS = {
    "data": "Data",
    "undeclared_rounding": "Rounding",
    "censoring": "Censoring",
    "upper_limit": "Upper limit",
    "existence": "Existence",
    "risk_sets": "Risk sets",
    "weights": "Weights",
    "quasi_independence": "Quasi-independence",
    "ignorable_bias": "No sampling bias",
    "covariate_truncation": "Same G for covariates",
}
# Programs index `summary_frame` by the labels, so those stay, and only the page is reworded.
_ON_THE_PAGE = {"Same G for covariates": "Covariate-independent truncation"}


class Check(NamedTuple):
    """One line of the page, which needs attention if it is a warning, and any paragraph on it."""

    finding: Finding
    note: str


class Diagnosis(Results, kind="diagnosis"):
    """What `diagnose` found. It prints as one page, and shows as HTML in a notebook.

    Attributes
    ----------
    next_call : str
        The call to make next, for a data frame called ``data``.
    reason : str
        Why.
    results : dict
        The full results of the checks that could be run: ``"existence"``, ``"npmle"``,
        ``"quasi_independence"``, ``"ignorable_bias"`` and ``"covariate_truncation"``. With
        censored rows they are ``"curve"`` and ``"quasi_independence"``.
    nobs, n_dropped : int
    """

    _saves = "next_call reason results _checks"

    def __init__(
        self, model: Model, checks: list[Check], results: dict[str, Any], call: str, reason: str
    ) -> None:
        super().__init__(model, model._sample)
        # The hint on rounding has a line of its own.
        self._findings = [f for f in self._findings if f.code != "undeclared_rounding"]
        self.next_call, self.reason, self.results = call, reason, results
        rows = [
            (LABELS[found.code], found.message, found.is_warning, note) for found, note in checks
        ]
        columns = ["check", "result", "attention", "note"]
        self._checks = pd.DataFrame(rows, columns=columns).set_index("check")

    @property
    def _is_censored(self) -> bool:
        return "npmle" not in self.results

    def summary_frame(self) -> pd.DataFrame:
        """A row a check: its ``result``, whether it needs ``attention``, and a ``note``."""
        return self._checks.copy()

    def summary(self) -> Summary:
        """The page."""
        checks, facts = self._checks, self._sample_facts()
        attention = checks["attention"].map({True: "yes", False: ""})
        table = checks[["result"]].assign(attention=attention).rename(_ON_THE_PAGE)
        notes: list[Finding | str] = [*self._findings, *filter(None, checks["note"])]
        if self._is_censored:
            notes.append("Censoring is assumed to be independent; the data cannot test that.")
        else:
            facts.append(self.results["npmle"]._weight_facts()[0])
            if self.results["existence"].status != "unique":
                notes.append("The weights and the test of bias are those of the largest group.")
        notes.append(
            "A test rejects at p <= 0.05, and one that does not reject proves nothing. Choosing an "
            "estimator by a test adds variance that its standard errors do not show."
        )
        advice = Advice("The call to make next:", self.next_call, self.reason)
        return build_summary("Diagnosis of a truncated sample", facts, [table], notes, advice)

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw the sample and what was found.

        Parameters
        ----------
        ax : Axes, optional
        kind : {"windows", "F", "G", "check"}, optional
            By default all four or, given `ax`, the last. That shows the groups if there is no
            NPMLE, G by covariate if there are covariates, and else the cost of correcting.
            With censored rows there is no G, and the last shows the number at risk.
        """
        from matplotlib import pyplot

        results, panels = self.results, list(_PANELS)
        if self._is_censored:
            panels = ["windows", "F", "check"] if "curve" in results else ["windows", "check"]
        check_choice("kind", kind, (*panels, None))
        if ax is None and kind is None:
            shape, size = ((1, len(panels)), (14, 4.5)) if self._is_censored else ((2, 2), (11, 8))
            figure, axes = pyplot.subplots(*shape, figsize=size, layout="constrained")
            for panel, own in zip(panels, axes.flat, strict=True):
                self.plot(own, kind=panel)
            return figure
        if kind == "windows":
            sample = self.model._sample
            return plot_windows(sample.x, sample.u, sample.v, sample.copies, self._time_label, ax)
        if self._is_censored:
            # A confidence band for Turnbull's curve would take a bootstrap.
            return results["curve"].plot(ax, band=None) if kind == "F" else self._plot_at_risk(ax)
        if kind == "F":
            return results["npmle"].plot(ax)
        if kind == "G":
            return results["npmle"].plot_sampling_prob(ax)
        if results["existence"].status != "unique":
            return results["existence"].plot(ax, condensed=True)
        if "covariate_truncation" in results:
            return results["covariate_truncation"].plot(ax)
        if "ignorable_bias" in results:
            return results["ignorable_bias"].plot(ax, kind="se_ratio")
        return results["npmle"].plot(ax, kind="sf")

    def _plot_at_risk(self, ax: Axes | None) -> Figure:
        figure, ax = new_axes(ax)
        ranks, weight = self.model._sample.ranks, self.model._sample.weight
        at_risk = cover_sums(weight[ranks.order], ranks.lo, ranks.rank + 1, len(ranks.times))
        ax.plot(ranks.times, at_risk)
        label_axes(ax, self._time_label, "Rows at risk", unit_range=False)
        return figure

    def remove_data(self) -> None:
        """Discard the rows. The page remains, but not its figure."""
        super().remove_data()
        if isinstance(self.results.get("curve"), TurnbullNPMLEResults):
            del self.results["curve"]  # to keep it without its rows would take a bootstrap
        if not self._is_censored:
            self.results["existence"] = self.results["existence"]._without_data()
        for results in self.results.values():
            if isinstance(results, Results):
                results.remove_data()

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
