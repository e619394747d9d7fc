"""The results of `TurnbullNPMLE`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.censored import CensoredFit
from .._engine.common import Floats
from ..base._errors import DataWarning, count, number, warn
from ..base._pointwise import shaped_like
from ..base._summary import build_summary
from ._bootstrapped_curve import BootstrappedCurveResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._turnbull import TurnbullNPMLE


def centres(left: Floats, right: Floats) -> Floats:
    """The middle of each interval, or its right end if it has no left one."""
    return (np.where(np.isinf(left), right, left) + right) / 2


class TurnbullNPMLEResults(BootstrappedCurveResults, kind="turnbull_results"):
    """Masses on intervals, inside which the curve is undetermined.

    The curve methods put each mass at the right end of its interval, so that inside one `cdf` is
    the lowest value that fits; `cdf_bounds` gives the highest too.

    Attributes
    ----------
    nobs, n_dropped, n_boot, n_discarded, converged, n_iter
        As in `DoubleTruncNPMLEResults`.
    llf : float
        The log-likelihood of the intervals given their windows.
    mass_beyond : float
        The mass of a last interval that has no right end.
    """

    _title = "Turnbull's NPMLE"
    _curve_label = "Turnbull"
    _shows_uncorrected = False

    def __init__(self, model: TurnbullNPMLE, left: Floats, right: Floats, fit: CensoredFit) -> None:
        left, right, mass = (values[fit.mass > 0] for values in (left, right, fit.mass))
        self._intervals = np.array([left, right, mass])
        times = np.unique(right[np.isfinite(right)])
        if len(times) == 0:
            times = np.nan_to_num(left, neginf=0.0)
            warn("Every row is censored on the right, so the curve is flat.", DataWarning)
        masses = np.bincount(np.searchsorted(times, right), mass, len(times) + 1)
        super().__init__(model, model._sample, [], times, masses[:-1], masses[:-1])
        self._leave(beyond=masses[-1], horizon=max(times[-1], left[-1]))
        self.llf, self.converged, self.n_iter = fit.loglike, True, fit.iterations
        self._violation = fit.violation
        if fit.stranded:
            self._notes.append(
                f"The estimate has no probability in the windows of {count(fit.stranded)}, whose "
                "intervals fill those windows and so cannot show how much belongs there."
            )
            warn(self._notes[-1], DataWarning)
        lower, upper = model._by_row["ends"][:2]
        self._n_exact = float(model._sample.weight @ (lower == upper))
        if ((lower < upper) & np.isfinite(upper)).any():
            self._notes.append(
                "Under interval censoring the bootstrap is not exact even in large samples: treat "
                "the confidence intervals as rough."
            )

    def _source(self) -> Any:
        left, right, _ = self._intervals
        steps = np.minimum(centres(left, right)[np.searchsorted(right, self._times)], self._times)
        return replace(self.model._rows(self._plan), steps=steps)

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
        nudged = points * (1 + self._rounding * np.sign(points))
        next_ = np.minimum(np.searchsorted(right, nudged, "right"), len(right) - 1)
        return np.where(left[next_] < 2 * points - nudged, mass[next_], 0.0)

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        """The lowest and highest F(t) among the maximisers; equal where F is determined."""
        points, steps = self._steps(t)
        with np.errstate(invalid="ignore"):
            highest = self._cdf[steps] + self._unplaced(points)
        return self.cdf(t), shaped_like(t, points, highest)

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
            left, right, mass = open_.loc[open_["mass"].idxmax()]
            notes.append(
                f"The curve is undetermined inside {count(len(open_), 'interval')} holding "
                f"{open_['mass'].sum():.0%} of the probability; the heaviest is ({number(left)}, "
                f"{number(right)}] with {mass:.1%}. Quantiles and the mean use right ends."
            )
        return build_summary(self._title, facts, [self._quantile_table(alpha)], notes)
