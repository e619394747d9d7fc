"""Times that are asked for past the end of follow-up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._engine.common import Floats
from .._errors import DataWarning, number, warn
from .._input._ties import snapped

NEGLIGIBLE = 1e-9  # a survival probability that is 0 but for the solver's error
_MOST_SHOWN = 3


def warn_past_follow_up(points: Floats, ends: Mapping[str, float], precision: float) -> None:
    """Warn if any of `points` is later than the end of a curve that has not reached 0.

    `ends` has the end of each such curve, under the words that say which it is, if there are many.
    """
    latest = np.fmax.reduce(points, initial=-np.inf, keepdims=True)
    passed = sorted(
        (end, where) for where, end in ends.items() if snapped(latest, np.r_[end], precision) > end
    )
    if passed:
        shown = ", ".join(f"at {number(end)}{where}" for end, where in passed[:_MOST_SHOWN])
        more = f" and in {len(passed) - _MOST_SHOWN:,} more" if passed[_MOST_SHOWN:] else ""
        warn(
            f"t = {number(latest[0])} is past the end of follow-up, {shown}{more}. The last "
            "estimate and its interval are carried forward, and say nothing about later times. "
            "Ask for earlier times, or extrapolate with a parametric family.",
            DataWarning,
        )
