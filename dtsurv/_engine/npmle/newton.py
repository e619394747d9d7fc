"""The two iterations that maximise the likelihood: Newton's, and self-consistency."""

import math

import numpy as np

from ..common import Floats, Ints, inner_kernel, kernel
from ..optimize.conjugate_gradients import compiled_conjugate_gradients
from ..sweeps import sum_in_windows, sum_over_covers
from .coarse import (
    FINEST_BIN,
    Iterate,
    Preconditioner,
    affordable_bins,
    build_preconditioner,
    precondition,
)

_LONGEST_STEP = 2.0  # in any log mass; the full step diverges when a few rows carry the weight
_STALE_AFTER = 0.5  # movement of the log masses after which the preconditioner is rebuilt
_ERROR_PER_SCORE = 100.0  # the error in the log masses may exceed the tolerance by this factor

_System = tuple[Iterate, Preconditioner, Floats, Floats, Floats]


@inner_kernel
def _sweep(at: Iterate, weight: Floats, work: Floats) -> None:
    """Bring the sums in `at` up to date with its masses."""
    lo, hi, _, mass, window_weight, curvature, cover = at
    sum_in_windows(mass, lo, hi, work, curvature)
    for i in range(len(lo)):
        inverse = 1.0 / curvature[i]
        window_weight[i] = weight[i] * inverse
        curvature[i] = window_weight[i] * inverse
    sum_over_covers(window_weight, lo, hi, work, cover)


@inner_kernel
def _information_times(system: _System, direction: Floats) -> Floats:
    (lo, hi, _, mass, _, curvature, cover), _, work, by_row, out = system
    for j in range(len(mass)):
        out[j] = mass[j] * direction[j]
    sum_in_windows(out, lo, hi, work, by_row)
    for i in range(len(lo)):
        by_row[i] *= curvature[i]
    sum_over_covers(by_row, lo, hi, work, out)
    for j in range(len(mass)):
        out[j] = mass[j] * (cover[j] * direction[j] - out[j])
    return out


@inner_kernel
def _precondition(system: _System, residual: Floats) -> Floats:
    return precondition(system[1], system[0], residual, system[4])


@kernel
def solve_information(
    system: _System, residual: Floats, rtol: float, solution: Floats, direction: Floats
) -> tuple[int, int]:
    """Solve ``H solution = residual`` by conjugate gradients, for a residual that sums to zero.

    The `system` ends with scratch space: the sweeps' `work`, a value a row and a value a rank.
    """
    mass, cover, drift, total = system[0].mass, system[0].cover, 0.0, 0.0
    for j in range(len(mass)):
        drift += residual[j]
        total += mass[j] * cover[j]
    for j in range(len(mass)):  # no iteration can remove a constant part left by rounding
        residual[j] -= mass[j] * cover[j] * (drift / total)
    return compiled_conjugate_gradients(
        _information_times, _precondition, system, residual, solution, direction, rtol, 0.0, 0.0
    )


@kernel
def newton(
    lo: Ints,
    hi: Ints,
    shift: int,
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

    The sweeps' `work`, `by_rank` (5, m) and `by_row` (2, n) are scratch space. The caller provides
    it because NumPy, unlike Numba, asks for huge pages, and so takes fewer page faults.

    Returns
    -------
    converged : bool
    iterations, sweeps : int
    score : float
        The largest score, relative to its count.
    """
    m, most = len(mass), affordable_bins(len(lo))
    cover, score, step = by_rank[2], by_rank[3], by_rank[4]
    at = Iterate(lo, hi, shift, mass, by_row[0], by_row[1], cover)
    _sweep(at, weight, work)
    preconditioner = build_preconditioner(at, FINEST_BIN, most)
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
            preconditioner, moved = build_preconditioner(at, FINEST_BIN, most), 0.0
        if worst <= tol:
            # With narrow windows a small score can hide a large error, so estimate that too.
            error = _half_range(precondition(preconditioner, at, score, step))[1]
            if error <= _ERROR_PER_SCORE * tol:
                return True, iteration, sweeps, worst
        if iteration == maxiter:
            return False, iteration, sweeps, worst
        iteration += 1

        # Solve as well as the quadratic model deserves, and no better than the tolerance needs.
        rtol = 0.1 * worst if worst * worst > 0.1 * tol else 0.01 * tol / worst
        system = at, preconditioner, work, at.window_weight, by_rank[0]
        sweeps += solve_information(system, score, rtol if rtol < 0.1 else 0.1, step, by_rank[1])[1]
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
            _sweep(at, weight, work)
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
    lo: Ints, hi: Ints, shift: int, weight: Floats, count: Floats, mass: Floats, sweeps: int
) -> None:
    """Apply the fixed-point map of Efron and Petrosian (1999) to `mass`, `sweeps` times."""
    n, m = len(lo), len(mass)
    at = Iterate(lo, hi, shift, mass, np.empty(n), np.empty(n), np.empty(m))
    work = np.empty(((m << shift) + 1, 2))
    for _ in range(sweeps):
        _sweep(at, weight, work)
        for j in range(m):
            mass[j] = count[j] / at.cover[j]
