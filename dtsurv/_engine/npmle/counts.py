"""Draw how many rows fall in each cell, without making the rows.

Each run of cells is halved again and again, and one draw says how many go to each half.
"""

from collections.abc import Callable

import numpy as np

from ..common import Floats, Ints

FEWEST_ROWS = 20_000
_COPIES_A_ROW = 8


def is_worth_counting(weight: Floats) -> bool:
    """Whether distinct rows with these frequencies are better drawn as counts than as copies."""
    return bool(weight.sum() > max(FEWEST_ROWS, _COPIES_A_ROW * len(weight)))


def _share_out(
    lo: Ints, hi: Ints, wanted: Ints, draw_lower: Callable[[Ints, Ints, Ints, Ints], Ints]
) -> tuple[Ints, Ints, Ints]:
    run, found = np.arange(len(lo)), []
    while len(run):
        is_cell, is_wanted = hi - lo == 1, wanted > 0
        found.append([values[is_cell & is_wanted] for values in (run, lo, wanted)])
        run, lo, hi, wanted = (values[is_wanted & ~is_cell] for values in (run, lo, hi, wanted))
        middle = lo + (hi - lo) // 2
        lower = draw_lower(lo, middle, hi, wanted)
        halves = (run, run), (lo, middle), (middle, hi), (lower, wanted - lower)
        run, lo, hi, wanted = map(np.concatenate, halves)
    run, cell, count = map(np.concatenate, zip(*found, strict=True))
    return run, cell, count


def draw_with_replacement(
    cdf: Floats, lo: Ints, hi: Ints, wanted: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Share each of `wanted` among its cells ``lo:hi``, by the increments of `cdf`.

    Returns
    -------
    run, cell, count : ndarray
        An entry for each cell of each run that got any.
    """

    def draw_lower(lo: Ints, middle: Ints, hi: Ints, wanted: Ints) -> Ints:
        whole = np.maximum(cdf[hi] - cdf[lo], np.finfo(float).tiny)
        return rng.binomial(wanted, (cdf[middle] - cdf[lo]) / whole)

    return _share_out(lo, hi, wanted, draw_lower)


def draw_without_replacement(
    stock: Ints, lo: Ints, hi: Ints, wanted: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Take each of `wanted` from the `stock` in its own cells ``lo:hi``; returned likewise."""
    totals = np.concatenate([[0], np.cumsum(stock)])

    def draw_lower(lo: Ints, middle: Ints, hi: Ints, wanted: Ints) -> Ints:
        return rng.hypergeometric(totals[middle] - totals[lo], totals[hi] - totals[middle], wanted)

    return _share_out(lo, hi, wanted, draw_lower)
