"""From recorded times and limits to intervals of the exact time, whose ends may be uncertain."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._engine.common import Bools, Floats, Ints
from .._input._grid import Grid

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
    """How the times were recorded, and the range to which their law is cut.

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

    def observed(self, left: Floats, right: Floats, windows: Spans) -> Spans:
        """The exact times in `windows` that agree with ``(left, right]``, or with equal ends."""
        step, is_single = self.grid.step, left == right
        spans = self.values(np.where(is_single, left, left + step), right)
        if not self.grid.is_floor:
            return spans.within(windows)
        entry = windows.lower
        lower = spans.lower.where(is_single, _end(left, step))
        # An interval that starts in the step of entry, or at the origin, starts with follow-up.
        is_bounded = ~is_single & (right < np.inf)
        lower = lower.where(~is_bounded | (left != 0) | (self.support[0] != 0), _end(left, 0))
        lower = lower.where(~is_bounded | (left != entry.start), entry)
        # Censoring in the step of entry came after it, and so two thirds through on average.
        is_brief = (right == np.inf) & (left == entry.start) & (entry.room > 0)
        lower = lower.where(~is_brief, _end(left + step / 3, 2 * step / 3))
        upper = spans.upper.where(is_single | (right == entry.start), _end(right, step))
        return Spans(lower, upper).within(windows)

    def has_room(self, spans: Spans) -> Bools:
        """Which intervals have any width within the support."""
        (lo, hi), slack = self.support, 1e-9 * self.grid.step
        lower, upper = spans
        reaches = (upper.start + upper.room > lo + slack) & (lower.start < hi - slack)
        return reaches & (lower.middle + slack < upper.middle) & (lo < hi)

    def chances(self, spans: Spans, scale: Callable[[Floats], Floats], n_nodes: int) -> Chances:
        """A function from a law, which takes times on `scale`, to log probabilities of `spans`."""
        if not self.grid.step:
            return _Fixed(*(scale(np.clip(end.start, *self.support)) for end in spans))
        near = np.zeros(len(spans.lower.start), bool)
        for end in spans:
            for edge in filter(np.isfinite, self.support):
                near |= (end.room > 0) & (np.abs(end.middle - edge) < self.grid.step)
        rules = [(~near, self._rule(*_gauss(n_nodes))), (near, self._rule(*self._edge_nodes()))]
        blocks = [(np.flatnonzero(rows), *rule) for rows, rule in rules]
        return _Averaged(spans, blocks, scale, self.support)

    def _edge_nodes(self) -> tuple[Floats, Floats]:
        """Split where an end leaves the support, and dense there, for a pole of the density."""
        kinks = [edge / self.grid.step % 1 for edge in filter(np.isfinite, self.support)]
        breaks = np.unique(np.round([0.0, 1.0, *kinks], 9))
        even, weights = _gauss(_EDGE_NODES)
        nodes = even**3 * (10 - 15 * even + 6 * even**2)
        weights, widths = weights * 30 * (even * (1 - even)) ** 2, np.diff(breaks)[:, None]
        return (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()

    def _rule(self, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        tilt = -self.growth * self.grid.step * nodes
        weights = weights * np.exp(tilt - tilt.max())
        return nodes, weights / weights.sum()


@cache
def _gauss(n_nodes: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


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


Chances = _Fixed | _Averaged
