"""Kernel estimates of the density and the hazard from a weighted curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._engine import bandwidths
from .._engine.common import Floats
from .._errors import DataError, DataWarning, check_choice, check_range, number, warn
from .._input._columns import in_unit
from .._input._ties import snapped
from ..base._pointwise import read_points
from ._smooth_curve import SmoothCurve

if TYPE_CHECKING:
    from ._weighted_curve import WeightedCurveResults

_CELLS_PER_BANDWIDTH = 50
_MOST_POINTS = 200
_GRID = 200


def smooth_jumps(
    curve: WeightedCurveResults,
    quantity: str,
    t: Any,
    bandwidth: Any,
    boundary: str | None,
    bounds: Any,
) -> SmoothCurve:
    """Smooth the masses of `curve` for a "Density", or its hazard jumps for a "Hazard"."""
    check_choice("boundary", boundary, ("reflect", "linear", None))
    curve._rows(quantity.lower())
    bandwidth = in_unit(bandwidth, "bandwidth", curve._unit)
    bounds = in_unit(bounds, "bounds", curve._unit)
    cells, mass = curve._cells, curve._mass
    starts_at, ends_at = cells.spans
    times, final = (starts_at + ends_at) / 2, len(mass) - 1
    if len(times) < 3:
        raise DataError("smoothing needs at least 3 distinct times")
    if quantity == "Hazard":  # its last jumps are near 1 for any F, and would swamp the others
        reaching = np.searchsorted(ends_at, curve.quantile(0.95))
        final = int(np.clip(reaching, 1, final - (cells.grid.step > 0)))
    last, whole = times[final], (starts_at[0], ends_at[final])
    if bounds is not None:
        bounds = tuple(snapped(np.array(check_range("bounds", bounds)), times, curve._precision))
    lo, hi = _bounds(times[0], last, boundary, bounds or (None if boundary is None else whole))
    width, notes = _choose_bandwidth(curve, bandwidth, lo, max(hi, times[-1]))
    grid = np.linspace(times[0], last, _GRID) if t is None else read_points(t, "t", curve._unit)

    # Times much closer than the bandwidth are handled as one cell, at their mean.
    cell = np.floor((times - times[0]) / width * _CELLS_PER_BANDWIDTH)
    starts = np.flatnonzero(np.r_[True, (cell[1:] > cell[:-1]) | np.diff(times > hi)])
    ends = np.r_[starts[1:], len(times)] - 1
    at_risk = curve._sf[:-1]
    jumps, in_own_mass = (mass, 1) if quantity == "Density" else cells.hazard_jumps(mass, curve._sf)
    direct = np.add.reduceat(mass * in_own_mass, starts)
    sizes, cell_mass = np.add.reduceat(jumps, starts), np.add.reduceat(mass, starts)
    centres = times[0] + np.add.reduceat(jumps * (times - times[0]), starts) / sizes
    noise, factors = np.add.reduceat(mass**2 / curve._observed, starts), curve._factors_at(ends)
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
        slope = kernel = np.zeros((len(block), len(starts)))
        for x in points:
            kernel += _kernel(grid[block, None], x, width, boundary, lo, hi) / len(points)
        kernel[:, times[starts] > hi] = 0
        estimate[block] = kernel @ sizes
        if quantity == "Hazard":
            felt = kernel * (lowered[ends] - earlier)
            slope = kernel * (direct / cell_mass - within) - (np.cumsum(felt, axis=1) - felt)
        slope = slope - (slope @ cell_mass)[:, None]
        variance[block] = slope**2 @ noise + ((slope @ factors) ** 2).sum(axis=1)
        if curve._is_survey:
            sizes_of_cells = np.r_[ends - starts + 1, 1]
            by_mass = (np.repeat(np.r_[row, 0.0], sizes_of_cells) for row in np.nan_to_num(slope))
            variance[block] = curve._variances_of(by_mass)
    if quantity == "Hazard":
        estimate[grid > hi] = variance[grid > hi] = np.nan
        notes.append("F ends at the last observed time, which drives the hazard up towards it.")
        if hi < np.inf:
            notes.append(f"It is not estimated beyond {number(hi)}.")
    return SmoothCurve(
        grid, estimate, np.sqrt(variance), width, quantity, curve._time_label, True, notes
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


def _choose_bandwidth(
    curve: WeightedCurveResults, rule: Any, lo: float, hi: float
) -> tuple[float, list[str]]:
    if not isinstance(rule, str):
        if not 0 < rule < np.inf:
            raise ValueError(f"bandwidth must be a positive number or a rule's name, not {rule!r}")
        return float(rule), []
    check_choice("bandwidth", rule, ("normal", "plugin", "cv"))
    times, mass, effective = curve._grid.middles(curve._times), curve._mass, curve.effective_nobs
    spread = float(np.sqrt(mass @ (curve._times - curve._mean) ** 2))
    spread = min(spread, np.ptp(curve.quantile([0.25, 0.75])) / 1.349 or spread)
    start, stop = max(lo, times[0] - np.ptp(times)), min(hi, times[-1] + np.ptp(times))
    span = stop - start
    points, share = (times - start) / span, bandwidths.normal_reference(spread / span, effective)
    notes = []
    if rule == "plugin":
        share = bandwidths.plug_in(points, mass, spread / span, effective)
    elif rule == "cv":
        share, found = bandwidths.cross_validation(points, mass, mass**2 / curve._observed, share)
        if not found:
            notes.append(
                "Cross-validation has no minimum, as happens with many ties, so this bandwidth is "
                'merely the smallest tried. Use bandwidth="plugin".'
            )
            warn(notes[-1], DataWarning)
    if share >= bandwidths.WIDEST:
        notes.append("The bandwidth is at its limit, a third of the range: the law is nearly flat.")
    width, least = (
        min(share, bandwidths.WIDEST) * span,
        curve._cells.narrowest_bandwidth(curve._observed),
    )
    if width < least:
        notes.append("The bandwidth was widened to suit the gaps between the recorded times.")
    return max(width, least), notes
