"""Newton's method with a backtracking line search, for the solvers that run in Python."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..common import Floats

State = TypeVar("State")


class Step(NamedTuple):
    """A Newton `direction`, with the state at any multiple of it and the `length` to try first.

    A length is accepted if `merit` rises by `least_slope` times it (Armijo's rule), less `noise`.
    """

    direction: Floats
    state_at: Callable[[float], Any]
    length: float
    noise: float = 0.0
    least_slope: float = 0.0
    merit: Callable[[Any], float] = attrgetter("loglike")
    max_trials: int = 50


def line_search(state: State, step: Step) -> State | None:
    """Halve the step until it is accepted; None if it never is."""
    start, length = step.merit(state), step.length
    for _ in range(step.max_trials):
        trial: State = step.state_at(length)
        if length * step.least_slope - step.noise <= step.merit(trial) - start < np.inf:
            return trial
        length /= 2
    return None


def damped_newton(
    state: State, newton_step: Callable[[State], Step | State], maxiter: int
) -> tuple[State, Floats | None]:
    """Follow `newton_step` until it returns the solution instead of a step.

    Returns that solution and None; or, after a failure, the last state and the last direction.
    """
    direction = np.empty(0)
    for _ in range(maxiter):
        if not isinstance(step := newton_step(state), Step):
            return step, None
        direction = step.direction
        if (trial := line_search(state, step)) is None:
            break
        state = trial
        del step  # it holds the previous state's arrays
    return state, direction
