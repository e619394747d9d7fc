"""The weighted estimating equation of a generalised linear model, its root and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._engine.common import Bools, ConvergenceError, Floats, Ints
from ..._engine.optimize.damped_newton import Step, damped_newton
from ..._weighting._sampling_weights import SamplingWeights, WeightedBootstrap
from ._family import range_of

_MAX_ITERATIONS = 100
_SETTLED = 1e-10  # the largest move of a linear predictor, over their size
_BALANCED = 1e-6  # the sum of the scores, over the sum of their sizes
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(5)


class NoFiniteRoot(ConvergenceError):
    """The fit stopped at `last`, still moving along `direction`, in the basis' coordinates."""

    def __init__(self, last: Floats, direction: Floats) -> None:
        super().__init__("the estimating equation has no finite root")
        self.last, self.direction = last, direction


class _Point(NamedTuple):
    root: Floats
    deviance: float  # NaN if a mean is impossible; the sum of squares if the family is not standard


@dataclass(frozen=True, eq=False)
class Scoring:
    """``Σ weight (y - μ) / (V(μ) g'(μ)) basis = 0``, with ``g(μ) = basis @ root + offset``.

    `family` is statsmodels', or None for least squares. The basis is orthonormal, so that nothing
    depends on the covariates' scales. A family that is not standard may have inherited a deviance
    and derivatives that do not go with its link and variance, so those are found numerically.
    """

    basis: Floats
    response: Floats
    offset: Floats
    family: Any
    is_standard: bool = True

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
        if not self.is_standard:
            h = 1e-6 * (np.abs(linear) + np.median(np.abs(score / expected)))
            observed = (self._score(linear - h) - self._score(linear + h)) / (2 * h)
            return score, expected, np.where(np.isfinite(observed), observed, expected)
        curvature = variance.deriv(mean) / (spread * slope) + link.deriv2(mean) / slope**2
        # A probability that has rounded to 1 has no finite curvature, and adds next to nothing.
        return score, expected, expected + score * np.where(np.isfinite(curvature), curvature, 0.0)

    def _score(self, linear: Floats) -> Floats:
        mean = self.family.link.inverse(linear)
        return (self.response - mean) / (self.family.variance(mean) * self.family.link.deriv(mean))

    def _point(self, root: Floats, weight: Floats) -> _Point:
        mean = self.family.link.inverse(self.basis @ root + self.offset)
        lo, hi, _ = range_of(self.family)
        if not ((lo <= mean) & (mean <= hi) & (self.family.variance(mean) > 0)).all():
            return _Point(root, np.nan)
        if self.is_standard:
            return _Point(root, self.family.deviance(self.response, mean, weight))
        return _Point(root, weight @ (self.response - mean) ** 2)

    def _gain(self, start: _Point, end: _Point, weight: Floats) -> float:
        """Twice the rise in the quasi-likelihood, which is the integral of the score."""
        if end is start:
            return 0.0
        if self.is_standard or not np.isfinite(end.deviance):
            return start.deviance - end.deviance
        linear, move = self.basis @ start.root + self.offset, self.basis @ (end.root - start.root)
        slopes = [(weight * move) @ self._score(linear + (1 + t) / 2 * move) for t in _NODES]
        return float(_NODE_WEIGHTS @ slopes)

    def _start(self, weight: Floats) -> _Point:
        """The best of a few guesses. With an offset, the plainest may leave the mean's range."""
        link, mean = self.family.link, np.average(self.response, weights=weight)
        constant = np.full(len(weight), link(np.array([mean]))[0])
        guesses = [constant - self.offset, link((self.response + mean) / 2) - self.offset]
        if np.ptp(self.offset):
            guesses += [constant - self.offset.min(), constant - self.offset.max()]
        points = [self._point(self._regress(linear, weight), weight) for linear in guesses]
        return min(points, key=lambda at: at.deviance if np.isfinite(at.deviance) else np.inf)

    @np.errstate(all="ignore")
    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """The root, by Newton's method where that descends and else by Fisher scoring.

        Raises
        ------
        NoFiniteRoot
        """
        if self.family is None:
            return self._regress(self.response - self.offset, weight)
        first = self._start(weight) if start is None else self._point(start, weight)
        direction = first.root

        def newton_step(point: _Point) -> Step | _Point:
            nonlocal direction
            root, deviance = point
            score, expected, observed = self._parts(root)
            if (information := self._usable_information(weight, observed, expected)) is None:
                raise NoFiniteRoot(root, direction)
            direction = step = np.linalg.solve(information, (weight * score) @ self.basis)
            move, size = np.abs(self.basis @ np.array([step, root]).T).max(axis=0)
            scatter = np.sqrt(np.sum(weight * score**2 / expected) / np.sum(weight * expected))
            if move <= _SETTLED * max(size, 1e-3 * scatter):
                if np.isfinite(deviance) and self._is_root(root + step, weight):
                    return _Point(root + step, deviance)
                raise NoFiniteRoot(root, step)
            return Step(
                step,
                lambda length: self._point(root + length * step, weight),
                length=1.0,
                noise=1e-12 * abs(deviance) if self.is_standard else 0.0,
                merit=lambda trial: self._gain(point, trial, weight),
                max_trials=40,
            )

        last, unfinished = damped_newton(first, newton_step, _MAX_ITERATIONS)
        if unfinished is not None:
            raise NoFiniteRoot(last.root, unfinished)
        return last.root

    def _usable_information(
        self, weight: Floats, observed: Floats, expected: Floats
    ) -> Floats | None:
        """The observed information or else the expected; None if means have reached their bound."""
        information = self._information(weight * observed)
        if not np.isfinite(information).all():
            return None
        eigenvalues = np.linalg.eigvalsh(information)
        if eigenvalues[0] <= 1e-8 * eigenvalues[-1]:  # as for events alone under a log link
            information = self._information(weight * expected)
        return None if np.linalg.cond(information) > 1e13 else information

    @np.errstate(all="ignore")
    def at_boundary(self, root: Floats) -> tuple[float, Bools] | None:
        """An end of the mean's range that finite coefficients have reached, and in which rows."""
        link, (lo, hi, _) = self.family.link, range_of(self.family)
        mean = link.inverse(self.basis @ root + self.offset)
        for end, inward in ((hi, -1), (lo, 1)):
            rows = inward * (mean - end) <= _BALANCED * np.abs(self.response).max()
            # Links clip their argument, so an infinite limit shows only in their growth.
            if rows.any() and np.ptp(link(end + inward * np.array([1e-9, 1e-13]))) < 0.1:
                return end, rows
        return None

    def _is_root(self, root: Floats, weight: Floats) -> bool:
        """A short step does not show that: the information explodes at the end of the range."""
        linear, scores = self.basis @ root + self.offset, weight * self._parts(root)[0]
        is_folded = 0 < getattr(self.family.link, "power", 1) < 1  # its score is smooth at 0
        if is_folded and np.abs(linear).min() <= 100 * _SETTLED * np.abs(linear).max():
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
