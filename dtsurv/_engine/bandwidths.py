"""Bandwidths for a Gaussian kernel on weighted points in [0, 1], reflected at both ends.

In the cosine basis reflection is automatic and smoothing is a product, so every rule costs one
binning of the points. The effective sample size replaces n.
"""

import numpy as np
from scipy import fft, optimize

from .common import Floats

_BINS = 2**14
_WAVES = np.pi * np.arange(1, _BINS // 2)
WIDEST = 1 / 3  # beyond this, one reflection at each end no longer keeps all the mass


def _cosine_sums(points: Floats, weights: Floats) -> Floats:
    """``Σ weights cos(π k points)`` for k from 0."""
    bins = np.minimum((points * _BINS).astype(np.int64), _BINS - 1)
    return fft.dct(np.bincount(bins, weights, _BINS)) / 2


def normal_reference(spread: float, effective: float) -> float:
    """The best bandwidth if the distribution were normal with standard deviation `spread`."""
    return spread * (4 / (3 * effective)) ** 0.2


def plug_in(points: Floats, mass: Floats, spread: float, effective: float) -> float:
    """The two-stage direct plug-in rule of Sheather and Jones (1991)."""
    power = 2 * _cosine_sums(points, mass)[1 : _BINS // 2] ** 2
    roughness = 105 / (32 * np.sqrt(np.pi) * spread**9)
    for order, at_zero in ((6, 15), (4, 3)):
        pilot = (2 * at_zero / (np.sqrt(2 * np.pi) * roughness * effective)) ** (1 / (order + 3))
        roughness = max(power @ (_WAVES**order * np.exp(-0.5 * (_WAVES * pilot) ** 2)), 1e-12)
    return float((2 * np.sqrt(np.pi) * roughness * effective) ** -0.2)


def cross_validation(
    points: Floats, mass: Floats, squares: Floats, guess: float
) -> tuple[float, bool]:
    """The widest local minimum of least-squares cross-validation, and whether there is one.

    `squares` holds, for each point, the sum of its rows' squared masses.
    """
    power = _cosine_sums(points, mass)[1 : _BINS // 2] ** 2
    own = (squares.sum() + _cosine_sums(points, squares)[2::2]) / 2
    between_rows = (power - own) / (1 - squares.sum())

    def risk(bandwidth: float) -> float:
        damping = np.exp(-0.5 * (_WAVES * bandwidth) ** 2)
        return float(damping @ (power * damping - 2 * between_rows))

    # Ties make the criterion fall without end at tiny bandwidths, so search from above.
    grid = np.geomspace(WIDEST, min(guess, WIDEST) / 20, 60)
    risks = np.array([risk(bandwidth) for bandwidth in grid])
    falling = np.diff(risks) < 0
    turns = np.flatnonzero(falling[:-1] & ~falling[1:]) + 1
    if len(turns) == 0 or (not falling[0] and risks[0] < risks[turns[0]]):
        return (float(grid[-1]), False) if falling[0] else (WIDEST, True)
    bracket = grid[turns[0] + 1], grid[turns[0] - 1]
    return float(
        optimize.minimize_scalar(risk, bounds=bracket, options={"xatol": 1e-4 * guess}).x
    ), True
