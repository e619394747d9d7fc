"""Weighted counts of points in lower-left quadrants, in O(n log n)."""

import numpy as np

from ..common import Floats, Ints, inline_kernel, kernel


def quadrant_sums(a: Floats, b: Floats, weight: Floats, at_a: Floats, at_b: Floats) -> Floats:
    """For each query, the total weight of the points with ``a <= at_a`` and ``b <= at_b``."""
    by_a, queries = np.argsort(a), np.argsort(at_a)
    levels, level = np.unique(b, return_inverse=True)
    sums = np.empty(len(at_a))
    sums[queries] = _fenwick_sums(
        level[by_a],
        weight[by_a],
        len(levels),
        np.searchsorted(a[by_a], at_a[queries], "right"),
        np.searchsorted(levels, at_b[queries], "right"),
    )
    return sums


@inline_kernel
def fenwick_add(tree: Floats, size: int, place: int, amount: float) -> None:
    """Add `amount` at one of the `size` places of a Fenwick tree."""
    node = place + 1
    while node <= size:
        tree[node] += amount
        node += node & -node


@inline_kernel
def fenwick_sum(tree: Floats, start: int, stop: int) -> float:
    """The total of a Fenwick tree's places ``start:stop``."""
    total = 0.0
    while stop > start:
        total += tree[stop]
        stop &= stop - 1
    while start > stop:
        total -= tree[start]
        start &= start - 1
    return total


@kernel
def _fenwick_sums(
    level: Ints, weight: Floats, n_levels: int, n_points: Ints, below_level: Ints
) -> Floats:
    tree = np.zeros(n_levels + 1)
    sums = np.zeros(len(n_points))
    added = 0
    for query in range(len(n_points)):
        while added < n_points[query]:
            fenwick_add(tree, n_levels, level[added], weight[added])
            added += 1
        sums[query] = fenwick_sum(tree, 0, below_level[query])
    return sums


@kernel
def largest_quadrant_gap(
    row: Ints, column: Ints, weight: Floats, row_cdf: Floats, column_cdf: Floats, sign: float
) -> float:
    """The most that `sign` times a grid's cumulative weight less a product of two CDFs can be."""
    in_column, largest = np.zeros(len(column_cdf)), 0.0
    cells = np.zeros((len(row_cdf), len(column_cdf)))
    for k in range(len(weight)):
        cells[row[k], column[k]] += weight[k]
    for i in range(len(row_cdf)):
        total = 0.0
        for j in range(len(column_cdf)):
            total += cells[i, j]
            in_column[j] += total
            largest = max(largest, sign * (in_column[j] - row_cdf[i] * column_cdf[j]))
    return largest
