"""The weighted Cox partial likelihood of uncensored times, in O(n p²).

Rows are sorted by stratum and then time. Row i occurs ``weight[i]`` times, counts in risk sets
with ``exp(log_risk[i])``, and as an event with ``event[i]``. Efron's rule takes a group of tied
rows out of the risk set in ``steps`` equal parts; one step is Breslow's rule. Risk sums are kept
relative to the largest risk so far, so no linear predictor overflows.
"""

import math

import numpy as np

from .common import Bools, Floats, Ints, kernel


@kernel
def risk_set_sums(
    z: Floats,
    log_risk: Floats,
    weight: Floats,
    starts: Ints,
    ends_stratum: Bools,
    steps: Ints,
    scalars: Floats,
    at_risk: Floats,
    tied: Floats,
) -> None:
    """For each group of ties, sum the risk set, and average over Efron's steps.

    With ``D = S - f T`` for the risk set's sum S, the group's sum T and the fraction f gone,
    ``scalars[:, g]`` gets the log of the scale and the means of ``log D``, ``1/D``, ``f/D``,
    ``1/D²``, ``f/D²`` and ``f²/D²``. `at_risk` and `tied` get the sums of risk times z.
    """
    p = z.shape[1]
    total, shift = 0.0, -np.inf
    for g in range(len(steps) - 1, -1, -1):
        if ends_stratum[g]:
            total, shift = 0.0, -np.inf
        previous = shift
        for i in range(starts[g], starts[g + 1]):
            if log_risk[i] > shift:
                shift = log_risk[i]
        rescale = 1.0 if shift == previous else math.exp(previous - shift)
        own = 0.0
        for a in range(p):
            tied[g, a] = 0.0
        for i in range(starts[g], starts[g + 1]):
            risk = weight[i] * math.exp(log_risk[i] - shift)
            own += risk
            for a in range(p):
                tied[g, a] += risk * z[i, a]
        total = total * rescale + own
        for a in range(p):
            at_risk[g, a] = tied[g, a] + (0.0 if ends_stratum[g] else rescale * at_risk[g + 1, a])

        logs = a0 = a1 = b0 = b1 = b2 = 0.0
        part = 1.0 / steps[g]
        for step in range(steps[g]):
            gone = step * part
            inverse = 1.0 / (total - gone * own)
            logs -= math.log(inverse)
            a0 += inverse
            a1 += gone * inverse
            b0 += inverse * inverse
            b1 += gone * inverse * inverse
            b2 += gone * gone * inverse * inverse
        scalars[0, g], scalars[1, g] = shift, shift + logs * part
        scalars[2, g], scalars[3, g] = a0 * part, a1 * part
        scalars[4, g], scalars[5, g], scalars[6, g] = b0 * part, b1 * part, b2 * part


@kernel
def compensate(
    log_risk: Floats,
    starts: Ints,
    ends_stratum: Bools,
    shift: Floats,
    jump: Floats,
    withheld: Floats,
    out: Floats,
) -> None:
    """Each row's risk times the sum of `jump` up to its time, less `withheld` at its own time."""
    width = jump.shape[1]
    running = np.empty(width)
    for g in range(len(shift)):
        restart = g == 0 or ends_stratum[g - 1]
        rescale = 1.0 if restart or shift[g] == shift[g - 1] else math.exp(shift[g] - shift[g - 1])
        for a in range(width):
            running[a] = jump[g, a] + (0.0 if restart else rescale * running[a])
        for i in range(starts[g], starts[g + 1]):
            risk = math.exp(log_risk[i] - shift[g])
            for a in range(width):
                out[i, a] = risk * (running[a] - withheld[g, a])
