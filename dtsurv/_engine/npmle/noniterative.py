"""The recursion of de Uña-Álvarez (2018) for windows of one width."""

import numpy as np

from ..common import Floats, Ints, kernel


@kernel
def noniterative_cdf(rank: Ints, lo: Ints, hi: Ints, weight: Floats, reach: Ints) -> Floats:
    """F at each time, up to a factor, in time m times the number of times in a window.

    Rows are sorted by their windows. `reach[k]` is the first rank within one width of time k.
    """
    m, n = len(reach), len(rank)
    # The rows with x <= t <= v, as t advances: their entries and their events by rank.
    entries, events = np.zeros(m), np.zeros(m)
    first, following = np.full(m, -1), np.empty(n, np.int64)  # a list of the rows at each rank
    for i in range(n):
        following[i], first[rank[i]] = first[rank[i]], i
    negligible, closed = 0.5 * weight.min(), 0
    cdf = np.ones(m)
    for k in range(m):
        i = first[k]
        while i >= 0:
            entries[lo[i]] += weight[i]
            events[k] += weight[i]
            i = following[i]
        while hi[closed] <= k:
            entries[lo[closed]] -= weight[closed]
            events[rank[closed]] -= weight[closed]
            closed += 1
        if k == 0:
            continue
        at_risk, survival = 0.0, 1.0
        for j in range(lo[closed], k):
            at_risk += entries[j]
            if events[j] > negligible:
                survival *= 1 - events[j] / at_risk if at_risk - events[j] > negligible else 0.0
                at_risk -= events[j]
        before = max(1 - survival, 1 / m)
        out_of_reach = cdf[reach[k] - 1] if reach[k] > 0 else 0.0
        cdf[k] = (cdf[k - 1] - out_of_reach * (1 - before)) / before
    return cdf
