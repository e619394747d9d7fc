"""The weighted Cox equation when some times lie past every window.

Weights 1/G rebuild only the part of the population whose time some window reaches. A person with
covariates z is outside it with probability ``c = beyond ** exp((z - mean z) @ beta)``. So each row
also represents ``c / (1 - c)`` times its weight of unobserved people with its covariates, who are
in every risk set of its stratum and have no event. Since c moves with beta, the equation is the
gradient of nothing, and its Jacobian is not symmetric.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ..common import ConvergenceError, Floats
from ..optimize.damped_newton import Step, damped_newton
from .weighted_score import CoxState, RiskSets

_MAX_ITERATIONS = 30
_SHORTEST_STRIDE = 2.0**-10
_LARGEST_LOG_HAZARD = 50.0  # c is zero long before


class NoRoot(ConvergenceError):
    """The root of the equation without a tail does not continue to the tail asked for."""


class TailState(CoxState):
    """The equation at one value of the coefficients. Its `loglike` has no meaning.

    A row's `expected` and `compensator` include those of the unobserved people it represents.
    """

    def __init__(
        self, sets: RiskSets, z: Floats, offset: Floats, event: Floats, beta: Floats, beyond: float
    ) -> None:
        self._first_groups = np.flatnonzero(np.r_[True, sets.ends_stratum[:-1]])
        self._first_rows = sets.starts[self._first_groups]
        self._n_groups = np.diff(self._first_groups, append=len(sets.steps))
        self._n_rows = np.diff(self._first_rows, append=len(z))

        centre, log_total = sets.weight @ z / sets.weight.sum(), np.log(-np.log(beyond))
        self._centred = z - centre
        hazard = np.exp(np.minimum(self._centred @ beta + log_total, _LARGEST_LOG_HAZARD))
        self._steepness = 1 / special.exprel(-hazard)  # of the log odds of c, in the log hazard
        # The risk times the odds of c, in a form that stays finite as c goes to 0 or 1.
        log_risk = offset + centre @ beta - log_total + np.log(self._steepness) - hazard
        largest = np.maximum.reduceat(log_risk, self._first_rows)
        risk = np.exp(log_risk - self._by_row(largest))
        total = np.add.reduceat(sets.weight * risk, self._first_rows)
        self._share, self._log_unobserved = risk / self._by_row(total), largest + np.log(total)
        means = np.add.reduceat(z * (sets.weight * self._share)[:, None], self._first_rows)
        super().__init__(sets, z, offset, event, beta, (self._log_unobserved, means))

    def _by_row(self, by_stratum: Floats) -> Floats:
        return np.repeat(by_stratum, self._n_rows, axis=0)

    def _unobserved(self, jump: Floats) -> Floats:
        """The risk of each row's unobserved people, times the sum of `jump` over its stratum."""
        part = self._events * np.exp(np.repeat(self._log_unobserved, self._n_groups) - self._shift)
        totals = np.add.reduceat(part[:, None] * jump, self._first_groups)
        return self._share[:, None] * self._by_row(totals)

    def _compensate(self, jump: Floats, withheld: Floats) -> Floats:
        return super()._compensate(jump, withheld) + self._unobserved(jump)

    @cached_property
    def _through_odds(self) -> Floats:
        """The derivative of the score in each row's log hazard, by way of its c alone."""
        taken = self.z * self._unobserved(self._a0[:, None])
        taken -= self._unobserved(self._mix(self._b0, self._b1))
        return taken * (self.sets.weight * self._steepness)[:, None]

    @cached_property
    def information(self) -> Floats:
        """Minus the derivative of `score`: a row a coefficient, and a column an equation."""
        return self._curvature() - self._centred.T @ self._through_odds

    def through_mean(self) -> Floats:
        """The derivative of the score in each case weight, by way of the mean covariates."""
        moved = self._centred @ self.beta / self.sets.weight.sum()
        return -np.outer(moved, self._through_odds.sum(axis=0))

    def hazard_slopes(
        self, gradient: Floats, inverse_prob: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """As for `CoxState`, with each row's c moving too."""
        in_mass, _, in_beta = super().hazard_slopes(gradient, inverse_prob)
        unobserved = self._unobserved(self._risk_set_gradient(gradient)[0])[:, 0]
        through_odds = unobserved * self.sets.weight * self._steepness
        moved = self._centred @ self.beta / self.sets.weight.sum()
        return in_mass, -moved * through_odds.sum(), in_beta + through_odds @ self._centred


def solve_with_tail(plain: CoxState, beyond: float) -> TailState:
    """Follow the root from `plain`, which has no tail, in as few strides as will converge.

    Raises
    ------
    NoRoot
        If it runs to infinity or turns back on the way.
    """
    beta, done, stride = plain.beta, 0.0, 1.0
    while stride >= _SHORTEST_STRIDE:
        share = min(done + stride, 1.0)
        try:
            state = _root_near(plain, beta, share * beyond)
        except NoRoot:
            stride = (share - done) / 2
            continue
        if share == 1:
            return state
        beta, done, stride = state.beta, share, 2 * stride
    raise NoRoot("the estimating equation has no root with this tail")


def _root_near(plain: CoxState, beta: Floats, beyond: float) -> TailState:
    """Raises `NoRoot` if the Newton steps do not shrink, or the root is of the wrong kind."""
    rows = plain.sets, plain.z, plain.offset, plain.event
    state = TailState(*rows, beta, beyond)
    if len(beta) == 0:
        return state
    span, flat = np.ptp(plain.z, axis=0), 1e-14 * (plain.sets.weight @ plain.event)

    def newton_step(state: TailState) -> Step | TailState:
        # As at a maximum, the score must point back to the root from all sides.
        jacobian = state.information.T
        if not np.isfinite(jacobian).all() or np.linalg.eigvals(jacobian).real.min() <= flat:
            raise NoRoot
        step = np.linalg.solve(jacobian, state.score)
        if (reach := np.abs(step) @ span) < 1e-9:
            return state
        return Step(
            step,
            lambda length: TailState(*rows, state.beta + length * step, beyond),
            length=min(1.0, (10 + np.abs(state.beta) @ span) / reach),
            least_slope=reach / 4,
            merit=lambda trial: -np.abs(np.linalg.solve(jacobian, trial.score)) @ span,
            max_trials=8,
        )

    state, unfinished = damped_newton(state, newton_step, _MAX_ITERATIONS)
    if unfinished is not None and not np.abs(unfinished) @ span < 1e-6:  # or else it is rounding
        raise NoRoot
    return state
