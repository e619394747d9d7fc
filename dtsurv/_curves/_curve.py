"""The plot and the summary lines of a step estimate of F."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._errors import check_choice, number
from ..base._axes import new_axes
from ..base._resampling import resampling_facts
from ..base._summary import figure, interval_headers, probability
from ..graphics._curves import draw_steps, label_axes
from ._curve_means import CurveMeans

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


class CurveResults(CurveMeans):
    """The base of the results of every such estimator."""

    _title: ClassVar[str]
    _curve_label: ClassVar[str]

    def plot(
        self,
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
            The band has level ``1 - alpha``.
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
        times, steps = self._drawn_steps()
        limits = None if band is None else self._drawn_band(steps, kind, band, alpha)
        fig, ax = new_axes(ax)
        origin, curve = (0.0, self._cdf) if kind == "cdf" else (1.0, self._sf)
        start = None if steps[0] == 0 else origin
        band_label = None if label else f"{100 * (1 - alpha):g}% {band} band"
        style = {"label": label or self._curve_label, "color": color}
        draw_steps(ax, times, curve[steps], start, limits, band_label, **style)
        self._decorate(ax, kind)
        if ecdf and self._shows_uncorrected:
            style = {
                "label": "Uncorrected" + (f" ({label})" if label else ""),
                "color": color or "0.3",
            }
            draw_steps(ax, times, abs(origin - self._ecdf[steps]), start, ls="--", lw=1, **style)
        label_axes(ax, self._time_label, "Cumulative probability" if kind == "cdf" else "Survival")
        return fig

    def _drawn_steps(self) -> tuple[Floats, Ints]:
        """The times to draw, from one end of `_span` to the other, and the steps taken by each."""
        (lo, hi), times, steps = self._span(), self._times, np.arange(len(self._times)) + 1
        if -np.inf < lo < times[0]:
            times, steps = np.r_[lo, times], np.r_[0, steps]
        if self._horizon < hi < np.inf and not self.mass_beyond:
            times, steps = np.r_[times, hi], np.r_[steps, steps[-1]]
        return times, steps

    def _drawn_band(self, steps: Ints, kind: str, band: str, alpha: float) -> tuple[Floats, Floats]:
        if band == "simultaneous":
            frame = self.conf_band(alpha)
            first = 0.0, frame["cdf_upper"].iloc[0]  # before the first step: F only rises
        else:
            frame = self.summary_frame(None, alpha)
            first = self._cdf[0], self._cdf[0]
        if kind == "sf":
            first = 1 - first[1], 1 - first[0]
        lower, upper = frame[f"{kind}_lower"], frame[f"{kind}_upper"]
        return np.r_[first[0], lower][steps], np.r_[first[1], upper][steps]

    def _decorate(self, ax: Axes, kind: str) -> None:
        """Add to the plot; by default the flat stretch from the last step to the last exit."""
        if self._horizon > self._times[-1]:
            line = ax.lines[-1]
            x, y = line.get_data()
            line.set_data(np.append(x, self._horizon), np.append(y, np.asarray(y)[-1]))

    def _plot_as_group(self, ax: Axes, label: str, place: int, _: int, **options: Any) -> None:
        self.plot(ax, **{"ecdf": False, "label": label, "color": f"C{place}", **options})

    def _format_times(self, values: Sequence[float] | Floats) -> list[str]:
        """Times with enough digits to tell them apart, even far from zero."""
        spread, size = np.ptp(self._times), np.abs(self._times[[0, -1]]).max()
        digits = 4 + (int(np.log10(size / spread)) if 0 < spread < size else 0)
        if all(np.isinf(value) or float(value).is_integer() for value in values):
            return [number(value) for value in values]
        return [figure(value, digits) for value in values]

    def _quantile_table(self, alpha: float) -> pd.DataFrame:
        quantiles = self.quantile(QUANTILES)
        times = np.array([quantiles, *self.quantile_ci(QUANTILES, alpha)])
        names = ["time", *interval_headers(alpha)]
        columns = dict(zip(names, map(self._format_times, times), strict=True))
        curves = {"F(time)": self._cdf, "std err": self._se}
        if self._shows_uncorrected:
            curves["ECDF(time)" if self._uncorrected is None else "uncorrected"] = self._ecdf
        for name, curve in curves.items():
            values = map(probability, self._cells.interpolated(curve, quantiles))
            columns[name] = np.where(np.isinf(quantiles), "", list(values)).tolist()
        return pd.DataFrame(columns, pd.Index([f"{p:.0%}" for p in QUANTILES], name="quantile"))

    def _mean_facts(self, alpha: float) -> list[tuple[str, str]]:
        mean, lower, upper = self._format_times(
            [self._restricted_mean(np.inf), *self._mean_ci(alpha, np.inf)]
        )
        name = "Restricted mean" if self.mass_beyond or self._mass_before else "Mean"
        return [(name, mean), (f"Its {100 * (1 - alpha):g}% interval", f"[{lower}, {upper}]")]

    def _brief(self, alpha: float) -> pd.DataFrame:
        """The fit's line in the summary of several groups."""
        times = [*self.quantile([0.25, 0.75, 0.5]), *self.quantile_ci(0.5, alpha)]
        names = ["nobs", "25%", "75%", "median", *interval_headers(alpha)]
        return pd.DataFrame([[f"{self.nobs:,.10g}", *self._format_times(times)]], columns=names)

    def _resampling_facts(self) -> list[tuple[str, str]]:
        return resampling_facts(self.n_boot, self.n_discarded)
