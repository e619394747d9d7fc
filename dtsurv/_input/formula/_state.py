"""Tell whether the caller's values and functions that a formula keeps may hold rows of data."""

from __future__ import annotations

import io
import types
from collections.abc import Sized
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ...base._storage import load_state
from ..table._frames import is_foreign_table, library_of

_FEW_ENTRIES = 64  # as knots and recodings have
_SMALLEST_SHARE_OF_ROWS = 0.05
_PICKLES_OWN_ENTRIES = 20  # a function is pickled as tuples and dicts of up to this size
_LONGEST_TEXT = 5000
_FEWEST_PARTS = 3  # a function is pickled as a pair of dicts
_COLLECTIONS = list | tuple | dict | set | frozenset | np.ndarray | pd.Series | pd.Index


def longest_harmless(n_rows: int) -> int:
    """The most entries that a collection may have, and not be taken for a value a row."""
    return min(n_rows // 2, max(_FEW_ENTRIES, int(_SMALLEST_SHARE_OF_ROWS * n_rows)))


def _nested_entries(value: Any) -> int:
    """The entries in all of a collection that is mostly of collections, as rows by site are."""
    if not isinstance(value, list | tuple | dict):
        return 0
    members = list(value.values() if isinstance(value, dict) else value)
    parts = [
        part for part in members if isinstance(part, _COLLECTIONS) and getattr(part, "ndim", 1) != 0
    ]
    if len(parts) < max(_FEWEST_PARTS, len(members) / 2):
        return 0
    return sum(_nested_entries(part) or len(part) for part in parts)


class _RowFinder(cloudpickle.Pickler):
    """Walks all that a pickle would hold, down to the globals and closures of functions."""

    def __init__(self, longest: int) -> None:
        super().__init__(io.BytesIO(), protocol=4)
        self.longest, self.found = longest, False

    def persistent_id(self, value: Any) -> int | None:
        self.found |= self._may_be_rows(value)
        return 0 if self.found or isinstance(value, types.CodeType) else None

    def _may_be_rows(self, value: Any) -> bool:
        if isinstance(value, pd.DataFrame) or is_foreign_table(value):
            return True
        if isinstance(value, np.ndarray | np.void) and value.dtype.names:
            return True
        if isinstance(value, np.ndarray):
            return max(value.shape, default=0) > self.longest
        if isinstance(value, str | bytes):
            return len(value) > _LONGEST_TEXT
        if _nested_entries(value) > self.longest:
            return True
        if isinstance(value, tuple | dict):
            return len(value) > max(self.longest, _PICKLES_OWN_ENTRIES)
        if isinstance(value, Sized) and not isinstance(value, type | np.dtype):
            return len(value) > self.longest
        return library_of(value) == "polars" and hasattr(value, "collect")


def may_hold_rows(content: bytes, python: str | None, n_rows: int) -> bool:
    """Whether a saved state has a table, or a collection long enough to be about the rows."""
    finder = _RowFinder(longest_harmless(n_rows))
    try:
        finder.dump(load_state(content, python))
    except Exception:  # what cannot be looked into cannot be cleared
        return True
    return finder.found
