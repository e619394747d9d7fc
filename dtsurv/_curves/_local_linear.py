"""The mean of x given one covariate, by weighted local-linear regression."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .._engine.common import Floats
from .._errors import DataError, count
from .._findings import Finding
from .._input.table._columns import as_column, in_unit, refuse_labels
from .._weighting._sampling_weights import SamplingWeights
from .._weighting._weights import effective_size
from ..base._pointwise import read_points
from ._smooth_curve import SmoothCurve

_GRID = 50


def smooth(
    self: Any, covariate: Any, at: Any = None, *, bandwidth: float | None = None
) -> SmoothCurve:
    """The mean of x given one covariate, by local-linear regression weighted by 1/G.

    This is the smoother of Moreira et al. (2016). Standard errors are from the influence function.

    Parameters
    ----------
    covariate : Series or array_like
        A value for each row of the data that the model was given.
    at : array_like, optional
        Where to evaluate it; by default on a grid over the covariate's range.
    bandwidth : float, optional
        By default from the rule of thumb of Fan and Gijbels (1996).

    Returns
    -------
    SmoothCurve
    """
    self._rows("smooth")
    weights: SamplingWeights = self._sampling_weights().unmerged()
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
    left_out = f"Left out: {count((~known).sum())} (missing {column})."
    findings = [] if known.all() else [Finding("dropped_rows", left_out)]
    per_copy = weights.inverse_prob * known
    unit = (sample.unit or "days") if column.is_duration() else None  # of the covariate
    bandwidth = in_unit(bandwidth, "bandwidth", unit)
    if bandwidth is None:
        columns = z, sample.x, per_copy * sample.relative_weight, sample.frequency
        bandwidth = _rule_of_thumb(*(values[known] for values in columns))
    if not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be a positive number, not {bandwidth!r}")
    if at is None:
        grid = np.linspace(np.nanmin(z), np.nanmax(z), _GRID)
    else:
        grid = read_points(at, "at", unit)

    z, (estimate, se) = np.where(known, z, np.nanmin(z)), np.full((2, len(grid)), np.nan)
    for k, point in enumerate(grid):
        gap = (z - point) / bandwidth
        local = per_copy * np.exp(-0.5 * gap**2)
        weight = sample.weight * local
        distance = np.abs(gap)
        if not (distance[known] < 3).any() or np.ptp(gap[known & (distance < 4)]) == 0:
            continue
        centre, mean = np.average(gap, weights=weight), np.average(sample.x, weights=weight)
        gap -= centre
        slope = (weight * gap) @ (sample.x - mean) / (weight @ gap**2)
        estimate[k] = sample.grid.middles(mean - slope * centre)
        leverage = local * (1 / weight.sum() - centre * gap / (weight @ gap**2))
        direct = leverage * (sample.x - mean - slope * gap)
        influence = direct + weights.influence((sample.weight * direct)[:, None])[:, 0]
        se[k] = np.sqrt(influence @ sample.pooled(influence))
    if np.isnan(estimate).any():
        message = "The curve is NaN where too few rows lie within a few bandwidths."
        findings.append(Finding("sparse_covariate", message))
    quantity = f"Mean of {sample.time_label}"
    return SmoothCurve(grid, estimate, se, float(bandwidth), quantity, column.name, False, findings)


def _rule_of_thumb(z: Floats, x: Floats, inverse_prob: Floats, frequency: Floats) -> float:
    """Of Fan and Gijbels (1996): the curvature and the noise come from a global quartic."""
    weight = inverse_prob * frequency
    quartic = Polynomial.fit(z, x, 4, w=np.sqrt(weight))
    noise = np.average((x - quartic(z)) ** 2, weights=weight)
    roughness = np.average(quartic.deriv(2)(z) ** 2, weights=weight)
    roughness *= effective_size(inverse_prob, frequency)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmin(0.776 * (noise * np.ptp(z) / roughness) ** 0.2, np.ptp(z)))
