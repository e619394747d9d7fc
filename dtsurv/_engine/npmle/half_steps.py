"""Windows whose first and last step count half, as when times and limits were rounded down.

Positions count half steps: the time of rank k fills ``2k`` to ``2k + 2``. The two halves have equal
mass, so each sum over windows is still one sweep.
"""

from __future__ import annotations

import numpy as np

from ..common import Bools, Floats, Ints
from ..cox.runs import AdjacentRuns
from ..sweeps import cover_sums, window_sums


def in_half_steps(lo: Ints, hi: Ints, opens_late: Bools, closes_early: Bools) -> tuple[Ints, Ints]:
    """The ends of the windows ``lo:hi``. One that lies within a single step keeps half of it."""
    first = (2 * lo + opens_late).astype(np.int32)
    return first, np.maximum(2 * hi - closes_early, first + 1).astype(np.int32)


def halved(values: Floats) -> Floats:
    """Each value in two equal parts."""
    return np.repeat(values / 2, 2)


def half_window_sums(values: Floats, lo: Ints, hi: Ints) -> Floats:
    """For each window, the sum of `values` times the share of their step that it holds."""
    return window_sums(values, lo, hi, shift=1)


def half_cover_sums(values: Floats, lo: Ints, hi: Ints, n_times: int) -> Floats:
    """The transpose of `half_window_sums`."""
    return cover_sums(values, lo, hi, n_times, shift=1)


class HalvedRuns(AdjacentRuns):
    """Runs that may begin or end in the middle of a rank.

    `edges` stay in whole ranks, for those who need only roughly where the runs are.
    """

    def __init__(self, edges: Ints, half_edges: Ints, n_ranks: int) -> None:
        super().__init__(edges, n_ranks)
        self._halves = AdjacentRuns(half_edges, 2 * n_ranks)

    def sums(self, values: Floats) -> Floats:
        """The sum of `values` over each run, a row of them for each row."""
        return self._halves.sums(halved(values))

    def covers(self, by_run: Floats) -> Floats:
        """For each rank, the sum of `by_run` times the share of it that each run holds."""
        by_half = self._halves.covers(by_run)
        return (by_half[::2] + by_half[1::2]) / 2
