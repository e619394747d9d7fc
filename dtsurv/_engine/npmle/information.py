"""The fitted NPMLE in rank form, and linear solves with its information."""

from functools import cached_property

import numpy as np

from ..common import ConvergenceError, Floats, Ints
from ..optimize.conjugate_gradients import SOLVED
from ..sweeps import cover_sums, window_sums
from .coarse import (
    FINEST_BIN,
    Iterate,
    Preconditioner,
    affordable_bins,
    binned_information,
    build_preconditioner,
    choose_bins,
)
from .newton import solve_information
from .solver import TOLERANCE, Refitter


class Information:
    """The information H of the log masses at the maximum.

    Parameters
    ----------
    rank, lo, hi : ndarray
        The rows, as in `Ranks`.
    weight : ndarray
        Their case weights.
    mass : ndarray
        The fitted masses.

    Attributes
    ----------
    window_mass : ndarray
        F's mass in each window.
    window_weight : ndarray
        Proportional to K's mass on each window.
    cover : ndarray
        Proportional, by the same factor, to G at each time.
    """

    shift = 0

    def __init__(self, rank: Ints, lo: Ints, hi: Ints, weight: Floats, mass: Floats) -> None:
        self.rank, self.lo, self.hi, self.weight, self.mass = rank, lo, hi, weight, mass
        self.window_mass = self.in_windows(mass)
        self.window_weight = weight / self.window_mass
        self.cover = self.over_covers(self.window_weight)

    def in_windows(self, values: Floats) -> Floats:
        """``J values``, for the matrix J that says which times each window holds."""
        return window_sums(values, self.lo, self.hi, self.shift)

    def over_covers(self, by_row: Floats) -> Floats:
        """``J' by_row``."""
        return cover_sums(by_row, self.lo, self.hi, len(self.mass), self.shift)

    def bins(self, most: int) -> Ints:
        """The bin of each time, among at most `most` on which H varies little."""
        bins = np.empty(len(self.mass), np.int32)
        choose_bins(self.iterate, 0.0, most, bins)
        return bins

    def on_bins(self, bins: Ints) -> Floats:
        """The information of log masses that are equal within `bins`."""
        return binned_information(self.iterate, bins, int(bins[-1]) + 1)

    def refitter(self, tol: float = TOLERANCE, maxiter: int | None = None) -> Refitter:
        """Fits resamples, starting from this fit."""
        count = np.bincount(self.rank, self.weight, len(self.mass))
        return Refitter(self.mass / count, tol, maxiter)

    @cached_property
    def curvature(self) -> Floats:
        """Each row's weight over its squared window mass."""
        return self.window_weight / self.window_mass

    @property
    def iterate(self) -> Iterate:
        """The fit as the kernels take it."""
        sums = self.window_weight, self.curvature, self.cover
        return Iterate(self.lo, self.hi, self.shift, self.mass, *sums)

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return build_preconditioner(self.iterate, FINEST_BIN, affordable_bins(len(self.lo)))

    def solve(self, gradient: Floats, rtol: float = 1e-10) -> Floats:
        """``H⁺ gradient``, for a gradient in the log masses that sums to zero."""
        m = len(self.mass)
        solution = np.zeros(m)
        if m == 1:
            return solution
        scratch = np.empty(((m << self.shift) + 1, 2)), np.empty(len(self.lo)), np.empty(m)
        system, residual = (self.iterate, self._preconditioner, *scratch), gradient.astype(float)
        if solve_information(system, residual, rtol, solution, np.empty(m))[0] != SOLVED:
            raise ConvergenceError(
                "the information is too close to singular for standard errors: the windows "
                'barely connect the sample. Use cov_type="bootstrap" or fit a shorter range of x.'
            )
        return solution

    def variance(self, gradient: Floats) -> float:
        """The variance of a statistic, from its gradient in the log masses."""
        # The error of this quadratic form is the square of the solve's.
        return max(float(gradient @ self.solve(gradient, rtol=1e-6)), 0.0)

    def cdf_variance(self, rank: int) -> float:
        """The variance of F at one time."""
        below, above = self.mass[: rank + 1], self.mass[rank + 1 :]
        return self.variance(np.concatenate([below * above.sum(), above * -below.sum()]))

    def row_scores(self, change: Floats) -> Floats:
        """The derivative of each row's term along a `change` of the log masses."""
        return change[self.rank] - self.in_windows(self.mass * change) / self.window_mass

    def response(self, change: Floats, rtol: float = 1e-10) -> Floats:
        """The change of the masses under a small `change` of the case weights."""
        score = np.bincount(self.rank, change, len(self.mass))
        moved = self.solve(score - self.mass * self.over_covers(change / self.window_mass), rtol)
        return self.mass * (moved - self.mass @ moved)

    def influence(self, gradient: Floats) -> Floats:
        """The derivative of ``Σ gradient[j] log(1 / G(t_j))`` in each row's case weight.

        This one adjoint solve carries the error of G into any estimator weighted by 1/G. It uses
        ``1/G = (f / count) Σ w/F``, in which the masses f move with the weights as well.
        """
        mass, scale = self.mass, gradient.sum() / self.window_weight.sum()
        through_total = mass * self.over_covers(self.curvature)
        response = self.solve(gradient - scale * through_total, rtol=1e-8)
        at_own_time = response - gradient / (mass * self.cover)
        in_window = self.in_windows(mass * response) - scale
        return at_own_time[self.rank] - in_window / self.window_mass
