"""The Cox estimating equation under inverse-probability weights, and its influence function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._engine.common import Bools, Floats, Ints
from ..._engine.cox.tail import NoRoot, TailState, solve_with_tail
from ..._engine.cox.weighted_score import CoxState, InfiniteCoefficients, RiskSets, solve_cox
from ..._engine.npmle.process import tail_sums
from ..._weighting._sampling_weights import SamplingWeights, WeightedBootstrap


@dataclass(frozen=True, eq=False)
class CoxProblem:
    """Rows sorted by stratum and time, with standardised covariates.

    Attributes
    ----------
    order : ndarray
        Each row's position in the sample.
    rank : ndarray
        The rank of its time, over all strata.
    copies : ndarray or None
        The counts for Efron's rule, where they are not the weights.
    beyond : float
        The probability, at the weighted mean of `z`, of a time later than every window.
    """

    order: Ints
    rank: Ints
    stratum: Ints
    z: Floats
    weight: Floats
    inverse_prob: Floats
    weighting: str
    efron: bool
    max_weight: float
    copies: Floats | None = None
    beyond: float = 0.0

    @cached_property
    def sets(self) -> RiskSets:
        """The groups of ties."""
        return RiskSets.of(self.rank, self.stratum, self.weight, self.efron, self.copies)

    @cached_property
    def capped(self) -> Floats:
        """1/G, no larger than `max_weight`."""
        return np.minimum(self.inverse_prob, self.max_weight)

    @cached_property
    def _mass(self) -> Floats:
        return self.weight * self.inverse_prob / (self.weight @ self.inverse_prob)

    @cached_property
    def event(self) -> Floats:
        """The weight of each row's own term in the score."""
        if self.weighting == "stabilized":
            by_time = np.bincount(self.rank, self._mass)
            return (by_time + tail_sums(by_time))[self.rank]
        return self.capped if self.weighting == "rennert" else np.ones(len(self.rank))

    def solve(self, start: Floats | None = None) -> CoxState:
        """The root of the estimating equation."""
        plain = solve_cox(self.sets, self.z, np.log(self.capped), self.event, start)
        return solve_with_tail(plain, self.beyond) if self.beyond else plain

    def state(self, beta: Floats, multiplier: Floats | float = 1.0) -> CoxState:
        """The equation at `beta`, each row's own term multiplied by `multiplier`."""
        rows = self.sets, self.z, np.log(self.capped), self.event * multiplier
        return TailState(*rows, beta, self.beyond) if self.beyond else CoxState(*rows, beta)

    def take(self, rows: Ints | Bools, weight: Floats, **changes: Any) -> CoxProblem:
        """Some of the rows with new case weights, for a resample, which has no use for `order`."""
        names = ("rank", "stratum", "z", "inverse_prob")
        taken = {name: getattr(self, name)[rows] for name in names if name not in changes}
        return replace(self, weight=weight, **taken, **changes)

    def unweighted(self) -> CoxProblem:
        """The ordinary Cox model, which ignores truncation."""
        return replace(self, inverse_prob=np.ones(len(self.rank)), weighting="mandel", beyond=0.0)

    def to_sample_order(self, values: Floats) -> Floats:
        """Undo the sorting of rows."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def influence(self, state: CoxState, weights: SamplingWeights) -> Floats:
        """The derivative of the root in each row's case weight; in sample order."""
        return self.score_influence(state, weights) @ np.linalg.inv(state.information)

    def hazard_influence(
        self, state: CoxState, weights: SamplingWeights, in_jumps: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives of ``in_jumps @ log(jumps)`` in each case weight, and in the root."""
        in_mass, in_weight, in_beta = state.hazard_slopes(in_jumps, self.capped)
        through_g = self.weight * in_mass * (self.inverse_prob <= self.max_weight)
        added = weights.influence(self.to_sample_order(through_g)[:, None])[:, 0]
        return self.to_sample_order(in_mass + in_weight) + added, in_beta

    def score_influence(self, state: CoxState, weights: SamplingWeights) -> Floats:
        """The derivative of the score in each row's case weight, G moving too; in sample order."""
        weight = self.weight[:, None]
        own = state.event[:, None] * state.schoenfeld()
        direct = own - state.compensator()
        through_g = weight * (direct if self.weighting == "rennert" else direct - own)
        through_g[self.inverse_prob > self.max_weight] = 0
        if self.weighting == "stabilized":
            # A row's mass raises S(t-) at all times up to its own, and lowers it everywhere
            # through the normalisation.
            for k, terms in enumerate((weight * own).T):
                raised = np.cumsum(np.bincount(self.rank, terms / self.event))[self.rank]
                through_mass = self._mass * (raised - terms.sum())
                through_g[:, k] += through_mass
                direct[:, k] += through_mass / self.weight
        del own
        if isinstance(state, TailState):
            direct += state.through_mean()
        return self.to_sample_order(direct) + weights.influence(self.to_sample_order(through_g))


@dataclass(frozen=True, eq=False)
class CoxResample:
    """The coefficients of one resample. `problem` holds the source's distinct rows."""

    problem: CoxProblem
    source: WeightedBootstrap
    start: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """None if G or a coefficient cannot be estimated."""
        drawn = self.source.draw(rng)
        if drawn is None:
            return None
        (weight, inverse_prob), whole = drawn, self.problem
        kept = weight > 0
        copies = self.source.cases.copies(
            whole.weight if self.source.plan == "weighted" else weight
        )
        resample = whole.take(
            kept, weight[kept], inverse_prob=inverse_prob[kept], copies=copies[kept]
        )
        try:
            return resample.solve(self.start).beta
        except (InfiniteCoefficients, NoRoot):
            return None
