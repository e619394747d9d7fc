"""How Cox coefficients depend on the assumed probability of a time later than every window."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import ConvergenceError, Floats
from .._errors import number
from .._findings import Finding, warn
from ..base._axes import literal, new_axes
from ..base._pointwise import normal_quantile
from ..base._results import load, save
from ..base._storage import Stored
from ..base._summary import build_summary, figure, interval_headers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_beyond(beyond: Any) -> float:
    """The option `beyond` as a float."""
    if (
        isinstance(beyond, bool)
        or not isinstance(beyond, int | float | np.number)
        or not 0 <= beyond < 1
    ):
        raise ValueError(
            f"beyond is a probability: it must be at least 0 and below 1, not {beyond!r}"
        )
    return float(beyond)


def analyse_tail(
    refit: Callable[[float], tuple[Floats, Floats]],
    beyond: Sequence[float],
    names: list[str],
    title: str,
) -> TailSensitivity:
    """Call `refit` for each distinct value of `beyond`."""
    probs = np.unique([check_beyond(prob) for prob in np.ravel(beyond).tolist()])
    if len(probs) == 0 or not names:
        raise ValueError("sensitivity needs a model with covariates, and some values of beyond")
    estimates, se = np.full((2, len(probs), len(names)), np.nan)
    findings = []
    for k, prob in enumerate(probs.tolist()):
        try:
            estimates[k], cov = refit(prob)
            se[k] = np.sqrt(np.diag(cov))
        except ConvergenceError as error:
            message = f"There is no estimate for beyond={number(prob)}: {error}"
            findings.append(warn("no_estimate_for_tail", message))
    return TailSensitivity(probs, list(names), estimates, se, title, findings)


@dataclass(eq=False, repr=False)
class TailSensitivity(Stored, kind="tail_sensitivity"):
    """The coefficients of a Cox model under several tails; returned by ``sensitivity``.

    Attributes
    ----------
    beyond : ndarray
        The assumed probabilities, at the sample's mean covariates, of a time later than every
        window.
    """

    _saves = "beyond _names _estimates _errors _model_title _notes=_findings"

    beyond: Floats
    _names: list[str]
    _estimates: Floats
    _errors: Floats
    _model_title: str
    _notes: list[Finding]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``coef``, ``se``, ``lower`` and ``upper`` for each term and each value of `beyond`."""
        coef, se = self._estimates.T.ravel(), self._errors.T.ravel()
        margin = normal_quantile(alpha) * se
        index = pd.MultiIndex.from_product([self._names, self.beyond], names=["term", "beyond"])
        columns = {"coef": coef, "se": se, "lower": coef - margin, "upper": coef + margin}
        return pd.DataFrame(columns, index, copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The same as a table, with intervals of level ``1 - alpha``."""
        table = self.summary_frame(alpha).map(figure)
        table.columns = ["coef", "std err", *interval_headers(alpha)]
        table = table.reset_index("beyond").assign(beyond=lambda rows: rows["beyond"].map(number))
        facts = [("Terms", f"{len(self._names):,}"), ("Values of beyond", f"{len(self.beyond):,}")]
        scope = (
            "beyond is the probability, at the sample's mean covariates, of a time later than "
            "every window. The data say almost nothing about it: take its range from elsewhere."
        )
        title = f"{self._model_title}, by tail probability"
        return build_summary(title, facts, [table], [*self._notes, scope])

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw each coefficient against `beyond`, with intervals of level ``1 - alpha``."""
        fig, ax = new_axes(ax)
        ax.axhline(0, color="0.6", lw=1)
        margins = normal_quantile(alpha) * self._errors.T
        for name, coef, margin in zip(self._names, self._estimates.T, margins, strict=True):
            (line,) = ax.plot(self.beyond, coef, "o-", label=literal(name))
            lower, upper = coef - margin, coef + margin
            ax.fill_between(self.beyond, lower, upper, color=line.get_color(), alpha=0.15, lw=0)
        ax.set_xlabel("Assumed probability of a time later than every window")
        ax.set_ylabel(f"Log hazard ratio with {100 * (1 - alpha):g}% interval")
        ax.legend()
        return fig

    save = save
    load = classmethod(load)

    def remove_data(self) -> None:
        """Do nothing, since there are no rows here."""

    def __repr__(self) -> str:
        return f"<TailSensitivity: {len(self.beyond)} tails; see summary()>"
