"""The two iterations that maximise the likelihood: Newton's, and self-consistency."""

import math

import numpy as np

from .common import Floats, Ints, inner_kernel, kernel
from .conjugate_gradients import (
    FINEST_BIN,
    affordable_bins,
    build_preconditioner,
    conjugate_gradients,
    precondition,
)
from .sweeps import sum_in_windows, sum_over_covers

_LONGEST_STEP = 2.0  # in any log mass; the full step diverges when a few rows carry the weight
_STALE_AFTER = 0.5  # movement of the log masses after which the preconditioner is rebuilt
_ERROR_PER_SCORE = 100.0  # the error in the log masses may exceed the tolerance by this factor


@inner_kernel
def _sweep(
    lo: Ints,
    hi: Ints,
    weight: Floats,
    mass: Floats,
    work: Floats,
    window_weight: Floats,
    curvature: Floats,
    cover: Floats,
) -> None:
    """Set ``window_weight = w / F``, ``curvature = w / F²`` and ``cover = J' (w / F)``."""
    sum_in_windows(mass, lo, hi, work, curvature)
    for i in range(len(lo)):
        inverse = 1.0 / curvature[i]
        window_weight[i] = weight[i] * inverse
        curvature[i] = window_weight[i] * inverse
    sum_over_covers(window_weight, lo, hi, work, cover)


@kernel
def newton(
    lo: Ints,
    hi: Ints,
    weight: Floats,
    count: Floats,
    mass: Floats,
    tol: float,
    maxiter: int,
    work: Floats,
    by_rank: Floats,
    by_row: Floats,
) -> tuple[bool, int, int, float]:
    """Move `mass` (up to a factor) to the maximum by Newton steps in its logarithm.

    `work` (m + 1, 2), `by_rank` (5, m) and `by_row` (2, n) are scratch space. The caller provides
    it because NumPy, unlike Numba, asks for huge pages, and so takes fewer page faults.

    Returns
    -------
    converged : bool
    iterations, sweeps : int
    score : float
        The largest score, relative to its count.
    """
    m, most = len(mass), affordable_bins(len(lo))
    window_weight, curvature = by_row[0], by_row[1]
    cover, score, step = by_rank[2], by_rank[3], by_rank[4]

    _sweep(lo, hi, weight, mass, work, window_weight, curvature, cover)
    preconditioner = build_preconditioner(
        lo, hi, window_weight, curvature, mass, cover, FINEST_BIN, most
    )
    sweeps, iteration, moved = 1, 0, 0.0
    while True:
        worst = 0.0
        for j in range(m):
            score[j] = count[j] - mass[j] * cover[j]
            relative = abs(score[j]) / count[j]
            if not (relative < np.inf and cover[j] > 0.0):
                return False, iteration, sweeps, np.nan
            if relative > worst:
                worst = relative
        if moved > _STALE_AFTER:
            preconditioner = build_preconditioner(
                lo, hi, window_weight, curvature, mass, cover, FINEST_BIN, most
            )
            moved = 0.0
        if worst <= tol:
            # With narrow windows a small score can hide a large error, so estimate that too.
            precondition(preconditioner, mass, cover, score, step)
            if _half_range(step)[1] <= _ERROR_PER_SCORE * tol:
                return True, iteration, sweeps, worst
        if iteration == maxiter:
            return False, iteration, sweeps, worst
        iteration += 1

        # Solve as well as the quadratic model deserves, and no better than the tolerance needs.
        rtol = 0.1 * worst if worst * worst > 0.1 * tol else 0.01 * tol / worst
        sweeps += conjugate_gradients(
            lo, hi, curvature, mass, cover, preconditioner, score,
            rtol if rtol < 0.1 else 0.1, step, work, by_rank, window_weight,
        )[0]  # fmt: skip
        centre, reach = _half_range(step)
        slope = 0.0
        for j in range(m):
            step[j] -= centre
            slope += step[j] * (count[j] - mass[j] * cover[j])

        # Back off while well past the maximum. The slope shows that even where the change in
        # the likelihood is lost in rounding.
        length = _LONGEST_STEP / reach if reach > _LONGEST_STEP else 1.0
        change = length
        for _ in range(30):
            for j in range(m):
                mass[j] *= math.exp(change * step[j])
            _sweep(lo, hi, weight, mass, work, window_weight, curvature, cover)
            sweeps += 1
            new_slope = 0.0
            for j in range(m):
                new_slope += step[j] * (count[j] - mass[j] * cover[j])
            if new_slope >= -0.25 * slope or length * reach < 1e-3:
                break
            length *= 0.5
            change = -length
        moved += length * reach


@inner_kernel
def _half_range(values: Floats) -> tuple[float, float]:
    """The middle of the range of `values`, and half its length."""
    smallest = largest = values[0]
    for j in range(len(values)):
        if values[j] < smallest:
            smallest = values[j]
        if values[j] > largest:
            largest = values[j]
    return 0.5 * (largest + smallest), 0.5 * (largest - smallest)


@kernel
def self_consistency(
    lo: Ints, hi: Ints, weight: Floats, count: Floats, mass: Floats, sweeps: int
) -> None:
    """Apply the fixed-point map of Efron and Petrosian (1999) to `mass`, `sweeps` times."""
    n, m = len(lo), len(mass)
    work, cover = np.empty((m + 1, 2)), np.empty(m)
    window_weight, curvature = np.empty(n), np.empty(n)
    for _ in range(sweeps):
        _sweep(lo, hi, weight, mass, work, window_weight, curvature, cover)
        for j in range(m):
            mass[j] = count[j] / cover[j]
