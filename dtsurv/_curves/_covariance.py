"""The covariance of a step curve: standard errors, intervals and a simultaneous confidence band."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._engine.common import Floats, Ints
from .._errors import removed_data_error
from .._input.sample._sample import Sample
from ..base._pointwise import logit_interval, normal_quantile
from ._knots import KnotErrors
from ._step_curve import StepCurve

MOST_EXACT_SOLVES = 20
_BAND_TRIM = 0.05
_BAND_GRID = 1000
_BAND_DRAWS = 4000


class CurveCovariance:
    """Answers from the variances that were kept; a subclass can compute them from the rows.

    A gradient here is the derivative of a statistic in every mass, and lastly in the mass beyond.

    Parameters
    ----------
    curve : StepCurve
    kept : dict
        The results' store of what has been computed, which is saved and outlives the rows.
    """

    solves_exactly = False  # whether `variances_of` is more accurate than `variance`

    def __init__(self, curve: StepCurve, kept: dict[str, Any]) -> None:
        self.curve, self.kept = curve, kept

    def variance(self) -> Floats:
        """That of F at every time."""
        raise removed_data_error("this")

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        """Those of some statistics."""
        raise removed_data_error("this")

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Standardised Gaussian paths of the error of F at `ranks`, one a row."""
        raise removed_data_error("this")

    def variances_at(self, ranks: Ints) -> Floats:
        """Those of F at a few times."""
        return self.variances_of(self._cdf_gradients(ranks))

    def _cdf_gradients(self, ranks: Ints) -> Iterator[Floats]:
        """Each is nonzero on the lighter side only, which keeps a far tail accurate."""
        for rank in ranks:
            below = np.arange(len(self.curve.cdf)) <= rank
            yield below - float(self.curve.cdf[rank + 1] >= 0.5)

    def _once(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self.kept:
            self.kept[name] = compute()
        return self.kept[name]

    @cached_property
    def se(self) -> Floats:
        """The standard error of F, by the number of steps taken."""
        return np.sqrt(np.r_[0.0, self._once("cdf_variance", self.variance)]) * (self.curve.sf > 0)

    def se_at(self, steps: Ints) -> Floats:
        """The same, and exact if there are few distinct `steps`."""
        distinct, position = np.unique(steps, return_inverse=True)
        if not self.solves_exactly or len(distinct) > MOST_EXACT_SOLVES:
            return self.se[steps]
        inner, variances = (distinct > 0) & (self.curve.sf[distinct] > 0), np.zeros(len(distinct))
        variances[inner] = self.variances_at(distinct[inner] - 1)
        return np.sqrt(np.maximum(variances, 0))[position]

    def interval_se(self, steps: Any, se: Floats) -> Floats:
        """`se`, unless resampling has measured the spread on the intervals' own scale."""
        if "logit_variance" not in self.kept:
            return se
        spread = np.sqrt(np.r_[0.0, self.kept["logit_variance"]])
        return (spread * self.curve.cdf * self.curve.sf)[steps]

    def limits(self, z: float) -> tuple[Floats, Floats]:
        """F less and plus `z` standard errors, on the logit scale."""
        se = self.interval_se(slice(None), self.se)
        return logit_interval(self.curve.cdf, self.curve.sf, se, z)

    def mean_se(self, until: float) -> float:
        """That of the restricted mean."""

        def variance() -> float:
            gradient = self.curve.cells.capped(until) - self.curve.mean(until)
            return float(self.variances_of([gradient])[0])

        is_whole = until >= self.curve.cells.end
        return float(np.sqrt(self._once("mean_variance", variance) if is_whole else variance()))

    def mean_ci(self, alpha: float, until: float) -> tuple[float, float]:
        """Its interval, symmetric on the logit scale of the range of the data."""
        z, (first, last) = normal_quantile(alpha), self.curve.cells.capped(until)[[0, -1]]
        span = (last - first) or 1.0
        share = np.array((self.curve.mean(until) - first) / span)
        lower, upper = logit_interval(share, 1 - share, np.array(self.mean_se(until) / span), z)
        return float(first + span * lower), float(first + span * upper)

    @cached_property
    def _band_ranks(self) -> Ints:
        """The ranks with enough observations on both sides for a normal approximation."""
        curve = self.curve
        share = np.cumsum(curve.count) / (curve.count.sum() or 1)
        inner = (share >= _BAND_TRIM) & (share <= 1 - _BAND_TRIM)
        return np.flatnonzero(inner & (curve.cdf[1:] > 0) & (curve.sf[1:] > 0))

    def _band_grid(self, most: int) -> Ints:
        ranks = self._band_ranks
        return ranks[np.linspace(0, len(ranks) - 1, min(most, len(ranks))).round().astype(int)]

    def _band_maxima(self) -> Floats:
        grid = self._band_grid(_BAND_GRID)
        if len(grid) == 0:
            return np.zeros(1)
        rng = np.random.default_rng(0)  # a numerical integral, which must not vary between calls
        parts = [self.paths(grid, 500, rng) for _ in range(_BAND_DRAWS // 500)]
        return np.concatenate([np.abs(paths).max(axis=1) for paths in parts]).astype(np.float32)

    def band(self, alpha: float) -> tuple[Floats, Floats]:
        """The simultaneous confidence band for F at every time."""
        z, maxima = normal_quantile(alpha), self._once("band_maxima", self._band_maxima)
        wide_lower, wide_upper = self.limits(max(z, float(np.quantile(maxima, 1 - alpha))))
        lower, upper = np.zeros(len(self.curve.times)), np.ones(len(self.curve.times))
        if len(ranks := self._band_ranks):
            lower[ranks], upper[ranks] = wide_lower[ranks + 1], wide_upper[ranks + 1]
            lower[ranks[-1] :], upper[: ranks[0]] = lower[ranks[-1]], upper[ranks[0]]
        return lower, upper

    def keep_all(self) -> None:
        """Compute all that the curve's intervals and its summary need."""
        self._once("cdf_variance", self.variance)
        self.mean_se(np.inf)
        self._once("band_maxima", self._band_maxima)


class Influence(Protocol):
    """How an estimate responds to the weights of its rows."""

    def influence_on(self, gradient: Floats) -> Floats:
        """The derivative of a statistic in each row's weight."""

    def cdf_response(self, change: Floats) -> Floats:
        """The change of F at every time under a small change of the rows' weights."""

    def rough_sandwich(self) -> Floats:
        """Variances of F that jump where the sandwich's do, at rows of large survey weight."""


class Sandwich(CurveCovariance):
    """For survey weights or clusters: the sum over independent units of their squared influence.

    The whole curve has it exactly at a few knots, and interpolates between them.
    """

    solves_exactly = True

    def __init__(
        self, curve: StepCurve, kept: dict[str, Any], sample: Sample, estimate: Influence
    ) -> None:
        super().__init__(curve, kept)
        self.sample, self.estimate = sample, estimate

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        """One influence function each."""
        influences = map(self.estimate.influence_on, gradients)
        return np.array([max(values @ self.sample.pooled(values), 0.0) for values in influences])

    def _covariance_at(self, ranks: Ints) -> Floats:
        cov = np.empty((len(ranks), len(ranks)))
        for k, gradient in enumerate(self._cdf_gradients(ranks)):
            pooled = self.sample.pooled(self.estimate.influence_on(gradient))
            cov[k] = self.estimate.cdf_response(pooled)[ranks]
        return (cov + cov.T) / 2

    @cached_property
    def _knots(self) -> KnotErrors:
        return KnotErrors(self.curve.cdf[1:], self.curve.sf[1:], self._covariance_at)

    def variance(self) -> Floats:
        """Interpolated between the knots."""
        return self._knots.variance(self.estimate.rough_sandwich())

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """At the knots."""
        return self._knots.draw(ranks, size, rng)
