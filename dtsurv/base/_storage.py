"""The saved form of results: plain values under stable names, with a format version.

A pickle of any `Stored` object is one call of `restore` on dicts, lists and arrays. It names no
class, so classes can move and pandas can change. What must stay is this module's path, `restore`,
each class's `kind`, and its attribute names. To change those last two, raise `FORMAT_VERSION`
and add a migration.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

FORMAT_VERSION = 1
# MIGRATIONS[k] rewrites the state of format k as that of format k + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_CLASSES: dict[str, type[Stored]] = {}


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


def _encode(value: Any, seen: dict[int, Any]) -> Any:
    if isinstance(value, Stored):
        if id(value) not in seen:
            node = seen[id(value)] = {"kind": value._kind}
            node["fields"] = {k: _encode(v, seen) for k, v in value._fields().items()}  # type: ignore[assignment]
        return seen[id(value)]
    if isinstance(value, dict):
        return {"kind": "dict", "items": [(k, _encode(v, seen)) for k, v in value.items()]}
    if type(value) in (list, tuple):
        return type(value)(_encode(item, seen) for item in value)
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, pd.Series):
        index, values = _encode_index(value.index), _encode_values(value)
        return {"kind": "series", "index": index, "values": values, "name": value.name}
    if isinstance(value, pd.DataFrame):
        return {
            "kind": "frame",
            "index": _encode_index(value.index),
            "columns": _encode_index(value.columns),
            "values": [_encode_values(column) for _, column in value.items()],
        }
    return value


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {
            "kind": "index",
            "names": [index.name],
            "range": (index.start, index.stop, index.step),
        }
    levels = [_encode_values(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"kind": "index", "names": list(index.names), "levels": levels}


def _encode_values(values: pd.Index | pd.Series) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return {"array": values.to_numpy()}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _encode_values(dtype.categories)
        return {"codes": values.array.codes, "categories": categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"array": pd.DatetimeIndex(values).tz_convert(None).to_numpy(), "tz": dtype.tz}
    return {"array": values.to_numpy(dtype=object, na_value=None), "dtype": str(dtype)}


def _decode(node: Any, seen: dict[int, Any]) -> Any:
    if type(node) in (list, tuple):
        return type(node)(_decode(item, seen) for item in node)
    if not isinstance(node, dict):
        return node
    kind = node["kind"]
    if kind == "dict":
        return {key: _decode(value, seen) for key, value in node["items"]}
    if kind == "index":
        if "range" in node:
            return pd.RangeIndex(*node["range"], name=node["names"][0])
        levels = [_decode_values(level) for level in node["levels"]]
        if len(levels) == 1:
            return levels[0].rename(node["names"][0])
        return pd.MultiIndex.from_arrays(levels, names=node["names"])
    if kind == "series":
        values = _decode_values(node["values"])
        return pd.Series(values, index=_decode(node["index"], seen)).rename(node["name"])
    if kind == "frame":
        frame = pd.DataFrame(
            dict(enumerate(map(_decode_values, node["values"]))), index=_decode(node["index"], seen)
        )
        return frame.set_axis(_decode(node["columns"], seen), axis=1)
    if id(node) not in seen:
        if kind not in _CLASSES:
            raise ValueError(f"these results ({kind}) need a newer dtsurv. Upgrade to open them.")
        restored = seen[id(node)] = object.__new__(_CLASSES[kind])
        vars(restored).update({k: _decode(v, seen) for k, v in node["fields"].items()})
    return seen[id(node)]


def _decode_values(node: dict[str, Any]) -> pd.Index:
    if "codes" in node:
        categories = _decode_values(node["categories"])
        return pd.Index(pd.Categorical.from_codes(node["codes"], categories, node["ordered"]))
    values = pd.Index(node["array"], dtype=node["array"].dtype, tupleize_cols=False)
    if "tz" in node:
        return values.tz_localize("UTC").tz_convert(node["tz"])
    # pandas 2 reads pandas 3's "str" as "convert everything to text", None included.
    if node.get("dtype", "str") != "str":
        return values.astype(node["dtype"])
    return values.infer_objects() if "dtype" in node else values
