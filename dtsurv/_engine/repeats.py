"""Find the equal rows among millions, in a pass a column and four bytes a row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .common import Floats, Ints, inner_kernel, kernel

_PROBED_PER_ROOT = 6  # finds about 18 equal pairs if every row occurs twice
_FIRST_SLOTS = 1 << 12
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, whose multiples spread evenly


def _as_bits(column: Floats) -> Ints:
    if column.dtype.itemsize != 8:
        column = column.astype(float if column.dtype.kind == "f" else np.int64)
    return np.ascontiguousarray(column).view(np.uint64)


def estimate_distinct(columns: Sequence[Floats]) -> float:
    """About how many rows differ, from a sample of a few times the root of their number."""
    n = len(columns[0])
    size = min(int(_PROBED_PER_ROOT * math.sqrt(n)), n)
    rows = np.random.default_rng(0).choice(n, size, replace=False, shuffle=False)
    digest = np.zeros(size, np.uint64)
    for column in columns:
        digest = (digest ^ _as_bits(column[rows])) * _ODD
        digest ^= digest >> np.uint64(32)
    counts = np.unique(digest, return_counts=True)[1]
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    # Chao's (1984) estimate of the unobserved, and at most what unique rows would give.
    return len(counts) + min(once**2 / (2 * twice + 1), once * (n / size - 1))


def number_rows(columns: Sequence[Floats]) -> tuple[Ints, Ints, Ints]:
    """Number the distinct rows in the order in which they first occur.

    Returns
    -------
    number : ndarray of int32
        For each row.
    first, copies : ndarray
        For each number, its first row and how many rows have it.
    """
    number, n_distinct = np.zeros(len(columns[0]), np.int32), 1
    for column in columns:
        n_distinct = _refine(number, _as_bits(column))
    first, copies = np.zeros((2, n_distinct), np.int64)
    _tally(number, first, copies)
    return number, first, copies


@inner_kernel
def _slot(slots: Ints, keys: Ints, old: Any, bits: Any) -> Any:
    """Where the pair is in an open-addressed table, or else where it belongs."""
    digest = (bits ^ (bits >> np.uint64(32))) * _ODD + old
    digest = (digest ^ (digest >> np.uint64(29))) * _ODD
    mask = np.uint64(len(slots) - 1)
    at = (digest >> np.uint64(32)) & mask
    while slots[at] >= 0 and (keys[slots[at], 0] != old or keys[slots[at], 1] != bits):
        at = (at + np.uint64(1)) & mask
    return at


@inner_kernel
def _table_of(keys: Ints, n_keys: int, n_slots: int) -> tuple[Ints, Ints]:
    slots, room = np.empty(n_slots, np.int32), np.empty((n_slots // 4, 2), np.uint64)
    for at in range(n_slots):
        slots[at] = -1
    for k in range(n_keys):
        room[k, 0], room[k, 1] = keys[k, 0], keys[k, 1]
        slots[_slot(slots, room, room[k, 0], room[k, 1])] = k
    return slots, room


@inner_kernel
def _number_until_full(
    number: Ints, bits: Ints, start: int, slots: Ints, keys: Ints, n_keys: int
) -> tuple[int, int]:
    for i in range(start, len(number)):
        old = np.uint64(number[i])
        at = _slot(slots, keys, old, bits[i])
        if slots[at] < 0:
            if n_keys == len(keys):
                return i, n_keys
            slots[at], keys[n_keys, 0], keys[n_keys, 1] = n_keys, old, bits[i]
            n_keys += 1
        number[i] = slots[at]
    return len(number), n_keys


@kernel
def _refine(number: Ints, bits: Ints) -> int:
    """Give each distinct pair of `number` and `bits` a new number, and count them."""
    keys, n_slots = np.empty((0, 2), np.uint64), _FIRST_SLOTS
    done: Any = np.int64(0)  # not the literal 0, for which Numba would compile the callees again
    n_keys = done
    while done < len(number):
        slots, keys = _table_of(keys, n_keys, n_slots)
        done, n_keys = _number_until_full(number, bits, done, slots, keys, n_keys)
        n_slots *= 4
    return n_keys


@kernel
def _tally(number: Ints, first: Ints, copies: Ints) -> None:
    for i in range(len(number)):
        if copies[number[i]] == 0:
            first[number[i]] = i
        copies[number[i]] += 1
