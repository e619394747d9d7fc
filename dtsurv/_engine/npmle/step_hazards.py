"""The product-limit hazards as a likelihood, for their influence function and for half steps.

At a time with hazard h, an event adds ``log h`` and a row that survives ``log(1 - h)``. Half a step
is survived with probability ``1 - h / 2``: a row that is censored inside the step adds the log of
that, and one that enters inside it takes the same away.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Bools, Floats, Ints
from ..sweeps import cover_sums, window_sums
from .product_limit import RiskTable, table_of_runs


@dataclass(frozen=True, eq=False)
class StepHazards:
    """Rows that are at risk at the ranks from `entry` to `exit_`, both included.

    Attributes
    ----------
    enters_late : ndarray
        The rows that miss the first half of their first step.
    halves_survived : ndarray
        Of each row's last step: 0, 1 or 2, and 0 for an event.
    """

    entry: Ints
    exit_: Ints
    event: Bools
    enters_late: Bools
    halves_survived: Ints
    weight: Floats
    n_times: int

    @cached_property
    def leaves_early(self) -> Bools:
        """The rows that are censored in the middle of their last step."""
        return self.halves_survived == 1

    @property
    def has_half_steps(self) -> bool:
        """Whether any row is at risk for half of a step."""
        return bool(self.enters_late.any() or self.leaves_early.any())

    @cached_property
    def counted(self) -> RiskTable:
        """The rows at risk in any part of each step."""
        stop = self.exit_ + (self.halves_survived > 0)
        return table_of_runs(self.entry, stop, self.exit_, self.event, self.weight, self.n_times)

    @cached_property
    def _survived(self) -> tuple[Ints, Ints]:
        stop = self.exit_ + (self.halves_survived == 2)
        return self.entry.astype(np.int32), stop.astype(np.int32)

    def _totals(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """At each time: the events, the survivors, and the late entries less the early exits."""
        size = self.n_times
        halves = np.bincount(self.entry, weight * self.enters_late, size)
        halves -= np.bincount(self.exit_, weight * self.leaves_early, size)
        events = np.bincount(self.exit_, weight * self.event, size)
        return events, cover_sums(weight, *self._survived, size), halves

    @cached_property
    def _counts(self) -> tuple[Floats, Floats, Floats]:
        events, survivors, halves = self._totals(self.weight)
        survivors[survivors < 0.5 * self.weight.min()] = 0  # fractional weights leave dust
        return events, survivors, halves

    @cached_property
    def table(self) -> RiskTable:
        """The events, with as many survivors as give the hazards of greatest likelihood."""
        if not self.has_half_steps:
            return self.counted
        events, survivors, halves = self._counts
        # The score is a quadratic in the odds of surviving, which are these survivors / events.
        slope = survivors - (events + halves) / 2
        root = np.sqrt(slope**2 + 2 * events * survivors)
        with np.errstate(invalid="ignore", divide="ignore"):
            left = np.where(slope < 0, events * survivors / (root - slope), (slope + root) / 2)
        return RiskTable(events, left)

    @cached_property
    def _scores(self) -> tuple[Floats, Floats, Floats]:
        """At each time, the slope in ``log(1 - h)`` of an event, a survivor and a delayed entry."""
        events, left = self.table
        is_free = (events > 0) & (left > 0)
        odds = np.divide(left, events, out=np.zeros(len(left)), where=is_free)
        return -odds, is_free.astype(float), -odds / (2 * odds + 1)

    @cached_property
    def greenwood(self) -> Floats:
        """The variance of each ``log(1 - h)``; zero where h is 0 or 1."""
        if not self.has_half_steps:
            return self.counted.greenwood()
        (events, survivors, halves), (event, is_free, half) = self._counts, self._scores
        information = events * event**2 + survivors - halves * half**2
        return np.divide(1, information, out=np.zeros(len(events)), where=is_free > 0)

    def influence(self, gradient: Floats) -> Floats:
        """The derivative of ``Σ gradient log(1 - h)`` in each row's weight."""
        event, survivor, half = (gradient * self.greenwood * score for score in self._scores)
        total = window_sums(survivor, *self._survived) + self.enters_late * half[self.entry]
        return total + self.event * event[self.exit_] - self.leaves_early * half[self.exit_]

    def response(self, change: Floats) -> Floats:
        """The change in each ``log(1 - h)`` under a small `change` of the weights."""
        parts = zip(self._totals(change), self._scores, strict=True)
        return self.greenwood * sum(total * score for total, score in parts)
