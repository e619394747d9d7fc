"""Equal rows, merged once for every model, and the way back to the caller's rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.common import Floats, Ints
from ..._engine.repeats import estimate_distinct, number_rows
from ...base._storage import Stored

FEWEST_ROWS = 10_000  # below this, any fit is quick and the attempt would show
_MOST_DISTINCT = 0.5  # as a share of the rows


@dataclass(eq=False, repr=False)
class MergedRows(Stored, kind="merged_rows"):
    """Which input rows are equal.

    Attributes
    ----------
    number : ndarray
        For each input row, the number of its distinct row; -1 if it is not used.
    first, copies : ndarray
        For each distinct row, its first input row, ascending, and how many there are.
    """

    _saves = "number first copies"

    number: Ints
    first: Ints
    copies: Ints

    def place_in(self, rows: Ints) -> Ints:
        """For each input row, where its distinct row is among `rows`, which are firsts; or -1."""
        if len(rows) == len(self.first):
            return self.number
        places = np.full(len(self.first) + 1, -1, np.int32)
        places[self.number[rows]] = np.arange(len(rows))
        return places[self.number]


def merge_rows(
    columns: Sequence[Floats], rows: Ints | None, n_input: int
) -> tuple[MergedRows, Ints] | None:
    """Merge the rows that agree in all `columns`, if that is worth it.

    `columns` hold numbers or codes for the input `rows` that are used; None means all `n_input`.
    The second result says where in `columns` each distinct row first stands.
    """
    n = len(columns[0])
    if n < FEWEST_ROWS or estimate_distinct(columns) > _MOST_DISTINCT * n:
        return None
    number, first, copies = number_rows(columns)
    if rows is None:
        return MergedRows(number, first, copies), first
    of_input = np.full(n_input, -1, np.int32)
    of_input[rows] = number
    return MergedRows(of_input, rows[first], copies), first
