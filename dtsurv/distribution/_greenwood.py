"""The covariance of the product-limit estimate, and its influence function."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._curves._covariance import CurveCovariance
from .._curves._step_curve import StepCurve
from .._engine.common import Floats, Ints
from .._engine.npmle.process import tail_sums
from .._engine.npmle.step_hazards import StepHazards

if TYPE_CHECKING:
    from ._product_limit import ProductLimit


class Greenwood(CurveCovariance):
    """The logs of the product's factors are independent, with the variances `terms`.

    With an upper limit the product runs backwards in time. Only the influence needs the rows.
    """

    def __init__(
        self, curve: StepCurve, kept: dict[str, Any], model: ProductLimit, terms: Floats
    ) -> None:
        super().__init__(curve, kept)
        self.model, self.terms, self.backwards = model, terms, model._side == "v"
        # At each time, the derivative of F in the log of the product.
        self.product = curve.cdf[1:] if self.backwards else -curve.sf[1:]

    def _accumulate(self, terms: Floats) -> Floats:
        """At each time, the sum of `terms` over the factors of the product there."""
        return tail_sums(terms) if self.backwards else np.cumsum(terms)

    def _in_log_factors(self, gradient: Floats) -> Floats:
        terms = -np.diff(gradient) * self.product
        return np.cumsum(terms) - terms if self.backwards else terms + tail_sums(terms)

    def variance(self) -> Floats:
        """Greenwood's formula."""
        return self.product**2 * self._accumulate(self.terms)

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        """By the delta method."""
        return np.array([self._in_log_factors(g) ** 2 @ self.terms for g in gradients])

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Of Brownian motion. Only their supremum is used, so their order does not matter."""
        clock = np.sort(self._accumulate(self.terms)[ranks])
        steps = rng.standard_normal((size, len(clock))) * np.sqrt(np.diff(clock, prepend=0))
        return np.cumsum(steps, axis=1) / np.sqrt(clock)

    @cached_property
    def hazards(self) -> tuple[StepHazards, Ints]:
        """The rows' likelihood, and where each of the curve's times is in it."""
        times = self.model._sample.ranks.times
        places = np.searchsorted(times, self.curve.times)
        return self.model._hazards(), len(times) - 1 - places if self.backwards else places

    def influence_on(self, gradient: Floats) -> Floats:
        """The derivative of a statistic in each row's weight."""
        hazards, places = self.hazards
        by_time = np.bincount(places, self._in_log_factors(gradient), hazards.n_times)
        return self.model._sample.ranks.to_input_order(hazards.influence(by_time))

    def cdf_response(self, change: Floats) -> Floats:
        """The change of F at every time under a small change of the rows' weights."""
        (hazards, places), order = self.hazards, self.model._sample.ranks.order
        return self.product * self._accumulate(hazards.response(change[order])[places])

    def rough_sandwich(self) -> Floats:
        """Greenwood's formula, with each term times the mean survey weight of its events."""
        (hazards, places), sample = self.hazards, self.model._sample
        squares = (sample.weight * sample.relative_weight)[sample.ranks.order] * hazards.event
        by_time = np.bincount(hazards.exit_, squares, hazards.n_times)[places]
        terms = self.terms * by_time / np.maximum(self.curve.count, 1e-300)
        return self.product**2 * self._accumulate(terms)
