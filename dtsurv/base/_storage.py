"""The saved form of results: plain values under stable names, with a format version.

A pickle of any `Stored` object is one call of `restore` on dicts, lists and arrays. It names no
class, so classes can move and pandas can change. What must stay is this module's path, `restore`,
each class's `kind`, and its attribute names. To change those last two, raise `FORMAT_VERSION`
and add a migration.
"""

from __future__ import annotations

import datetime
import importlib.util
import pickle
import zoneinfo
from collections.abc import Callable
from functools import cached_property
from typing import IO, Any, ClassVar, Self

from ._migrations import MIGRATIONS
from ._plain_values import KINDS, PANDAS_TYPES, from_plain, to_plain

FORMAT_VERSION = 6
_CLASSES: dict[str, type[Stored]] = {}
_PYTZ: dict[str, Callable[..., datetime.tzinfo]] = {
    "_p": lambda name, *_: zoneinfo.ZoneInfo(name),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


class Stored:
    """An object whose attributes, apart from cached properties, are saved as plain values."""

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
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


def reduce_plainly(value: Any) -> tuple[Any, ...] | None:
    """For a pickler: how to save one of pandas' objects without its class; None for others."""
    if not isinstance(value, PANDAS_TYPES):
        return None
    return restore, ({"format_version": FORMAT_VERSION, "object": to_plain(value)},)


class _Unpickler(pickle.Unpickler):
    """Format 1 names pytz's time zones, and pandas 3 does not install pytz."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "pytz" and name in _PYTZ and importlib.util.find_spec("pytz") is None:
            return _PYTZ[name]
        return super().find_class(module, name)


def read_pickle(file: IO[bytes]) -> Any:
    """``pickle.load``, which also opens files that name a library that is no longer needed."""
    return _Unpickler(file).load()


def _encode(value: Any, seen: dict[int, Any]) -> Any:
    if isinstance(value, Stored):
        if id(value) not in seen:
            node: dict[str, Any] = {"kind": value._kind}
            seen[id(value)] = node
            node["fields"] = {k: _encode(v, seen) for k, v in value._fields().items()}
        return seen[id(value)]
    if isinstance(value, dict):
        return {"kind": "dict", "items": [_encode(item, seen) for item in value.items()]}
    if type(value) in (list, tuple):
        return type(value)(_encode(item, seen) for item in value)
    return to_plain(value)


def _decode(node: Any, seen: dict[int, Any]) -> Any:
    if type(node) in (list, tuple):
        return type(node)(_decode(item, seen) for item in node)
    if not isinstance(node, dict) or node["kind"] in KINDS:
        return from_plain(node)
    kind = node["kind"]
    if kind == "dict":
        return dict(_decode(node["items"], seen))
    if id(node) not in seen:
        if kind not in _CLASSES:
            raise ValueError(f"these results ({kind}) need a newer dtsurv. Upgrade to open them.")
        restored = seen[id(node)] = object.__new__(_CLASSES[kind])
        vars(restored).update({k: _decode(v, seen) for k, v in node["fields"].items()})
    return seen[id(node)]
