"""The sums of the log-rank test, with delayed entry."""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints
from ..npmle.product_limit import risk_table


class GroupTables(NamedTuple):
    """The weight of the events and of those at risk, as arrays of groups by event times."""

    events: Floats
    at_risk: Floats

    def take(self, groups: list[int]) -> "GroupTables":
        """The tables of some of the groups."""
        return GroupTables(self.events[groups], self.at_risk[groups])

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the groups' events, if each time's fall at random.

        Given its risk set and its number of events, a time's counts are hypergeometric.
        """
        events, at_risk = self.events.sum(axis=0), self.at_risk.sum(axis=0)
        share = self.at_risk / np.maximum(at_risk, 1)
        spread = events * (at_risk - events) / np.maximum(at_risk - 1, 1)
        shared = (share * spread) @ share.T
        # Rows of the covariance sum to zero, which gives its diagonal without cancellation.
        np.fill_diagonal(shared, 0)
        return share @ events, np.diag(shared.sum(axis=1)) - shared


def group_tables(
    entry: Ints, exit_: Ints, event: Bools, weight: Floats, group: Ints, n_times: int
) -> tuple[Ints, GroupTables]:
    """The ranks that have an event, and the tables there.

    Rows are at risk at the ranks from `entry` to `exit_`, both included, and weights are whole.
    """
    steps = np.unique(exit_[event])
    events, at_risk = np.empty((2, group.max() + 1, len(steps)))
    for k in range(len(events)):
        own = group == k
        table = risk_table(entry[own], exit_[own], event[own], weight[own], n_times)
        events[k], at_risk[k] = table.events[steps], (table.events + table.survivors)[steps]
    return steps, GroupTables(events, at_risk)
