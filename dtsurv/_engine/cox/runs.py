"""Sums over runs of ranks, and their transpose, in O(n) and without a subtraction.

A difference of running sums loses a run whose values are far below those before it, and hazard
ratios can span e¹⁰⁰. So a run is put together from the end of one block of ranks, the start of
another, and two entries of a disjoint sparse table of the whole blocks between them.
"""

import numpy as np

from ..common import Floats, Ints, kernel

_SHIFT = 4
_LAST_IN_BLOCK = (1 << _SHIFT) - 1


class AdjacentRuns:
    """Adjacent runs of ranks for each row: run k of row i is ``edges[i, k]:edges[i, k + 1]``."""

    def __init__(self, edges: Ints, n_ranks: int) -> None:
        self.edges, self.n_ranks = np.ascontiguousarray(edges, np.int32), n_ranks
        n_levels = max(n_ranks >> _SHIFT, 1).bit_length()
        # Two blocks meet at the level of the highest bit in which their numbers differ.
        self._levels = np.frexp(np.arange(1 << n_levels) >> 1)[1].astype(np.uint8)
        self._table = np.empty((n_levels, 1 << n_levels))
        self._within = np.empty((n_ranks, 3))

    def sums(self, values: Floats) -> Floats:
        """The sum of `values` over each run, a row of them for each row."""
        out = np.empty((len(self.edges), self.edges.shape[1] - 1))
        _prepare(np.ascontiguousarray(values), self._within, self._table)
        _gather(self.edges, self._within, self._table, self._levels, out)
        return out

    def covers(self, by_run: Floats) -> Floats:
        """For each rank, the sum of `by_run` over the runs that hold it."""
        out = np.empty(self.n_ranks)
        self._within.fill(0.0)
        self._table.fill(0.0)
        _scatter(self.edges, np.ascontiguousarray(by_run), self._levels, self._within, self._table)
        _collect(self._within, self._table, out)
        return out


@kernel
def _prepare(values: Floats, within: Floats, table: Floats) -> None:
    """`within` gets each value, the sum of its block up to it, and that from it on."""
    m, total = len(values), 0.0
    for j in range(m):
        total = values[j] + (total if j & _LAST_IN_BLOCK else 0.0)
        within[j, 0], within[j, 1] = values[j], total
    for k in range(table.shape[1]):
        table[0, k] = 0.0
    total = 0.0
    for j in range(m - 1, -1, -1):
        total = values[j] + (total if (j + 1) & _LAST_IN_BLOCK else 0.0)
        within[j, 2] = table[0, j >> _SHIFT] = total
    for level in range(1, len(table)):
        half = 1 << level
        for middle in range(half, table.shape[1], 2 * half):
            below = above = 0.0
            for step in range(half):
                below += table[0, middle - 1 - step]
                above += table[0, middle + step]
                table[level, middle - 1 - step], table[level, middle + step] = below, above


@kernel
def _gather(edges: Ints, within: Floats, table: Floats, levels: Ints, out: Floats) -> None:
    for i in range(len(edges)):
        for run in range(out.shape[1]):
            first, last, total = edges[i, run], edges[i, run + 1] - 1, 0.0
            left, right = (first >> _SHIFT) + 1, (last >> _SHIFT) - 1
            if right < left - 1:
                for j in range(first, last + 1):
                    total += within[np.uint32(j), 0]
            else:
                total = within[np.uint32(first), 2] + within[np.uint32(last), 1]
                if left <= right:
                    level = levels[np.uint32(left ^ right)]
                    total += table[level, np.uint32(left)]
                    total += table[level, np.uint32(right)] if left < right else 0.0
            out[i, run] = total


@kernel
def _scatter(edges: Ints, by_run: Floats, levels: Ints, within: Floats, table: Floats) -> None:
    for i in range(len(edges)):
        for run in range(by_run.shape[1]):
            first, last, value = edges[i, run], edges[i, run + 1] - 1, by_run[i, run]
            left, right = (first >> _SHIFT) + 1, (last >> _SHIFT) - 1
            if right < left - 1:
                for j in range(first, last + 1):
                    within[np.uint32(j), 0] += value
            else:
                within[np.uint32(first), 2] += value
                within[np.uint32(last), 1] += value
                if left <= right:
                    level = levels[np.uint32(left ^ right)]
                    table[level, np.uint32(left)] += value
                    table[level, np.uint32(right)] += value if left < right else 0.0


@kernel
def _collect(within: Floats, table: Floats, out: Floats) -> None:
    """The transpose of `_prepare`."""
    for level in range(1, len(table)):
        half = 1 << level
        for middle in range(half, table.shape[1], 2 * half):
            below = above = 0.0
            for step in range(half - 1, -1, -1):
                below += table[level, middle - 1 - step]
                above += table[level, middle + step]
                table[0, middle - 1 - step] += below
                table[0, middle + step] += above
    total = 0.0
    for j in range(len(out)):
        total = within[j, 2] + (total if j & _LAST_IN_BLOCK else table[0, j >> _SHIFT])
        out[j] = within[j, 0] + total
    total = 0.0
    for j in range(len(out) - 1, -1, -1):
        total = within[j, 1] + (total if (j + 1) & _LAST_IN_BLOCK else 0.0)
        out[j] += total
