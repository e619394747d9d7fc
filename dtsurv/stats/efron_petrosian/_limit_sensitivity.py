"""How the slope of Efron and Petrosian depends on the assumed limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._engine.common import Floats
from ..._errors import DataError, check_choice, number
from ..._findings import Finding, warn
from ..._input.sample._sample import Sample
from ...base._axes import literal, new_axes
from ...base._pointwise import normal_quantile, read_points
from ...base._results import load, save
from ...base._storage import Stored
from ...base._summary import build_summary, figure, interval_headers, pvalue
from .._limits import ALPHA, limits_of
from ._slope_estimate import estimate_slope, hull
from ._tau_curve import TauCurve, with_moved_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._model import EfronPetrosianTest

_SIDES = {"u": "lower", "v": "upper"}
_COLUMNS = ["nobs", "n_cut", "statistic", "pvalue", "slope", "lower", "upper", "n_roots"]


def move_limit(
    model: EfronPetrosianTest,
    shift: Sequence[float],
    limit: str | None,
    alpha: float,
    bounds: tuple[float, float] | None,
) -> LimitSensitivity:
    """Fit `model` again for each distinct value of `shift`."""
    sample, w = model._sample, model._by_row["exog"][:, 0]
    if not (present := list(limits_of(sample))):
        raise ValueError("no row has a limit, so there is none to move. Pass u or v to the test.")
    limit = present[0] if limit is None else limit
    check_choice("limit", limit, present)
    normal_quantile(alpha)
    shifts = np.unique(read_points(shift, "shift", sample.unit))
    if len(shifts) == 0 or not np.isfinite(shifts).all():
        raise ValueError(f"shift must be one or more finite numbers, not {shift!r}")
    rows, findings = [], []
    for amount in shifts.tolist():
        moved, inside = with_moved_limit(sample, limit, amount)
        kept = moved.take(inside, "outside the moved limit")
        try:
            row, found = _refit(kept, w[inside], model.correct_ties, alpha, bounds)
        except DataError as error:
            row, found = {"n_roots": 0}, [Finding("no_estimate", f"There is no estimate: {error}")]
        rows.append(row | {"nobs": kept.nobs, "n_cut": sample.nobs - kept.nobs})
        if found:
            message = " ".join(finding.message for finding in found)
            findings.append(warn("shift_diagnostics", f"At shift={number(amount)}: {message}"))
    table = pd.DataFrame(rows, pd.Index(shifts, name="shift"), _COLUMNS)
    return LimitSensitivity(limit, alpha, table, sample.time_label, model.exog_names[0], findings)


def _refit(
    sample: Sample, w: Floats, correct_ties: bool, alpha: float, bounds: tuple[float, float] | None
) -> tuple[dict[str, float], list[Finding]]:
    if len(sample) < 2:
        raise DataError("fewer than two different rows are left.")
    curve = TauCurve(sample, w, correct_ties)
    found = estimate_slope(curve, bounds)
    pieces = found.pieces
    if alpha != ALPHA:
        pieces = found.grid.accepted(cache(curve), normal_quantile(alpha))
    lower, upper = hull(pieces)
    row = {"statistic": found.statistic, "pvalue": found.pvalue, "slope": found.slope}
    row |= {"lower": lower, "upper": upper, "n_roots": len(found.roots)}
    return row, found.diagnostics() + found.interval_diagnostics(pieces, alpha)


@dataclass(eq=False, repr=False)
class LimitSensitivity(Stored, kind="limit_sensitivity"):
    """The test of Efron and Petrosian under several limits; returned by ``sensitivity``.

    Attributes
    ----------
    limit : {"u", "v"}
        The limit that was moved.
    alpha : float
        One minus the confidence level of the intervals.
    """

    _saves = "limit alpha _table _time_label _covariate _notes=_findings"

    limit: str
    alpha: float
    _table: pd.DataFrame
    _time_label: str
    _covariate: str
    _notes: list[Finding]  # the name is part of the released signature

    def summary_frame(self) -> pd.DataFrame:
        """A row for each shift.

        ``nobs`` rows were kept and ``n_cut`` were cut, each counted by its frequency weight. The
        other columns are ``statistic``, ``pvalue``, ``slope``, ``lower``, ``upper``, ``n_roots``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The same as a table, with the diagnostics of each shift."""
        table, whole = self._table, "{:,}".format
        lower, upper = interval_headers(self.alpha)
        shown = {
            "rows kept": table["nobs"].map(whole),
            "rows cut": table["n_cut"].map(whole),
            "tau(0)": table["statistic"].map(figure),
            "p-value": table["pvalue"].map(pvalue),
            "slope": table["slope"].map(figure),
            lower: table["lower"].map(figure),
            upper: table["upper"].map(figure),
        }
        facts = [
            ("Time variable", self._time_label),
            ("Covariate", self._covariate),
            ("Limit moved", _SIDES[self.limit]),
        ]
        scope = (
            "The shift is added to the limit of every row, and rows that fall outside are cut. A "
            "slope that drifts as rows are cut suggests that the sample is incomplete near its "
            "limit. The fits share rows, so they are not independent."
        )
        tables = [pd.DataFrame(shown).rename(index=number)]
        return build_summary("Efron-Petrosian test, by limit", facts, tables, [*self._notes, scope])

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the slope against the shift, with its interval and the number of rows cut.

        An unbounded interval runs off the plot, and one of several roots is drawn hollow.
        """
        fig, ax = new_axes(ax)
        table = self._table
        shift, slope = table.index.to_numpy(), table["slope"].to_numpy()
        ends, several = table[["lower", "upper"]].to_numpy().T, table["n_roots"].to_numpy() > 1
        shown = np.r_[0, slope, ends.ravel()]
        shown = shown[np.isfinite(shown)]
        margin = 0.1 * (np.ptp(shown) or 1.0)
        bottom, top = shown.min() - margin, shown.max() + margin
        ax.axhline(0, color="0.6", lw=1)
        ax.vlines(shift, *np.clip(ends, bottom, top), color="C0", alpha=0.4, lw=3)
        ax.plot(shift, slope, "o-", color="C0")
        if several.any():
            ax.plot(shift[several], slope[several], "o", color="C0", mfc="w", label="Several roots")
            ax.legend()
        ax.set_ylim(bottom, top)
        ax.update_datalim(np.c_[shift, 0 * shift])  # also those without an estimate
        ax.autoscale_view(scaley=False)
        counts = ax.secondary_xaxis("top")
        counts.set_xticks(shift, [f"{cut:,}" for cut in table["n_cut"]], rotation=90)
        counts.set_xlabel("Rows cut")
        ax.set_xlabel(literal(f"Shift of the {_SIDES[self.limit]} limit of {self._time_label}"))
        level = f"{100 * (1 - self.alpha):g}%"
        ax.set_ylabel(literal(f"Slope on {self._covariate}\nwith {level} interval"))
        return fig

    save = save
    load = classmethod(load)

    def remove_data(self) -> None:
        """Do nothing, since there are no rows here."""

    def __repr__(self) -> str:
        return f"<LimitSensitivity: {len(self._table)} shifts; see summary()>"
