"""Which of some recorded times each window holds: the matrix J of the NPMLE, never formed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._engine.common import Bools, Floats, Ints
from .._engine.npmle.half_solver import HalfInformation, HalfRefitter, solve_in_half_steps
from .._engine.npmle.half_steps import half_cover_sums, half_window_sums, in_half_steps
from .._engine.npmle.information import Information
from .._engine.npmle.solver import Refitter, Solution, solve
from .._engine.sweeps import cover_sums, window_sums
from ._grid import Grid


@dataclass(frozen=True, eq=False)
class Coverage:
    """Windows that hold the cells ``lo:hi``. Here each time is one cell."""

    lo: Ints
    hi: Ints
    cells_a_time: ClassVar[int] = 1

    def take(self, rows: Ints) -> Self:
        """Some of the windows."""
        return type(self)(self.lo[rows], self.hi[rows])

    def in_halves(self) -> tuple[Ints, Ints]:
        """`lo` and `hi` in half steps: the time of rank k fills ``2k`` to ``2k + 2``."""
        factor = 2 // self.cells_a_time
        return factor * self.lo, factor * self.hi

    def whole_steps(self) -> tuple[Ints, Ints]:
        """The runs of ranks whose steps lie wholly inside the windows."""
        lo, hi = self.in_halves()
        return (lo + 1) // 2, hi // 2

    def partial_ends(self) -> tuple[Bools, Bools]:
        """Which windows open, and which close, inside a step."""
        lo, hi = self.in_halves()
        return lo % 2 == 1, hi % 2 == 1

    def log_share_inside(self, rank: Ints) -> Floats:
        """The log probability that a time recorded at `rank` lay inside its window."""
        lo, hi = self.in_halves()
        return -np.log(2) * ((lo == 2 * rank + 1) | (hi == 2 * rank + 1))

    def cell_masses(self, mass: Floats) -> Floats:
        """The probability of each cell, from that of each time."""
        return np.repeat(mass / self.cells_a_time, self.cells_a_time)

    def window_sums(self, by_time: Floats) -> Floats:
        """``J by_time``."""
        return window_sums(by_time, self.lo, self.hi)

    def cover_sums(self, by_window: Floats, n_times: int) -> Floats:
        """``J' by_window``."""
        return cover_sums(by_window, self.lo, self.hi, n_times)

    def solve(
        self, weight: Floats, count: Floats, method: str, tol: float, maxiter: int | None
    ) -> Solution:
        """The NPMLE for these windows, with their weights and the count at each time."""
        return solve(self.lo, self.hi, weight, count, method, tol, maxiter)

    def information(self, rank: Ints, weight: Floats, mass: Floats) -> Information:
        """The information at `mass`."""
        return Information(rank, self.lo, self.hi, weight, mass)

    def refitter(self, n_times: int) -> Refitter:
        """Fits the NPMLE for windows in these cells, with no earlier fit to start from."""
        return Refitter(np.ones(n_times))


class HalfStepCoverage(Coverage):
    """Each time is two cells of equal mass, as one that shares a limit's step is in with odds 1."""

    cells_a_time = 2

    def window_sums(self, by_time: Floats) -> Floats:
        """``J by_time``."""
        return half_window_sums(by_time, self.lo, self.hi)

    def cover_sums(self, by_window: Floats, n_times: int) -> Floats:
        """``J' by_window``."""
        return half_cover_sums(by_window, self.lo, self.hi, n_times)

    def solve(
        self, weight: Floats, count: Floats, method: str, tol: float, maxiter: int | None
    ) -> Solution:
        """The NPMLE for these windows, with their weights and the count at each time."""
        return solve_in_half_steps(self.lo, self.hi, weight, count, method, tol, maxiter)

    def information(self, rank: Ints, weight: Floats, mass: Floats) -> Information:
        """The information at `mass`."""
        return HalfInformation(rank, self.lo, self.hi, weight, mass)

    def refitter(self, n_times: int) -> Refitter:
        """Fits the NPMLE for windows in these cells, with no earlier fit to start from."""
        return HalfRefitter(np.ones(n_times))


def coverage_of(grid: Grid, times: Floats, u: Floats, v: Floats, lo: Ints, hi: Ints) -> Coverage:
    """For the windows from `u` to `v`, which touch the ascending ``times[lo:hi]``."""
    if not grid.has_partial_steps:
        return Coverage(lo, hi)
    opens_late = grid.splits_step("u") & np.isfinite(u) & (u == times.take(lo, mode="clip"))
    closes_early = grid.splits_step("v") & np.isfinite(v) & (v == times[hi - 1])
    first, stop = in_half_steps(lo, hi, opens_late, closes_early)
    return HalfStepCoverage(first, np.where(lo < hi, stop, first))
