"""Kendall's sum between a truncated time and a covariate, over the pairs that are comparable.

A row's time has the rank `rank`, its window holds the ranks ``lo:hi``, its covariate has the rank
`level`, and it occurs `weight` times. A pair is comparable when each time lies in both windows.
"""

from typing import NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints, inner_kernel, kernel
from ..ranks import counting_sort
from .dominance import fenwick_add, fenwick_sum

_LO, _LATER, _HI, _LEVEL, _ROW = range(5)


class KendallSums(NamedTuple):
    """Sums over comparable pairs.

    Attributes
    ----------
    total : float
        The concordant pairs less the discordant ones.
    pairs : float
        The number of both; pairs that tie in the time or the covariate are neither.
    variance : float
        That of `total` under the null, allowing for ties.
    untied_variance : float
        The same by the formula for data without ties, where there is one.
    """

    total: float
    pairs: float
    variance: float
    untied_variance: float


def one_limit_sums(rank: Ints, lo: Ints, level: Ints, weight: Floats) -> KendallSums:
    """The sums under a lower limit, with the variance over risk sets, in O(n log n)."""
    is_event = np.ones(int(rank.max()) + 1, bool)
    return KendallSums(*sums_over_risk_sets(rank, lo, level, weight, is_event)[:4])


def sums_over_risk_sets(
    rank: Ints, lo: Ints, level: Ints, weight: Floats, is_event: Bools
) -> tuple[float, float, float, float, float]:
    """The `KendallSums`, and the pairs with ties too. Rows leave by an event where `is_event`."""
    entering, entries = counting_sort(lo, len(is_event))
    leaving, exits = counting_sort(rank, len(is_event))
    return _sweep_risk_sets(
        entries, level[entering], weight[entering], exits, level[leaving], weight[leaving], is_event
    )


def two_limit_sums(rank: Ints, lo: Ints, hi: Ints, level: Ints, weight: Floats) -> KendallSums:
    """The sums under two limits, with the variance of a U-statistic, in O(n log² n)."""
    m = int(rank.max()) + 1
    later, pairs = _later_partners(rank, lo, hi, level, weight)
    earlier = _later_partners(m - 1 - rank, m - hi, m - lo, level.max() - level, weight)[0]
    # Each pair adds its own variance, 1. The covariances of pairs that share a row cannot have a
    # negative sum, though their estimate can.
    variance = pairs + max(float(weight @ (later + earlier) ** 2) - 2 * pairs, 0)
    return KendallSums(float(weight @ later), pairs, variance, variance)


def _later_partners(
    rank: Ints, lo: Ints, hi: Ints, level: Ints, weight: Floats
) -> tuple[Floats, float]:
    """Each row's sum of signs over its partners with a later time, and the number of pairs."""
    order, starts = counting_sort(rank, int(rank.max()) + 1)
    columns = starts[lo[order]], starts[rank[order] + 1], starts[hi[order]], level[order], order
    return _split_by_level(np.column_stack(columns), weight[order], int(level.max()).bit_length())


@kernel
def _sweep_risk_sets(
    entries: Ints,
    entry_level: Ints,
    entry_weight: Floats,
    exits: Ints,
    exit_level: Ints,
    exit_weight: Floats,
    is_event: Bools,
) -> tuple[float, float, float, float, float]:
    n_levels = 0
    for level in entry_level:
        n_levels = max(n_levels, level + 1)
    # Without ties `tied` stays 0 and is read at one place, which leaves the cache to the tree.
    has_ties = int(n_levels < len(entry_level))
    tree, tied = np.zeros(n_levels + 1), np.zeros(n_levels if has_ties else 1)
    total = pairs = variance = untied_variance = all_pairs = at_risk = cubes = 0.0
    for time in range(len(exits) - 1):
        for row in range(entries[time], entries[time + 1]):
            level, weight = entry_level[row], entry_weight[row]
            fenwick_add(tree, n_levels, level, weight)
            others = tied[level * has_ties]
            cubes += weight * (3 * others * (others + weight) + weight**2)
            tied[level * has_ties] += weight * has_ties
            at_risk += weight
        size, squares, pairs_before = at_risk, at_risk**3 - cubes, pairs
        for row in range(exits[time], exits[time + 1]):
            level, weight = exit_level[row], exit_weight[row]
            fenwick_add(tree, n_levels, level, -weight)
            tied[level * has_ties] -= weight * has_ties
            others = tied[level * has_ties]
            cubes -= weight * (3 * others * (others + weight) + weight**2)
            at_risk -= weight
        if not is_event[time]:
            continue
        for row in range(exits[time], exits[time + 1]):
            level, weight = exit_level[row], exit_weight[row]
            unlike = at_risk - tied[level * has_ties]
            total += weight * (unlike - 2 * fenwick_sum(tree, 0, level))
            pairs += weight * unlike
        events = size - at_risk
        all_pairs += events * (at_risk + (events - 1) / 2)
        untied_variance += events * (size**2 - 1) / 3
        if pairs > pairs_before:  # the events are a draw without replacement from the risk set
            variance += events * at_risk * max(squares, 0.0) / (3 * size * (size - 1))
    return total, pairs, variance, untied_variance, all_pairs


@inner_kernel
def _new_place(highs: Ints, n_low: int, place: int, is_high: int) -> int:
    """Where a place of a part falls on one side, once the low rows stand before the high ones."""
    return n_low + highs[place] if is_high else place - highs[place]


@kernel
def _split_by_level(rows: Ints, weight: Floats, n_bits: int) -> tuple[Floats, float]:
    """Halve the levels again and again, and count the pairs that each cut separates.

    The rows of a part stay in the order of time, and their limits are places within the part, so
    the work on a small part stays in the processor's cache.
    """
    n = len(rows)
    signs, tree = np.zeros(n), np.empty(n + 1)
    highs = np.zeros(n + 1, np.int32)  # how many rows before each place have a high level
    first, following = np.empty(n, np.int32), np.empty(n, np.int32)
    new_rows, new_weight, new_signs = np.empty_like(rows), np.empty(n), np.empty(n)
    pairs, parts = 0.0, [(0, n, n_bits - 1)]
    while parts:
        start, size, bit = parts.pop()
        if size < 2 or bit < 0:
            continue
        for place in range(size):
            highs[place + 1] = highs[place] + ((rows[start + place, _LEVEL] >> bit) & 1)
            first[place], tree[place + 1] = -1, 0.0
        for place in range(size):  # a list of the rows that enter at each place
            entry = rows[start + place, _LO]
            following[place], first[entry] = first[entry], place
        n_low = size - highs[size]
        for place in range(size):
            other = first[place]
            while other >= 0:
                side = highs[other + 1] - highs[other]
                fenwick_add(
                    tree, size, _new_place(highs, n_low, other, side), weight[start + other]
                )
                other = following[other]
            row, side = start + place, highs[place + 1] - highs[place]
            partners = fenwick_sum(
                tree,
                _new_place(highs, n_low, rows[row, _LATER], 1 - side),
                _new_place(highs, n_low, rows[row, _HI], 1 - side),
            )
            pairs += weight[row] * partners
            new = _new_place(highs, n_low, place, side)
            new_weight[new], new_signs[new] = weight[row], signs[row] + (1 - 2 * side) * partners
            for column in (_LO, _LATER, _HI):
                new_rows[new, column] = _new_place(highs, 0, rows[row, column], side)
            new_rows[new, _LEVEL], new_rows[new, _ROW] = rows[row, _LEVEL], rows[row, _ROW]
        for place in range(size):
            weight[start + place], signs[start + place] = new_weight[place], new_signs[place]
            for column in range(rows.shape[1]):
                rows[start + place, column] = new_rows[place, column]
        parts.append((start, n_low, bit - 1))
        parts.append((start + n_low, size - n_low, bit - 1))
    for place in range(n):
        new_signs[rows[place, _ROW]] = signs[place]
    return new_signs, pairs
