"""Tail probabilities of ``Σ g[i] r[i]`` when each r is drawn from the observed residuals.

This is the empirical saddlepoint of Bi et al. (2020), with the g gathered in bins so that an
iteration does not depend on n.
"""

import math

import numpy as np

from .common import Floats, inner_kernel

_HALF_GRID = 200
_GRID_STEP = 0.036  # in asinh(t / _GRID_SCALE): fine near zero, and reaching |t| = 67
_GRID_SCALE = 0.1
_BINS = 128


def cumulant_table(residuals: Floats) -> Floats:
    """Rows of t and the cumulant generating function of `residuals` with two derivatives."""
    table = np.empty((2 * _HALF_GRID + 1, 4))
    ends = residuals.min(), residuals.max()
    for row, t in enumerate(
        _GRID_SCALE * np.sinh(_GRID_STEP * np.arange(-_HALF_GRID, _HALF_GRID + 1))
    ):
        top = ends[int(t > 0)]
        shifted = residuals - top
        tilt = np.exp(np.maximum(t * shifted, -700))
        total = tilt.sum()
        mean = np.einsum("i,i", tilt, shifted) / total
        variance = np.einsum("i,i,i", tilt, shifted, shifted) / total - mean**2
        table[row] = t, t * top + np.log(total / len(tilt)), top + mean, max(variance, 0)
    return table


@inner_kernel
def _cumulants(table: Floats, t: float) -> tuple[float, float, float]:
    """Cubic Hermite interpolation in the table, and a straight line beyond it."""
    row = math.floor(math.asinh(t / _GRID_SCALE) / _GRID_STEP) + _HALF_GRID
    if row < 0 or row >= 2 * _HALF_GRID:
        end = 0 if row < 0 else 2 * _HALF_GRID
        return table[end, 1] + table[end, 2] * (t - table[end, 0]), table[end, 2], 0.0
    a, b = table[row], table[row + 1]
    width = b[0] - a[0]
    s = (t - a[0]) / width
    right = s * s * (3 - 2 * s)
    lean_a, lean_b = width * s * (1 - s) * (1 - s), width * s * s * (s - 1)
    value = a[1] + right * (b[1] - a[1]) + lean_a * a[2] + lean_b * b[2]
    slope = a[2] + right * (b[2] - a[2]) + lean_a * a[3] + lean_b * b[3]
    return value, slope, a[3] + s * (b[3] - a[3])


@inner_kernel
def _upper_tail(
    table: Floats, sizes: Floats, means: Floats, spread: float, sign: float, score: float
) -> float:
    """The chance that `sign` times the sum, which has variance 1, is at least `score`."""
    t, low, high = score, 0.0, np.inf
    exponent = curvature = 0.0
    for _ in range(100):
        # The g vary a little within bins; that part of the sum is taken as normal.
        value, slope, curvature = 0.5 * spread * t * t, spread * t, spread
        for k in range(len(sizes)):
            if sizes[k] > 0:
                g = sign * means[k]
                k0, k1, k2 = _cumulants(table, g * t)
                value += sizes[k] * k0
                slope += sizes[k] * g * k1
                curvature += sizes[k] * g * g * k2
        exponent = t * score - value
        if abs(slope - score) < 1e-7:
            break
        if slope < score:
            low = t
        else:
            high = t
        if exponent > 750 or t > 1e6:  # at or beyond the largest possible sum
            return math.exp(-exponent)
        t += (score - slope) / (curvature + 1e-12)
        if not low < t < (high if high < np.inf else 3 * low):
            t = 0.5 * (low + high) if high < np.inf else 3 * low
    root = math.sqrt(2 * exponent)
    tail = 0.5 * math.erfc((root + math.log(t * math.sqrt(curvature) / root) / root) / math.sqrt(2))
    bound = math.exp(-exponent)  # Chernoff's, which holds where the approximation breaks down
    return tail if tail < bound else bound


@inner_kernel
def two_sided_pvalue(table: Floats, g: Floats, norm: float, z: float) -> float:
    """The chance of a sum at least as far from zero as ``z * norm``; `norm` is that of `g`."""
    smallest = largest = g[0]
    for i in range(len(g)):
        smallest = g[i] if g[i] < smallest else smallest
        largest = g[i] if g[i] > largest else largest
    sizes, means = np.empty(_BINS + 1), np.empty(_BINS + 1)
    for k in range(_BINS + 1):
        sizes[k] = means[k] = 0.0
    per_unit = _BINS / (largest - smallest)
    for i in range(len(g)):
        place = np.uint32((g[i] - smallest) * per_unit)
        sizes[place] += 1.0
        means[place] += g[i]
    spread = 1.0
    for k in range(_BINS + 1):
        if sizes[k] > 0:
            means[k] /= sizes[k] * norm
            spread -= sizes[k] * means[k] * means[k]
    spread = spread if spread > 0 else 0.0
    total = 0.0
    for sign in (1.0, -1.0):
        total += _upper_tail(table, sizes, means, spread, sign, abs(z))
    return total if total < 1 else 1.0
