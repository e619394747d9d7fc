"""The statistics of the test of ignorable bias, and their resampled forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.common import Floats
from ..._engine.npmle.information import Information
from ..._engine.npmle.multiplier import LinearResponse
from ..._weighting._npmle_fit import NpmleBootstrap


@dataclass(frozen=True, eq=False)
class Distance:
    """The largest absolute value, or with `weight` a weighted sum of squares."""

    weight: Floats | None

    @classmethod
    def of(cls, name: str, count: Floats) -> Distance:
        share = count / count.sum()
        middle = np.cumsum(share) - share / 2
        return cls({"ks": None, "cvm": share, "ad": share / (middle * (1 - middle))}[name])

    def __call__(self, gap: Floats) -> Floats:
        if self.weight is None:
            return np.array([max(gap.max(), -gap.min())])
        return np.array([np.einsum("i,i,i", self.weight, gap, gap)])


@dataclass(frozen=True, eq=False)
class Gap:
    """The NPMLE less the null's estimate, at the sample's times.

    The gap in log G is NaN at a time that no window of a resample holds.
    """

    source: NpmleBootstrap
    inverse_shape: Floats
    process: str

    def __call__(self, weight: Floats, mass: Floats, count: Floats) -> Floats:
        null_mass = count * self.inverse_shape
        total = null_mass.sum()
        if self.process == "F":
            return np.cumsum(mass - null_mass / total)
        inside = self.source.windows.window_sums(mass)
        prob = np.divide(weight, inside, out=np.zeros(len(inside)), where=weight > 0)
        cover = self.source.windows.cover_sums(prob, len(mass))
        # The null's G is scaled to give the same overall probability of being sampled.
        if self.process == "logG":
            # A drawn window adds at least a half, so anything less at an absent time is dust.
            held = np.where((count > 0) | (cover > 0.25), cover, np.nan)
            return np.log(held * self.inverse_shape / total)
        return (cover - total / self.inverse_shape) / prob.sum()


@dataclass(frozen=True, eq=False)
class Refitted:
    gap: Gap
    distance: Distance
    observed: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        source = self.gap.source
        weight = source.cases.draw(source.plan, rng)
        refitted = source.refit(weight)
        if refitted is None:
            return None
        change = self.gap(weight, *refitted) - self.observed
        if self.gap.process == "logG":
            change[np.isnan(change)] = 0
        return self.distance(change)


def _solved_response(info: Information, change: Floats) -> tuple[Floats, Floats, float]:
    """What `LinearResponse` gives, for windows in half steps, which its kernel cannot read."""
    moved = info.response(change, rtol=1e-4)
    total = change @ (1 / info.window_mass) - info.curvature @ info.in_windows(moved)
    count = np.bincount(info.rank, change, len(moved))
    return moved / info.mass, count.astype(float), total / info.window_weight.sum()


class Linearised:
    """The derivative of the gap along normal weights with the bootstrap's variance."""

    def __init__(self, gap: Gap, distance: Distance, mass: Floats, count: Floats) -> None:
        rows = gap.source
        info = rows.windows.information(rows.rank, rows.cases.weight, mass)
        self.gap, self.distance = gap, distance
        self.response: Callable[[Floats], tuple[Floats, Floats, float]] = (
            LinearResponse(info)
            if rows.windows.cells_a_time == 1
            else partial(_solved_response, info)
        )
        self.mass, self.count, self.spread = mass, count, np.sqrt(rows.cases.weight)
        total = count @ gap.inverse_shape
        self.null_per_row = gap.inverse_shape / total
        self.null_mass = count * self.null_per_row
        self.prob = info.cover / info.window_weight.sum()
        self.null_prob = total / gap.inverse_shape / info.window_weight.sum()

    def change(self, weights: Floats) -> Floats:
        log_mass, count, log_total = self.response(weights)
        null_mass = count * self.null_per_row
        log_null_total = null_mass.sum()
        if self.gap.process == "F":
            log_mass *= self.mass
            log_mass -= null_mass
            log_mass += log_null_total * self.null_mass
            return np.cumsum(log_mass, out=log_mass)
        if self.gap.process == "logG":
            return count / self.count - log_mass - log_null_total
        own = self.prob * (count / self.count - log_mass - log_total)
        return own - self.null_prob * (log_null_total - log_total)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats:
        weights = rng.standard_normal(len(self.spread))
        weights *= self.spread
        return self.distance(self.change(weights))
