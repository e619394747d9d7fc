"""How far another ``censored_at`` would move the estimates, to first order and without a refit.

Crediting a censored row with more of its last step adds expected events, and the estimates move
until the expected and the observed agree again. This is worked out for the product-limit hazard,
and for Poisson regressions on it, which are close to every model that takes censored rows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.common import Bools, Floats
from ._follow_up import CENSORED_AT, step_hazards
from ._within_step import looked_up

if TYPE_CHECKING:
    from .._input.sample._sample import Sample

_MANY_EXPECTED = 5  # events; where so many were expected, none means that nobody was at risk


class CensoringShift:
    """For a sample with the default ``censored_at``. Its arrays are in the order of the ranks.

    `continued` marks the rows that another continues, which the option leaves alone. True means
    that there are such rows, but that it is not known which.
    """

    def __init__(self, sample: Sample, event: Bools, continued: Bools | bool) -> None:
        ranks, grid = sample.ranks, sample.grid
        self.ranks, self.weight, self.event = ranks, sample.weight[ranks.order], event[ranks.order]
        self.events, survivors = step_hazards(sample, event).table
        self.at_risk = np.maximum(self.events + survivors, 1e-300)
        hazard = self.events / self.at_risk
        # A step with no event may have had nobody at risk, which is the very question.
        earlier = looked_up(ranks.times, hazard, grid.shifted(ranks.times, -1))
        self.hazard = np.where(self.events > 0, hazard, earlier)
        self.censored = self.weight * ~self.event
        if continued is True:  # as many of a step's censored rows as start there
            ending = np.maximum(ranks.counts(self.censored), 1e-300)
            starting = looked_up(*_totals(sample.u, sample.weight), ranks.times)
            self.censored *= np.maximum(1 - starting / ending, 0)[ranks.rank]
        elif continued is not False:
            self.censored *= ~continued[ranks.order]
        usual = CENSORED_AT[grid.usual_censoring]
        # The hazard midway between the extremes. Where many rows end, the default's is far from it.
        midway = self.at_risk - (usual - 1) / 2 * ranks.counts(self.censored)
        added = self.hazard * np.where(
            self.events > 0, self.at_risk / np.maximum(midway, 1e-300), 1
        )
        self.added = max(usual, 2 - usual) / 2 * self.censored * added[ranks.rank]
        cumhaz = np.r_[0, np.cumsum(self.hazard)]
        self.exposure = cumhaz[ranks.rank + 1] - cumhaz[ranks.lo]
        self.design_effect = 1.0 if sample.survey is None else self._design_effect(sample)

    def _design_effect(self, sample: Sample) -> float:
        """How much survey weights and clusters inflate the variance of the martingale residuals."""
        residuals = np.empty(len(sample))
        residuals[self.ranks.order] = self.event - self.exposure
        simple = sample.weight @ residuals**2
        return max(sample.sandwich(residuals[:, None]).item() / simple, 1e-12) if simple else 1.0

    def largest(self, exog: Floats | None) -> tuple[float, float]:
        """In standard errors: of the curve, and of a coefficient.

        The curve is the cumulative hazard and its overall level, and for a model with `exog` also
        the hazard's trend in time, which the shape of a parametric family follows.
        """
        if not self.event.any():
            return 0.0, 0.0
        moved = np.cumsum(self.ranks.counts(self.added) / self.at_risk)
        variance = np.cumsum(self.hazard * (1 - self.hazard) / np.maximum(self.at_risk, 0.5))
        curve = [*_standardized(moved, variance), self.added.sum() / np.sqrt(self.events.sum())]
        coefficients = np.zeros(0)
        if exog is not None:
            curve += [*self._of_trend()]
            coefficients = self._of_coefficients(exog[self.ranks.order])
        scale = np.sqrt(self.design_effect)
        return float(np.max(curve) / scale), float(coefficients.max(initial=0) / scale)

    def _of_trend(self) -> Floats:
        """Of the slope of the log hazard in time, which is orthogonal to its level once centred."""
        expected = self.hazard * self.at_risk
        if np.count_nonzero(expected) < 2:
            return np.zeros(0)
        times = self.ranks.times - np.average(self.ranks.times, weights=expected)
        score = self.ranks.counts(self.added) @ times
        return _standardized(np.r_[score], np.r_[expected @ times**2])

    def _of_coefficients(self, exog: Floats) -> Floats:
        expected = self.weight * self.exposure
        varies = np.ptp(exog, axis=0) > 0
        design = np.column_stack([np.ones(len(exog)), exog[:, varies]])
        design[:, 1:] = (design[:, 1:] - design[:, 1:].mean(axis=0)) / design[:, 1:].std(axis=0)
        response, cov = (
            np.linalg.pinv(design.T @ (design * weight[:, None]), hermitian=True)
            for weight in (expected, self.weight * self.event)
        )
        return _standardized(response @ (self.added @ design), cov.diagonal())[1:]

    def censored_in_empty_last_step(self) -> float:
        """The rows censored in the last step, if it has no event though many were expected."""
        n_censored = self.ranks.counts(self.censored)[-1]
        is_empty = self.events[-1] == 0 and n_censored * self.hazard[-1] / 2 > _MANY_EXPECTED
        return float(np.rint(n_censored)) if is_empty else 0.0


def _totals(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    distinct, place = np.unique(values, return_inverse=True)
    return distinct, np.bincount(place, weight)


def _standardized(shift: Floats, variance: Floats) -> Floats:
    return np.abs(shift) / np.sqrt(np.where(variance > 0, variance, np.inf))
