"""Tail probabilities of ``Σ g[i] r[i]`` when each r is drawn from the observed residuals.

This is the empirical saddlepoint of Bi et al. (2020), with the g gathered in bins so that an
iteration does not depend on n. The rows may lie in several cells, each with residuals of its own.
"""

import math

import numpy as np

from ..common import Floats, Ints, inner_kernel

_HALF_GRID = 200
_TABLE_ROWS = 2 * _HALF_GRID + 1
_GRID_STEP = 0.036  # in asinh(t / _GRID_SCALE): fine near zero, and reaching |t| = 67
_GRID_SCALE = 0.1
_BINS = 128


def cumulant_table(residuals: Floats) -> Floats:
    """Rows of t and the cumulant generating function of `residuals` with two derivatives."""
    table = np.empty((_TABLE_ROWS, 4))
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
def _cumulants(table: Floats, first: int, t: float) -> tuple[float, float, float]:
    """Cubic Hermite interpolation in the table from row `first`, and a straight line beyond it."""
    row = math.floor(math.asinh(t / _GRID_SCALE) / _GRID_STEP) + _HALF_GRID
    if row < 0 or row >= 2 * _HALF_GRID:
        end = first if row < 0 else first + 2 * _HALF_GRID
        return table[end, 1] + table[end, 2] * (t - table[end, 0]), table[end, 2], 0.0
    a, b = table[first + row], table[first + row + 1]
    width = b[0] - a[0]
    s = (t - a[0]) / width
    right = s * s * (3 - 2 * s)
    basis_a, basis_b = width * s * (1 - s) * (1 - s), width * s * s * (s - 1)
    value = a[1] + right * (b[1] - a[1]) + basis_a * a[2] + basis_b * b[2]
    slope = a[2] + right * (b[2] - a[2]) + basis_a * a[3] + basis_b * b[3]
    return value, slope, a[3] + s * (b[3] - a[3])


@inner_kernel
def _upper_tail(
    table: Floats,
    firsts: Ints,
    sizes: Floats,
    means: Floats,
    spread: float,
    sign: float,
    score: float,
) -> float:
    """The probability that `sign` times the sum, of variance 1, is at least `score`."""
    t, low, high = score, 0.0, np.inf
    exponent = curvature = 0.0
    for _ in range(100):
        # The g vary a little within bins; that part of the sum is taken as normal.
        value, slope, curvature = 0.5 * spread * t * t, spread * t, spread
        for k in range(len(sizes)):
            g = sign * means[k]
            k0, k1, k2 = _cumulants(table, firsts[k], g * t)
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
def two_sided_pvalue(table: Floats, starts: Ints, g: Floats, norm: float, z: float) -> float:
    """The probability of a sum at least as far from zero as ``z * norm``; `norm` is that of `g`.

    Cell k has the rows ``starts[k]:starts[k + 1]``, and `table` stacks the cells' tables.
    """
    smallest = largest = g[0]
    for i in range(len(g)):
        smallest = g[i] if g[i] < smallest else smallest
        largest = g[i] if g[i] > largest else largest
    per_unit, room = _BINS / (largest - smallest), (len(starts) - 1) * (_BINS + 1)
    sizes, means, firsts = np.empty(room), np.empty(room), np.empty(room, np.int64)
    spread, used = 1.0, 0
    for cell in range(len(starts) - 1):
        own, counts, sums = g[starts[cell] : starts[cell + 1]], sizes[used:], means[used:]
        for k in range(_BINS + 1):
            counts[k] = sums[k] = 0.0
        for i in range(len(own)):
            place = np.uint32((own[i] - smallest) * per_unit)
            counts[place] += 1.0
            sums[place] += own[i]
        for k in range(_BINS + 1):  # the bins in use move to the front
            if counts[k] > 0:
                size, mean = counts[k], sums[k] / (counts[k] * norm)
                sizes[used], means[used], firsts[used] = size, mean, cell * _TABLE_ROWS
                spread -= size * mean * mean
                used += 1
    spread = spread if spread > 0 else 0.0
    total = 0.0
    for sign in (1.0, -1.0):
        total += _upper_tail(table, firsts, sizes[:used], means, spread, sign, abs(z))
    return total if total < 1 else 1.0
