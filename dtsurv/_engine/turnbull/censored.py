"""The NPMLE from censored times on given cells: the solver's front end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common import Bools, ConvergenceError, Floats
from ..sweeps import cover_sums, window_sums
from . import interior_point
from .interior_point import Problem, Runs
from .vanishing import fading_run

_SHRINKAGE = 1e-3  # of a run's mass, to see whether the likelihood gains by emptying it
_ROUNDING = 1e-14  # of one row's log-likelihood


class CensoredFit(NamedTuple):
    """The outcome of `solve_censored`.

    Attributes
    ----------
    mass : ndarray
        A maximiser, unless `emptied` is given.
    flat : ndarray or None
        If the maximiser is not unique: a change of the masses that leaves the likelihood as it is.
    emptied : (int, int) or None
        If there is no maximiser: the first and last cell of a run whose mass goes to zero.
    """

    mass: Floats
    loglike: float
    iterations: int
    violation: float
    flat: Floats | None = None
    emptied: tuple[int, int] | None = None

    @property
    def is_unique(self) -> bool:
        """Whether there is exactly one maximiser."""
        return self.flat is None and self.emptied is None


def some_runs(runs: Runs, rows: Bools) -> Runs:
    """The runs where `rows` is true."""
    return Runs(runs.lo[rows], runs.hi[rows], runs.weight[rows])


def _merged(runs: Runs, n_cells: int) -> Runs:
    keys, owner = np.unique(runs.lo.astype(np.int64) * (n_cells + 1) + runs.hi, return_inverse=True)
    lo, hi = (part.astype(np.int32) for part in np.divmod(keys, n_cells + 1))
    return Runs(lo, hi, np.bincount(owner, runs.weight, len(keys)).astype(float))


def solve_censored(sets: Runs, windows: Runs, tilt: Floats) -> CensoredFit:
    """Maximise the likelihood of censoring sets given windows; see `Problem` for `tilt`.

    Raises
    ------
    ConvergenceError
        If the Kuhn-Tucker conditions are not met.
    """
    m, single = len(tilt), sets.hi - sets.lo == 1
    if m == 1:
        return CensoredFit(np.ones(1), -float(windows.weight.sum() * np.log(tilt[0])), 0, 0.0)
    exact = np.bincount(sets.lo[single], sets.weight[single], m).astype(float)
    wide = _merged(some_runs(sets, ~single), m)
    problem = Problem(exact, wide, _merged(windows, m), tilt)

    mass = (exact + cover_sums(wide.weight / (wide.hi - wide.lo), wide.lo, wide.hi, m)) / tilt
    mass /= mass.sum()
    report, lightest = np.empty(m), float(sets.weight.min())
    probe = np.sin(np.arange(1.0, m + 1) ** 2)
    code, iterations, violation = interior_point.maximise_masses(
        problem, lightest, probe, mass, report
    )
    if code in (interior_point.VANISHING, interior_point.STALLED):
        run = fading_run(sets, windows, mass) if len(problem.windows.lo) > 1 else None
        if run is not None and (
            code == interior_point.VANISHING or _gains_by_emptying(sets, windows, tilt, mass, run)
        ):
            return CensoredFit(mass, np.nan, iterations, violation, emptied=run)
        raise ConvergenceError(
            f"the estimate did not converge: after {iterations} iterations the optimality "
            f"conditions are off by {violation:.1e}. The windows may barely connect the sample; "
            "try a parametric model."
        )
    mass[report <= interior_point.TOLERANCE * lightest] = 0
    mass /= mass.sum()
    flat = probe if code == interior_point.FLAT else None
    return CensoredFit(mass, _loglike(sets, windows, tilt, mass), iterations, violation, flat)


def _loglike(sets: Runs, windows: Runs, tilt: Floats, mass: Floats) -> float:
    inside = sets.weight @ np.log(window_sums(mass, sets.lo, sets.hi))
    return float(inside - windows.weight @ np.log(window_sums(mass * tilt, windows.lo, windows.hi)))


def _gains_by_emptying(
    sets: Runs, windows: Runs, tilt: Floats, mass: Floats, run: tuple[int, int]
) -> bool:
    shrunk = mass.copy()
    shrunk[run[0] : run[1] + 1] *= _SHRINKAGE
    before, after = (_loglike(sets, windows, tilt, masses) for masses in (mass, shrunk))
    return after >= before - _ROUNDING * sets.weight.sum()
