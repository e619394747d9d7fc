"""What the test of Efron and Petrosian found."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._errors import DataError
from ..._findings import Finding, warn
from ..._input.sample._options import ABOUT
from ..._observation._grid import Grid
from ...base._axes import literal, new_axes
from ...base._pointwise import normal_quantile, read_points, shaped_like
from ...base._summary import figure, interval_headers
from ...distribution._npmle import DoubleTruncNPMLE
from ...distribution._npmle_results import DoubleTruncNPMLEResults
from ...distribution._product_limit import ProductLimit
from ...distribution._product_limit_results import ProductLimitResults
from .._limits import ALPHA, limits_of
from .._results import HypothesisResults, Outcome
from ._limit_sensitivity import LimitSensitivity, move_limit
from ._slope_estimate import SlopeEstimate, hull
from ._tau_curve import without_trend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._model import EfronPetrosianTest

_TRUNCATION = {"": "none", "u": "left", "v": "right", "uv": "double"}
_MANY_ROWS = 20_000  # from here on tau is smooth, and each value is dear
_PLOTTED_SLOPES, _PLOTTED_SLOPES_OF_MANY = 200, 20
_WIDEST_LINEAR_AXIS = 100  # in scales of the grid


class EfronPetrosianResults(HypothesisResults, kind="efron_petrosian_results"):
    """The outcome of `EfronPetrosianTest`.

    `statistic` is tau at k = 0, which is positive when x rises with w. `pvalue` is two-sided.

    Attributes
    ----------
    slope : float
        The k at which tau changes sign; NaN if there is none. Of several, it is the middle one
        of those between the highest and the lowest value of tau, or NaN unless tau passes both
        1.96 and -1.96.
    roots : ndarray
        Every such k that was found. They are sought on a grid, so those within one of its cells
        count as one or none.
    bounds : (float, float)
        The range of slopes that was searched.
    n_comparable : int
        The pairs that are comparable at k = 0 and tie in neither x nor w.
    null_hypothesis : str
    nobs, n_dropped : int
    """

    _saves = "_estimate _given_bounds slope roots bounds n_comparable"
    _title = "Efron-Petrosian test"

    def __init__(
        self, model: EfronPetrosianTest, estimate: SlopeEstimate, bounds: tuple[float, float] | None
    ) -> None:
        sample, (name,) = model._sample, model.exog_names
        self._estimate, self._given_bounds = estimate, bounds
        self.slope, self.roots = float(estimate.slope), estimate.roots.copy()
        self.bounds = tuple(estimate.grid.slopes[[0, -1]].tolist())
        self.n_comparable = int(estimate.pairs)
        diagnostics = estimate.diagnostics() + estimate.interval_diagnostics(estimate.pieces, ALPHA)
        findings, limits = [finding.issue() for finding in diagnostics], limits_of(sample)
        if limits and estimate.grid.ends_at_peaks:
            note = (
                "Far beyond the slopes searched, comparable pairs run out and tau fades to 0. The "
                "interval leaves such slopes out."
            )
            findings.append(Finding("search_range", note))
        if limits:
            note = "The slope depends on the assumed limit: see sensitivity()."
        else:
            note = "No row has a limit, so nothing is corrected for truncation."
        findings.append(Finding("assumed_limit" if limits else "no_truncation", note))
        if model.correct_ties and limits != "uv":
            findings.append(Finding("corrected_ties", "The variance allows for ties."))
        facts = [
            ("Truncation", _TRUNCATION[limits]),
            ("Comparable pairs", f"{self.n_comparable:,}"),
            ("Slopes searched", estimate.searched),
        ]
        row = {"statistic": estimate.statistic, "pvalue": estimate.pvalue}
        null = f"apart from truncation, {sample.name} is independent of {name}: the slope k is 0."
        outcome = Outcome(pd.DataFrame([row], ["Tau at k = 0"]), findings)
        super().__init__(model, sample, null, outcome, facts)

    def tau(self, k: Any) -> Any:
        """The statistic for ``x - k * w``; NaN where no pair is comparable.

        Parameters
        ----------
        k : float or array_like
            Slopes, in units of x for one of w.

        Returns
        -------
        float or ndarray
        """
        slopes, curve = read_points(k, "k"), self.model._curve
        if np.isinf(slopes).any():
            raise ValueError("k must be finite")
        values = [np.nan if np.isnan(slope) else curve(slope) for slope in slopes]
        return shaped_like(k, slopes, np.array(values))

    def _pieces(self, alpha: float) -> Floats:
        z = normal_quantile(alpha)
        if alpha == ALPHA:
            return self._estimate.pieces
        pieces = self._estimate.grid.accepted(cache(self.model._curve), z)
        for finding in self._estimate.interval_diagnostics(pieces, alpha):
            finding.issue()
        return pieces

    def conf_int(self, alpha: float = ALPHA) -> tuple[float, float]:
        """The least and the greatest slope searched that the test does not reject.

        Parameters
        ----------
        alpha : float
            One minus the confidence level. Tau is between -1 and 1 for ``alpha=0.3173``.

        Returns
        -------
        lower, upper : float
            An end is infinite if the interval runs out of `bounds`, and both are NaN if every
            slope is rejected. A warning says so, and also if slopes between them are rejected.
        """
        return hull(self._pieces(alpha))

    def corrected(
        self, slope: float | None = None, **options: Any
    ) -> ProductLimitResults | DoubleTruncNPMLEResults:
        """Estimate the distribution of ``x - slope * w``, which is that of x at w = 0.

        Both limits move with x. The standard errors take the slope as known, so to see its
        effect, call this with each end of `conf_int`.

        Parameters
        ----------
        slope : float, optional
            By default the estimate.
        **options
            For the estimator or its ``fit``, such as ``holes=`` or ``on_failure=``.

        Returns
        -------
        ProductLimitResults or DoubleTruncNPMLEResults
            The first under left or right truncation, and the second under double truncation.
        """
        sample, (name,) = self.model._sample, self.model.exog_names
        findings = [Finding("slope_as_known", "The standard errors take the slope as known.")]
        if slope is None:
            if np.isnan(slope := self.slope):
                raise DataError("there is no slope to remove; the summary says why. Pass slope=.")
            if len(self.roots) > 1 or np.isinf(self._estimate.pieces).any():
                note = "The data do not single out this slope: see the test's summary."
                findings.append(warn("uncertain_slope", note))
        elif not np.isfinite(slope):
            raise ValueError(f"slope must be a finite number, not {slope!r}")
        moved = without_trend(sample, slope * self.model._by_row["exog"][:, 0])._replace(
            name=f"{sample.name} {'+' if slope < 0 else '-'} {figure(abs(slope))} * {name}",
            findings=[*sample.findings, *findings],
            grid=Grid() if slope else sample.grid,  # the trend takes the times off any grid
        )
        estimator = DoubleTruncNPMLE if limits_of(sample) == "uv" else ProductLimit
        # The options that describe a sample would be ignored here; `fit` refuses them.
        own = inspect.signature(estimator).parameters.keys() - ABOUT.keys()
        model = estimator(moved, **{key: options.pop(key) for key in own & options.keys()})
        return model.fit(**options)

    def sensitivity(
        self, shift: Sequence[float], *, limit: str | None = None, alpha: float = ALPHA
    ) -> LimitSensitivity:
        """Estimate the slope anew as the assumed limit moves.

        A survey that is incomplete near its limit has a true limit above the stated one. Raise
        the limit until the slope settles. Rows that it then leaves outside are cut, and counted.

        Parameters
        ----------
        shift : sequence of float
            Amounts to add to the limit of every row, in the unit of x. For natural logs of
            luminosity, ``np.log(2)`` doubles the limiting flux.
        limit : {"u", "v"}, optional
            Which limit moves; by default the lower one, if there is one.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        LimitSensitivity
        """
        return move_limit(self.model, shift, limit, alpha, self._given_bounds)

    def summary_frame(self) -> pd.DataFrame:
        """One row: ``statistic``, ``pvalue``, ``slope``, and its 95% ``lower`` and ``upper``."""
        lower, upper = self.conf_int()
        return self._table.assign(slope=self.slope, lower=lower, upper=upper)

    def _further_tables(self) -> list[pd.DataFrame]:
        row = [figure(value) for value in (self.slope, *self.conf_int())]
        return [pd.DataFrame([row], self.model.exog_names, ["slope", *interval_headers(ALPHA)])]

    def plot(self, ax: Axes | None = None, *, alpha: float = ALPHA) -> Figure:
        """Draw tau against k, around 0, the roots and the ``1 - alpha`` confidence interval."""
        pieces, z = self._pieces(alpha), normal_quantile(alpha)
        slopes, values = self._drawn(pieces)
        fig, ax = new_axes(ax)
        ax.axhline(0, color="0.6", lw=1)
        ax.axhline(z, color="0.6", lw=1, ls="--", label=f"τ = ±{z:.2f}")
        ax.axhline(-z, color="0.6", lw=1, ls="--")
        ax.plot(slopes, values, color="C0")
        for place, piece in enumerate(np.clip(pieces, *self.bounds)):
            label = None if place else f"{100 * (1 - alpha):g}% interval"
            ax.axvspan(*piece, color="C0", alpha=0.15, lw=0, label=label)
        if len(others := self.roots[self.roots != self.slope]):
            ax.plot(others, 0 * others, "o", color="C1", mfc="none", label="Roots")
        if not np.isnan(self.slope):
            ax.plot(self.slope, 0, "o", color="C1", label=f"Slope {figure(self.slope)}")
        scale = self._estimate.grid.scale
        if np.ptp(slopes) > _WIDEST_LINEAR_AXIS * scale and np.isinf(pieces).any():
            ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(scale)))
        ax.set_xlabel(literal(f"Slope k of {self._time_label} on {self.model.exog_names[0]}"))
        ax.set_ylabel("τ(k)")
        ax.legend()
        return fig

    def _drawn(self, pieces: Floats) -> tuple[Floats, Floats]:
        """The slopes to draw, and tau there; without the rows, those of the search."""
        grid, sample = self._estimate.grid, self.model._stored_sample
        if sample is None:
            return grid.slopes, grid.values
        shown = np.array(self.bounds)
        if len(pieces):
            lower, upper = np.clip(hull(pieces), *self.bounds)
            margin = max(1.5 * (upper - lower), 0.1 * grid.scale)
            shown = np.clip([min(lower - margin, 0), max(upper + margin, 0)], *self.bounds)
        # Points are spaced as the grid is, which is dense where tau is small.
        ends = np.interp(shown, grid.slopes, places := np.arange(len(grid.slopes)))
        size = _PLOTTED_SLOPES if len(sample) < _MANY_ROWS else _PLOTTED_SLOPES_OF_MANY
        slopes = np.interp(np.linspace(ends[0], ends[1], size), places, grid.slopes)
        slopes = np.union1d(slopes, pieces[np.isfinite(pieces)])
        return slopes, self.tau(slopes)
