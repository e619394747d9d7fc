"""The sums behind Tsai's (1990) conditional Kendall's tau, in O(n log n).

Each event is set against the others at risk at its time. Under quasi-independence the events of
one time are a draw without replacement from its risk set, which gives the variance with any ties.
"""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints
from .covariate_kendall import sums_over_risk_sets


class RiskSetSums(NamedTuple):
    """Sums over the pairs of an event and another row that is at risk at its time.

    Attributes
    ----------
    total : float
        The pairs in which the other row entered later, less those in which it entered earlier.
    variance : float
        That of `total` under the null.
    comparable : float
        The number of pairs; two events at one time are one pair.
    """

    total: float
    variance: float
    comparable: float


def risk_set_sums(u: Floats, entry: Ints, exit_: Ints, event: Bools, weight: Floats) -> RiskSetSums:
    """The sums for rows that occur `weight` times each.

    A row is at risk at the ranks from `entry` to `exit_`, both included; `entry` rises with `u`.
    """
    level = np.unique(u, return_inverse=True)[1]
    # Each time is split in two, so that the censored leave after its events.
    is_event = np.tile([True, False], int(exit_.max()) + 1)
    sums = sums_over_risk_sets(2 * exit_ + ~event, 2 * entry, level, weight, is_event)
    return RiskSetSums(total=sums[0], variance=sums[2], comparable=sums[4])
