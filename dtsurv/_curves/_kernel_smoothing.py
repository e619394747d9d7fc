"""Kernel estimates of the density and the hazard from a weighted curve.

The results supply `_factors_at`: the error that estimating G puts into F at some ranks, with a
column for each independent part.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._engine import bandwidths
from .._engine.common import Floats
from .._errors import DataError, check_choice, check_range, number
from .._findings import Finding, warn
from .._input.sample._ties import snapped
from .._input.table._columns import in_unit
from ..base._pointwise import read_points
from ._smooth_curve import SmoothCurve

_CELLS_PER_BANDWIDTH = 50
_MOST_POINTS = 200
_GRID = 200


def density(
    self: Any,
    t: Any = None,
    *,
    bandwidth: str | float = "plugin",
    boundary: str | None = "reflect",
    bounds: tuple[float | None, float | None] | None = None,
) -> SmoothCurve:
    """A kernel estimate of the density, with intervals from the information.

    Parameters
    ----------
    t : array_like, optional
        Where to evaluate it; by default on a grid over the range of the data.
    bandwidth : {"plugin", "normal", "cv"} or float
        The rule of Sheather and Jones (1991), the normal reference, or least-squares
        cross-validation, each with the effective sample size for n; or the kernel's standard
        deviation.
    boundary : {"reflect", "linear", None}
        The correction at `bounds`. The linear one is less biased on a slope, but noisier, and
        can go below zero.
    bounds : (float, float), optional
        Where the distribution ends; by default the range of the data. None leaves an end open.

    Returns
    -------
    SmoothCurve
    """
    return _smooth_jumps(self, "Density", t, bandwidth, boundary, bounds)


def hazard(
    self: Any,
    t: Any = None,
    *,
    bandwidth: str | float = "plugin",
    boundary: str | None = "reflect",
    bounds: tuple[float | None, float | None] | None = None,
) -> SmoothCurve:
    """A kernel estimate of the hazard, by default up to the 95% point of F.

    Parameters
    ----------
    t : array_like, optional
        Where to evaluate it; by default on a grid from the first time to that 95% point.
    bandwidth : {"plugin", "normal", "cv"} or float
        One of the rules of `density`, or the kernel's standard deviation.
    boundary : {"reflect", "linear", None}
        The correction at `bounds`.
    bounds : (float, float), optional
        By default the ends of that grid. Beyond the upper one the hazard is NaN.

    Returns
    -------
    SmoothCurve
    """
    return _smooth_jumps(self, "Hazard", t, bandwidth, boundary, bounds)


def _smooth_jumps(
    results: Any, quantity: str, t: Any, bandwidth: Any, boundary: str | None, bounds: Any
) -> SmoothCurve:
    """Smooth the masses of a curve for a "Density", or its hazard jumps for a "Hazard"."""
    check_choice("boundary", boundary, ("reflect", "linear", None))
    results._rows(quantity.lower())
    curve = results._curve
    bandwidth = in_unit(bandwidth, "bandwidth", curve.unit)
    bounds = in_unit(bounds, "bounds", curve.unit)
    cells, mass = curve.cells, curve.mass
    starts_at, ends_at = cells.spans
    times, final = (starts_at + ends_at) / 2, len(mass) - 1
    if len(times) < 3:
        raise DataError("smoothing needs at least 3 distinct times")
    if quantity == "Hazard":  # its last jumps are near 1 for any F, and would swamp the others
        reaching = np.searchsorted(ends_at, results.quantile(0.95))
        final = int(np.clip(reaching, 1, final - (cells.grid.step > 0)))
    last, whole = times[final], (starts_at[0], ends_at[final])
    if bounds is not None:
        bounds = tuple(snapped(np.array(check_range("bounds", bounds)), times, curve.precision))
    lo, hi = _bounds(times[0], last, boundary, bounds or (None if boundary is None else whole))
    width, findings = _choose_bandwidth(results, bandwidth, lo, max(hi, times[-1]))
    grid = np.linspace(times[0], last, _GRID) if t is None else read_points(t, "t", curve.unit)

    # Times much closer than the bandwidth are handled as one cell, at their mean.
    cell = np.floor((times - times[0]) / width * _CELLS_PER_BANDWIDTH)
    starts = np.flatnonzero(np.r_[True, (cell[1:] > cell[:-1]) | np.diff(times > hi)])
    ends = np.r_[starts[1:], len(times)] - 1
    at_risk = curve.sf[:-1]
    jumps, in_own_mass = (mass, 1) if quantity == "Density" else cells.hazard_jumps(mass, curve.sf)
    direct = np.add.reduceat(mass * in_own_mass, starts)
    sizes, cell_mass = np.add.reduceat(jumps, starts), np.add.reduceat(mass, starts)
    centres = times[0] + np.add.reduceat(jumps * (times - times[0]), starts) / sizes
    noise, factors = np.add.reduceat(mass**2 / curve.count, starts), results._factors_at(ends)
    factors = np.diff(factors, axis=0, prepend=0)
    if quantity == "Hazard":  # a mass also lowers the hazard at every time up to its own
        lowered = np.cumsum(mass * in_own_mass / at_risk)
        earlier = np.r_[0.0, lowered[ends[:-1]]]
        within = np.add.reduceat(mass * lowered, starts) / cell_mass - earlier

    # A mass is spread over its step, at points that are closer than the bandwidth.
    n_points = int(np.clip(np.ceil(2 * cells.grid.step / width), 1, _MOST_POINTS))
    offsets = (np.arange(n_points) + 0.5) / n_points - 0.5
    points = centres + offsets[:, None] * (ends_at - starts_at)[starts]

    estimate, variance = np.empty((2, len(grid)))
    for block in np.array_split(np.arange(len(grid)), len(grid) * len(starts) // 2_000_000 + 1):
        gradient = kernel = np.zeros((len(block), len(starts)))
        for x in points:
            kernel += _kernel(grid[block, None], x, width, boundary, lo, hi) / len(points)
        kernel[:, times[starts] > hi] = 0
        estimate[block] = kernel @ sizes
        if quantity == "Hazard":
            lowering = kernel * (lowered[ends] - earlier)
            gradient = kernel * (direct / cell_mass - within) - (
                np.cumsum(lowering, axis=1) - lowering
            )
        gradient = gradient - (gradient @ cell_mass)[:, None]
        variance[block] = gradient**2 @ noise + ((gradient @ factors) ** 2).sum(axis=1)
        if results._is_survey:
            n_times = np.r_[ends - starts + 1, 1]
            by_mass = (np.repeat(np.r_[row, 0.0], n_times) for row in np.nan_to_num(gradient))
            variance[block] = results._covariance.variances_of(by_mass)
    if quantity == "Hazard":
        estimate[grid > hi] = variance[grid > hi] = np.nan
        end = f" It is not estimated beyond {number(hi)}." if hi < np.inf else ""
        message = f"F ends at the last observed time, which drives the hazard up towards it.{end}"
        findings.append(Finding("end_of_hazard", message))
    return SmoothCurve(
        grid, estimate, np.sqrt(variance), width, quantity, results._time_label, True, findings
    )


def _bounds(first: float, last: float, boundary: str | None, bounds: Any) -> tuple[float, float]:
    if boundary is None and bounds is not None:
        raise ValueError("bounds would have no effect with boundary=None")
    lo, hi = (-np.inf, np.inf) if boundary is None else check_range("bounds", bounds)
    if lo > first or hi < last:
        raise DataError(f"bounds must reach at least from {number(first)} to {number(last)}.")
    return lo, hi


def _kernel(
    t: Floats, x: Floats, width: float, boundary: str | None, lo: float, hi: float
) -> Floats:
    def bell(z: Floats) -> Floats:
        return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)

    z = (x - t) / width
    values = bell(z)
    if boundary == "reflect":
        values += bell((2 * lo - x - t) / width) + bell((2 * hi - x - t) / width)
    elif boundary == "linear":  # Jones (1993)
        a, b = (np.clip((end - np.clip(t, lo, hi)) / width, -40, 40) for end in (lo, hi))
        inside, first = special.ndtr(b) - special.ndtr(a), bell(a) - bell(b)
        second = inside + a * bell(a) - b * bell(b)
        values *= (second - first * z) / (inside * second - first**2)
    return values / width * ~((t < lo) | (t > hi))


def _choose_bandwidth(results: Any, rule: Any, lo: float, hi: float) -> tuple[float, list[Finding]]:
    if not isinstance(rule, str):
        if not 0 < rule < np.inf:
            raise ValueError(f"bandwidth must be a positive number or a rule's name, not {rule!r}")
        return float(rule), []
    curve = results._curve
    check_choice("bandwidth", rule, ("normal", "plugin", "cv"))
    times, mass, effective = curve.grid.middles(curve.times), curve.mass, results.effective_nobs
    spread = float(np.sqrt(mass @ (times - curve.mean()) ** 2))
    spread = min(spread, np.ptp(results.quantile([0.25, 0.75])) / 1.349 or spread)
    start, stop = max(lo, times[0] - np.ptp(times)), min(hi, times[-1] + np.ptp(times))
    span = stop - start
    points, share = (times - start) / span, bandwidths.normal_reference(spread / span, effective)
    findings = []
    if rule == "plugin":
        share = bandwidths.plug_in(points, mass, spread / span, effective)
    elif rule == "cv":
        share, found = bandwidths.cross_validation(points, mass, mass**2 / curve.count, share)
        if not found:
            message = (
                "Cross-validation has no minimum, as happens with many ties, so this bandwidth is "
                'merely the smallest tried. Use bandwidth="plugin".'
            )
            findings.append(warn("no_best_bandwidth", message))
    if share >= bandwidths.WIDEST:
        message = "The bandwidth is at its limit, a third of the range: the density is nearly flat."
        findings.append(Finding("widest_bandwidth", message))
    width = min(share, bandwidths.WIDEST) * span
    least = curve.cells.narrowest_bandwidth(curve.count)
    if width < least:
        message = "The bandwidth was widened to suit the gaps between the recorded times."
        findings.append(Finding("narrowest_bandwidth", message))
    return max(width, least), findings
