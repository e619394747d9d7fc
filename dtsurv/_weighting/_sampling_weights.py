"""Where the weights 1/G come from, and how their error reaches an estimator that uses them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.npmle.solver import Refitter
from .._input.sample._sample import Sample
from ..base._case_weights import CaseWeights, distinct_cases
from ..base._storage import Stored
from ._npmle_fit import NpmleFit

# From case weights of some distinct rows to their 1/G, or to None if G cannot be estimated.
Reweigher = Callable[[Floats], Floats | None]


class SamplingWeights(Stored, kind="known_weights"):
    """Weights from a known G. Subclasses estimate it.

    Attributes
    ----------
    inverse_prob : ndarray
        1/G for each row of the sample.
    """

    _saves = "sample inverse_prob"
    description = "known"

    def __init__(self, sample: Sample, inverse_prob: Floats) -> None:
        self.sample, self.inverse_prob = sample, inverse_prob

    def influence(self, gradient: Floats) -> Floats:
        """What estimating G adds to the derivative of some statistics in each case weight.

        `gradient` has a row for each row of the sample and a column for each statistic, and
        holds the derivatives in ``log(inverse_prob)``.
        """
        return np.zeros_like(gradient)

    def reweigher(self, rows: Ints) -> Reweigher:
        """Re-estimates G from `rows` under new case weights."""
        return partial(_unchanged, self.inverse_prob[rows])

    def unmerged(self) -> SamplingWeights:
        """The same weights with a row for each input row, for what varies among merged ones."""
        return SamplingWeights(self.sample.unmerged(), self.sample.spread(self.inverse_prob))

    def bootstrap(self, plan: str, first: list[Floats], others: list[Floats]) -> WeightedBootstrap:
        """Resamples of the rows, sorted by the columns `first`, then by x.

        Rows that agree in those, in their windows and in `others` are merged, so that a seed's
        answer does not depend on row order or on how repeats were given.
        """
        sample = self.sample
        sample.require_drawable(plan)
        columns = [*first, sample.x, sample.u, sample.v, *others, self.inverse_prob]
        rows, cases = distinct_cases(sample, columns)
        return WeightedBootstrap(plan, rows, cases, self.reweigher(rows))


def _unchanged(inverse_prob: Floats, _: Floats) -> Floats:
    return inverse_prob


class NpmleWeights(SamplingWeights, kind="npmle_weights"):
    """Weights from the NPMLE of G."""

    _saves = "fit"
    description = "NPMLE"

    def __init__(self, fit: NpmleFit) -> None:
        super().__init__(fit.sample, 1 / fit.row_prob)
        self.fit = fit

    def unmerged(self) -> NpmleWeights:
        """Merging changes neither the times nor their masses."""
        if self.sample.merged is None:
            return self
        return NpmleWeights(self.fit._replace(sample=self.sample.unmerged()))

    def influence(self, gradient: Floats) -> Floats:
        """One linear solve for each statistic."""
        ranks, added = self.sample.ranks, np.empty_like(gradient)
        for k in range(gradient.shape[1]):
            by_time = ranks.counts(gradient[ranks.order, k])
            added[ranks.order, k] = self.fit.information.influence(by_time)
        return added

    def reweigher(self, rows: Ints) -> Reweigher:
        """Refits the NPMLE."""
        rank, lo, hi = (values[rows] for values in self.fit.ranked_rows())
        return partial(_refit_weights, self.fit.information.refitter(), rank, lo, hi)


def _refit_weights(
    refit: Refitter, rank: Ints, lo: Ints, hi: Ints, weight: Floats
) -> Floats | None:
    refitted = refit(rank, lo, hi, weight)
    if refitted is None:
        return None
    (mass, count), present = refitted, weight > 0
    total = np.sum(weight[present] / refit.in_windows(mass, lo, hi)[present])
    return np.divide(total * mass[rank], count[rank], out=np.ones(len(rank)), where=present)


@dataclass(frozen=True, eq=False)
class WeightedBootstrap:
    """Draws case weights for the distinct `rows` of a sample, and re-estimates G each time."""

    plan: str
    rows: Ints
    cases: CaseWeights
    reweigh: Reweigher

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats] | None:
        """Case weights, zero for absent rows, and 1/G; or None if G cannot be estimated."""
        weight = self.cases.draw(self.plan, rng)
        inverse_prob = self.reweigh(weight)
        return None if inverse_prob is None else (weight, inverse_prob)
