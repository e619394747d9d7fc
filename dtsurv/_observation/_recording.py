"""From recorded times and limits to intervals of the exact time, whose ends may be uncertain."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._engine.common import Bools, Floats, Ints
from .._errors import number, refuse_unused
from ._grid import Grid
from ._within_step import gauss_nodes, step_nodes

# From the ends of some intervals, and the row that each is for, to their log probabilities.
LogProb = Callable[[Floats, Floats, Any], Floats]

FINE_NODES = 12
_EDGE_NODES = 24
_AT_ONCE = 1 << 15  # nodes, so that the arrays stay in the cache


class End(NamedTuple):
    """The points ``start + room * s``, for the one unknown s in [0, 1] of each row."""

    start: Floats
    room: Floats

    @property
    def middle(self) -> Floats:
        """Where they are for s of one half."""
        return self.start + self.room / 2

    def where(self, keep: Bools, other: End) -> End:
        """These where `keep` holds, and elsewhere the others."""
        return End(np.where(keep, self.start, other.start), np.where(keep, self.room, other.room))


class Spans(NamedTuple):
    """An interval of exact times for each row."""

    lower: End
    upper: End

    def take(self, rows: Any) -> Spans:
        """For some of the rows."""
        return Spans(*(End(end.start[rows], end.room[rows]) for end in self))

    def within(self, other: Spans) -> Spans:
        """What each shares with the other's."""
        return Spans(
            self.lower.where(self.lower.middle >= other.lower.middle, other.lower),
            self.upper.where(self.upper.middle <= other.upper.middle, other.upper),
        )


def _end(start: Floats, room: Any) -> End:
    return End(start, np.broadcast_to(np.asarray(room, float), start.shape))


@dataclass(frozen=True)
class Recording:
    """How the times were recorded, and the range to which their distribution is cut.

    Under "dates" s is the share of its step that the origin had left, and under "floor" where in
    its step a limit lay. A probability is the mean over s.
    """

    grid: Grid = field(default_factory=Grid)
    growth: float = 0.0
    support: tuple[float, float] = (-np.inf, np.inf)
    is_left_open: bool = False

    def values(self, first: Floats, last: Floats) -> Spans:
        """The exact times that are recorded as `first` to `last`, both included."""
        step = self.grid.step
        if self.grid.is_dates:
            return Spans(_end(first - step, step), _end(last, step))
        return Spans(_end(first, 0), _end(last + step, 0))

    def windows(self, u: Floats, v: Floats) -> Spans:
        """The exact times that could have been sampled."""
        grid = self.grid
        lower, upper = self.values(u + grid.step * self.is_left_open, v)
        return Spans(
            _end(u, grid.step) if grid.splits_step("u") else lower,
            _end(v, grid.step) if grid.splits_step("v") else upper,
        )

    def observed(self, left: Floats, right: Floats, halves: Ints, windows: Spans) -> Spans:
        """The exact times in `windows` that agree with ``(left, right]``, or with equal ends.

        A row with no right end has survived so many `halves` of the step `left`.
        """
        step, is_single = self.grid.step, left == right
        spans = self.values(np.where(is_single, left, left + step), right)
        if step:
            if self.grid.is_floor:
                spans = self._between_visits(left, right, spans, windows.lower)
            censoring = self._censoring_times(left, halves, windows.lower)
            spans = Spans(spans.lower.where(right < np.inf, censoring), spans.upper)
        return spans.within(windows)

    def _between_visits(self, left: Floats, right: Floats, spans: Spans, entry: End) -> Spans:
        """Each end of an interval is a visit that lay anywhere in its step."""
        step, is_single = self.grid.step, left == right
        # An interval that starts in the step of entry, or at the origin, starts with follow-up.
        at_origin = (left == 0) & (self.support[0] == 0)
        lower = entry.where(left == entry.start, _end(left, step * ~at_origin))
        upper = spans.upper.where(is_single | (right == entry.start), _end(right, step))
        return Spans(spans.lower.where(is_single, lower), upper)

    def _censoring_times(self, last: Floats, halves: Ints, entry: End) -> End:
        """The exact times at which follow-up ended, for rows whose last step was `last`."""
        step, is_inside = self.grid.step, halves == 1
        if self.grid.is_floor:
            times = _end(last + step * (halves == 2), step * is_inside)
            # Censoring in the step of entry came after it, and so two thirds through on average.
            is_brief = is_inside & (last == entry.start) & (entry.room > 0)
            return _end(last + step / 3, 2 * step / 3).where(is_brief, times)
        # A difference of dates is right on average, so dropout adds no time to that of 0.
        at_origin = is_inside & (last == 0) & (self.support[0] == 0)
        return _end(last, 0).where(at_origin, _end(last + step * (halves / 2 - 1), step))

    def describe_support(self, x: Floats, lo: float, hi: float) -> str | None:
        """What to say if the given support cuts off exact times that differences of dates hold."""
        first, last = x.min() - self.grid.step, x.max() + self.grid.step
        if not self.grid.is_dates or not (first < lo != 0 or hi < last):
            return None
        return (
            f"The support [{number(lo)}, {number(hi)}] is of the exact time, and these differences "
            f"of dates represent exact times from {number(first)} to {number(last)}. That is right "
            "only if no time can lie outside it. If rows were chosen by their recorded time, the "
            "fit is biased: give that bound as u or v, and widen the support by one step."
        )

    def describe_intervals(self, left: Floats) -> tuple[str | None, float]:
        """How intervals with these left ends were read, and how far off in time that can be."""
        if self.grid.is_dates and (left == 0).any():
            return (
                "An interval from 0 leaves out a difference of dates of 0. To include that, start "
                "it at -inf."
            ), 0.0
        if self.grid.is_floor and len(left):
            return (
                "The ends of intervals are taken for visits that were rounded down, each anywhere "
                "in its step. The true schedule can move the fit by a tenth of a step or more. If "
                "the ends are exact, as (60, 65] is for ages 60 to 64, leave rounding out."
            ), self.grid.step / 10
        return None, 0.0

    def has_room(self, spans: Spans) -> Bools:
        """Which intervals have any width within the support."""
        (lo, hi), slack = self.support, 1e-9 * self.grid.step
        lower, upper = spans
        reaches = (upper.start + upper.room > lo + slack) & (lower.start < hi - slack)
        return reaches & (lower.middle + slack < upper.middle) & (lo < hi)

    def probs(self, spans: Spans, scale: Callable[[Floats], Floats], n_nodes: int) -> Probabilities:
        """A function from a distribution on `scale` to the log probabilities of `spans`."""
        if not self.grid.step:
            return _Fixed(*(scale(np.clip(end.start, *self.support)) for end in spans))
        near = np.zeros(len(spans.lower.start), bool)
        for end in spans:
            for edge in filter(np.isfinite, self.support):
                near |= (end.room > 0) & (np.abs(end.middle - edge) < self.grid.step)
        offsets, weights = step_nodes(self.grid.step, self.support, _EDGE_NODES, crowding=3)
        rules = [(~near, gauss_nodes(n_nodes)), (near, (offsets / self.grid.step, weights))]
        blocks = [(np.flatnonzero(rows), *self._rule(*rule)) for rows, rule in rules]
        return _Averaged(spans, blocks, scale, self.support)

    def _rule(self, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        tilt = -self.growth * self.grid.step * nodes
        weights = weights * np.exp(tilt - tilt.max())
        return nodes, weights / weights.sum()


def read_growth(growth: Any, grid: Grid) -> float:
    """The option, checked."""
    is_number = isinstance(growth, numbers.Real) and not isinstance(growth, bool)
    if not (is_number and math.isfinite(growth)):
        raise ValueError(f"growth must be one finite rate, for a unit of x, not {growth!r}")
    if growth and not grid.is_dates:
        refuse_unused('it places the origins within a step of rounding="dates"', growth=growth)
    return float(growth)


@dataclass(frozen=True, eq=False)
class _Fixed:
    lower: Floats
    upper: Floats

    def __call__(self, log_prob: LogProb, rows: Any = slice(None)) -> Floats:
        return log_prob(self.lower[rows], self.upper[rows], rows)


@dataclass(frozen=True, eq=False)
class _Averaged:
    spans: Spans
    blocks: list[tuple[Ints, Floats, Floats]]
    scale: Callable[[Floats], Floats]
    support: tuple[float, float]

    def _chunks(self, wanted: Bools) -> Iterator[tuple[Ints, Floats, Floats]]:
        for rows, nodes, weights in self.blocks:
            rows, size = rows[wanted[rows]], _AT_ONCE // len(nodes)
            for first in range(0, len(rows), size):
                yield rows[first : first + size], nodes[:, None], weights

    def __call__(self, log_prob: LogProb, rows: Any = slice(None)) -> Floats:
        logs = np.empty(len(self.spans.lower.start))
        wanted = np.zeros(len(logs), bool)
        wanted[rows] = True
        for chunk, nodes, weights in self._chunks(wanted):
            a, b = (
                self.scale(np.clip(end.start + end.room * nodes, *self.support)).ravel()
                for end in self.spans.take(chunk)
            )
            at_nodes = log_prob(a, b, np.tile(chunk, len(nodes)))
            at_nodes = np.where(a < b, at_nodes, -np.inf).reshape(len(nodes), -1)
            top = np.maximum(at_nodes.max(axis=0), -1e300)
            logs[chunk] = top + np.log(weights @ np.exp(at_nodes - top))
        return logs[rows]


Probabilities = _Fixed | _Averaged
