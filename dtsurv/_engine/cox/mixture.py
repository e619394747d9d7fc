"""The mean of many proportional-hazards curves at many times, in linear time."""

import numpy as np

from ..common import Floats

_STEP = 0.02  # in the log; cubic interpolation is then good to about 1e-8
_MOST_TERMS = 1_000_000
_REACH = 40.0  # beyond it in the log of the cumulative hazard, a curve is 1 or 0


def _cubic(values: Floats) -> tuple[Floats, Floats, Floats]:
    """An even grid around `values`, and for each the four nodes and weights that interpolate."""
    place = (values - values.min()) / _STEP
    first, s = place.astype(int), place % 1
    weights = [
        -s * (s - 1) * (s - 2),
        3 * (s * s - 1) * (s - 2),
        -3 * s * (s + 1) * (s - 2),
        s * (s * s - 1),
    ]
    grid = values.min() + _STEP * np.arange(-1, first.max() + 3)
    return grid, first + np.arange(4)[:, None], np.array(weights) / 6


def _summed(log_risk: Floats, mass: Floats, levels: Floats) -> Floats:
    parts = np.array_split(levels, len(levels) * len(mass) // _MOST_TERMS + 1)
    curves = (np.exp(-np.exp(np.minimum(part[:, None] + log_risk, _REACH))) for part in parts)
    return np.concatenate([curve @ mass for curve in curves])


def mixed_survival(log_risk: Floats, mass: Floats, levels: Floats) -> Floats:
    """``Σ mass exp(-exp(log_risk + level))`` for each of `levels`, which may be infinite."""
    if len(levels) * len(mass) <= _MOST_TERMS:
        return _summed(log_risk, mass, levels)
    risks, nodes, weights = _cubic(log_risk)
    binned = np.bincount(nodes.ravel(), (weights * mass).ravel())
    survival, is_finite = np.where(levels > 0, 0.0, mass.sum()), np.isfinite(levels)
    if is_finite.any():
        grid, nodes, weights = _cubic(levels[is_finite])
        survival[is_finite] = (weights * _summed(risks, binned, grid)[nodes]).sum(axis=0)
    return survival
