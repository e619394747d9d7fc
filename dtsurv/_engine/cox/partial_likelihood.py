"""The weighted Cox partial likelihood of uncensored times, in O(n p²).

Rows are sorted by stratum and then time. Row i occurs ``weight[i]`` times, counts in risk sets
with ``exp(log_risk[i])``, and as an event with ``event[i]``. Efron's rule takes a group of tied
rows out of the risk set in ``steps`` equal parts; one step is Breslow's rule. Risk sums are kept
relative to the largest risk so far, so no linear predictor overflows. Thousands of steps are summed
in blocks, so a million tied rows cost little more than a thousand.
"""

import math

import numpy as np

from ..common import Bools, Floats, Ints, inner_kernel, kernel

# A block of Efron's steps is this share of those that are left, and so of its distance from the
# pole of 1/D. Three Gauss nodes then sum it to 1e-13.
_BLOCKS_TO_THE_END = 64
_SMALLEST_BLOCK = 4


@inner_kernel
def _block_size(steps_left: int) -> int:
    size = steps_left // _BLOCKS_TO_THE_END
    return size if size >= _SMALLEST_BLOCK else 1


@inner_kernel
def _gauss_node(size: int, node: int) -> tuple[float, float]:
    """A place and its weight, in the rule that sums quintics over 0 to ``size - 1`` exactly."""
    if size == 1:
        return 0.0, 1.0
    square = float(size) * size
    reach_squared = (3 * square - 7) / 20
    outer = size * (square - 1) / (24 * reach_squared)
    place = (size - 1) / 2 + (node - 1) * math.sqrt(reach_squared)
    return place, size - 2 * outer if node == 1 else outer


@kernel
def risk_set_sums(
    z: Floats,
    log_risk: Floats,
    weight: Floats,
    starts: Ints,
    ends_stratum: Bools,
    steps: Ints,
    log_unobserved: Floats,
    unobserved_mean: Floats,
    scalars: Floats,
    at_risk: Floats,
    tied: Floats,
) -> None:
    """For each group of ties, sum the risk set, and average over Efron's steps.

    With ``D = S - f T`` for the risk set's sum S, the group's sum T and the fraction f gone,
    ``scalars[:, g]`` gets the log of the scale and the means of ``log D``, ``1/D``, ``f/D``,
    ``1/D²``, ``f/D²`` and ``f²/D²``. `at_risk` and `tied` get the sums of risk times z.
    `log_unobserved` and `unobserved_mean` are, for each stratum, the log of a risk that never
    leaves and its mean z.
    """
    p, stratum = z.shape[1], len(log_unobserved)
    total, shift = 0.0, -np.inf
    for g in range(len(steps) - 1, -1, -1):
        if ends_stratum[g]:
            stratum -= 1
            shift = log_unobserved[stratum]
            total = 1.0 if shift > -np.inf else 0.0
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
            later = unobserved_mean[stratum, a] if ends_stratum[g] else at_risk[g + 1, a]
            at_risk[g, a] = tied[g, a] + rescale * later

        logs = a0 = a1 = b0 = b1 = b2 = 0.0
        part = 1.0 / steps[g]
        done = 0
        while done < steps[g]:
            size = _block_size(steps[g] - done)
            for node in range(3 if size > 1 else 1):
                offset, share = _gauss_node(size, node)
                gone = (done + offset) * part
                inverse = 1.0 / (total - gone * own)
                logs -= share * math.log(inverse)
                a0 += share * inverse
                a1 += share * gone * inverse
                b0 += share * inverse * inverse
                b1 += share * gone * inverse * inverse
                b2 += share * gone * gone * inverse * inverse
            done += size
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
