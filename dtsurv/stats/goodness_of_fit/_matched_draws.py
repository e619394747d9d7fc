"""Null samples of windows whose fitted parameters are those of the sample.

How far the NPMLE strays from a fitted distribution depends much on the parameters, which a few
hundred windows fix only roughly. A sample that strays far tends to get parameters under which
samples stray further still, so plain draws from the fit make a test conservative. Given the
estimate, the parameters hardly matter (Engen and Lillegård 1997).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._engine.common import Floats
from ..._weighting._window_fit import WindowLikelihood

_MOST_STEPS = 4
_CLOSE = 0.2  # in standard errors
_LONGEST_STEP = 2.0
_NUDGE = 1e-6


def matched_draw(
    draw: Callable[[Floats, np.random.Generator], WindowLikelihood],
    eta: Floats,
    information: Floats,
    rng: np.random.Generator,
) -> WindowLikelihood:
    """Redraw with the same random numbers, moving the parameters until the fit is near `eta`."""
    state, drawn_at = rng.bit_generator.state, eta
    likelihood = draw(eta, rng)
    for _ in range(_MOST_STEPS if len(eta) else 0):
        with np.errstate(all="ignore"):
            nudged = np.array([likelihood(eta + step) for step in _NUDGE * np.eye(len(eta))])
            score = (nudged - likelihood(eta)) / _NUDGE
        step = np.linalg.solve(information, score)
        if not _CLOSE**2 < score @ step < np.inf:
            break
        drawn_at = drawn_at - step * min(1.0, _LONGEST_STEP / np.abs(step).max())
        rng.bit_generator.state = state
        likelihood = draw(drawn_at, rng)
    return likelihood
