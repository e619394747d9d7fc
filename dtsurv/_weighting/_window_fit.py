"""Fit a distribution of the windows by their likelihood given the times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._engine.optimize.maximise import NoInteriorMaximum, jacobian, maximise, remaximise
from .._findings import Finding
from .._input.sample._sample import Sample
from .._input.sample._ties import describe_rounding
from ..base._storage import Stored
from ._window_distribution import WindowDistribution

_SLOPE_PASSES = 2  # each leaves a small fraction of the error in the slopes


@dataclass(frozen=True, eq=False)
class WindowLikelihood:
    """``Σ log k(u, v) - Σ log G(x)`` for windows with weights, and times with counts.

    Rounded windows also need `x`, the time of each.
    """

    dist: WindowDistribution
    u: Floats
    v: Floats
    weight: Floats
    times: Floats
    count: Floats
    x: Floats | None = None

    def __call__(self, eta: Floats) -> float:
        """Its value at `eta`."""
        dist = self.dist.at(eta)
        windows = np.einsum("i,i", self.weight, dist.log_density(self.u, self.v, self.x))
        return float(windows - np.einsum("i,i", self.count, np.log(dist.sampling_prob(self.times))))

    def refit(self, start: Floats, information: Floats) -> Floats | None:
        """The maximum for a resample, or None if it is on the boundary."""
        return remaximise(self, start, information, self.count.sum())


class WindowFit(Stored, kind="window_fit"):
    """A window distribution fitted to a sample.

    Attributes
    ----------
    eta, information : ndarray
        The unconstrained parameters and the information on them.
    count, sampling_prob, mass : ndarray
        The count, G and the semiparametric estimate's mass at each distinct time.
    """

    _saves = "dist=law sample count eta information sampling_prob mass prob_observed"

    def __init__(self, dist: WindowDistribution, sample: Sample) -> None:
        self.dist, self.sample = dist, sample
        self.count = sample.ranks.counts(sample.weight[sample.ranks.order])
        self._maximise(dist.start())
        # Where in its step a time lay matters to G. A flat density there would bias the fit.
        for _ in range(_SLOPE_PASSES if sample.grid.has_partial_steps else 0):
            self.dist = dist.sloped(self.mass)
            del self.likelihood
            self._maximise(self.eta)

    def _maximise(self, start: Floats) -> None:
        dist, sample = self.dist, self.sample
        try:
            self.eta, self.information = maximise(self.likelihood, start, sample.nobs)
        except NoInteriorMaximum as error:
            dist.check_regular(error.point, sample.ranks.times)
            params = zip(dist.names, dist.natural(error.point), strict=True)
            last = ", ".join(f"{name} = {value:.3g}" for name, value in params)
            raise ConvergenceError(
                f"the likelihood of the windows has no interior maximum: {error.blame(dist.names)} "
                f"runs to a boundary or is not identified (last at {last}). Fix it in a "
                "dtsurv.families.Law, change the support, or choose a simpler family."
            ) from None
        dist.check_regular(self.eta, sample.ranks.times)
        self.sampling_prob = dist.at(self.eta).sampling_prob(sample.ranks.times)
        self.mass = self.count / self.sampling_prob
        self.prob_observed = float(sample.nobs / self.mass.sum())
        self.mass /= self.mass.sum()

    @property
    def cov(self) -> Floats:
        """The covariance of `eta`."""
        return np.linalg.inv(self.information)

    @cached_property
    def likelihood(self) -> WindowLikelihood:
        """The sample's likelihood."""
        sample = self.sample
        return WindowLikelihood(
            self.dist, sample.u, sample.v, sample.weight, sample.ranks.times, self.count, sample.x
        )

    @cached_property
    def log_prob_slope(self) -> Floats:
        """The derivative of log G at each time, a column a parameter."""
        times = self.sample.ranks.times
        return jacobian(lambda eta: np.log(self.dist.at(eta).sampling_prob(times)), self.eta)

    def row_scores(self) -> Floats:
        """The derivative of each row's term in the likelihood."""
        sample, ranks = self.sample, self.sample.ranks
        scores = jacobian(
            lambda eta: self.dist.at(eta).log_density(sample.u, sample.v, sample.x), self.eta
        )
        return scores - ranks.to_input_order(self.log_prob_slope[ranks.rank])

    def flat_loglike(self) -> float | None:
        """The maximum for a uniform u under interval sampling, if the family includes that."""
        if self.dist.width is None or (flat := self.dist.limits["u"].uniform_member()) is None:
            return None

        def given_width(width: Floats) -> float:
            return self.likelihood(np.r_[flat, width])

        return given_width(maximise(given_width, self.eta[len(flat) :], self.sample.nobs)[0])

    def rounding_notes(self) -> list[Finding]:
        """Of limits that are rounded coarsely enough to show beside the sampling error."""
        findings: list[Finding] = []
        for limit in self.dist.limits:
            findings += describe_rounding(limit, getattr(self.sample, limit), self.sample)
        return findings

    def estimates(self) -> tuple[Floats, Floats]:
        """The parameters on SciPy's scale, and their covariance."""
        slope = jacobian(self.dist.natural, self.eta)
        return self.dist.natural(self.eta), slope @ self.cov @ slope.T
