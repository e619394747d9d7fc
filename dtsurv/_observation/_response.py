"""A function of the time as the response of a regression, when the time was rounded down."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._engine.common import Floats
from .._findings import Finding, warn
from ._grid import Grid

_SAME = 1e-9


def exact_response(grid: Grid, x: Floats, response: Floats) -> tuple[Floats, list[Finding]]:
    """The mean over each step of a response that was computed from the records `x`.

    The time itself and its logarithm are recognised by their values. Any other response is left
    as it is, with a warning.
    """
    if not grid.is_floor:
        return response, []
    middles = grid.middles(x)
    if (response == x).all() or (response == middles).all():
        note = "The response is the middle of each recorded step."
        return middles, [Finding("mean_response", note)]
    if (x > 0).all() and (line := _line(np.log(x), response)) is not None:
        ends = x + grid.step
        mean_log = (special.xlogy(ends, ends) - special.xlogy(x, x)) / grid.step - 1
        note = "The response has the mean of the logarithm over each recorded step."
        return np.polyval(line, mean_log), [Finding("mean_response", note)]
    if (middles > 0).all() and _line(np.log(middles), response) is not None:
        return response, []
    note = (
        "The response is as given. The time was rounded down, so a response that is computed from "
        "it is biased unless half a step was added to the time first."
    )
    return response, [warn("response_of_rounded_time", note)]


def check_outcome(grid: Grid, x: Floats, outcome: Floats) -> list[Finding]:
    """Warn if an outcome that is taken as given is the rounded time, its multiple or its log."""
    if not grid.is_floor:
        return []
    line = _line(x, outcome)  # which is 0 at 0 unless half a step was added
    is_multiple = line is not None and abs(line[1]) <= _SAME * np.ptp(outcome)
    is_log = (x > 0).all() and _line(np.log(x), outcome) is not None
    if not (is_multiple or is_log or (outcome == x).all()):
        return []
    note = (
        "The outcome is computed from the time as it was rounded down, which is half a step too "
        "low. Add that to the time first, or use IPWLinear."
    )
    return [warn("outcome_is_rounded_time", note)]


def _line(values: Floats, response: Floats) -> Floats | None:
    """The slope and the intercept, if `response` is a straight line in three or more `values`."""
    lo, hi = values.argmin(), values.argmax()
    if not ((values > values[lo]) & (values < values[hi])).any():
        return None
    line = np.polyfit(values[[lo, hi]], response[[lo, hi]], 1)
    is_straight = np.abs(np.polyval(line, values) - response).max() <= _SAME * np.ptp(response)
    return line if is_straight else None
