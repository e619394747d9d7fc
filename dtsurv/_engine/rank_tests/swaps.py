"""A Markov chain on the ways to hand a sample's windows to its rows."""

import numpy as np

from ..common import Floats, Ints, kernel

_PROPOSALS_PER_ROW = 10
_LARGEST_DRAW = 1_000_000


def shuffle_windows(rank: Ints, lo: Ints, hi: Ints, held: Ints, rng: np.random.Generator) -> Ints:
    """Swap windows between rows at random, wherever both rows stay inside their windows.

    Rows are sorted by `rank`, and row i starts with window ``held[i]``. The chain is reversible
    and leaves the uniform distribution on valid assignments unchanged.
    """
    held, n = held.copy(), len(rank)
    # Partners come from about half a window away, where a swap is both likely and useful.
    reach = max(int((hi - lo).mean() / (rank[-1] + 1) * n / 2), 1)
    for done in range(0, _PROPOSALS_PER_ROW * n, _LARGEST_DRAW):
        size = min(_PROPOSALS_PER_ROW * n - done, _LARGEST_DRAW)
        _swap(rank, lo, hi, held, reach, rng.random(size))
    return held


@kernel
def _swap(rank: Ints, lo: Ints, hi: Ints, held: Ints, reach: int, draws: Floats) -> None:
    n = len(rank)
    for draw in draws:
        i = int(draw * n)  # the leading digits pick a row, and the rest its partner
        k = (i + 1 + int((draw * n - i) * reach)) % n
        a, b = held[i], held[k]
        if (lo[a] <= rank[k]) & (rank[k] < hi[a]) & (lo[b] <= rank[i]) & (rank[i] < hi[b]):
            held[i], held[k] = b, a
