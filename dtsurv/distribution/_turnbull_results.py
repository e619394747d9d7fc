"""The results of `TurnbullNPMLE`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves._bootstrapped_curve import BootstrappedCurveResults
from .._curves._curve_display import curve_facts, format_times, quantile_table
from .._curves._life_expectancy import read_until
from .._curves._resampled import Refits
from .._engine.common import Bools
from .._engine.turnbull.cells import TurnbullFit
from .._errors import count, number
from .._findings import Finding, warn
from .._input.sample._given import Range, read_given
from ..base._case_weights import CaseWeights
from ..base._summary import build_summary
from ._turnbull_curve import IntervalCurve
from ._turnbull_rows import Rows, centres

if TYPE_CHECKING:
    from ._turnbull import TurnbullNPMLE

_SWEEPS = 20  # the cost of a fit, in passes over the rows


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

    _saves = "llf converged n_iter _violation _n_exact"
    _curve: IntervalCurve
    _title = "Turnbull's NPMLE"
    _curve_label = "Turnbull"
    _shows_uncorrected = False
    _remedy = "given= for a range that more windows cover"

    def __init__(
        self,
        model: TurnbullNPMLE,
        used: Bools,
        findings: list[Finding],
        rows: Rows,
        fit: TurnbullFit,
    ) -> None:
        sample = model._sample.take(used, "cut off from the condition by a hole")
        left, right = rows.times(fit.starts, fit.stops)
        left, right, mass = (values[fit.mass > 0] for values in (left, right, fit.mass))
        times = np.unique(right[np.isfinite(right)])
        if len(times) == 0:
            times = np.nan_to_num(left, neginf=0.0)
            warn("all_censored", "Every row is censored on the right, so the curve is flat.")
        masses = np.bincount(np.searchsorted(times, right), mass, len(times) + 1)
        placed, intervals = masses[:-1], np.array([left, right, mass])
        curve = IntervalCurve.of(
            sample, times, placed, placed, intervals=intervals, split=fit.split
        )
        curve.horizon, curve.mass_beyond = float(max(times[-1], left[-1])), float(masses[-1])
        lower, upper, _, limit = model._by_row["ends"][:, used]
        if (upper >= limit)[lower == lower.max()].all():  # the last exits are censored
            curve.last_exit = float(lower.max())
        super().__init__(model, sample, findings, curve)
        self.llf, self.converged, self.n_iter = fit.solver.loglike, True, fit.solver.iterations
        self._violation = fit.solver.violation
        self._n_exact = float(sample.weight @ (lower == upper))
        if ((lower < upper) & np.isfinite(upper)).any():
            message = (
                "Under interval censoring the bootstrap is not exact even in large samples: treat "
                "the confidence intervals as rough."
            )
            self._findings.append(Finding("rough_bootstrap", message))

    def _source(self) -> Refits:
        (left, right, _), times = self._curve.intervals, self._curve.times
        steps = np.minimum(centres(left, right)[np.searchsorted(right, times)], times)
        rows = self.model._rows(self._given()).merged()
        return Refits(self._plan, CaseWeights(rows.weight), partial(rows.refit, steps), _SWEEPS)

    def _given(self) -> Range:
        return read_given(self.model.given)

    @property
    def intervals(self) -> pd.DataFrame:
        """The intervals with mass: ``left``, ``right`` and ``mass``. Equal ends are a point."""
        return pd.DataFrame(self._curve.intervals.T, columns=["left", "right", "mass"], copy=True)

    @property
    def undetermined(self) -> pd.DataFrame:
        """Those of `intervals` that are not points: the data do not place the mass within them."""
        return self.intervals.query("left < right")

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        """The lowest and highest F(t) among the maximisers; equal where F is determined."""
        return self._curve.cdf_bounds(t)

    def mean_bounds(self, until: Any = None) -> tuple[float, float]:
        """The lowest and highest `mean` over all ways to place the masses inside their intervals.

        They do not allow for sampling error. An interval without an end can make one infinite.
        """
        return self._curve.mean_bounds(-np.inf, read_until(until, self._unit))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        facts = curve_facts(
            self,
            alpha,
            f"{self._plan} bootstrap",
            ("Exact times", f"{self._n_exact:,.10g}"),
            ("Log-likelihood", f"{self.llf:,.2f}"),
            ("Converged", f"yes, {self.n_iter} iterations"),
            ("Largest gradient", f"{self._violation:.0e}"),
        )
        notes, open_ = [*map(str, self._findings)], self.undetermined.query("right < inf")
        if len(open_):
            bounds = format_times(self._curve, self.mean_bounds(self._curve.cells.end))
            facts.append(("Bounds on mean", f"[{', '.join(bounds)}]"))
            left, right, mass = open_.loc[open_["mass"].idxmax()]
            notes.append(
                f"The curve is undetermined inside {count(len(open_), 'interval')} holding "
                f"{open_['mass'].sum():.0%} of the probability; the heaviest is ({number(left)}, "
                f"{number(right)}] with {mass:.1%}. Quantiles use right ends. The mean and its "
                "confidence interval use midpoints, and its bounds the two ends."
            )
        return build_summary(self._title, facts, [quantile_table(self, alpha)], notes)
