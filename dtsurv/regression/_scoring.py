"""The weighted estimating equation of a generalised linear model, its root and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.common import ConvergenceError, Floats, Ints
from .._weighting._sampling_weights import SamplingWeights, WeightedBootstrap
from ._glm_family import range_of

_MAX_ITERATIONS = 100
_SETTLED = 1e-10  # the largest move of a linear predictor, over their size
_BALANCED = 1e-6  # the sum of the scores, over the sum of their sizes


class NoFiniteRoot(ConvergenceError):
    """The fit still moves along `direction`, in the coordinates of the basis."""

    def __init__(self, direction: Floats) -> None:
        super().__init__("the estimating equation has no finite root")
        self.direction = direction


@dataclass(frozen=True, eq=False)
class Scoring:
    """``Σ weight (y - μ) / (V(μ) g'(μ)) basis = 0``, with ``g(μ) = basis @ root + offset``.

    `family` is statsmodels', or None for least squares. The basis is orthonormal, so that nothing
    depends on the covariates' scales.
    """

    basis: Floats
    response: Floats
    offset: Floats
    family: Any

    def take(self, rows: Ints) -> Scoring:
        """For some of the rows."""
        return replace(self, **{k: getattr(self, k)[rows] for k in ("basis", "response", "offset")})

    def _regress(self, values: Floats, weight: Floats) -> Floats:
        weighted = self.basis.T * weight
        return np.linalg.solve(weighted @ self.basis, weighted @ values)

    def _parts(self, root: Floats) -> tuple[Floats, Any, Any]:
        """Each row's score in its linear predictor, and its expected and observed information."""
        linear = self.basis @ root + self.offset
        if self.family is None:
            return self.response - linear, 1.0, 1.0
        link, variance = self.family.link, self.family.variance
        mean = link.inverse(linear)
        spread, slope = variance(mean), link.deriv(mean)
        score, expected = (self.response - mean) / (spread * slope), 1 / (spread * slope**2)
        bend = variance.deriv(mean) / (spread * slope) + link.deriv2(mean) / slope**2
        # A chance that has rounded to 1 has no finite bend, and adds next to nothing.
        return score, expected, expected + score * np.where(np.isfinite(bend), bend, 0.0)

    def _deviance(self, root: Floats, weight: Floats) -> float:
        mean = self.family.link.inverse(self.basis @ root + self.offset)
        lo, hi, _ = range_of(self.family)
        is_possible = ((lo <= mean) & (mean <= hi) & (self.family.variance(mean) > 0)).all()
        return self.family.deviance(self.response, mean, weight) if is_possible else np.nan

    def _start(self, weight: Floats) -> Floats:
        """The best of a few guesses. With an offset, the plainest may leave the mean's range."""
        link, mean = self.family.link, np.average(self.response, weights=weight)
        level = np.full(len(weight), link(np.array([mean]))[0])
        guesses = [level - self.offset, link((self.response + mean) / 2) - self.offset]
        if np.ptp(self.offset):
            guesses += [level - self.offset.min(), level - self.offset.max()]
        roots = [self._regress(linear, weight) for linear in guesses]
        deviances = np.array([self._deviance(root, weight) for root in roots])
        return roots[np.argmin(np.where(np.isfinite(deviances), deviances, np.inf))]

    @np.errstate(all="ignore")
    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """The root, by Newton's method where that descends and else by Fisher scoring.

        Raises
        ------
        NoFiniteRoot
        """
        if self.family is None:
            return self._regress(self.response - self.offset, weight)
        root = step = self._start(weight) if start is None else start
        deviance = self._deviance(root, weight)
        for _ in range(_MAX_ITERATIONS):
            score, expected, observed = self._parts(root)
            information = self._information(weight * observed)
            if not np.isfinite(information).all():
                break
            if np.linalg.eigvalsh(information)[0] <= 0:
                information = self._information(weight * expected)
            if np.linalg.cond(information) > 1e13:  # some rows' means have reached their bound
                break
            step = np.linalg.solve(information, (weight * score) @ self.basis)
            move, size = np.abs(self.basis @ np.array([step, root]).T).max(axis=0)
            scatter = np.sqrt(np.sum(weight * score**2 / expected) / np.sum(weight * expected))
            if move <= _SETTLED * max(size, 1e-3 * scatter):
                if np.isfinite(deviance) and self._is_root(root + step, weight):
                    return root + step
                break
            for halvings in range(40):
                trial = self._deviance(root + step / 2**halvings, weight)
                if trial <= deviance + 1e-12 * abs(deviance):
                    break
            else:
                break
            root, deviance = root + step / 2**halvings, trial
        raise NoFiniteRoot(step)

    def _is_root(self, root: Floats, weight: Floats) -> bool:
        """A short step does not show that: the information explodes at the end of the range."""
        linear, scores = self.basis @ root + self.offset, weight * self._parts(root)[0]
        is_folded = 0 < getattr(self.family.link, "power", 1) < 1  # its score is smooth at 0
        if is_folded and np.abs(linear).min() <= _SETTLED * np.abs(linear).max():
            return False
        if np.abs(scores @ self.basis).max() <= _BALANCED * (abs(scores) @ abs(self.basis)).max():
            return True
        residuals = self.response - self.family.link.inverse(linear)
        return bool(np.abs(residuals).max() <= _BALANCED * np.abs(self.response).max())

    def _information(self, by_row: Floats) -> Floats:
        return self.basis.T @ (self.basis * by_row[:, None])

    @np.errstate(all="ignore")
    def influence(self, root: Floats, weights: SamplingWeights) -> Floats:
        """The derivative of the root in each row's case weight, G moving too."""
        (score, _, observed), weight = self._parts(root), weights.sample.weight
        direct = self.basis * (weights.inverse_prob * score)[:, None]
        direct += weights.influence(direct * weight[:, None])
        return direct @ np.linalg.inv(self._information(weight * weights.inverse_prob * observed))


@dataclass(frozen=True, eq=False)
class ScoringResample:
    """The root for one resample. `scoring` holds the source's distinct rows."""

    source: WeightedBootstrap
    scoring: Scoring
    start: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """None if G or a coefficient cannot be estimated."""
        drawn, basis = self.source.draw(rng), self.scoring.basis
        if drawn is None or np.linalg.cond((basis.T * drawn[0]) @ basis) > 1e10:
            return None
        kept = np.flatnonzero(drawn[0])
        try:
            return self.scoring.take(kept).solve((drawn[0] * drawn[1])[kept], self.start)
        except NoFiniteRoot:
            return None
