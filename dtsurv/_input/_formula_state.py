"""The caller's values and functions that a formula needs again, as bytes that can be saved.

A function is saved as bytecode. Running that of another version of Python crashes the interpreter,
so it is opened only on the version that compiled it.
"""

from __future__ import annotations

import io
import opcode
import pickle
import re
import sys
import types
from collections.abc import Sized
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ..base._storage import reduce_plainly
from ._frames import is_foreign_table, library_of

THIS_PYTHON = sys.implementation.cache_tag
_FEW_ENTRIES = 64  # as knots and recodings have
_SMALLEST_SHARE_OF_ROWS = 0.05
_PICKLES_OWN_ENTRIES = 20  # a function is pickled as tuples and dicts of up to this size
_LONGEST_TEXT = 5000
_FEWEST_PARTS = 3  # a function is pickled as a pair of dicts
_COLLECTIONS = list | tuple | dict | set | frozenset | np.ndarray | pd.Series | pd.Index


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        plain = reduce_plainly(value)
        return super().reducer_override(value) if plain is None else plain


def dump_state(state: Any) -> bytes | None:
    """Functions are kept by value, so that they work in another process. None if that fails."""
    file = io.BytesIO()
    try:
        _Pickler(file, protocol=4).dump(state)
    except Exception:
        return None
    return file.getvalue()


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, python: str | None) -> None:
        super().__init__(io.BytesIO(content))
        self.python = python

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: self._code if kind == "CodeType" else found(kind)
        return found

    def _code(self, *parts: Any) -> types.CodeType:
        bytecode = next(part for part in parts if isinstance(part, bytes))
        if not (self.python == THIS_PYTHON if self.python else _has_our_layout(bytecode)):
            raise pickle.UnpicklingError("its function was saved by another version of Python")
        return types.CodeType(*parts)


def load_state(content: bytes, python: str | None) -> Any:
    """Unpickle what `python` saved. That is None for a file of format 5 or earlier."""
    return _Unpickler(content, python).load()


def _has_our_layout(bytecode: bytes) -> bool:
    """Whether each operation is one of this Python's, with as many empty slots as it needs here."""
    slots = getattr(opcode, "_inline_cache_entries", None)
    if slots is None or opcode.opmap["RESUME"] not in bytecode[::2]:
        return False
    needed = {
        code: slots.get(name, 0) if isinstance(slots, dict) else slots[code]
        for name, code in opcode.opmap.items()
        if code < 256
    }
    operations = re.findall(rb"[^\0]\0*", bytecode[::2])
    return all(needed.get(operation[0]) == len(operation) - 1 for operation in operations)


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
