"""The information on a few bins of ranks, where it can be handled densely.

The information is ``H = D - B``, with D diagonal and ``B = f J' (w / F²) J f``. B averages over
windows, so it only sees slow changes, and bins capture those. The bins precondition the
conjugate gradients and give standard errors at all times at once.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, kernel

# Bins finer than a quarter of a turnover of the windows save no further iterations.
FINEST_BIN = 0.25


class Iterate(NamedTuple):
    """Masses, ``window_weight = w / F``, ``curvature = w / F²`` and ``cover = J' (w / F)``."""

    lo: Ints
    hi: Ints
    shift: int
    mass: Floats
    window_weight: Floats
    curvature: Floats
    cover: Floats


class Preconditioner(NamedTuple):
    """The diagonal D off the bins, and the binned information on them."""

    bins: Ints
    bin_diagonal: Floats
    cholesky: Floats


@kernel
def choose_bins(at: Iterate, finest: float, most: int, bins: Ints) -> int:
    """Cut the ranks into at most `most` bins, fill `bins`, and return their number.

    B changes between two ranks as fast as the windows that cover them are replaced, so each bin
    gets an equal share of that turnover, but no less than `finest`.
    """
    m, cover = len(bins), at.cover
    turnover = np.empty(m + 1)
    for j in range(m + 1):
        turnover[j] = 0.0
    for i in range(len(at.lo)):
        turnover[at.lo[i] >> at.shift] += at.window_weight[i]
        turnover[(at.hi[i] + at.shift) >> at.shift] += at.window_weight[i]
    total = 0.0
    for j in range(1, m):
        turnover[j] /= 0.5 * (cover[j - 1] + cover[j])
        total += turnover[j]
    share = total / most if m > most else 0.0
    if share < finest:
        share = finest
    current, filled = 0, 0.0
    bins[0] = 0
    for j in range(1, m):
        filled += turnover[j]
        if filled > share and current < most - 1:
            current, filled = current + 1, 0.0
        bins[j] = current
    return current + 1


@kernel
def binned_information(at: Iterate, bins: Ints, n_bins: int) -> Floats:
    """``P' H P`` for the bin indicators P, in O(n + bins²).

    It is a graph Laplacian, built from sums of positive terms alone, so nothing cancels.
    """
    lo, hi, shift, mass, _, curvature, _ = at
    m = len(mass) << shift
    bin_mass = np.empty(n_bins)
    before = np.empty(m)  # the share of its bin's mass that lies before each position
    for j in range(m):
        k = bins[j >> shift]
        if j == 0 or k != bins[(j - 1) >> shift]:
            bin_mass[k] = 0.0
        before[j] = bin_mass[k]
        bin_mass[k] += mass[j >> shift] * (0.5 if shift else 1.0)
    for j in range(m):
        before[j] /= bin_mass[bins[j >> shift]]

    # A window that ends inside a bin is a mixture of windows that end on the bin's two edges.
    spans = np.empty((n_bins + 2, n_bins + 2))
    for k in range(n_bins + 2):
        for q in range(n_bins + 2):
            spans[k, q] = 0.0
    for i in range(len(lo)):
        k, left = bins[lo[i] >> shift], before[lo[i]]
        q, right = n_bins, 0.0
        if hi[i] < m:
            q, right = bins[hi[i] >> shift], before[hi[i]]
        early, late = curvature[i] * (1.0 - left), curvature[i] * left
        spans[k, q] += early * (1.0 - right)
        spans[k, q + 1] += early * right
        spans[k + 1, q] += late * (1.0 - right)
        spans[k + 1, q + 1] += late * right

    information = np.empty((n_bins, n_bins))
    for k in range(n_bins):
        information[k, k] = 0.0
    for k in range(n_bins):
        holding_both = spans[k, n_bins + 1]
        for q in range(n_bins - 1, k, -1):
            holding_both += spans[k, q + 1]
            link = holding_both * bin_mass[k] * bin_mass[q]
            information[k, q] = information[q, k] = -link
            information[k, k] += link
            information[q, q] += link
        for q in range(n_bins + 2):
            spans[k + 1, q] += spans[k, q]
    return information


@kernel
def affordable_bins(n_rows: int) -> int:
    """As many bins as can be factored in the time of a few sweeps."""
    return int((100.0 * n_rows) ** (1 / 3))


@kernel
def build_preconditioner(at: Iterate, finest: float, most: int) -> Preconditioner:
    """Bin the ranks as `choose_bins` does, and factor the binned information."""
    mass, cover, bins = at.mass, at.cover, np.empty(len(at.mass), np.int32)
    size = choose_bins(at, finest, most, bins)
    factor = binned_information(at, bins, size)
    diagonal = np.empty(size)
    for k in range(size):
        diagonal[k] = 0.0
    total = 0.0
    for j in range(len(mass)):
        diagonal[bins[j]] += mass[j] * cover[j]
        total += mass[j] * cover[j]
    for k in range(size):
        for q in range(k + 1):
            # The rank-one term fills the constant direction, in which H is singular.
            entry = factor[k, q] + diagonal[k] * diagonal[q] / total
            for r in range(q):
                entry -= factor[k, r] * factor[q, r]
            if q < k:
                factor[k, q] = entry / factor[q, q]
            else:
                floor = 1e-13 * diagonal[k]  # rounding must not make it indefinite
                factor[k, k] = math.sqrt(entry if entry > floor else floor)
    return Preconditioner(bins, diagonal, factor)


@kernel
def precondition(
    preconditioner: Preconditioner, at: Iterate, residual: Floats, out: Floats
) -> Floats:
    """Set `out` to roughly ``H⁺ residual``, and return it."""
    (bins, diagonal, factor), mass, cover = preconditioner, at.mass, at.cover
    size = len(diagonal)
    summed = np.empty(size)
    solved = np.empty(size)
    current, running = 0, 0.0
    for j in range(len(mass)):  # bins are runs of ranks, so a sum can stay in a register
        if bins[j] != current:
            summed[current], current, running = running, bins[j], 0.0
        running += residual[j]
    summed[current] = running
    for k in range(size):
        entry = summed[k]
        for q in range(k):
            entry -= factor[k, q] * solved[q]
        solved[k] = entry / factor[k, k]
    for k in range(size - 1, -1, -1):
        solved[k] /= factor[k, k]
        for q in range(k):
            solved[q] -= factor[k, q] * solved[k]
        solved[k] -= summed[k] / diagonal[k]
    for j in range(len(mass)):
        out[j] = residual[j] / (mass[j] * cover[j]) + solved[np.uint32(bins[j])]
    return out
