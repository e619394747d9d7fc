"""From times and limits to ranks, with values that differ only by rounding made equal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .common import Bools, Floats, Ints, kernel

DOUBLE_ROUNDING = 6e-15  # R, spreadsheets and most CSV files keep 15 significant digits
SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
# A difference of larger numbers (2001.3 - 2001.0) is off by far more than its own last digits.
# Such a miss counts as rounding only if it is also tiny beside the spacing of the data, which
# keeps values apart that are close but real.
_CANCELLATION = 1e-10
_SHARE_OF_GAP = 1e-8
_FEWEST_TO_WALK = 20_000
_TABLE_PER_QUERY = 8


@dataclass(frozen=True)
class Ranks:
    """A sample in rank form, its rows sorted by left limit so that sweeps run through memory.

    Attributes
    ----------
    times : ndarray
        The distinct x, ascending.
    rank, lo, hi : ndarray of int32
        Each row's x is ``times[rank]`` and its window holds ``times[lo:hi]``.
    order : ndarray
        Where each row stood in the input.
    """

    times: Floats
    rank: Ints
    lo: Ints
    hi: Ints
    order: Ints

    def counts(self, weight: Floats) -> Floats:
        """Total weight of the rows at each time."""
        return np.bincount(self.rank, weight, len(self.times))

    def to_input_order(self, values: Floats) -> Floats:
        """Undo the sorting of rows."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


def rank_sample(x: Floats, u: Floats, v: Floats) -> Ranks:
    """Rank a sample by exact comparisons."""
    times, rank = _distinct(x)
    order = np.argsort(u)
    lo, hi = locate(times, u[order], "left"), locate(times, v[order], "right")
    return Ranks(times, rank[order], lo, hi, order)


def rank_and_snap(
    x: Floats, u: Floats, v: Floats, rounding: float
) -> tuple[Ranks, Floats, Floats, Floats]:
    """Rank a sample, and move each limit onto a time that it misses only by rounding.

    Parameters
    ----------
    x, u, v : ndarray
        The sample. It is not changed.
    rounding : float
        Relative precision of the numbers: `DOUBLE_ROUNDING`, `SINGLE_ROUNDING` or zero.

    Returns
    -------
    ranks : Ranks
        A row outside its window shows as ``rank < lo`` or ``rank >= hi``.
    x, u, v : ndarray
        Values that give the same ranks under exact comparisons.
    """
    times, rank = _distinct(x)
    typical = _typical_size(times)
    starts = _starts_of_clusters(times, typical, min(rounding, DOUBLE_ROUNDING))
    if not starts.all():
        rank = (np.cumsum(starts, dtype=np.int32) - 1)[rank]
        times = times[starts]
        x = times[rank]
    slack = _slack(times, typical, rounding)

    order = np.argsort(u)
    rank = rank[order]
    lo, u = _place_limits(u, order, rank, times, slack, 4 * rounding, typical, "left")
    hi, v = _place_limits(v, order, rank, times, slack, 4 * rounding, typical, "right")
    return Ranks(times, rank, lo, hi, order), x, u, v


def merge_close(values: Floats, rounding: float) -> Floats:
    """Make finite values that differ only by rounding equal, as `rank_and_snap` does for times."""
    merged, finite = values.copy(), np.isfinite(values)
    if finite.any():
        levels, level = _distinct(values[finite])
        starts = _starts_of_clusters(levels, _typical_size(levels), rounding)
        merged[finite] = levels[starts][np.cumsum(starts) - 1][level]
    return merged


def _typical_size(ascending: Floats) -> float:
    return float(np.mean(np.abs(ascending[[len(ascending) // 4, 3 * len(ascending) // 4]])))


def locate(edges: Floats, values: Floats, side: Literal["left", "right"]) -> Ints:
    """``searchsorted``; many queries are found by a table if whole, else by a sort and a walk."""
    if edges.dtype.kind == values.dtype.kind == "i" and len(edges) and len(values):
        size = int(max(edges[-1], values.max())) + 2
        if size <= _TABLE_PER_QUERY * len(values) and min(edges[0], values.min()) >= 0:
            table = np.bincount(edges + (side == "left"), minlength=size).cumsum(dtype=np.int32)
            return table.take(values)
    if min(len(edges), len(values)) < _FEWEST_TO_WALK:
        return np.searchsorted(edges, values, side).astype(np.int32)
    if not (values[1:] >= values[:-1]).all():
        order, found = np.argsort(values), np.empty(len(values), np.int32)
        found[order] = _locate_sorted(edges, values[order], side)
        return found
    return _locate_sorted(edges, values, side)


def _locate_sorted(edges: Floats, ascending: Floats, side: str) -> Ints:
    found = np.empty(len(ascending), np.int32)
    edges, ascending = (np.require(array, float, ["C", "W"]) for array in (edges, ascending))
    _walk(edges, ascending, side == "right", found)
    return found


@kernel
def _walk(edges: Floats, ascending: Floats, is_right: bool, found: Ints) -> None:
    i = j = 0
    while i < len(ascending) and j < len(edges):  # without branches, which are unpredictable
        stays = (ascending[i] < edges[j]) | ((ascending[i] == edges[j]) & (not is_right))
        found[i] = j
        i, j = i + stays, j + 1 - stays
    for rest in range(i, len(ascending)):
        found[rest] = len(edges)


def distinct_rows(columns: list[Floats], weight: Floats) -> tuple[Ints, Floats]:
    """Merge equal rows; the result is sorted, so it does not depend on the input's order.

    Returns
    -------
    rows : ndarray
        One representative of each distinct row, sorted by the first column, then the next.
    weight : ndarray
        The total weight of each.
    """
    order = np.lexsort(columns[::-1])
    starts = np.zeros(len(order), bool)
    starts[0] = True
    for column in columns:
        ordered = column[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    return order[starts], np.add.reduceat(weight[order], np.flatnonzero(starts))


@kernel
def counting_sort(key: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """The rows in the order of `key`, and where each key starts among them."""
    starts = np.zeros(n_keys + 2, np.int32)
    for value in key:
        starts[value + 2] += 1
    for value in range(n_keys):
        starts[value + 2] += starts[value + 1]
    order = np.empty(len(key), np.int32)
    for row in range(len(key)):
        order[starts[key[row] + 1]] = row
        starts[key[row] + 1] += 1
    return order, starts[:-1]


def midranks(values: Floats, weight: Floats, close: float = 0.0) -> Floats:
    """The ranks, from 1 and averaged over ties up to `close`, of values of frequency `weight`."""
    is_sorted = (values[1:] >= values[:-1]).all()
    order, ranks = (
        np.arange(len(values)) if is_sorted else np.argsort(values),
        np.empty(len(values)),
    )
    _rank_in_order(values, weight, order, close, ranks)
    return ranks


@kernel
def _rank_in_order(values: Floats, weight: Floats, order: Ints, close: float, out: Floats) -> None:
    first, below, tied = 0, 0.0, 0.0
    for i in range(len(order)):
        tied += weight[order[i]]
        if i + 1 == len(order) or values[order[i + 1]] > values[order[i]] + close:
            for j in range(first, i + 1):
                out[order[j]] = below + (tied + 1) / 2
            first, below, tied = i + 1, below + tied, 0.0


def median_of_copies(values: Floats, copies: Ints) -> float:
    """The median of values that occur `copies` times each."""
    if copies.sum() == len(values):
        return float(np.median(values))
    order = np.argsort(values)
    totals = np.cumsum(copies[order])
    middle = np.searchsorted(totals, [(totals[-1] + 1) // 2, totals[-1] // 2 + 1])
    return float(values[order[middle]].mean())


def _distinct(x: Floats) -> tuple[Floats, Ints]:
    order = np.argsort(x)
    ordered = x[order]
    starts = np.ones(len(x), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=starts[1:])
    rank = np.empty(len(x), np.int32)
    rank[order] = np.cumsum(starts, dtype=np.int32) - 1
    return ordered[starts], rank


def _starts_of_clusters(times: Floats, typical: float, rounding: float) -> Bools:
    """False for each time that equals the one before it but for rounding."""
    starts = np.ones(len(times), bool)
    size = np.maximum(np.abs(times), typical)
    close = np.flatnonzero(np.diff(times) <= max(_CANCELLATION, rounding) * size[1:])
    if len(close) == 0:
        return starts
    new_run = np.r_[True, np.diff(close) > 1]
    first, last = close[new_run], close[np.r_[new_run[1:], True]] + 1
    padded = np.r_[-np.inf, times, np.inf]
    clearance = np.minimum(times[first] - padded[first], padded[last + 2] - times[last])
    clearance[np.isinf(clearance)] = 0
    allowed = np.minimum(_CANCELLATION * size[first], _SHARE_OF_GAP * clearance)
    allowed = np.maximum(allowed, rounding * np.abs(times[first]))
    is_one_value = times[last] - times[first] <= allowed
    starts[close[is_one_value[np.cumsum(new_run) - 1]] + 1] = False
    return starts


def _slack(times: Floats, typical: float, rounding: float) -> Floats:
    """How far a limit may miss each time."""
    single = rounding == SINGLE_ROUNDING
    wide, share_of_gap = (2 * rounding, 0.02) if single else (_CANCELLATION, _SHARE_OF_GAP)
    size = np.abs(times)
    slack = wide * np.maximum(size, typical)
    gaps = share_of_gap * np.diff(times)
    np.minimum(slack[1:], gaps, out=slack[1:])
    np.minimum(slack[:-1], gaps, out=slack[:-1])
    return np.maximum(slack, rounding * size, out=slack)


def _place_limits(
    limits: Floats,
    order: Ints,
    rank: Ints,
    times: Floats,
    slack: Floats,
    own_rounding: float,
    typical: float,
    side: Literal["left", "right"],
) -> tuple[Ints, Floats]:
    ordered = limits[order]
    is_right = int(side == "right")
    bound = locate(times - slack if is_right else times + slack, ordered, side)
    edge = np.clip(bound - is_right, 0, len(times) - 1)
    miss = times.take(edge)
    np.abs(np.subtract(miss, ordered, out=miss), out=miss)
    moved = (miss <= slack.take(edge)) & (miss > 0)

    # A row's own x is known to be in its window, so crowded neighbours do not matter for it.
    outside = np.flatnonzero(bound <= rank if is_right else bound > rank)
    own = times[rank[outside]]
    near = outside[np.abs(ordered[outside] - own) <= own_rounding * np.maximum(abs(own), typical)]
    bound[near], edge[near], moved[near] = rank[near] + is_right, rank[near], True

    if moved.any():
        limits = limits.copy()
        limits[order[moved]] = times[edge[moved]]
    return bound, limits
