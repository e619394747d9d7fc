"""Strong components of the graph in which a row points to every row inside its window."""

import numpy as np

from ..common import Ints, kernel


@kernel
def label_components(rank: Ints, lo: Ints, hi: Ints, labels: Ints) -> tuple[int, bool]:
    """Label each rank with its strong component, in O(n).

    A rank points to one run of ranks, the union of its rows' windows. Ranks are pushed left to
    right on a stack of blocks. A block merges with the one below when it points back into it,
    and is a finished component once it points to nothing further right.

    Returns
    -------
    n_components : int
    linked : bool
        Whether an edge joins two components.
    """
    m = len(labels)
    low = np.empty(m, np.int32)
    high = np.empty(m, np.int32)
    for j in range(m):
        low[j] = high[j] = j
    for i in range(len(rank)):
        j = rank[i]
        if lo[i] < low[j]:
            low[j] = lo[i]
        if hi[i] - 1 > high[j]:
            high[j] = hi[i] - 1

    waiting = np.empty(m, np.int32)  # ranks that have no label yet
    start = np.empty(m, np.int32)  # where each block begins in `waiting`
    n_waiting = n_components = 0
    top = -1
    linked = False
    for j in range(m):
        top += 1  # top <= j, so the blocks can reuse the front of `low` and `high`
        start[top], low[top], high[top] = n_waiting, low[j], high[j]
        waiting[n_waiting] = j
        n_waiting += 1
        while top > 0 and low[top] <= waiting[start[top] - 1]:
            if low[top] < low[top - 1]:
                low[top - 1] = low[top]
            if high[top] > high[top - 1]:
                high[top - 1] = high[top]
            top -= 1
        while top >= 0 and high[top] <= j:
            if high[top] - low[top] + 1 > n_waiting - start[top]:
                linked = True
            for k in range(start[top], n_waiting):
                labels[waiting[k]] = n_components
            n_waiting = start[top]
            n_components += 1
            top -= 1
    return n_components, linked
