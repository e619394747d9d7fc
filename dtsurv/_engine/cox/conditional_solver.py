"""Maximise the conditional Cox likelihood, and solve with its information at the maximum."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..common import ConvergenceError, Floats, Ints
from ..optimize.conjugate_gradients import (
    NOT_POSITIVE_DEFINITE,
    SOLVED,
    Operator,
    conjugate_gradients,
)
from ..optimize.damped_newton import Step, damped_newton, line_search
from .conditional_likelihood import ConditionalLikelihood, ConditionalState
from .weighted_score import InfiniteCoefficients, leading_columns

_MAX_ITERATIONS = 200
_LONGEST_STEP = 2.0  # in the log of the events expected at any jump
_LAST_STEP = 1e-5  # Newton's method leaves about its square
_NEGLIGIBLE_STEP = 1e-7  # what a last step that is solved to 1% may leave
_STRONG = 0.5  # a standardised coefficient
_NEARLY_CERTAIN = 5.0
_FAR = 12.0  # the log of a hazard ratio that a flat likelihood did not reach by accident
_NO_INFORMATION = 1e-6
_STILL_MOVING = 3e-4  # a Newton step in a standardised coefficient
_FLAT = 1e-9  # information in a standardised coefficient, for a row of average weight


class UnidentifiedCoefficients(ConvergenceError):
    """The likelihood is flat in some direction; `columns` are the covariates in it."""

    def __init__(self, columns: Ints) -> None:
        super().__init__("the likelihood has no single maximum")
        self.columns = columns


def _solve(
    times: Operator, precondition: Operator, gradient: Floats, rtol: float
) -> tuple[Floats, bool]:
    """The solution; or an ascent direction and False, if the matrix is not positive definite."""
    solution, direction = np.empty((2, len(gradient)))
    status, _ = conjugate_gradients(
        times, precondition, None, gradient.copy(), solution, direction, rtol, 0.0, 0.0
    )
    return solution + direction if status == NOT_POSITIVE_DEFINITE else solution, status == SOLVED


def _least_information(state: ConditionalState, direct: Floats) -> float:
    """Below it, a combination of coefficients is not identified. `direct` is their own block."""
    return _NO_INFORMATION * state.likelihood.weight.min() + _FLAT * np.abs(direct).max(initial=0)


def _diagonal(state: ConditionalState) -> Floats:
    return state.expected() + 1e-12 * state.likelihood.weight.min()


def starting_state(
    likelihood: ConditionalLikelihood, beta: Floats | None = None
) -> ConditionalState:
    """`beta`, by default no effects, and the hazard that ignores the upper limits."""
    beta = np.zeros(likelihood.z.shape[1]) if beta is None else beta
    jump = np.exp(likelihood.plain_log_jumps(beta))
    if beyond := likelihood.beyond:
        before = np.cumsum(jump) - jump
        before -= np.repeat(
            np.r_[before, 0][likelihood.layout.starts[:-1]], np.diff(likelihood.layout.starts)
        )
        alive, hazard = (1 - beyond) * np.exp(-before), -np.expm1(-jump)
        jump = np.maximum(np.log1p(alive * hazard / (beyond + alive * (1 - hazard))), 1e-12)
    return ConditionalState(likelihood, np.log(jump), beta)


class _Profile:
    """How the plain jumps follow the coefficients, which the best ones do roughly too."""

    def __init__(self, state: ConditionalState) -> None:
        self.likelihood, self.beta = state.likelihood, state.beta

    @cached_property
    def here(self) -> Floats:
        return self.likelihood.plain_log_jumps(self.beta)

    def by(self, move: Floats) -> Floats:
        return self.likelihood.plain_log_jumps(self.beta + move) - self.here

    def slope(self, move: Floats) -> Floats:
        length = 1e-6 / np.abs(move).max()
        return self.by(length * move) / length


def _exact_direction(state: ConditionalState) -> Floats | None:
    """Newton's, by the Schur complement of a diagonal block; None if that is all but singular."""
    diagonal, cross, direct = state.blocks
    through_jumps = cross / diagonal
    profiled = direct - through_jumps @ cross.T
    if not np.isfinite(profiled).all():
        return None
    if (np.linalg.eigvalsh(profiled) <= _least_information(state, direct)).any():
        return None
    in_jumps, in_beta = np.split(state.score, [len(diagonal)])
    move = np.linalg.solve(profiled, in_beta - through_jumps @ in_jumps)
    return np.concatenate([in_jumps / diagonal - move @ through_jumps, move])


def _inexact_direction(state: ConditionalState, profile: _Profile, rtol: float) -> Floats:
    """Newton's, by conjugate gradients."""
    likelihood, diagonal = state.likelihood, _diagonal(state)
    z, m = likelihood.z, likelihood.n_jumps
    # Strong effects are all but collinear with the jumps, so the two are preconditioned together.
    strong = np.flatnonzero(np.abs(state.beta) > _STRONG)
    slopes = np.reshape([profile.slope(np.eye(z.shape[1])[k]) for k in strong], (len(strong), m))
    scores = z * state.residual[:, None]
    for k, slope in zip(strong, slopes, strict=True):
        scores[:, k] += state.row_slopes(slope)
    outer = scores.T @ (scores * likelihood.weight[:, None])
    ridge = _FLAT * likelihood.weight.mean() + 1e-12 * outer.trace()
    inverse = np.linalg.inv(outer + ridge * np.eye(len(outer)))

    def times(_: Any, direction: Floats) -> Floats:
        by_jump, by_row = state.information_times(direction[:m], z @ direction[m:])
        return np.concatenate([by_jump, by_row @ z])

    def precondition(_: Any, residual: Floats) -> Floats:
        if len(strong) == 0:
            return np.concatenate([residual[:m] / diagonal, inverse @ residual[m:]])
        in_beta = residual[m:].copy()
        in_beta[strong] += slopes @ residual[:m]
        move = inverse @ in_beta
        return np.concatenate([residual[:m] / diagonal + move[strong] @ slopes, move])

    step = _solve(times, precondition, state.score, rtol)[0]
    step[:m] = state.tangent(step[:m])
    return step


def _lengthened(state: ConditionalState, change: Floats) -> Floats:
    """Lengthen the step of a jump that all but certainly kills its one row.

    That row's term is about ``-exp(-N)``, in which Newton's method gains at most 1 a step.
    """
    rows = np.flatnonzero(state.parts[:, 1] > _NEARLY_CERTAIN)
    rows = rows[state.likelihood.layout.event[rows]]
    jumps = state.likelihood.runs.edges[rows, 1]
    gained = np.clip(state.parts[rows, 1] * change[jumps], 1e-9, 0.999)
    factor = np.where(np.bincount(jumps)[jumps] == 1, -np.log1p(-gained) / gained, 1.0)
    change = change.copy()
    change[jumps] *= factor
    return change


def _damped(state: ConditionalState, profile: _Profile, direction: Floats, span: Floats) -> Step:
    """The path along which to search.

    A long step is curved to follow the plain jumps, as if they were profiled out.
    Otherwise large hazard ratios would take a step for every unit.
    """
    likelihood = state.likelihood
    change, move = np.split(direction, [likelihood.n_jumps])
    reach = np.ptp(likelihood.z @ move)  # in the log hazard ratio of any two rows
    # Without upper limits the likelihood is concave, so a long step is safer.
    longest = (10 if likelihood.is_diagonal else 4) + np.abs(state.beta) @ span
    if is_curved := reach > _LONGEST_STEP / 4:
        change = change - profile.slope(move)
    else:
        change = _lengthened(state, change)
    length = 1 / max(1.0, np.abs(change).max(initial=0) / _LONGEST_STEP, reach / longest)

    def state_at(length: float) -> ConditionalState:
        log_jump = (
            state.log_jump + length * change + (profile.by(length * move) if is_curved else 0)
        )
        return ConditionalState(likelihood, log_jump, state.beta + length * move)

    noise = 1e-12 * (abs(state.loglike) + likelihood.weight.sum())
    return Step(
        direction, state_at, length, noise, least_slope=0.01 * float(direction @ state.score)
    )


@np.errstate(all="ignore")
def solve_conditional(state: ConditionalState) -> ConditionalState:
    """Maximise the likelihood from `state` by Newton's method. z should be standardised.

    Raises
    ------
    InfiniteCoefficients
        If the likelihood flattens out while coefficients keep moving.
    ConvergenceError
        If there is no maximum for another reason.
    """
    likelihood = state.likelihood
    m, unit = likelihood.n_jumps, likelihood.weight.mean()
    span, rtol = np.ptp(likelihood.z, axis=0), 0.1

    def newton_step(state: ConditionalState) -> Step | ConditionalState:
        nonlocal rtol
        if np.abs(state.beta) @ span > 1200:  # the risks are about to overflow
            raise InfiniteCoefficients(leading_columns(np.abs(state.beta) * span))
        profile, exact = (
            _Profile(state),
            _exact_direction(state) if likelihood.is_diagonal else None,
        )
        direction = _inexact_direction(state, profile, rtol) if exact is None else exact
        reach, gain = np.abs(direction[m:]) * span, float(direction @ state.score)
        size = max(np.abs(direction[:m]).max(initial=0), reach.max(initial=0))
        if gain < _FLAT * unit and reach.max(initial=0) > 0.1:
            raise InfiniteCoefficients(leading_columns(reach))
        if exact is not None and size < _NEGLIGIBLE_STEP:
            return state  # whose information is known already
        step = _damped(state, profile, direction, span)
        # Some jumps may still be on their way to zero, where they no longer matter.
        is_spent = gain < 1e-11 * unit and reach.max(initial=0) < _LAST_STEP
        if (size < _LAST_STEP or is_spent) and rtol <= 0.01:
            return line_search(state, step) or state
        rtol = float(np.clip(min(size, np.sqrt(abs(gain) / unit)), 1e-3, 0.1))
        return step

    state, unfinished = damped_newton(state, newton_step, _MAX_ITERATIONS)
    if unfinished is None:
        return state
    if (spread := np.abs(state.beta) * span).max(initial=0) > _FAR:
        raise InfiniteCoefficients(leading_columns(spread))
    raise ConvergenceError("the conditional likelihood has no maximum that could be found")


class ConditionalInformation:
    """The information at the maximum `state`, with the jumps profiled out to precision `rtol`.

    Attributes
    ----------
    through_jumps : ndarray
        A row a coefficient: how fast the best log jumps fall as it rises.
    cov : ndarray
        The covariance of the coefficients.
    """

    def __init__(self, state: ConditionalState, rtol: float = 1e-9) -> None:
        self.state, self.rtol, z = state, rtol, state.likelihood.z
        if state.likelihood.is_diagonal:
            diagonal, cross, direct = state.blocks
            self.through_jumps = cross / diagonal
        else:
            cross, direct = self._iterate_through_jumps()
        profiled = direct - self.through_jumps @ cross.T
        curvatures, directions = np.linalg.eigh((profiled + profiled.T) / 2)
        if len(curvatures) and curvatures[0] <= _least_information(state, direct):
            columns = leading_columns(np.abs(directions[:, 0]))
            has_run = np.ptp(z[:, columns] @ state.beta[columns]) > _FAR
            raise (InfiniteCoefficients if has_run else UnidentifiedCoefficients)(columns)
        self.cov = directions / curvatures @ directions.T
        # A likelihood that only creeps up to its bound can pass for flat in the inexact steps.
        in_jumps, in_beta = np.split(state.score, [state.likelihood.n_jumps])
        left_to_go = np.abs(self.cov @ (in_beta - self.through_jumps @ in_jumps))
        if left_to_go.max(initial=0) > _STILL_MOVING:
            raise InfiniteCoefficients(leading_columns(left_to_go))

    def _iterate_through_jumps(self) -> tuple[Floats, Floats]:
        """Set `through_jumps`, a solve a row. Returns the mixed block and the coefficients'."""
        z, still = self.state.likelihood.z, np.zeros(self.state.likelihood.n_jumps)
        direct, cross = np.empty((z.shape[1],) * 2), np.empty((z.shape[1], len(still)))
        self.through_jumps = np.empty_like(cross)
        for k, column in enumerate(z.T):
            cross[k], by_row = self.state.information_times(still, column)
            direct[k], self.through_jumps[k] = by_row @ z, self.solve_jumps(cross[k])
            # With its residual added, the error in the covariance is the square of the solves'.
            cross[k] += cross[k] - self._times(None, self.through_jumps[k])
        return cross, direct

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.state.risk)), _diagonal(self.state)

    def _times(self, _: Any, move: Floats) -> Floats:
        still, diagonal = self._fixed
        ridge = 1e-11 * diagonal * move  # for jumps that have all but vanished
        return self.state.information_times(move, still)[0] + ridge

    def solve_jumps(self, gradient: Floats) -> Floats:
        """The change of the log jumps that answers `gradient`, the coefficients held fixed."""
        if self.state.likelihood.is_diagonal:
            return gradient / self.state.blocks[0]
        solution, is_solved = _solve(
            self._times, lambda _, r: r / self._fixed[1], gradient, self.rtol
        )
        if not is_solved:
            raise ConvergenceError("the likelihood has no single maximum in the baseline hazard")
        return self.state.tangent(solution)

    def solve(self, in_jumps: Floats, in_beta: Floats) -> tuple[Floats, Floats]:
        """The inverse information times a gradient in the log jumps and the coefficients."""
        move = self.cov @ (in_beta - self.through_jumps @ in_jumps)
        return self.solve_jumps(self.state.adjoint(in_jumps)) - move @ self.through_jumps, move

    def row_scores(self, change: Floats, move: Floats) -> Floats:
        """The derivative of each row's term along a direction in both kinds of parameter."""
        state = self.state
        return state.row_slopes(change) + state.residual * (state.likelihood.z @ move)

    def efficient_scores(self) -> Floats:
        """Each row's score in the coefficients, the jumps moving with them."""
        scores = self.state.residual[:, None] * self.state.likelihood.z
        for k, row in enumerate(self.through_jumps):
            scores[:, k] -= self.state.row_slopes(row)
        return scores
