"""The results of `TurnbullNPMLE`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves._bootstrapped_curve import BootstrappedCurveResults
from .._engine.common import Bools, Floats
from .._engine.turnbull import TurnbullFit
from .._errors import DataWarning, count, number, warn
from .._input._given import Range, drawn_span, read_given
from .._input._ties import snapped
from ..base._case_weights import CaseWeights
from ..base._expectancy import read_until
from ..base._pointwise import shaped_like
from ..base._summary import build_summary, probability
from ._turnbull_means import IntervalCells, mean_bounds
from ._turnbull_rows import Resamples, Rows, centres

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._turnbull import TurnbullNPMLE


class TurnbullNPMLEResults(BootstrappedCurveResults, kind="turnbull_results"):
    """Masses on intervals, inside which the curve is undetermined.

    The curve methods put each mass at the right end of its interval, so that inside one `cdf` is
    the lowest value that fits; `cdf_bounds` gives the highest too. Means and life expectancies
    spread each mass evenly over its interval, which counts it at the midpoint; `mean_bounds` gives
    the extremes.

    Attributes
    ----------
    nobs, n_dropped, n_boot, n_discarded, converged, n_iter
    llf : float
        The log-likelihood of the intervals given their windows.
    mass_beyond : float
        The mass of a last interval that has no right end.
    """

    _title = "Turnbull's NPMLE"
    _curve_label = "Turnbull"
    _shows_uncorrected = False
    _remedy = "given= for a range that more windows cover"

    def __init__(
        self, model: TurnbullNPMLE, used: Bools, notes: list[str], rows: Rows, fit: TurnbullFit
    ) -> None:
        sample = model._sample.take(used, "cut off from the condition by a hole")
        left, right = rows.times(fit.starts, fit.stops)
        left, right, mass = (values[fit.mass > 0] for values in (left, right, fit.mass))
        self._intervals = np.array([left, right, mass])
        times = np.unique(right[np.isfinite(right)])
        if len(times) == 0:
            times = np.nan_to_num(left, neginf=0.0)
            warn("Every row is censored on the right, so the curve is flat.", DataWarning)
        masses = np.bincount(np.searchsorted(times, right), mass, len(times) + 1)
        super().__init__(model, sample, notes, times, masses[:-1], masses[:-1])
        self._leave(beyond=masses[-1], horizon=max(times[-1], left[-1]))
        self.llf, self.converged, self.n_iter = fit.solver.loglike, True, fit.solver.iterations
        self._violation, self._split = fit.solver.violation, fit.split
        lower, upper = model._by_row["ends"][:2, used]
        self._n_exact = float(sample.weight @ (lower == upper))
        if ((lower < upper) & np.isfinite(upper)).any():
            self._notes.append(
                "Under interval censoring the bootstrap is not exact even in large samples: treat "
                "the confidence intervals as rough."
            )

    def _source(self) -> Resamples:
        left, right, _ = self._intervals
        steps = np.minimum(centres(left, right)[np.searchsorted(right, self._times)], self._times)
        rows = self.model._rows(read_given(self.model.given)).merged()
        return Resamples(rows, CaseWeights(rows.weight), self._plan, steps)

    def _span(self) -> tuple[float, float]:
        return drawn_span(read_given(self.model.given), Range(*self.model._reach))

    @property
    def intervals(self) -> pd.DataFrame:
        """The intervals with mass: ``left``, ``right`` and ``mass``. Equal ends are a point."""
        return pd.DataFrame(self._intervals.T, columns=["left", "right", "mass"], copy=True)

    @property
    def undetermined(self) -> pd.DataFrame:
        """Those of `intervals` that are not points: the data do not place the mass within them."""
        return self.intervals.query("left < right")

    def _unplaced(self, points: Floats) -> Floats:
        left, right, mass = np.c_[self._intervals, [np.inf, np.inf, 0]]
        nudged = points * (1 + self._precision * np.sign(points))
        next_ = np.minimum(np.searchsorted(right, nudged, "right"), len(right) - 1)
        return np.where(left[next_] < 2 * points - nudged, mass[next_], 0.0)

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        """The lowest and highest F(t) among the maximisers; equal where F is determined."""
        points, steps = self._steps(t)
        with np.errstate(invalid="ignore"):
            highest = self._cdf[steps] + self._unplaced(points)
        # The mass of an interval that a bound of `given` cuts may lie outside the condition.
        below, above = self._split
        lowest = np.maximum(self._cdf[steps] - below, 0) / (1 - below)
        highest = np.minimum(highest / (1 - above), 1)
        return shaped_like(t, points, lowest), shaped_like(t, points, highest)

    @property
    def _cells(self) -> IntervalCells:
        left, right, mass = self._intervals[:, np.isfinite(self._intervals[1])]
        # An open interval and the point that closes it share one step of the curve.
        step = np.searchsorted(self._times, right)
        widths = np.bincount(step, (right - left) * (mass / self._mass[step]), len(self._times))
        starts = self._times - widths
        return IntervalCells(self._times, self._horizon, self._grid, self._precision, starts)

    @cached_property
    def _mean(self) -> float:
        return float(self._all_masses @ self._cells.capped(np.inf))

    def _checked_until(self, until: Any) -> float:
        end, (left, right, mass) = super()._checked_until(until), self._intervals[:, 0]
        if left == -np.inf < right < np.inf:
            warn(
                f"this mean is too large: probability {probability(mass)} lies somewhere before "
                f"{number(right)}, and is counted there. If times have a least value, such as 0, "
                "pass it as the left end in place of -inf.",
                DataWarning,
            )
        return end

    def _mean_bounds(self, at: float, until: float) -> tuple[float, float]:
        left, right, mass = self._intervals
        if self._grid.step:  # the exact times that the recorded ones stand for
            first, last = self._grid.spans(right)
            left, right = np.minimum(self._grid.spans(left)[1], first), last
        at = snapped(np.r_[at], np.union1d(left, right), self._precision)[0]
        return mean_bounds(np.array([left, right, mass]), self._split, at, until)

    def mean_bounds(self, until: Any = None) -> tuple[float, float]:
        """The lowest and highest `mean` over all ways to place the masses inside their intervals.

        They do not allow for sampling error. An interval without an end can make one infinite.
        """
        return self._mean_bounds(-np.inf, read_until(until, self._unit))

    def _time_left_bounds(self, ages: Floats, until: float) -> Floats:
        return np.array([self._mean_bounds(age, until) for age in ages]) - ages[:, None]

    def _decorate(self, ax: Axes, kind: str) -> None:
        super()._decorate(ax, kind)
        left, right, mass = self.undetermined.query("left > -inf and right < inf").to_numpy().T
        if len(left):
            low = self.cdf(right) - mass if kind == "cdf" else self.sf(right)
            ax.bar(left, mass, right - left, low, align="edge", color="0.6", label="Undetermined")

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            ("Exact times", f"{self._n_exact:,.10g}"),
            ("Log-likelihood", f"{self.llf:,.2f}"),
            ("Converged", f"yes, {self.n_iter} iterations"),
            ("Optimality gap", f"{self._violation:.0e}"),
            *self._error_facts(),
            *self._mean_facts(alpha),
        ]
        notes, open_ = list(self._notes), self.undetermined.query("right < inf")
        if len(open_):
            bounds = self._format_times(self.mean_bounds(self._cells.end))
            facts.append(("Its bounds", f"[{', '.join(bounds)}]"))
            left, right, mass = open_.loc[open_["mass"].idxmax()]
            notes.append(
                f"The curve is undetermined inside {count(len(open_), 'interval')} holding "
                f"{open_['mass'].sum():.0%} of the probability; the heaviest is ({number(left)}, "
                f"{number(right)}] with {mass:.1%}. Quantiles use right ends. The mean and its "
                "confidence interval use midpoints, and its bounds the two ends."
            )
        return build_summary(self._title, facts, [self._quantile_table(alpha)], notes)
