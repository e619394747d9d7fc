"""The maxima of a parametric likelihood, for the families that one climb does not serve."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from .._engine.common import Floats
from .._engine.optimize.maximise import STEP, NoInteriorMaximum, jacobian
from ._time_distributions import GenParetoDistribution, GompertzDistribution
from ._time_likelihood import TimeLikelihood

Maximum = tuple[Floats, Floats]  # eta, and the information there

_SLOPE_SHARES = (0.1, 0.8)  # of the density's fall, in the further starts
_SAME = 0.01  # squared standard errors within which two climbs have found one maximum
_NEAR_END = 0.1  # of the way to the endpoint; nearer than this, plain differences lose digits


def find_maxima(
    likelihood: TimeLikelihood, start: Floats | None = None, tol: float = 1e-10
) -> list[Maximum]:
    """The distinct maxima that were found, highest first.

    A Gompertz density falls at the rate ``hazard - slope``. Right truncation hides the cure
    fraction, so a high, flat hazard and a low, falling one can then fit about equally well.

    Raises
    ------
    NoInteriorMaximum
    """
    dist = likelihood.dist
    if isinstance(dist, GenParetoDistribution):
        return [_genpareto_maximum(likelihood, start, tol)]
    is_bounded = min(likelihood.v.min(), likelihood.recording.support[1]) < np.inf
    if not (isinstance(dist, GompertzDistribution) and dist.name == "gompertz" and is_bounded):
        return [likelihood.maximise(start, tol)]
    maxima, failure = [], None
    try:
        maxima.append(likelihood.maximise(start, tol))
        reached = maxima[0][0]
    except NoInteriorMaximum as error:
        failure, reached = error, error.point
    if dist.natural(reached)[-1] < 0:
        for share in _SLOPE_SHARES:
            with suppress(NoInteriorMaximum), np.errstate(all="ignore"):
                eta, information = likelihood.climb(dist.with_same_fall(reached, share), tol)
                gaps = [(eta - known) @ information @ (eta - known) for known, _ in maxima]
                if all(gap > _SAME for gap in gaps):
                    maxima.append((eta, information))
    with np.errstate(all="ignore"):
        maxima.sort(key=lambda maximum: -likelihood(maximum[0]))
        if failure and not (maxima and likelihood(maxima[0][0]) >= likelihood(reached)):
            raise failure
    return maxima


class _EndpointLikelihood(TimeLikelihood):
    """For a generalised Pareto shape below 0: the coefficients act on the log of the endpoint.

    The last time lies close to the endpoint, where the likelihood falls to 0. Here the shape moves
    along that edge, and only the location needs short steps.
    """

    def usual(self, point: Floats, sign: int = 1) -> Floats:
        """The distribution's `eta` at `point`; or with a `sign` of -1, the reverse."""
        dist: Any = self.dist
        return np.r_[point[:-1] + sign * np.log(-point[-1]) * dist._raise_all, point[-1]]

    def _located(self, eta: Floats) -> tuple[Floats, Any]:
        return super()._located(self.usual(eta))

    def gaps(self, point: Floats) -> Floats:
        """The log of each row's endpoint over its time, both from the origin."""
        location, shape = self._located(point)
        return location - np.log(-shape * self._own_x)

    def _steps(self, eta: Floats) -> Floats:
        return np.array([np.clip(1e-3 * np.abs(self.gaps(eta)).min(), 1e-12, STEP), STEP])


def _genpareto_maximum(likelihood: TimeLikelihood, start: Floats | None, tol: float) -> Maximum:
    dist: Any = likelihood.dist
    edge = _EndpointLikelihood(*(getattr(likelihood, field.name) for field in fields(likelihood)))
    found = None
    try:
        found = likelihood.maximise(start, tol)
        reached = found[0]
    except NoInteriorMaximum as error:
        failure, reached = error, error.point
    with np.errstate(all="ignore"):
        near = edge.usual(reached, -1)
        if found and not edge.gaps(near).min() < _NEAR_END:
            return found
        # The first climb can leap over the maximum, to shapes below -1 where there is no bound.
        afresh = np.r_[dist.start()[:-1], -0.5]
        afresh[:-1] += (_NEAR_END - edge.gaps(afresh).min()) * dist._raise_all
        for point in [near, afresh] if reached[-1] < 0 else []:
            try:
                point, information = edge.climb(point, tol)
            except NoInteriorMaximum as error:
                if error.point[-1] <= -1:
                    failure = NoInteriorMaximum(edge.usual(error.point), np.eye(len(point))[-1])
            else:
                back = np.linalg.inv(jacobian(edge.usual, point))
                return edge.usual(point), back.T @ information @ back
    if found:
        return found
    raise failure
