"""Solve the weighted Cox score equation, and differentiate it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..common import Bools, ConvergenceError, Floats, Ints
from ..optimize.damped_newton import Step, damped_newton
from .partial_likelihood import compensate, risk_set_sums

_MAX_ITERATIONS = 100


class InfiniteCoefficients(ConvergenceError):
    """The partial likelihood has no maximum; `columns` are the covariates at fault."""

    def __init__(self, columns: Ints) -> None:
        super().__init__("the partial likelihood has no maximum")
        self.columns = columns


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Rows sorted by stratum and time, in groups of ties."""

    weight: Floats
    starts: Ints
    ends_stratum: Bools
    steps: Ints

    @classmethod
    def of(
        cls, x: Floats, stratum: Ints, weight: Floats, efron: bool, copies: Floats | None = None
    ) -> RiskSets:
        """Group sorted rows. Efron's rule counts `copies`, by default the weights, as rows."""
        new_stratum = stratum[1:] != stratum[:-1]
        breaks = np.flatnonzero(new_stratum | (x[1:] != x[:-1]))
        starts = np.concatenate([[0], breaks + 1, [len(x)]])
        steps = np.ones(len(starts) - 1, np.int64)
        if efron:
            sizes = np.add.reduceat(weight if copies is None else copies, starts[:-1])
            steps = np.maximum(np.rint(sizes).astype(np.int64), 1)
        return cls(weight, starts, np.append(new_stratum[breaks], True), steps)

    def totals(self, by_row: Floats) -> Floats:
        """The weighted sum over each group."""
        return np.add.reduceat(self.weight * by_row, self.starts[:-1])


class CoxState:
    """The weighted partial likelihood at one value of the coefficients.

    `unobserved` gives, for each stratum, the log of a risk that is in all its risk sets, and the
    mean covariates of that risk.

    Attributes
    ----------
    expected : ndarray
        Each row's compensator: its weighted number of events expected under the model.
    """

    def __init__(
        self,
        sets: RiskSets,
        z: Floats,
        offset: Floats,
        event: Floats,
        beta: Floats,
        unobserved: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.sets, self.z, self.offset, self.event, self.beta = sets, z, offset, event, beta
        self.log_risk = z @ beta + offset
        groups = len(sets.steps)
        scalars = np.empty((7, groups))
        self._at_risk, self._tied = np.empty((2, groups, z.shape[1]))
        if unobserved is None:
            n_strata = np.count_nonzero(sets.ends_stratum)
            unobserved = np.full(n_strata, -np.inf), np.zeros((n_strata, z.shape[1]))
        risk_set_sums(
            z, self.log_risk, sets.weight, sets.starts, sets.ends_stratum, sets.steps,
            unobserved[0], unobserved[1], scalars, self._at_risk, self._tied,
        )  # fmt: skip
        self._shift, log_size, self._a0, self._a1, self._b0, self._b1, self._b2 = scalars
        self._events = sets.totals(event)
        self.loglike = float((sets.weight * event) @ self.log_risk - self._events @ log_size)
        self.expected = self._compensate(self._a0[:, None], self._a1[:, None])[:, 0]

    def _compensate(self, jump: Floats, withheld: Floats) -> Floats:
        out, events = np.empty((len(self.z), jump.shape[1])), self._events[:, None]
        starts, ends = self.sets.starts, self.sets.ends_stratum
        compensate(self.log_risk, starts, ends, self._shift, events * jump, events * withheld, out)
        return out

    def _mix(self, of_risk_set: Floats, of_ties: Floats) -> Floats:
        return of_risk_set[:, None] * self._at_risk - of_ties[:, None] * self._tied

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        return (self.sets.weight * (self.event - self.expected)) @ self.z

    @cached_property
    def information(self) -> Floats:
        """Minus the derivative of `score`."""
        return self._curvature()

    def _curvature(self) -> Floats:
        events = self._events
        matrix = self.z.T @ (self.z * (self.sets.weight * self.expected)[:, None])
        matrix -= self._at_risk.T @ self._mix(events * self._b0, events * self._b1)
        return matrix + self._tied.T @ self._mix(events * self._b1, events * self._b2)

    def schoenfeld(self) -> Floats:
        """Each row's covariates less their mean over its risk set."""
        return self.z - np.repeat(self._mix(self._a0, self._a1), np.diff(self.sets.starts), axis=0)

    def compensator(self) -> Floats:
        """What each row takes from the score by being in risk sets, per unit of its weight."""
        means = self._compensate(self._mix(self._b0, self._b1), self._mix(self._b1, self._b2))
        return self.z * self.expected[:, None] - means

    def log_hazard(self, inverse_prob: Floats) -> Floats:
        """The log of the population's baseline hazard at each group.

        Events count by `inverse_prob` here whatever their weight in the score, since that alone
        undoes the sampling.
        """
        return np.log(self.sets.totals(inverse_prob) * self._a0) - self._shift

    def _risk_set_gradient(self, gradient: Floats) -> tuple[Floats, Floats]:
        scale = gradient / (self._a0 * self._events)
        return (scale * self._b0)[:, None], (scale * self._b1)[:, None]

    def hazard_slopes(
        self, gradient: Floats, inverse_prob: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The derivatives of ``gradient @ log_hazard(inverse_prob)``.

        Returns
        -------
        in_mass : ndarray
            In each row's weight, by way of its product with `inverse_prob`.
        in_weight : ndarray
            In each row's weight, by any other way.
        in_beta : ndarray
        """
        sets = self.sets
        at_risk = self._compensate(*self._risk_set_gradient(gradient))[:, 0]
        own = inverse_prob * np.repeat(gradient / sets.totals(inverse_prob), np.diff(sets.starts))
        return own - at_risk, np.zeros(len(own)), -(sets.weight * at_risk) @ self.z


def solve_cox(
    sets: RiskSets, z: Floats, offset: Floats, event: Floats, start: Floats | None = None
) -> CoxState:
    """Maximise the partial likelihood by Newton's method. `z` should be standardised.

    Raises
    ------
    InfiniteCoefficients
        If the likelihood flattens out while coefficients keep moving, or is flat already.
    """
    at = partial(CoxState, sets, z, offset, event)
    start = np.zeros(z.shape[1]) if start is None else start
    if z.shape[1] == 0:
        return at(start)
    total = sets.weight @ event
    span = np.array([np.ptp(column) for column in z.T])

    def newton_step(state: CoxState) -> Step | CoxState:
        curvatures, directions = np.linalg.eigh(state.information)
        if curvatures[0] <= 1e-14 * total:
            raise InfiniteCoefficients(leading_columns(np.abs(directions[:, 0])))
        score = state.score
        step = directions @ (score @ directions / curvatures)
        reach, gain = np.abs(step) * span, step @ score
        if reach.max() < 1e-9 or (gain < 1e-20 * total and reach.max() < 1e-4):
            return state
        # Near a true maximum, so small a gain goes with a tiny step.
        if gain < 1e-9 * event.mean() and reach.max() > 0.1:
            raise InfiniteCoefficients(leading_columns(reach))
        return Step(
            step,
            lambda length: at(state.beta + length * step),
            length=min(1.0, (10 + np.abs(state.beta) @ span) / reach.sum()),
            noise=1e-12 * (abs(state.loglike) + total),
        )

    # A name for the first state would keep its arrays, 200 bytes a row, until the end.
    state, unfinished = damped_newton(at(start), newton_step, _MAX_ITERATIONS)
    if unfinished is not None:
        raise InfiniteCoefficients(leading_columns(np.abs(unfinished) * span))
    return state


def leading_columns(sizes: Floats) -> Ints:
    """The covariates that take a part worth naming in a direction with these `sizes`."""
    return np.flatnonzero(sizes > 0.02 * sizes.max())
