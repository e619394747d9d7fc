"""Risk sets under left truncation and right censoring, with windows closed on the left."""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints
from ..sweeps import cover_sums


class RiskTable(NamedTuple):
    """At each time: the weight of the events, and of those at risk who have none then."""

    events: Floats
    survivors: Floats

    def survival(self, inflation: float = 1.0) -> Floats:
        """The product-limit estimate after each time, with risk sets multiplied by `inflation`."""
        left = self.survivors + (inflation - 1) * (self.survivors + self.events)
        share = np.divide(left, left + self.events, out=np.ones(len(left)), where=self.events > 0)
        return np.cumprod(share)

    def greenwood(self, inflation: float = 1.0) -> Floats:
        """What each time adds to the variance of the log of `survival`; zero where that is -inf."""
        left = self.survivors + (inflation - 1) * (self.survivors + self.events)
        return np.divide(
            self.events, left * (left + self.events), out=np.zeros(len(left)), where=left > 0
        )


def risk_table(entry: Ints, exit_: Ints, event: Bools, weight: Floats, n_times: int) -> RiskTable:
    """The table for rows that are at risk at the ranks from `entry` to `exit_`, both included."""
    return table_of_runs(entry, exit_ + ~event, exit_, event, weight, n_times)


def table_of_runs(
    entry: Ints, stop: Ints, exit_: Ints, event: Bools, weight: Floats, n_times: int
) -> RiskTable:
    """The table for rows that survive the ranks ``entry:stop``, and have any event at `exit_`."""
    survivors = cover_sums(weight, entry.astype(np.int32), stop.astype(np.int32), n_times)
    survivors[survivors < 0.5 * weight.min()] = 0  # fractional weights leave rounding error
    return RiskTable(np.bincount(exit_, weight * event, n_times), survivors)


def fit_product_limit(
    entry: Floats, exit_: Floats, event: Bools, weight: Floats
) -> tuple[Floats, RiskTable]:
    """The distinct exits and their table, from times."""
    times, rank = np.unique(exit_, return_inverse=True)
    return times, risk_table(np.searchsorted(times, entry), rank, event, weight, len(times))
