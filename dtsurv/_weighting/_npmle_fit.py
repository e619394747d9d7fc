"""The NPMLE of a sample, as every estimator and test that builds on it needs it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.npmle.counts import draw_with_replacement, is_worth_counting
from .._engine.npmle.information import Information
from .._engine.npmle.solver import TOLERANCE, Refitter, Solution
from .._errors import check_choice
from .._findings import Finding
from .._input.sample._sample import Sample
from .._observation._coverage import Coverage
from ..base._case_weights import CaseWeights, distinct_cases
from ..base._storage import Stored
from ._existence import REMEDIES, Existence


def connected_part(
    sample: Sample, on_failure: str, remedies: str = REMEDIES
) -> tuple[Sample, Existence, list[Finding]]:
    """Check existence, and return the rows to fit, the report, and any finding."""
    check_choice("on_failure", on_failure, ("raise", "largest_component"))
    existence = Existence(sample)
    if existence.status == "unique":
        return sample, existence, []
    if on_failure == "raise":
        raise existence._error(remedies)
    largest = sample.take(existence._row_groups == 0, "outside the largest group")
    return largest, existence, [existence._condition()]


def fit_npmle(
    sample: Sample, method: str = "newton", tol: float = TOLERANCE, maxiter: int | None = None
) -> tuple[NpmleFit, Solution]:
    """Fit a sample whose NPMLE is known to exist."""
    ranks = sample.ranks
    weight = sample.weight[ranks.order]
    count = ranks.counts(weight)
    solution = sample.coverage.solve(weight, count, method, tol, maxiter)
    return NpmleFit(sample, solution.mass, count), solution


@dataclass(eq=False, repr=False)
class NpmleFit(Stored, kind="npmle_fit"):
    """A sample with the mass and the count at each of its distinct times."""

    _saves = "sample mass count"

    sample: Sample
    mass: Floats
    count: Floats

    @cached_property
    def information(self) -> Information:
        """The engine's view of the fit; its rows are in the order of ``sample.ranks``."""
        ranks = self.sample.ranks
        weight = self.sample.weight[ranks.order]
        return self.sample.coverage.information(ranks.rank, weight, self.mass)

    @cached_property
    def prob_observed(self) -> float:
        """The probability that a member of the population is sampled."""
        return min(float(self.count.sum() / self.information.window_weight.sum()), 1.0)

    @property
    def sampling_prob(self) -> Floats:
        """G at each distinct time."""
        return self.prob_observed * self.count / (self.mass * self.count.sum())

    @property
    def row_prob(self) -> Floats:
        """G at each row's x."""
        ranks = self.sample.ranks
        return ranks.to_input_order(self.sampling_prob[ranks.rank])

    @property
    def window_prob(self) -> Floats:
        """K's mass on each row's window."""
        weight = self.information.window_weight
        return self.sample.ranks.to_input_order(weight / weight.sum())

    def ranked_rows(self) -> list[Ints]:
        """The ``rank``, ``lo`` and ``hi`` of `information`, in the sample's order."""
        info = self.information
        return [self.sample.ranks.to_input_order(a) for a in (info.rank, info.lo, info.hi)]

    def bootstrap(
        self, plan: str, tol: float = TOLERANCE, maxiter: int | None = None
    ) -> NpmleBootstrap:
        """A source of refitted resamples under the simple, obvious or weighted plan."""
        self.sample.require_drawable(plan)
        rank, lo, hi = self.ranked_rows()
        rows, cases = distinct_cases(self.sample, [lo, hi, rank])
        windows = type(self.sample.coverage)(lo[rows], hi[rows])
        cdf = np.r_[0, np.cumsum(windows.cell_masses(self.mass))]
        refitter = self.information.refitter(tol, maxiter)
        return NpmleBootstrap(plan, rank[rows], windows, cases, refitter, cdf)


@dataclass(frozen=True, eq=False)
class NpmleBootstrap:
    """The distinct rows of a fitted sample, ready to be resampled.

    `cdf` is over the cells of `windows`.
    """

    plan: str
    rank: Ints
    windows: Coverage
    cases: CaseWeights
    refitter: Refitter
    cdf: Floats

    @property
    def n_rows(self) -> int:
        """The number of rows that one resample handles."""
        if self.plan != "obvious":
            return len(self.rank)
        weight, cells = self.cases.weight, self.windows.hi - self.windows.lo
        return int((np.minimum(weight, cells) if self._by_counts else weight).sum())

    @property
    def _by_counts(self) -> bool:
        return is_worth_counting(self.cases.weight)

    def refit(self, weight: Floats) -> tuple[Floats, Floats] | None:
        """Masses and counts under other case weights, or None if there is then no NPMLE."""
        return self.refitter(self.rank, self.windows.lo, self.windows.hi, weight)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats] | None:
        """Masses and counts of one resample, or None if it has no NPMLE."""
        weight = self.cases.draw(self.plan, rng)
        if self.plan != "obvious":
            return self.refit(weight)
        # Given that x is inside, every observed window is equally likely and x follows F within
        # it. So no draw is ever rejected, however heavy the truncation.
        lo, hi, copies = self.windows.lo, self.windows.hi, weight.astype(int)
        if self._by_counts:
            row, cell, count = draw_with_replacement(self.cdf, lo, hi, copies, rng)
            lo, hi, weight = lo[row], hi[row], count.astype(float)
        else:
            lo, hi = np.repeat(lo, copies), np.repeat(hi, copies)
            prob = self.cdf[lo] + rng.random(len(lo)) * (self.cdf[hi] - self.cdf[lo])
            cell = np.clip(np.searchsorted(self.cdf, prob, "right") - 1, lo, hi - 1)
            weight = np.ones(len(lo))
        return self.refitter((cell // self.windows.cells_a_time).astype(np.int32), lo, hi, weight)
