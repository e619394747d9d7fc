"""The hazard ratios of a Cox model. The results of both Cox models take these as methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import Floats
from .._errors import DataError, check_choice
from ..base._summary import figure, interval_headers
from ._sensitivity import TailSensitivity, analyse_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .conditional_cox._results import ConditionalCoxResults
    from .ipw_cox._results import IPWCoxResults

    CoxFit = ConditionalCoxResults | IPWCoxResults

UNCORRECTED = "The uncorrected coefficients are those of the Cox model that ignores truncation."


def hazard_ratios(self: CoxFit) -> pd.Series:
    """``exp(params)``."""
    with np.errstate(over="ignore"):
        return np.exp(self.params)


def predict(self: CoxFit, newdata: Any = None, *, which: str = "linear") -> pd.Series:
    """The log hazard ratio of each row against covariates of zero.

    Parameters
    ----------
    newdata : DataFrame, dict or array, optional
        By default the model's rows. A row that lacks a covariate gets NaN.
    which : {"linear", "hazard_ratio"}
    """
    check_choice("which", which, ("linear", "hazard_ratio"))
    exog, frame = self._new_rows(newdata)
    linear = pd.Series(exog @ self._estimates, frame.index, name=which)
    return linear if which == "linear" else np.exp(linear)


def sensitivity(
    self: CoxFit, beyond: Sequence[float] = (0, 0.05, 0.1, 0.2, 0.3, 0.5)
) -> TailSensitivity:
    """Refit under several assumptions about the times that no window could hold.

    Parameters
    ----------
    beyond : sequence of float
        Probabilities, at the sample's mean covariates, of a time later than every window.

    Returns
    -------
    TailSensitivity
    """
    return analyse_tail(self._refit_beyond, beyond, self._names, self._title)


def summary_frame(self: CoxFit, alpha: float = 0.05) -> pd.DataFrame:
    """A row a coefficient.

    The columns are ``coef``, ``se``, ``z``, ``pvalue``, ``lower``, ``upper``; the same on the
    ratio scale as ``hazard_ratio``, ``hr_lower``, ``hr_upper``; and the ``uncorrected``
    coefficient.
    """
    frame = self._parameter_frame(alpha)
    frame[["hazard_ratio", "hr_lower", "hr_upper"]] = _ratios(frame)
    return frame.assign(uncorrected=self.uncorrected_params)


def plot(self: CoxFit, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
    """Draw a forest plot of the hazard ratios, with the uncorrected ones where those apply."""
    uncorrected = self.uncorrected_params if self._shows_uncorrected else None
    return self._forest(ax, alpha, label="Corrected", uncorrected=uncorrected)


def tables(fit: CoxFit, alpha: float, **others: pd.Series) -> list[pd.DataFrame]:
    """The summary's coefficients, beside those of `others`, and its hazard ratios."""
    coefficients = fit._parameter_table(alpha).iloc[:, :4]
    for name, values in others.items():
        coefficients[name if len(others) > 1 else f"{name} coef"] = values.map(figure)
    ratios = _ratios(fit._parameter_frame(alpha)).map(figure)
    ratios.columns = ["hazard ratio", *interval_headers(alpha)]
    return [coefficients, ratios] if fit._names else []


def _ratios(frame: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return np.exp(frame[["coef", "lower", "upper"]])


def drift_tests(fit: CoxFit, score: Floats, cov: Floats) -> pd.DataFrame:
    """The score tests of proportional hazards, for each term and for all."""
    spread, rows = np.sqrt(np.maximum(np.diag(cov), 0)), {}
    if len(fit._baseline.event_times) < 2:
        raise DataError(
            "proportional hazards cannot be tested: all events are at one time, so they cannot "
            "show an effect that changes with time."
        )
    if not spread.all() or (np.linalg.eigvalsh(cov / np.outer(spread, spread)) < 1e-12).any():
        raise DataError(
            "proportional hazards cannot be tested: there are too few distinct event times or "
            "clusters for these terms. Test a model with fewer."
        )
    for term, at in {**fit.model._design.term_columns(), "GLOBAL": slice(None)}.items():
        statistic, df = score[at] @ np.linalg.solve(cov[at, at], score[at]), len(score[at])
        rows[term] = {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic)}
    return pd.DataFrame.from_dict(rows, orient="index")
