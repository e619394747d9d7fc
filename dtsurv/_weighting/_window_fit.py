"""Fit a law of the windows by their likelihood given the times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._engine.maximise import NoInteriorMaximum, jacobian, maximise, remaximise
from .._input._sample import Sample
from .._input._ties import describe_rounding
from ..base._storage import Stored
from ._window_law import WindowLaw

_SLOPE_PASSES = 2  # each leaves a small fraction of the error in the slopes


@dataclass(frozen=True, eq=False)
class WindowLikelihood:
    """``Σ log k(u, v) - Σ log G(x)`` for windows with weights, and times with counts.

    Rounded windows also need `x`, the time of each.
    """

    law: WindowLaw
    u: Floats
    v: Floats
    weight: Floats
    times: Floats
    count: Floats
    x: Floats | None = None

    def __call__(self, eta: Floats) -> float:
        """Its value at `eta`."""
        law = self.law.at(eta)
        windows = np.einsum("i,i", self.weight, law.log_density(self.u, self.v, self.x))
        return float(windows - np.einsum("i,i", self.count, np.log(law.sampling_prob(self.times))))

    def refit(self, start: Floats, information: Floats) -> Floats | None:
        """The maximum for a resample, or None if it is on the boundary."""
        return remaximise(self, start, information, self.count.sum())


class WindowFit(Stored, kind="window_fit"):
    """A window law fitted to a sample.

    Attributes
    ----------
    eta, information : ndarray
        The unconstrained parameters and the information on them.
    count, sampling_prob, mass : ndarray
        The count, G and the semiparametric estimate's mass at each distinct time.
    """

    def __init__(self, law: WindowLaw, sample: Sample) -> None:
        self.law, self.sample = law, sample
        self.count = sample.ranks.counts(sample.weight[sample.ranks.order])
        self._maximise(law.start())
        # Where in its step a time lay matters to G. A level density there would bias the law.
        for _ in range(_SLOPE_PASSES if sample.grid.has_partial_steps else 0):
            self.law = law.sloped(self.mass)
            del self.likelihood
            self._maximise(self.eta)

    def _maximise(self, start: Floats) -> None:
        law, sample = self.law, self.sample
        try:
            self.eta, self.information = maximise(self.likelihood, start, sample.nobs)
        except NoInteriorMaximum as error:
            law.check_regular(error.point, sample.ranks.times)
            last = ", ".join(
                f"{k} = {value:.3g}"
                for k, value in zip(law.names, law.natural(error.point), strict=True)
            )
            raise ConvergenceError(
                f"the likelihood of the windows has no interior maximum: {error.blame(law.names)} "
                f"runs to a boundary or is not identified (last at {last}). Fix it in a "
                "dtsurv.families.Law, change the support, or choose a simpler family."
            ) from None
        law.check_regular(self.eta, sample.ranks.times)
        self.sampling_prob = law.at(self.eta).sampling_prob(sample.ranks.times)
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
            self.law, sample.u, sample.v, sample.weight, sample.ranks.times, self.count, sample.x
        )

    @cached_property
    def log_prob_slope(self) -> Floats:
        """The derivative of log G at each time, a column a parameter."""
        times = self.sample.ranks.times
        return jacobian(lambda eta: np.log(self.law.at(eta).sampling_prob(times)), self.eta)

    def row_scores(self) -> Floats:
        """The derivative of each row's term in the likelihood."""
        sample, ranks = self.sample, self.sample.ranks
        scores = jacobian(
            lambda eta: self.law.at(eta).log_density(sample.u, sample.v, sample.x), self.eta
        )
        return scores - ranks.to_input_order(self.log_prob_slope[ranks.rank])

    def flat_loglike(self) -> float | None:
        """The likelihood's maximum for a uniform u under interval sampling, if the law has one."""
        if self.law.width is None or (flat := self.law.limits["u"].uniform_member()) is None:
            return None

        def given_width(width: Floats) -> float:
            return self.likelihood(np.r_[flat, width])

        return given_width(maximise(given_width, self.eta[len(flat) :], self.sample.nobs)[0])

    def rounding_notes(self) -> list[str]:
        """A note if the limits are rounded coarsely enough to show beside the sampling error."""
        sample = self.sample
        return [
            n for k in self.law.limits for n in describe_rounding(k, getattr(sample, k), sample)
        ]

    def estimates(self) -> tuple[Floats, Floats]:
        """The parameters on SciPy's scale, and their covariance."""
        slope = jacobian(self.law.natural, self.eta)
        return self.law.natural(self.eta), slope @ self.cov @ slope.T
