"""The plot and the summary lines of a step estimate of F."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._errors import check_choice, number
from .._input.sample._given import Range, drawn_span
from ..base._axes import new_axes
from ..base._resampling import resampling_facts
from ..base._summary import figure, interval_headers, probability
from ..graphics._curves import draw_steps, label_axes
from ._step_curve import StepCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._curve import CurveResults

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


def plot(
    self: CurveResults,
    ax: Axes | None = None,
    *,
    kind: str = "cdf",
    band: str | None = "simultaneous",
    alpha: float = 0.05,
    ecdf: bool = True,
    label: str | None = None,
    color: Any = None,
) -> Figure:
    """Draw the estimate.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw; by default a new figure.
    kind : {"cdf", "sf"}
    band : {"simultaneous", "pointwise", None}
    alpha : float
        The confidence band has level ``1 - alpha``.
    ecdf : bool
        Whether to add the curve that ignores truncation.
    label, color : optional
        For the estimate's line.

    Returns
    -------
    Figure
    """
    check_choice("kind", kind, ("cdf", "sf"))
    check_choice("band", band, ("simultaneous", "pointwise", None))
    curve = self._curve
    given = self._given()
    span = given if given == Range() else drawn_span(given, Range(*self.model._reach))
    times, steps = _drawn_steps(curve, *span)
    limits = None if band is None else _drawn_band(self, steps, kind, band, alpha)
    fig, ax = new_axes(ax)
    origin, values = (0.0, curve.cdf) if kind == "cdf" else (1.0, curve.sf)
    start = None if steps[0] == 0 else origin
    band_label = None if label else f"{100 * (1 - alpha):g}% {band} confidence band"
    style = {"label": label or self._curve_label, "color": color}
    draw_steps(ax, times, values[steps], start, limits, band_label, **style)
    if curve.horizon > curve.times[-1]:  # the flat stretch to the last exit
        x, y = ax.lines[-1].get_data()
        ax.lines[-1].set_data(np.append(x, curve.horizon), np.append(y, np.asarray(y)[-1]))
    left, right, mass = curve.undetermined[:, np.isfinite(curve.undetermined).all(axis=0)]
    if len(left):
        low = curve.evaluate(right, values) - mass * (kind == "cdf")
        ax.bar(left, mass, right - left, low, align="edge", color="0.6", label="Undetermined")
    if ecdf and self._shows_uncorrected:
        style = {"label": "Uncorrected" + (f" ({label})" if label else ""), "color": color or "0.3"}
        draw_steps(ax, times, abs(origin - curve.ecdf[steps]), start, ls="--", lw=1, **style)
    label_axes(ax, self._time_label, "Cumulative probability" if kind == "cdf" else "Survival")
    return fig


def _drawn_steps(curve: StepCurve, lo: float, hi: float) -> tuple[Floats, Ints]:
    """The times to draw, out to any finite `lo` and `hi`, and the steps taken by each."""
    times, steps = curve.times, np.arange(len(curve.times)) + 1
    if -np.inf < lo < times[0]:
        times, steps = np.r_[lo, times], np.r_[0, steps]
    if curve.horizon < hi < np.inf and not curve.mass_beyond:
        times, steps = np.r_[times, hi], np.r_[steps, steps[-1]]
    return times, steps


def _drawn_band(
    results: CurveResults, steps: Ints, kind: str, band: str, alpha: float
) -> tuple[Floats, Floats]:
    if band == "simultaneous":
        frame = results.conf_band(alpha)
        first = 0.0, frame["cdf_upper"].iloc[0]  # before the first step: F only rises
    else:
        frame = results.summary_frame(None, alpha)
        first = results._curve.cdf[0], results._curve.cdf[0]
    if kind == "sf":
        first = 1 - first[1], 1 - first[0]
    lower, upper = frame[f"{kind}_lower"], frame[f"{kind}_upper"]
    return np.r_[first[0], lower][steps], np.r_[first[1], upper][steps]


def format_times(curve: StepCurve, values: Sequence[float] | Floats) -> list[str]:
    """Times with enough digits to tell them apart, even far from zero."""
    spread, size = np.ptp(curve.times), np.abs(curve.times[[0, -1]]).max()
    digits = 4 + (int(np.log10(size / spread)) if 0 < spread < size else 0)
    if all(np.isinf(value) or float(value).is_integer() for value in values):
        return [number(value) for value in values]
    return [figure(value, digits) for value in values]


def quantile_table(results: CurveResults, alpha: float, uncorrected: bool = True) -> pd.DataFrame:
    """The summary's table; `uncorrected` adds the curve that ignores truncation, if any."""
    curve, quantiles = results._curve, results.quantile(QUANTILES)
    times = np.array([quantiles, *results.quantile_ci(QUANTILES, alpha)])
    names = ["time", *interval_headers(alpha)]
    columns = {name: format_times(curve, row) for name, row in zip(names, times, strict=True)}
    tables = {"F(time)": curve.cdf, "std err": results._covariance.se}
    if uncorrected and results._shows_uncorrected:
        tables["ECDF(time)" if curve.uncorrected is None else "uncorrected"] = curve.ecdf
    for name, table in tables.items():
        values = map(probability, curve.cells.interpolated(table, quantiles))
        columns[name] = np.where(np.isinf(quantiles), "", list(values)).tolist()
    return pd.DataFrame(columns, pd.Index([f"{p:.0%}" for p in QUANTILES], name="quantile"))


def mean_facts(results: CurveResults, alpha: float) -> list[tuple[str, str]]:
    """The summary's lines on the mean."""
    curve, limits = results._curve, results._covariance.mean_ci(alpha, np.inf)
    mean, lower, upper = format_times(curve, [curve.mean(), *limits])
    name = "Restricted mean" if curve.mass_beyond or curve.mass_before else "Mean"
    return [(name, mean), (f"{100 * (1 - alpha):g}% CI of mean", f"[{lower}, {upper}]")]


def curve_facts(
    results: CurveResults, alpha: float, method: str, *own: tuple[str, str]
) -> list[tuple[str, str]]:
    """The top of a summary: the sample, the estimator's `own` lines, standard errors, the mean."""
    errors = ("Standard errors", method), *resampling_facts(results.n_boot, results.n_discarded)
    return [*results._sample_facts(), *own, *errors, *mean_facts(results, alpha)]


def brief_line(results: CurveResults, alpha: float) -> pd.DataFrame:
    """The fit's line in the summary of several groups."""
    times = [*results.quantile([0.25, 0.75, 0.5]), *results.quantile_ci(0.5, alpha)]
    cells = [f"{results.nobs:,.10g}", *format_times(results._curve, times)]
    return pd.DataFrame([cells], columns=["nobs", "25%", "75%", "median", *interval_headers(alpha)])
