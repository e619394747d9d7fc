"""The one solver for the NPMLE: a first fit, and refits under other case weights."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..common import ConvergenceError, Floats, Ints, kernel
from ..sweeps import window_sums
from .components import label_components
from .newton import newton, self_consistency

TOLERANCE = 1e-10
MAX_ITERATIONS = {"newton": 200, "self_consistency": 1_000_000}
_FEWEST_TIMES_TO_COARSEN = 30_000
_FEWEST_BINS_A_WINDOW = 8
_WIDEST_START = 8.0  # in log G; a binned sample that has no maximum drifts further


class Solution(NamedTuple):
    """Masses that sum to one, and what it took to find them."""

    mass: Floats
    iterations: int
    sweeps: int
    score: float


def solve(
    lo: Ints,
    hi: Ints,
    weight: Floats,
    count: Floats,
    method: str = "newton",
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    shift: int = 0,
) -> Solution:
    """Maximise the likelihood of a strongly connected sample with positive case weights.

    `shift` is 1 if the windows count half steps.

    Raises
    ------
    ConvergenceError
        If the score is not below `tol` within `maxiter` iterations.
    """
    limit = MAX_ITERATIONS[method] if maxiter is None else maxiter
    mass, m = count / count.sum(), len(count)
    problem = lo, hi, shift, weight, count, mass
    scratch = np.empty(((m << shift) + 1, 2)), np.empty((5, m)), np.empty((2, len(lo)))
    if method == "newton":
        if m >= _FEWEST_TIMES_TO_COARSEN and not shift:
            _start_from_bins(lo, hi, weight, count, mass)
        converged, iterations, sweeps, score = newton(*problem, tol, limit, *scratch)
    else:
        converged, sweeps, score = False, 0, np.inf
        while not converged and sweeps < limit and not np.isnan(score):
            # Short batches keep Ctrl-C working. Both methods face the same stopping rule.
            batch = min(max(10, min(sweeps // 10, 50_000_000 // len(lo))), limit - sweeps)
            self_consistency(*problem, batch)
            sweeps += batch
            converged, _, _, score = newton(*problem, tol, 0, *scratch)
        iterations = sweeps
    if not converged:
        raise _failure_to_converge(method, iterations, score, tol, mass)
    mass /= mass.sum()
    return Solution(mass, iterations, sweeps, score)


def _start_from_bins(lo: Ints, hi: Ints, weight: Floats, count: Floats, mass: Floats) -> None:
    """Move `mass` to the solution for a few hundred bins of ranks, if that can be trusted."""
    bits = len(mass).bit_length() // 2 + 1  # so that the table has fewer cells than ranks
    size = ((len(mass) - 1) >> bits) + 1
    first = np.minimum((lo + (1 << bits - 1)) >> bits, size - 1)
    last = np.where(hi == len(mass), size, (hi + (1 << bits - 1)) >> bits)
    table = np.bincount(first * np.int32(size + 1) + last.astype(np.int32), weight)
    cells = np.flatnonzero(table)
    first, last = (edge.astype(np.int32) for edge in np.divmod(cells, size + 1))
    last = np.maximum(last, first + 1)
    if np.average(last - first, weights=table[cells]) < _FEWEST_BINS_A_WINDOW:
        return
    totals = np.add.reduceat(count, np.arange(size) << bits)
    try:
        coarse = solve(first, last, table[cells], totals, tol=1e-6, maxiter=15).mass
    except ConvergenceError:  # rounding the windows has cut the graph
        return
    if np.ptp(np.log(coarse / totals)) < _WIDEST_START:
        mass[:] = count * np.repeat(coarse / totals, 1 << bits)[: len(mass)]
        self_consistency(lo, hi, 0, weight, count, mass, 1)  # smooths the bins' steps away


def _failure_to_converge(
    method: str, iterations: int, score: float, tol: float, mass: Floats
) -> ConvergenceError:
    """The error for a solver that stopped short at `mass`, with the remedy."""
    if not mass.min() > 1e-20 * mass.max():
        advice = (
            "The masses span more than 20 orders of magnitude, which is beyond floating point. "
            "Fit a shorter range of x with within=(lo, hi)."
        )
    elif method == "newton":
        advice = "Raise maxiter, or raise tol if it is near the limit of floating point."
    else:
        advice = 'Use method="newton", which needs far fewer sweeps, or raise maxiter.'
    return ConvergenceError(
        f"the NPMLE did not converge: after {iterations} iterations of method={method!r} the "
        f"relative score is {score:.1e} (tol={tol:.1e}). {advice}"
    )


@dataclass(frozen=True)
class Refitter:
    """Fits resamples of one sample, starting from its fitted sampling probabilities.

    Attributes
    ----------
    inverse_prob : ndarray
        Proportional to 1/G at each of the sample's times.
    tol : float
    maxiter : int or None
        As in `solve`.
    """

    inverse_prob: Floats
    tol: float = TOLERANCE
    maxiter: int | None = None
    shift: ClassVar[int] = 0

    def in_windows(self, mass: Floats, lo: Ints, hi: Ints) -> Floats:
        """The mass in each window."""
        return window_sums(mass, lo, hi, self.shift)

    def __call__(
        self, rank: Ints, lo: Ints, hi: Ints, weight: Floats
    ) -> tuple[Floats, Floats] | None:
        """Masses and counts at the original times, or None if the resample has no NPMLE.

        Rows of weight zero are absent, and so are the times that only they had.
        """
        mass, count = np.zeros(len(self.inverse_prob)), np.zeros(len(self.inverse_prob))
        limit = self.maxiter or MAX_ITERATIONS["newton"]
        exists, converged, iterations, score = _refit(
            rank, lo, hi, weight, self.inverse_prob, self.tol, limit, self.shift, mass, count
        )
        if not exists:
            return None
        if not converged:
            raise _failure_to_converge("newton", iterations, score, self.tol, mass[count > 0])
        return mass, count


@kernel
def _refit(
    rank: Ints,
    lo: Ints,
    hi: Ints,
    weight: Floats,
    inverse_prob: Floats,
    tol: float,
    maxiter: int,
    shift: int,
    mass: Floats,
    count: Floats,
) -> tuple[bool, bool, int, float]:
    n, m = len(rank), len(mass)
    for i in range(n):
        count[rank[i]] += weight[i]
    new_rank = np.empty(m + 1, np.int32)
    kept_count, kept_mass = np.empty(m), np.empty(m)
    times = 0
    for j in range(m):  # written without branches, which a bootstrap makes unpredictable
        new_rank[j] = times
        kept_count[times], kept_mass[times] = count[j], count[j] * inverse_prob[j]
        times += count[j] > 0
    new_rank[m] = times
    # The rows present: their ranks, the whole steps that they touch, and any half steps.
    kept, kept_weight, rows = np.empty((3 + 2 * shift, n), np.int32), np.empty(n), 0
    for i in range(n):
        first, last = new_rank[lo[i] >> shift], new_rank[(hi[i] + shift) >> shift]
        kept[0, rows], kept[1, rows], kept[2, rows] = new_rank[rank[i]], first, last
        if shift:
            kept[3, rows] = first + new_rank[(lo[i] + 1) >> 1]
            kept[4, rows] = last + new_rank[hi[i] >> 1]
        kept_weight[rows] = weight[i]
        rows += weight[i] > 0

    labels = np.empty(times, np.int32)
    if label_components(kept[0, :rows], kept[1, :rows], kept[2, :rows], labels)[0] != 1:
        return False, False, 0, np.nan
    work, by_rank = np.empty(((times << shift) + 1, 2)), np.empty((5, times))
    converged, iterations, _, score = newton(
        kept[-2, :rows], kept[-1, :rows], shift, kept_weight[:rows], kept_count[:times],
        kept_mass[:times], tol, maxiter, work, by_rank, np.empty((2, rows)),
    )  # fmt: skip
    total = 0.0
    for j in range(times):
        total += kept_mass[j]
    for j in range(m):
        if count[j] > 0:
            mass[j] = kept_mass[new_rank[j]] / total
    return True, converged, iterations, score
