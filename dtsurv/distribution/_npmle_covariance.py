"""The covariance of the NPMLE from its observed information, and its influence function."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._curves._covariance import MOST_EXACT_SOLVES, CurveCovariance
from .._curves._step_curve import StepCurve
from .._engine.common import Floats, Ints
from .._engine.npmle.process import TARGET_ERROR, CdfProcess, weighted_variance
from .._findings import Finding, warn
from .._weighting._npmle_fit import NpmleFit


class NpmleCovariance(CurveCovariance):
    """``c' H⁺ c`` for a gradient c in the log masses, with H the information.

    The whole curve has it from the leading eigenvectors of H. If they are too few for that, a
    finding joins `findings`.
    """

    solves_exactly = True

    def __init__(
        self, curve: StepCurve, kept: dict[str, Any], fit: NpmleFit, findings: list[Finding]
    ) -> None:
        super().__init__(curve, kept)
        self.fit, self.findings = fit, findings

    @cached_property
    def process(self) -> CdfProcess:
        """The limiting Gaussian process of F."""
        return CdfProcess(self.fit.information)

    def _in_log_masses(self, gradient: Floats) -> Floats:
        return self.fit.mass * (gradient[:-1] - self.fit.mass @ gradient[:-1])

    def variance(self) -> Floats:
        """From `process`."""
        if self.process.error > 10 * TARGET_ERROR:
            message = (
                "The windows are so narrow that standard errors for the whole curve are only "
                f"accurate to about {self.process.error:.1%}. cdf_se at up to "
                f"{MOST_EXACT_SOLVES} times a call is exact."
            )
            self.findings.append(warn("rough_standard_errors", message))
        return self.process.variance

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        """One linear solve each."""
        return np.array([self.fit.information.variance(self._in_log_masses(g)) for g in gradients])

    def paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """From `process`."""
        return self.process.draw(ranks, size, rng) / np.sqrt(self.process.variance[ranks])

    def influence_on(self, gradient: Floats) -> Floats:
        """The derivative of a statistic in each row's weight."""
        information = self.fit.information
        solved = information.solve(self._in_log_masses(gradient), rtol=1e-8)
        return self.fit.sample.ranks.to_input_order(information.row_scores(solved))

    def cdf_response(self, change: Floats) -> Floats:
        """The change of F at every time under a small change of the rows' weights."""
        order = self.fit.sample.ranks.order
        return np.cumsum(self.fit.information.response(change[order], rtol=1e-8))

    def rough_sandwich(self) -> Floats:
        """`variance`, times the design effect for a known G."""
        sample, mass, count = self.fit.sample, self.fit.mass, self.fit.count
        squares = sample.ranks.counts((sample.weight * sample.relative_weight)[sample.ranks.order])
        weighted, plain = (
            weighted_variance(mass, (mass / count) ** 2 * w) for w in (squares, count)
        )
        return self.process.variance * weighted / np.maximum(plain, 1e-300)
