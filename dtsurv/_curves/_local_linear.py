"""The mean of x given one covariate, by weighted local-linear regression."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .._engine.common import Floats
from .._errors import DataError, count
from .._input._columns import as_column, in_unit, refuse_labels
from .._weighting._sampling_weights import SamplingWeights
from .._weighting._weights import effective_size
from ..base._pointwise import read_points
from ._smooth_curve import SmoothCurve

_GRID = 50


def local_linear(
    weights: SamplingWeights, covariate: Any, at: Any, bandwidth: float | None
) -> SmoothCurve:
    """The smoother of Moreira et al. (2016), with errors from the influence function."""
    sample = weights.sample
    if isinstance(covariate, str):
        raise DataError(f"results keep no data frame: pass the values, as in data[{covariate!r}].")
    if not sample.has_labels:
        refuse_labels(covariate, sample.input_index, "covariate")
    column = as_column(covariate, "covariate", sample.input_index)
    z = column.numbers(sample.unit)[sample.rows]
    if np.isinf(z).any():
        raise DataError(f"{column} is infinite in {sample.name_rows(np.isinf(z))}.")
    known = ~np.isnan(z)
    if len(np.unique(z[known])) < 6:
        raise DataError(f"{column} has fewer than 6 distinct values. Use IPWLinear, or by=.")
    notes = [] if known.all() else [f"Left out: {count((~known).sum())} (missing {column})."]
    per_copy = weights.inverse_prob * known
    unit = (sample.unit or "days") if column.is_duration() else None  # of the covariate
    bandwidth = in_unit(bandwidth, "bandwidth", unit)
    if bandwidth is None:
        columns = z, sample.x, per_copy * sample.relative_weight, sample.frequency
        bandwidth = _rule_of_thumb(*(values[known] for values in columns))
    if not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be a positive number, not {bandwidth!r}")
    grid = (
        np.linspace(np.nanmin(z), np.nanmax(z), _GRID)
        if at is None
        else read_points(at, "at", unit)
    )

    z, (estimate, se) = np.where(known, z, np.nanmin(z)), np.full((2, len(grid)), np.nan)
    for k, point in enumerate(grid):
        gap = (z - point) / bandwidth
        local = per_copy * np.exp(-0.5 * gap**2)
        weight = sample.weight * local
        if (
            not np.count_nonzero(np.abs(gap[known]) < 3)
            or np.ptp(gap[known & (np.abs(gap) < 4)]) == 0
        ):
            continue
        centre, level = np.average(gap, weights=weight), np.average(sample.x, weights=weight)
        gap -= centre
        slope = (weight * gap) @ (sample.x - level) / (weight @ gap**2)
        estimate[k] = sample.grid.middles(level - slope * centre)
        leverage = local * (1 / weight.sum() - centre * gap / (weight @ gap**2))
        direct = leverage * (sample.x - level - slope * gap)
        influence = direct + weights.influence((sample.weight * direct)[:, None])[:, 0]
        se[k] = np.sqrt(influence @ sample.pooled(influence))
    if np.isnan(estimate).any():
        notes.append("The curve is NaN where too few rows lie within a few bandwidths.")
    quantity = f"Mean of {sample.time_label}"
    return SmoothCurve(grid, estimate, se, float(bandwidth), quantity, column.name, False, notes)


def _rule_of_thumb(z: Floats, x: Floats, inverse_prob: Floats, frequency: Floats) -> float:
    """Of Fan and Gijbels (1996): the curvature and the noise come from a global quartic."""
    weight = inverse_prob * frequency
    quartic = Polynomial.fit(z, x, 4, w=np.sqrt(weight))
    noise = np.average((x - quartic(z)) ** 2, weights=weight)
    roughness = np.average(quartic.deriv(2)(z) ** 2, weights=weight) * effective_size(
        inverse_prob, frequency
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmin(0.776 * (noise * np.ptp(z) / roughness) ** 0.2, np.ptp(z)))
