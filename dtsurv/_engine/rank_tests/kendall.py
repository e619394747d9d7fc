"""The sums behind the conditional Kendall's tau of Martin and Betensky (2005), in O(n log n).

A pair is comparable when each x lies in both windows. Every sum over such pairs is put together
from weighted counts in rectangles.
"""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints
from ..ranks import distinct_rows
from .dominance import quadrant_sums


class PairSums(NamedTuple):
    """Sums of ``s = sign((x_i - x_k)(limit_i - limit_k))`` over comparable pairs, for u and v.

    Attributes
    ----------
    by_row : ndarray, (n, 2)
        Each row's sum over its partners.
    products : ndarray, (2, 2)
        The sums of ``s s'`` over unordered pairs.
    comparable : float
        The number of comparable pairs, those with equal x included.
    nested : float
        The number of comparable pairs with different x whose u and v are in opposite order.
    """

    by_row: Floats
    products: Floats
    comparable: float
    nested: float


def pair_sums(x: Floats, u: Floats, v: Floats, weight: Floats) -> PairSums:
    """The sums for rows that occur `weight` times each."""
    x, u, v = np.unique([x, u, v], return_inverse=True)[1].reshape(3, -1)  # so "<" is "<= ... - 1"
    later, partners, tied = _later_partners(x, u, v, weight)
    earlier = _later_partners(-x, -v, -u, weight)[0][::-1]
    pairs, tied_u, tied_v = weight @ partners, *(tied @ weight)

    def pairs_alike(*columns: Ints) -> float:
        sizes = distinct_rows(list(columns), weight)[1]
        return float(sizes @ (sizes - 1)) / 2

    # Among rows with one x, the offset keeps each x apart from the others.
    apart = x * (max(u.max(), v.max()) + 1)
    nested = weight @ (_inside(x, u, v, weight) - _inside(x + apart, u + apart, v + apart, weight))
    untied = pairs - tied_u - tied_v + pairs_alike(u, v) - pairs_alike(u, v, x)
    products = np.array(
        [[pairs - tied_u, untied - 2 * nested], [untied - 2 * nested, pairs - tied_v]]
    )
    return PairSums((later + earlier).T, products, pairs + pairs_alike(x), nested)


def _counts(a: Ints, b: Ints, weight: Floats, *corners: tuple[Ints, Ints]) -> Floats:
    at_a, at_b = (np.concatenate(side) for side in zip(*corners, strict=True))
    return quadrant_sums(a, b, weight, at_a, at_b).reshape(len(corners), -1)


def _later_partners(x: Ints, u: Ints, v: Ints, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Over each row's comparable partners with a larger x: the signs, their number, the ties."""
    # Such a partner has its x in (x, v] and its u at most x.
    by_u = _counts(x, u, weight, *((end, limit) for limit in (x, u, u - 1) for end in (v, x)))
    partners, u_at_most, u_below = by_u[::2] - by_u[1::2]
    # One whose v is at most v has opened by x, and has its own x after that.
    corners = (x, v), (x, v - 1)
    v_at_most, v_below = _counts(u, v, weight, *corners) - _counts(x, v, weight, *corners)
    signs = np.array([partners - u_at_most - u_below, partners - v_at_most - v_below])
    return signs, partners, np.array([u_at_most - u_below, v_at_most - v_below])


def _inside(x: Ints, u: Ints, v: Ints, weight: Floats) -> Floats:
    """For each row, the windows that hold its x and lie strictly inside its own."""
    a, b, c, d = _counts(u, v, weight, (x, v - 1), (u, v - 1), (x, x - 1), (u, x - 1))
    return a - b - c + d
