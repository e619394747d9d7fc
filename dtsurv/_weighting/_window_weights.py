"""Weights 1/G from a fitted distribution of the windows, for estimators and for resampling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.common import Floats, Ints
from .._findings import Finding
from .._input.sample._sample import Sample
from ..base._storage import Stored
from ._sampling_weights import SamplingWeights
from ._window_distribution import WindowDistribution
from ._window_fit import WindowFit, WindowLikelihood
from ._window_rounding import place_windows


class WindowWeights(SamplingWeights, kind="window_weights"):
    """Weights from the semiparametric G."""

    _saves = "fit"
    description = "semiparametric"

    def __init__(self, fit: WindowFit) -> None:
        ranks = fit.sample.ranks
        super().__init__(fit.sample, ranks.to_input_order(1 / fit.sampling_prob[ranks.rank]))
        self.fit = fit

    def unmerged(self) -> WindowWeights:
        """Merging changes neither the times nor the distribution."""
        return WindowWeights(self.fit._replace(sample=self.sample.unmerged()))

    def influence(self, gradient: Floats) -> Floats:
        """Each row moves the parameters by its score, and they move G."""
        fit, ranks = self.fit, self.sample.ranks
        through_eta = -fit.log_prob_slope[ranks.rank].T @ gradient[ranks.order]
        return fit.row_scores() @ fit.cov @ through_eta

    def reweigher(self, rows: Ints) -> WindowRefit:
        """Refits the parameters."""
        sample, ranks = self.sample, self.sample.ranks
        rank, u, v = ranks.to_input_order(ranks.rank)[rows], sample.u[rows], sample.v[rows]
        return WindowRefit(
            self.fit.dist, self.fit.eta, self.fit.information, u, v, ranks.times, rank
        )


@dataclass(frozen=True, eq=False)
class WindowRefit:
    """Refits a window distribution to some rows under new case weights."""

    dist: WindowDistribution
    start: Floats
    information: Floats
    u: Floats
    v: Floats
    times: Floats
    rank: Ints

    def fit(self, weight: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The parameters, and the count and 1/G at each time; None if there is no maximum."""
        count = np.bincount(self.rank, weight, len(self.times))
        rows, present = weight > 0, count > 0
        windows = self.u[rows], self.v[rows], weight[rows]
        dist = self.dist.retaken(*windows)
        times = self.times[present], count[present], self.times[self.rank[rows]]
        eta = WindowLikelihood(dist, *windows, *times).refit(self.start, self.information)
        if eta is None:
            return None
        inverse_prob = np.ones(len(count))
        inverse_prob[present] = 1 / dist.at(eta).sampling_prob(self.times[present])
        return dist.natural(eta), count, inverse_prob

    def masses(self, weight: Floats) -> tuple[Floats, Floats] | None:
        """The mass at each time, and the parameters."""
        if (fitted := self.fit(weight)) is None:
            return None
        params, count, inverse_prob = fitted
        return count * inverse_prob / (count * inverse_prob).sum(), params

    def __call__(self, weight: Floats) -> Floats | None:
        """1/G for each row."""
        fitted = self.fit(weight)
        return None if fitted is None else fitted[2][self.rank]


@dataclass(eq=False)
class FamilyChoice(Stored, kind="family_choice"):
    """A family and support that a regression is to fit to its own rows.

    `rounding` is "dates" or "floor" if the fit that they come from took its rows as rounded.
    """

    _saves = "family support rounding"

    family: Any
    support: Any
    rounding: str | None = None

    def weights_for(self, sample: Sample) -> tuple[WindowWeights, None, list[Finding]]:
        """The weights, no existence report, and findings."""
        if self.rounding and not sample.grid.is_declared:
            raise ValueError(
                f'sampling_prob was fitted with rounding="{self.rounding}", and its distribution '
                "is fitted again to this model's rows, which would be taken as exact. Give this "
                'model the same rounding and resolution, or rounding="none" if its rows are exact.'
            )
        dist = place_windows(self.family, self.support, sample)
        message = f"G comes from the distribution {dist}, fitted to these rows."
        findings = [Finding("window_family", message), *dist.notes()]
        return WindowWeights(WindowFit(dist, sample)), None, findings
