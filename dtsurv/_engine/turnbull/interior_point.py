"""Maximise ``Σ w log(mass in a censoring set) - Σ w log(mass in a window)`` over masses f ≥ 0.

Masses may be zero at the maximum, where self-consistency iterations crawl, so this is a
primal-dual interior-point method. Newton steps come from conjugate gradients, one sweep each. In
cumulative masses the Hessian is a chain of neighbours plus chords, and the chain with the chords'
diagonal, which solves in O(m), is the preconditioner.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, inner_kernel, kernel, vector_kernel
from ..optimize.conjugate_gradients import NOT_POSITIVE_DEFINITE, compiled_conjugate_gradients
from ..sweeps import dot, sum_in_windows, sum_over_covers

CONVERGED, VANISHING, FLAT, STALLED = range(4)
TOLERANCE = 1e-8
_MAX_ITERATIONS = 400
_PROBING = 1e-6  # the relative tolerance when looking for flat directions
_FLAT_BELOW = 1e-8  # curvature, relative to the preconditioner's


class Runs(NamedTuple):
    """Runs of cells ``[lo, hi)``, each with a weight."""

    lo: Ints
    hi: Ints
    weight: Floats


class Problem(NamedTuple):
    """The likelihood.

    Attributes
    ----------
    exact : ndarray
        The weight of the rows whose censoring set is one cell.
    sets, windows : Runs
        The other censoring sets, and all windows.
    tilt : ndarray
        A factor on each cell's mass inside windows: 1, or the cell's time under length bias.
    """

    exact: Floats
    sets: Runs
    windows: Runs
    tilt: Floats


class _Point(NamedTuple):
    """Masses with the sums that depend on them, and scratch space."""

    mass: Floats
    in_sets: Floats
    in_windows: Floats
    gain: Floats  # the derivative of the censoring terms
    loss: Floats  # minus that of the truncation terms
    chain: Floats
    work: Floats


class _System(NamedTuple):
    """Minus the Hessian at a point. The runs' weights are their curvatures."""

    sets: Runs
    windows: Runs
    tilt: Floats
    at: _Point
    is_mild: bool  # whether plain sums are precise enough
    factors: Floats
    out: Floats


@inner_kernel
def _evaluate(problem: Problem, at: _Point) -> None:
    exact, sets, windows, tilt = problem
    sum_in_windows(at.mass, sets.lo, sets.hi, at.work, at.in_sets)
    sum_over_covers(sets.weight / at.in_sets, sets.lo, sets.hi, at.work, at.gain)
    sum_in_windows(at.mass * tilt, windows.lo, windows.hi, at.work, at.in_windows)
    sum_over_covers(windows.weight / at.in_windows, windows.lo, windows.hi, at.work, at.loss)
    for j in range(len(exact)):
        at.gain[j] += exact[j] / at.mass[j]
        at.loss[j] *= tilt[j]


@inner_kernel
def _curvature_times(runs: Runs, values: Floats, work: Floats, out: Floats) -> None:
    """Set ``out = J' diag(weight) J values``."""
    by_run = np.empty(len(runs.lo))
    sum_in_windows(values, runs.lo, runs.hi, work, by_run)
    for i in range(len(by_run)):
        by_run[i] *= runs.weight[i]
    sum_over_covers(by_run, runs.lo, runs.hi, work, out)


@vector_kernel
def _plainly_times(sets: Runs, windows: Runs, values: Floats, work: Floats, out: Floats) -> None:
    """`_curvature_times` of the sets less that of the windows, in one uncompensated pass."""
    total = work[0, 0] = work[0, 1] = 0.0
    for j in range(len(values)):
        total += values[j]
        work[j + 1, 0], work[j + 1, 1] = total, 0.0
    for runs, sign in ((sets, 1.0), (windows, -1.0)):
        for i in range(len(runs.lo)):
            a, b = np.uint32(runs.lo[i]), np.uint32(runs.hi[i])
            term = sign * runs.weight[i] * (work[b, 0] - work[a, 0])
            work[a, 1] += term
            work[b, 1] -= term
    total = 0.0
    for j in range(len(out)):
        total += work[j, 1]
        out[j] = total


@inner_kernel
def _information_times(system: _System, direction: Floats) -> Floats:
    sets, windows, tilt, at, is_mild, _, out = system
    if is_mild:
        _plainly_times(sets, windows, direction, at.work, out)
    else:
        tilted = direction * tilt
        _curvature_times(sets, direction, at.work, out)
        _curvature_times(windows, tilted, at.work, tilted)
        for j in range(len(out)):
            out[j] -= tilt[j] * tilted[j]
    for j in range(len(out)):
        out[j] += at.chain[j] * direction[j]
    return out


@inner_kernel
def _all_within(values: Floats, low: float, high: float) -> bool:
    outside = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
    return outside == 0


@inner_kernel
def _curvatures(runs: Runs, held: Floats) -> Runs:
    return Runs(runs.lo, runs.hi, runs.weight / (held * held))


@inner_kernel
def _factor_chain(chain: Floats, chords: Runs) -> Floats:
    """Eliminate along the chain once, so that each solve has no division."""
    m = len(chain)
    pivot, factors = np.zeros(m + 1), np.empty((m, 3))
    for i in range(len(chords.lo)):
        pivot[chords.lo[i]] += chords.weight[i]
        pivot[chords.hi[i]] += chords.weight[i]
    pivot[1] += chain[0]
    for j in range(1, m):
        share = 1.0 / (pivot[j] + chain[j])
        factors[j, 0], factors[j, 1], factors[j, 2] = chain[j] * share, pivot[j] * share, share
        pivot[j + 1] += pivot[j] * factors[j, 0]
    return factors


@vector_kernel
def _solve_chain(system: _System, residual: Floats) -> Floats:
    """Apply the preconditioner under ``Σ out = 0``, in a form in which nothing cancels."""
    factors, out, eliminated = system.factors, system.out, residual[0]
    for j in range(1, len(out)):
        out[j] = (eliminated - residual[j]) * factors[j, 2]
        eliminated = factors[j, 0] * eliminated + factors[j, 1] * residual[j]
    cumulative = 0.0
    for k in range(1, len(out)):
        i = np.uint32(len(out) - k)
        out[i], cumulative = (
            factors[i, 1] * cumulative - out[i],
            factors[i, 0] * cumulative + out[i],
        )
    out[0] = cumulative
    return out


@inner_kernel
def _newton_step(problem: Problem, at: _Point, residual: Floats, rtol: float, step: Floats) -> bool:
    """Solve for `step`, using up `residual`. Returns False at a flat or convex direction.

    The step is then the solution so far or, when probing, that direction.
    """
    m, tilt = len(step), problem.tilt
    sets = _curvatures(problem.sets, at.in_sets)
    windows = _curvatures(problem.windows, at.in_windows)
    # Plain sums keep ten digits if no run holds under a millionth of the mass.
    is_mild = _all_within(at.in_sets, 1e-6, 2.0) and _all_within(at.in_windows, 1e-6, 2.0)
    is_mild = is_mild and _all_within(tilt, 1.0, 1.0)
    system = _System(sets, windows, tilt, at, is_mild, _factor_chain(at.chain, sets), np.empty(m))
    direction, rounding = np.empty(m), 1e-26 * dot(at.mass, at.loss)
    status, products = compiled_conjugate_gradients(
        _information_times, _solve_chain, system, residual, step, direction, rtol, rounding,
        _FLAT_BELOW,
    )  # fmt: skip
    if status == NOT_POSITIVE_DEFINITE and (products == 1 or rtol == _PROBING):
        for j in range(m):
            step[j] = direction[j]
    return status != NOT_POSITIVE_DEFINITE


@inner_kernel
def _log_change(weight: Floats, held: Floats, moved: Floats, length: float) -> float:
    total = 0.0
    for i in range(len(held)):
        z = length * moved[i] / held[i]
        if abs(z) < 0.01:  # nearly all are, and the series is exact enough for a line search
            total += weight[i] * z * (1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))))
        else:
            total += weight[i] * math.log1p(z)
    return total


@inner_kernel
def _step_length(problem: Problem, at: _Point, barrier: float, step: Floats, slope: float) -> float:
    """The longest step, of at most 1, that keeps the masses positive and gains enough."""
    exact, sets, windows, tilt = problem
    length = 1.0
    for j in range(len(step)):
        if length * step[j] < -0.995 * at.mass[j]:
            length = -0.995 * at.mass[j] / step[j]
    if slope < 1e-12 * dot(at.mass, at.loss):  # the gain would be lost in rounding
        return length
    in_sets, in_windows = np.empty(len(sets.lo)), np.empty(len(windows.lo))
    sum_in_windows(step, sets.lo, sets.hi, at.work, in_sets)
    sum_in_windows(step * tilt, windows.lo, windows.hi, at.work, in_windows)
    for _ in range(40):
        gain = _log_change(exact + barrier, at.mass, step, length)
        gain += _log_change(sets.weight, at.in_sets, in_sets, length)
        if (
            gain - _log_change(windows.weight, at.in_windows, in_windows, length)
            > 0.01 * length * slope
        ):
            break
        length *= 0.5
    return length


@kernel
def maximise_masses(
    problem: Problem, lightest: float, probe: Floats, mass: Floats, report: Floats
) -> tuple[int, int, float]:
    """Move `mass`, positive and summing to one, to a maximum.

    Parameters
    ----------
    problem : Problem
    lightest : float
        The smallest weight of a row.
    probe : ndarray
        Irregular numbers of order one, a cell each, with which to look for flat directions.
        If the status is `FLAT`, it gets one.
    mass : ndarray
    report : ndarray
        Gets each cell's expected count.

    Returns
    -------
    status, iterations : int
    violation : float
        Of the Kuhn-Tucker conditions.
    """
    m, n_windows = len(mass), len(problem.windows.lo)
    at = _Point(
        mass, np.empty(len(problem.sets.lo)), np.empty(n_windows), np.empty(m), np.empty(m),
        np.empty(m), np.empty((m + 1, 2)),
    )  # fmt: skip
    residual, step, earlier = np.empty(m), np.empty(m), np.zeros(n_windows)
    _evaluate(problem, at)
    barrier = 0.1 * dot(mass, at.loss) / m
    dual = barrier / mass
    violation, slope = np.inf, np.inf
    for iteration in range(_MAX_ITERATIONS):
        violation = 0.0
        for j in range(m):
            excess, report[j] = at.gain[j] / at.loss[j] - 1, mass[j] * at.loss[j]
            if excess < 0:  # which is as it should be, if the mass is zero
                excess = -excess if -excess < report[j] / lightest else report[j] / lightest
            if not excess <= violation:
                violation = excess
            # The larger of the two keeps exact data concave; they agree at the maximum.
            multiplier = at.loss[j] - at.gain[j]
            multiplier = multiplier if multiplier > dual[j] else dual[j]
            at.chain[j] = (problem.exact[j] / mass[j] + multiplier) / mass[j]
        if not violation < np.inf:
            break

        # By now the barrier hardly moves a true maximum. Windows that keep shrinking with it
        # have no mass at the supremum.
        if m * barrier < 1e-4 * lightest:
            for i in range(n_windows):
                if earlier[i] == 0:
                    earlier[i] = at.in_windows[i]
                if at.in_windows[i] < 0.01 * earlier[i]:
                    return VANISHING, iteration, violation
        if violation <= TOLERANCE and m * barrier < 1e-9 * lightest:
            for j in range(m):
                if report[j] > TOLERANCE * lightest:  # what is left of the barrier must not count
                    at.chain[j] = (problem.exact[j] + 1e-12 * lightest) / (mass[j] * mass[j])
                residual[j] = probe[j] * at.loss[j]
            if _newton_step(problem, at, residual, _PROBING, step):
                return CONVERGED, iteration, violation
            for j in range(m):
                probe[j] = step[j]
            return FLAT, iteration, violation

        for j in range(m):
            residual[j] = at.gain[j] - at.loss[j] + barrier * (1 / mass[j] - m)
        gradient = residual.copy()
        _newton_step(problem, at, residual, 0.02, step)
        slope = dot(gradient, step)
        if not abs(slope) < np.inf:  # vanishing masses overflow; the caller needs the last of them
            break
        length = _step_length(problem, at, barrier, step, slope)
        for j in range(m):
            new_dual = (barrier - dual[j] * step[j]) / mass[j]
            dual[j] = new_dual if new_dual > 0.05 * dual[j] else 0.05 * dual[j]
            mass[j] += length * step[j]
        _evaluate(problem, at)
        if slope < 10 * m * barrier and length > 0.5:
            barrier *= 0.03 if length > 0.9 else 0.2
    return STALLED, iteration, violation
