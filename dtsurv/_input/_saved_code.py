"""Open a formula's saved functions only on the Python that compiled them.

A function is saved as bytecode, and running that of another version crashes the interpreter.
"""

from __future__ import annotations

import io
import opcode
import pickle
import re
import sys
import types
from typing import Any

THIS_PYTHON = sys.implementation.cache_tag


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
