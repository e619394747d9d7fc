"""The saved form of results: plain values under stable names, with a format version.

A pickle of any `Stored` object is one call of `restore` on dicts, lists and arrays. It names no
class, so classes can move and pandas can change. What must stay is this module's path, `restore`,
and each class's `kind` and `_saves`. To change those last two, raise `FORMAT_VERSION` and add a
migration.
"""

from __future__ import annotations

import datetime
import importlib.util
import io
import opcode
import pickle
import re
import sys
import types
import zoneinfo
from collections.abc import Callable
from functools import cached_property
from typing import IO, Any, ClassVar, Self

import cloudpickle

from ._migrations import MIGRATIONS
from ._plain_values import KINDS, PANDAS_TYPES, from_plain, to_plain

FORMAT_VERSION = 6
THIS_PYTHON = sys.implementation.cache_tag
_CLASSES: dict[str, type[Stored]] = {}
_PYTZ: dict[str, Callable[..., datetime.tzinfo]] = {
    "_p": lambda name, *_: zoneinfo.ZoneInfo(name),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


class Stored:
    """An object whose attributes, apart from cached properties, are saved as plain values.

    A class lists its own in `_saves`, which with its bases' is the schema of its `kind`. An entry
    ``attribute=saved_name`` lets an attribute be renamed with no change to the format.
    """

    _kind: ClassVar[str]
    _saves: ClassVar[str] = ""
    _schema: ClassVar[dict[str, str]] = {}  # from each attribute to its name in a file

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        entries = " ".join(vars(base).get("_saves", "") for base in reversed(cls.__mro__))
        pairs = (entry.partition("=") for entry in entries.split())
        cls._schema = {attribute: saved or attribute for attribute, _, saved in pairs}
        if kind is not None:
            cls._kind = kind
            _CLASSES[kind] = cls

    def _fields(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _replace(self, **changes: Any) -> Self:
        """A copy with some attributes changed, and nothing cached."""
        copy = object.__new__(type(self))
        vars(copy).update(self._fields(), **changes)
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"format_version": FORMAT_VERSION, "object": _encode(self, {})}
        if type(self) in _CLASSES.values():
            return restore, (state,)
        return restore, (state, type(self))  # a user's subclass


def restore(state: dict[str, Any], subclass: type | None = None) -> Any:
    """Rebuild an object from its saved state, of this format or any earlier one."""
    version = state["format_version"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"these results were saved in format {version} by a newer dtsurv; this one reads "
            f"formats up to {FORMAT_VERSION}. Upgrade dtsurv to open them."
        )
    for step in range(version, FORMAT_VERSION):
        state = MIGRATIONS[step](state)
    restored = _decode(state["object"], {})
    if subclass is not None:
        restored.__class__ = subclass
    return restored


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, PANDAS_TYPES):  # saved without its class
            return restore, ({"format_version": FORMAT_VERSION, "object": to_plain(value)},)
        return super().reducer_override(value)


def dump_state(state: Any) -> bytes | None:
    """The caller's values, with functions by value for other processes. None if that fails."""
    file = io.BytesIO()
    try:
        _Pickler(file, protocol=4).dump(state)
    except Exception:
        return None
    return file.getvalue()


def load_state(content: bytes, python: str | None) -> Any:
    """Undo `dump_state`, which ran on `python`. That is None for a file of format 5 or earlier."""
    return _Unpickler(io.BytesIO(content), python).load()


def read_pickle(file: IO[bytes]) -> Any:
    """``pickle.load``, which also opens files that name a library that is no longer needed."""
    return _Unpickler(file, THIS_PYTHON).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], python: str | None) -> None:
        super().__init__(file)
        self.python = python

    def find_class(self, module: str, name: str) -> Any:
        # Format 1 names pytz's time zones, and pandas 3 does not install pytz.
        if module == "pytz" and name in _PYTZ and importlib.util.find_spec("pytz") is None:
            return _PYTZ[name]
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: self._code if kind == "CodeType" else found(kind)
        return found

    def _code(self, *parts: Any) -> types.CodeType:
        """Refuse a function of another version of Python, since running it would crash this one."""
        bytecode = next(part for part in parts if isinstance(part, bytes))
        if not (self.python == THIS_PYTHON if self.python else _has_our_layout(bytecode)):
            raise pickle.UnpicklingError("its function was saved by another version of Python")
        return types.CodeType(*parts)


def _has_our_layout(bytecode: bytes) -> bool:
    """Whether each operation is one of this Python's, with as many empty slots as it needs here.

    Files of format 5 or earlier do not say which Python wrote them, and nothing else in them tells.
    """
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


def _encode(value: Any, done: dict[int, Any]) -> Any:
    if isinstance(value, Stored):
        if id(value) not in done:
            node: dict[str, Any] = {"kind": value._kind}
            done[id(value)] = node
            fields, schema = value._fields(), value._schema  # a user may have added others
            node["fields"] = {schema.get(k, k): _encode(v, done) for k, v in fields.items()}
        return done[id(value)]
    if isinstance(value, dict):
        return {"kind": "dict", "items": [_encode(item, done) for item in value.items()]}
    if type(value) in (list, tuple):
        return type(value)(_encode(item, done) for item in value)
    return to_plain(value)


def _decode(node: Any, done: dict[int, Any]) -> Any:
    if type(node) in (list, tuple):
        return type(node)(_decode(item, done) for item in node)
    if not isinstance(node, dict) or node["kind"] in KINDS:
        return from_plain(node)
    kind = node["kind"]
    if kind == "dict":
        return dict(_decode(node["items"], done))
    if id(node) not in done:
        if kind not in _CLASSES:
            raise ValueError(f"these results ({kind}) need a newer dtsurv. Upgrade to open them.")
        restored = done[id(node)] = object.__new__(_CLASSES[kind])
        attributes = {saved: attribute for attribute, saved in restored._schema.items()}
        for name, value in node["fields"].items():
            vars(restored)[attributes.get(name, name)] = _decode(value, done)
    return done[id(node)]
