"""Solve ``H y = c`` for the information H of the log masses, one sweep an iteration."""

import math
from typing import NamedTuple

import numpy as np

from .coarse import binned_information, choose_bins
from .common import Floats, Ints, inner_kernel, kernel
from .sweeps import sum_in_windows, sum_over_covers

# Bins finer than a quarter of a turnover of the windows save no further iterations.
FINEST_BIN = 0.25
_MAX_ITERATIONS = 2000


class Preconditioner(NamedTuple):
    """The diagonal D off the bins, and the binned information on them."""

    bins: Ints
    bin_diagonal: Floats
    cholesky: Floats


@kernel
def affordable_bins(n_rows: int) -> int:
    """As many bins as can be factored in the time of a few sweeps."""
    return int((100.0 * n_rows) ** (1 / 3))


@kernel
def build_preconditioner(
    lo: Ints,
    hi: Ints,
    window_weight: Floats,
    curvature: Floats,
    mass: Floats,
    cover: Floats,
    finest: float,
    most: int,
) -> Preconditioner:
    """Bin the ranks as `choose_bins` does, and factor the binned information."""
    bins = np.empty(len(mass), np.int32)
    size = choose_bins(lo, hi, window_weight, cover, finest, most, bins)
    factor = binned_information(lo, hi, curvature, mass, bins, size)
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


@inner_kernel
def precondition(
    preconditioner: Preconditioner, mass: Floats, cover: Floats, residual: Floats, out: Floats
) -> float:
    """Set `out` to roughly ``H⁺ residual``, and return its product with `residual`."""
    bins, diagonal, factor = preconditioner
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
    product = 0.0
    for j in range(len(mass)):
        out[j] = residual[j] / (mass[j] * cover[j]) + solved[np.uint32(bins[j])]
        product += out[j] * residual[j]
    return product


@kernel
def conjugate_gradients(
    lo: Ints,
    hi: Ints,
    curvature: Floats,
    mass: Floats,
    cover: Floats,
    preconditioner: Preconditioner,
    residual: Floats,
    rtol: float,
    solution: Floats,
    work: Floats,
    by_rank: Floats,
    by_row: Floats,
) -> tuple[int, bool]:
    """Solve ``H solution = residual``, using up `residual`, which must sum to zero.

    `work` (m + 1, 2), `by_rank` (2, m) and `by_row` (n) are scratch space. Returns the number of
    sweeps and whether the residual fell by the factor `rtol`.
    """
    m = len(mass)
    direction, scratch = by_rank[0], by_rank[1]
    drift = total = 0.0
    for j in range(m):
        solution[j] = 0.0
        drift += residual[j]
        total += mass[j] * cover[j]
    for j in range(m):  # no iteration can remove a constant part left by rounding
        residual[j] -= mass[j] * cover[j] * (drift / total)
    size = precondition(preconditioner, mass, cover, residual, direction)
    target = rtol * rtol * size
    for sweeps in range(_MAX_ITERATIONS):
        if size <= target:
            return sweeps, True
        for j in range(m):
            scratch[j] = mass[j] * direction[j]
        sum_in_windows(scratch, lo, hi, work, by_row)
        for i in range(len(lo)):
            by_row[i] *= curvature[i]
        sum_over_covers(by_row, lo, hi, work, scratch)
        bend = 0.0
        for j in range(m):
            scratch[j] = mass[j] * (cover[j] * direction[j] - scratch[j])
            bend += scratch[j] * direction[j]
        if not bend > 0.0:
            return sweeps + 1, False
        length = size / bend
        for j in range(m):
            solution[j] += length * direction[j]
            residual[j] -= length * scratch[j]
        previous, size = size, precondition(preconditioner, mass, cover, residual, scratch)
        for j in range(m):
            direction[j] = scratch[j] + (size / previous) * direction[j]
    return _MAX_ITERATIONS, False
