"""The probabilities of rounded windows, under a continuous distribution of the exact limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.common import Floats, Ints
from ._grid import Grid
from ._within_step import looked_up, step_nodes

SLACK = 1e-6  # in steps


@dataclass(frozen=True, eq=False)
class RecordedWindows:
    """`FrozenWindows` for times and limits as they were recorded.

    Under "floor" a time has a linear density over its step, and meets the exact limits there. Under
    "dates" the exact limits hold a recorded time just when the recorded ones do.

    Attributes
    ----------
    exact : FrozenWindows
    grid : Grid
    starts : dict
        For "u" and "v", where the step of the exact limit starts, less the recorded one.
    supports : dict
        The range of each exact limit that has a distribution.
    times, slopes : ndarray
        Recorded times, with their `density_slopes`. In other steps the density is constant.
    """

    exact: Any
    grid: Grid
    starts: dict[str, float]
    supports: dict[str, tuple[float, float]]
    times: Floats
    slopes: Floats

    @property
    def width(self) -> float | None:
        """The exact width under interval sampling."""
        return self.exact.width

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        if self.grid.is_dates:
            return np.zeros(1), np.ones(1)
        kinks = [end for support in self.supports.values() for end in support]
        if self.width is not None:
            kinks += [-self.width, *(kink + self.width for kink in (0.0, *kinks))]
        return step_nodes(self.grid.step, kinks)

    def _spread(self, t: Floats) -> tuple[Floats, Floats]:
        """A row of points for each recorded time, and its probability at each."""
        offsets, weights = self._nodes
        slopes = looked_up(self.times, self.slopes, t)[:, None]
        return t[:, None] + offsets, weights * (1 + slopes * (offsets / self.grid.step - 0.5))

    def within(self, t: Floats) -> tuple[Floats, Floats]:
        """A row of points for each recorded time, and the probability that it is sampled there."""
        points, weights = self._spread(t)
        return points, self.exact.sampling_prob(points.ravel()).reshape(points.shape) * weights

    def sampling_prob(self, t: Floats) -> Floats:
        """G, the probability of being sampled for a time that is recorded as each of `t`."""
        return self.within(self.grid.in_sampling(t))[1].sum(axis=1)

    def steps(self, u: Floats, v: Floats) -> list[tuple[Floats, Floats]]:
        """For each limit that has a distribution, the exact values that give these records."""
        step, first = self.grid.step, {"u": u + self.starts["u"], "v": v + self.starts["v"]}
        if self.width is None:
            return [(first[limit], first[limit] + step) for limit in self.supports]
        both = first["u"], first["v"] - self.width
        return [(np.maximum(*both), np.minimum(*both) + step)]

    def probability(self, u: Floats, v: Floats) -> Floats:
        """Of each recorded window, in the population."""
        dists = [dist for dist in (self.exact.u, self.exact.v) if dist is not None]
        parts = [dist.in_step(*ends) for dist, ends in zip(dists, self.steps(u, v), strict=True)]
        return np.prod(parts, axis=0)

    def log_density(self, u: Floats, v: Floats, x: Floats | None = None) -> Floats:
        """The log probability that a window has this record, and holds a time recorded as `x`."""
        assert x is not None
        prob = self.probability(u, v)
        if self.grid.is_floor and (shared := (x == u) | (x == v)).any():
            points, weights = self._spread(x[shared])
            ranges = self.exact.ranges(points.ravel())
            steps = self.steps(*(np.repeat(limit[shared], points.shape[1]) for limit in (u, v)))
            parts = [
                dist.in_step(np.maximum(a, first), np.minimum(b, last))
                for (dist, a, b), (first, last) in zip(ranges, steps, strict=True)
            ]
            prob[shared] = (np.prod(parts, axis=0).reshape(points.shape) * weights).sum(axis=1)
        return np.log(prob)

    def cdf(self, u: Floats, v: Floats) -> Floats:
        """K, the probability that a window's recorded limits are at most `u` and `v`."""
        grid, starts = self.grid, self.starts
        return self.exact.cdf(
            grid.recorded(u) + starts["u"] + grid.step, grid.recorded(v) + starts["v"] + grid.step
        )

    def draw(self, points: Floats, rank: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The records of exact windows, each drawn given that it holds ``points[rank]``."""
        exact = dict(zip("uv", self.exact.draw(points, rank, rng), strict=True))
        step = self.grid.step
        for limit, (lo, hi) in self.supports.items():  # a draw on an end could round past it
            exact[limit] = np.clip(exact[limit], lo + SLACK * step, hi - SLACK * step)
        if self.width is not None:
            exact["v"] = exact["u"] + self.width
        u, v = (np.floor((exact[k] - self.starts[k]) / step) * step for k in "uv")
        return u, v
