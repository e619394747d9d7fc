"""Where a baseline hazard may jump, and which of its jumps each row's likelihood holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Bools, Floats, Ints
from ..npmle.components import label_components
from ..ranks import Ranks, locate
from ..sweeps import cover_sums


@dataclass(frozen=True, eq=False)
class HazardLayout:
    """The jumps of all strata in one sequence, and the rows as runs of them.

    Attributes
    ----------
    times : ndarray
        Those of the jumps, by stratum and then ascending.
    starts : ndarray
        Stratum k has the jumps ``starts[k]:starts[k + 1]``.
    edges : ndarray
        Four for each row, which cut its window into three runs: the jumps that it survived,
        those at which it can have died, and the rest.
    stratum, event, is_unbounded : ndarray
        For each row; the last is true where there is no upper limit.
    """

    times: Floats
    starts: Ints
    edges: Ints
    stratum: Ints
    event: Bools
    is_unbounded: Bools

    @classmethod
    def of(
        cls, ranks: Ranks, u: Floats, v: Floats, event: Bools, survives_own: Bools, stratum: Ints
    ) -> HazardLayout:
        """From rows in the order of `ranks`; `survives_own` is false for an event.

        The hazard jumps at the events. A censored row must be able to die inside its window, so
        where no event allows that, there is a jump at its upper limit.
        """
        grid, places = ranks.times, (ranks.lo, ranks.rank, ranks.hi)
        if not stratum.any() and event.all():
            edges = np.column_stack([ranks.lo, ranks.rank, ranks.rank + 1, ranks.hi])
            return cls(grid, np.array([0, len(grid)]), edges, stratum, event, v == np.inf)
        x, added = grid[ranks.rank], np.empty(0, int)
        while True:
            layout = cls._on_grid(grid, places, event, survives_own, stratum, v == np.inf, added)
            lo, own, _, hi = layout.edges.T
            # A row that survived no jump says nothing, and so needs none.
            needy = np.flatnonzero((lo < own) & (own == hi) & (v < np.inf))
            if len(needy) == 0:
                return layout
            first, *rest = needy[np.lexsort([v[needy], stratum[needy]])].tolist()
            chosen = [first]
            for row in rest:
                if stratum[chosen[-1]] != stratum[row] or v[chosen[-1]] <= x[row]:
                    chosen.append(row)
            added, grid = np.r_[added, chosen], np.union1d(grid, v[chosen])
            places = locate(grid, u, "left"), locate(grid, x, "left"), locate(grid, v, "right")

    @classmethod
    def _on_grid(
        cls,
        grid: Floats,
        places: tuple[Ints, Ints, Ints],
        event: Bools,
        survives_own: Bools,
        stratum: Ints,
        is_unbounded: Bools,
        jumps_at_limit: Ints,
    ) -> HazardLayout:
        size, n_strata = len(grid), int(stratum.max()) + 1
        lo, own, hi = (stratum.astype(np.int64) * size + place for place in places)
        keys = np.sort(np.r_[own[event], hi[jumps_at_limit] - 1])
        keys = keys[np.diff(keys, prepend=-1) > 0]  # np.unique hashes, which is slower here
        lo, own, hi = (locate(keys, key, "left") for key in (lo, own + survives_own, hi))
        edges = np.column_stack([lo, own, np.where(event, own + 1, hi), hi])
        starts = np.searchsorted(keys, np.arange(n_strata + 1) * size)
        return cls(grid[keys % size], starts, edges, stratum, event, is_unbounded)

    def halfway(self, u: Floats, censored_at: Floats, v: Floats) -> Ints:
        """For each edge, 1 or -1 if it lies half a jump later or earlier, and else 0.

        The arguments are the values that fall in the middle of their step, with NaN for others.
        """
        times, (lo, own, _, hi) = np.r_[self.times, np.nan], self.edges.T
        opens_late, closes_early = (times[lo] == u) & (lo < hi), (times[hi - 1] == v) & (lo < hi)
        leaves_early = (times[own - 1] == censored_at) & (lo < own)
        shifts = np.column_stack([opens_late, leaves_early, 0 * lo, closes_early]) * [1, -1, 0, -1]
        shifts[hi - lo == 1] *= ~(opens_late & closes_early)[hi - lo == 1, None]
        return shifts

    @cached_property
    def is_survived(self) -> Bools:
        """Whether any row is known to have survived each jump."""
        lo, own = np.ascontiguousarray(self.edges.T[:2])
        return cover_sums(np.ones(len(lo)), lo, own, len(self.times)) > 0

    @cached_property
    def is_last(self) -> Bools:
        """Whether each jump is the last of its stratum."""
        is_last = np.zeros(len(self.times) + 1, bool)
        is_last[self.starts[1:]] = True
        return is_last[1:]

    def split_rows(self, weight: Floats, has_fixed_tail: bool) -> Bools:
        """The rows outside the largest connected group of their stratum.

        The graph is the NPMLE's, with one more time a stratum for survival past its last jump.
        A censored row points only backwards, from the first time at which it can have died.
        A stratum in which no upper limit cuts anything off is never split: a jump that nobody
        survives is then simply infinite.
        """
        if self.is_unbounded.all() and not has_fixed_tail:
            return np.zeros(len(self.event), bool)
        lo, own, _, hi = self.edges.T
        stratum, ends = self.stratum, self.starts[1:]
        has_survivors = np.r_[False, self.is_survived][ends] & (np.diff(self.starts) > 0)
        reach = hi + (self.is_unbounded & has_survivors[stratum])
        is_cut = has_fixed_tail | (reach < (ends + has_survivors)[stratum])
        is_judged = (np.bincount(stratum, is_cut, len(ends)) > 0)[stratum]
        is_judged &= self.event | (lo < own)
        if not is_judged.any():
            return is_judged
        nodes = (own, lo, np.where(self.event, reach, own + 1))
        own, lo, reach = ((place + stratum).astype(np.int32) for place in nodes)
        labels = np.empty(len(self.times) + len(ends), np.int32)
        n_groups = label_components(own, lo, reach, labels)[0]
        sizes = np.bincount(labels[own], weight * is_judged, n_groups)[labels]
        of_node = np.repeat(np.arange(len(ends)), np.diff(self.starts) + 1)
        firsts = self.starts[:-1] + np.arange(len(ends))
        largest = np.flatnonzero(sizes == np.maximum.reduceat(sizes, firsts)[of_node])
        kept = labels[largest[np.searchsorted(largest, firsts)]]
        return is_judged & (labels[own] != kept[stratum])
