"""The standard errors of a whole curve, from their exact covariance at a few of its times."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from .._engine.common import Floats, Ints

_KNOTS = 60
_TINY = 1e-300
_OVERSHOOT = 0.5826  # −ζ(½) / √(2π): what Brownian motion's maximum exceeds its steps' by, in steps


class KnotErrors:
    """`covariance` at ranks that are even in F and in the events, and closer at the ends."""

    def __init__(self, cdf: Floats, sf: Floats, covariance: Callable[[Ints], Floats]) -> None:
        ranks = np.flatnonzero((cdf > 0) & (sf > 0))
        if len(ranks) > _KNOTS:
            clock = special.logit(np.linspace(0, 1, len(ranks) + 2)[1:-1]) / 8
            clock += np.linspace(0, 1, len(ranks)) + cdf[ranks]
            places = np.searchsorted(clock, np.linspace(clock[0], clock[-1], _KNOTS))
            ranks = ranks[np.unique(np.minimum(places, len(ranks) - 1))]
        self._ranks, self._cov = ranks, covariance(ranks)
        self._variance = np.maximum(np.diag(self._cov), _TINY)
        self._logits = np.log(np.maximum(cdf, _TINY) / np.maximum(sf, _TINY))

    def variance(self, rough: Floats) -> Floats:
        """At every time: `rough`, times its error interpolated between the knots."""
        if len(self._ranks) == 0:
            return np.zeros(len(rough))
        ratios = np.log(self._variance / np.maximum(rough[self._ranks], _TINY))
        return rough * np.exp(np.interp(self._logits, self._logits[self._ranks], ratios))

    def variance_of_sum(self, errors: Floats) -> float:
        """That of a sum of multiples of F, from each multiple times its standard error."""
        if len(self._ranks) == 0:
            return 0.0
        # The standardised error at a time is taken to lie between those at its two knots.
        place = np.interp(np.arange(len(errors)), self._ranks, np.arange(len(self._ranks)))
        below, part, size = place.astype(int), place % 1, len(self._ranks) + 1
        gradient = np.bincount(below, errors * (1 - part), size)
        gradient += np.bincount(below + 1, errors * part, size)
        gradient = gradient[:-1] / np.sqrt(self._variance)
        return float(gradient @ self._cov @ gradient)

    def draw(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Standardised Gaussian paths at the knots nearest to `ranks`, one a row.

        They are for their maxima, so each is moved outwards by what it would gain between knots.
        """
        used = np.unique(np.minimum(np.searchsorted(self._ranks, ranks), len(self._ranks) - 1))
        values, vectors = np.linalg.eigh(self._cov[np.ix_(used, used)])
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        paths = rng.standard_normal((size, len(used))) @ root / np.sqrt(self._variance[used])
        return paths + np.sign(paths) * self._gain_between(used)

    def _gain_between(self, used: Ints) -> Floats | float:
        if len(used) < 2:
            return 0.0
        a, b = used[:-1], used[1:]
        correlation = self._cov[a, b] / np.sqrt(self._variance[a]) / np.sqrt(self._variance[b])
        step = np.sqrt(2 * np.clip(1 - correlation, 0, 1))
        gain = _OVERSHOOT * step * (1 - np.diff(self._ranks[used]) ** -0.5)
        return (np.r_[gain[0], gain] + np.r_[gain, gain[-1]]) / 2
