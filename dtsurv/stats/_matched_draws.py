"""Null samples of windows whose fitted parameters are those of the sample.

How far the NPMLE strays from a law depends much on the law's parameters, which a few hundred
windows fix only roughly. A sample that strays far tends to be fitted by a law whose samples stray
further still, so plain draws from the fit make a test conservative. Given the estimate, the
parameters hardly matter (Engen and Lillegård 1997).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._engine.common import Floats
from .._input._sample import Sample
from .._weighting._window_fit import WindowLikelihood
from .._weighting._window_law import WindowLaw

_MOST_STEPS = 4
_CLOSE = 0.2  # in standard errors
_LONGEST_STEP = 2.0
_NUDGE = 1e-6


def outermost_windows(law: WindowLaw, sample: Sample) -> dict[int, tuple[float, float]]:
    """The windows from which an end of the support was taken, by their place in order of time."""
    times = sample.ranks.times[sample.ranks.to_input_order(sample.ranks.rank)]
    order = np.lexsort([sample.v, sample.u, times])
    places = np.cumsum(np.rint(sample.weight[order])).astype(int) - 1
    # A time may have been merged with one that is a rounding error outside its window.
    u, v = np.minimum(sample.u, times)[order], np.maximum(sample.v, times)[order]
    rows = [
        np.flatnonzero(values == extreme(values))[-1]  # the last, however repeats were given
        for values, own in ((getattr(sample, k)[order], own) for k, own in law.limits.items())
        for extreme, is_from_data in zip((np.min, np.max), own.from_data, strict=True)
        if is_from_data
    ]
    return {int(places[row]): (u[row], v[row]) for row in rows}


def matched_draw(
    draw: Callable[[Floats, np.random.Generator], WindowLikelihood],
    eta: Floats,
    information: Floats,
    rng: np.random.Generator,
) -> WindowLikelihood:
    """Redraw with the same random numbers, moving the law until the draw's fit is near `eta`."""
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
