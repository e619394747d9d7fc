"""The slope at which tau is 0, its interval, and the diagnostics of both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ..._engine.common import Floats
from ..._errors import DataError, DataWarning
from ..._findings import Finding
from ...base._pointwise import normal_quantile
from ...base._storage import Stored
from ...base._summary import figure
from .._limits import ALPHA
from ._tau_curve import TauCurve
from ._tau_search import TauGrid, scan

_MOST_LISTED = 5
_MOST_EXCESS = 1.1  # of the variance; the type I error rate is then 4% for 5%


@dataclass(eq=False, repr=False)
class SlopeEstimate(Stored, kind="slope_estimate"):
    """All that one search of tau finds.

    Attributes
    ----------
    statistic, pairs : float
        Tau at k = 0, and the number of pairs that it rests on.
    excess : float
        How many times too large ties make the variance that was used there.
    slope : float
    roots : ndarray
    pieces : ndarray, (m, 2)
        The stretches of slopes that are not rejected at the significance level `ALPHA`.
    grid : TauGrid
    """

    _saves = "statistic pairs excess slope roots pieces grid"

    statistic: float
    pairs: float
    excess: float
    slope: float
    roots: Floats
    pieces: Floats
    grid: TauGrid

    @property
    def pvalue(self) -> float:
        """The two-sided p-value of `statistic`."""
        return float(2 * special.ndtr(-abs(self.statistic)))

    @property
    def searched(self) -> str:
        """The range of slopes, in words."""
        return span(self.grid.slopes[[0, -1]])

    def diagnostics(self) -> list[Finding]:
        """The warnings about the test and the slope, not yet issued."""
        found, grid = {}, self.grid
        is_past_a_peak = grid.ends_at_peaks and not grid.slopes[0] <= 0 <= grid.slopes[-1]
        if not self.pairs:
            found["no_pairs"] = "No pair is comparable at k = 0, so there is no test of that slope."
        elif is_past_a_peak and self.pvalue > ALPHA:
            found["low_power"] = (
                "At k = 0 tau has faded for lack of comparable pairs, so the test has little "
                "power, and its p-value does not speak against the slope."
            )
        if self.excess > _MOST_EXCESS:
            found["uncorrected_ties"] = (
                f"Ties make the published variance {self.excess - 1:.0%} too large at k = 0, so "
                "the p-value is too large and the interval too wide. Pass correct_ties=True."
            )
        if len(self.roots) == 0:
            found["no_root"] = f"Tau has no root from {self.searched}, so there is no slope."
        elif len(self.roots) > 1:
            choice = (
                "None stands out from the noise, so there is no slope"
                if np.isnan(self.slope)
                else "The slope is the middle one of those between its highest and lowest values"
            )
            found["several_roots"] = (
                f"Tau has several roots: {_listed([figure(root) for root in self.roots])}. "
                f"{choice}. See plot(); bounds= narrows the search."
            )
        return _as_warnings(found)

    def interval_diagnostics(self, pieces: Floats, alpha: float) -> list[Finding]:
        """The same about the interval that spans `pieces`."""
        found, name = {}, f"The {100 * (1 - alpha):g}% interval"
        if len(pieces) == 0:
            found["empty_interval"] = (
                f"{name} is empty: every slope from {self.searched} is rejected."
            )
        elif len(pieces) > 1:
            found["disconnected_interval"] = (
                f"{name} is not connected. Its ends span {len(pieces)} stretches of slopes that "
                f"are not rejected: {_listed([span(piece) for piece in pieces])}."
            )
        ends = zip(("below", "above"), hull(pieces), strict=True)
        if sides := [side for side, end in ends if np.isinf(end)]:
            found["unbounded_interval"] = (
                f"{name} is unbounded {' and '.join(sides)}: it runs out of the range searched, "
                f"{self.searched}."
            )
        return _as_warnings(found)


def _as_warnings(messages: dict[str, str]) -> list[Finding]:
    return [Finding(code, message, DataWarning.__name__) for code, message in messages.items()]


def estimate_slope(curve: TauCurve, bounds: tuple[float, float] | None) -> SlopeEstimate:
    """Search `curve` over `bounds`, or over a range found from the data."""
    if not curve.varies:
        raise DataError("the covariate has one value in all rows, so there is nothing to test.")
    sums = cache(curve.sums)

    def tau(k: float) -> float:
        return curve.standardise(sums(float(k)))

    grid = scan(tau, *curve.guess(), bounds)
    at_zero = sums(0.0)
    if not at_zero.pairs and np.isnan(grid.values).all():
        raise DataError(
            "there are no comparable pairs to test: at no slope that was tried do two rows with "
            "different times and covariates lie in each other's windows."
        )
    excess = curve.variance(at_zero) / at_zero.variance if at_zero.pairs else 1.0
    roots, slope = grid.roots(tau)
    z = normal_quantile(ALPHA)
    if len(roots) > 1 and not ((grid.values > z).any() and (grid.values < -z).any()):
        slope = np.nan
    pieces = grid.accepted(tau, z)
    return SlopeEstimate(tau(0), at_zero.pairs, excess, slope, roots, pieces, grid)


def hull(pieces: Floats) -> tuple[float, float]:
    """The least interval that holds all `pieces`; NaN if there are none."""
    return (float(pieces[0, 0]), float(pieces[-1, 1])) if len(pieces) else (np.nan, np.nan)


def span(ends: Floats) -> str:
    """``1.500 to 2.250``."""
    return f"{figure(ends[0])} to {figure(ends[1])}"


def _listed(items: list[str]) -> str:
    rest = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")
