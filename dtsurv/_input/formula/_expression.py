"""Python code about the rows of a table, and its value on them.

An expression reads each column as ``_column(name)``, and any other value as a variable. It is saved
as text, which makes the names in `Expression.run` part of the file format.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._engine.common import Ints
from ..table._columns import Column, as_column

FORMULA_FUNCTIONS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
ARRAYS = np.ndarray | pd.Index | pd.api.extensions.ExtensionArray | list
_DATA = ARRAYS | pd.Series | pd.DataFrame | tuple | np.number | int | float
_UNUSED_LABEL = -(2**40)


@dataclass(frozen=True, eq=False)
class Expression:
    """A syntax `tree`, the `variables` that it reads, and its `columns` on the rows `index`."""

    tree: Any
    variables: dict[str, Any]
    columns: Mapping[str, pd.Series]
    index: pd.Index

    @property
    def inputs(self) -> dict[str, pd.Series]:
        """The columns that it reads."""
        return {name: self.columns[name] for name in columns_in(self.tree)}

    @property
    def own_variables(self) -> dict[str, Any]:
        """The variables that it reads."""
        names = (node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name))
        return {name: self.variables[name] for name in names if name in self.variables}

    def is_plain(self) -> bool:
        """Whether it is a column, or ``C`` of one."""
        match self.tree:
            case ast.Call(ast.Name("C"), [inner, *_]) | inner:
                return column_of(inner) is not None

    def part(self, node: ast.AST) -> Expression:
        """Another expression on the same rows."""
        return replace(self, tree=node)

    def parts(self) -> Iterator[Expression]:
        """Itself and all that it is made of, from the outside in."""
        return (self.part(node) for node in ast.walk(self.tree) if isinstance(node, ast.expr))

    def take(self, rows: Ints) -> Expression:
        """The same on some of the rows."""
        columns = {name: values.iloc[rows] for name, values in self.inputs.items()}
        return replace(self, columns=columns, index=self.index[rows])

    def look_up(self, node: ast.AST) -> Any:
        """The value of a variable or of its attribute, such as ``pd.cut``; otherwise None."""
        if isinstance(node, ast.Attribute):
            return getattr(self.look_up(node.value), node.attr, None)
        name = node.id if isinstance(node, ast.Name) else ""
        return self.variables.get(name, FORMULA_FUNCTIONS.get(name))

    def value(self) -> Any:
        """Its value, computed in floats if integers would overflow or are refused.

        Integers stay integers otherwise, since they name levels and index arrays.
        """
        if not any(values.dtype == np.int64 for values in self.inputs.values()):
            return self._labelled()
        in_floats = self._attempt(float)
        try:
            in_integers = self._labelled()
        except Exception:
            if in_floats is None:
                raise
            return in_floats
        is_right = in_floats is None or agree(in_integers, in_floats) or not self._overflows()
        return in_integers if is_right else in_floats

    def column(self) -> Column | None:
        """Its value, if it has one a row. A part need not, nor have any outside its lambda."""
        try:
            return as_column(unboxed(self.value()), "a part", self.index)
        except Exception:
            return None

    def _overflows(self) -> bool:
        """Whether integers of another width give other values, where floats first do."""
        if any((c.abs() > 2**53).any() for c in self.inputs.values() if c.dtype == np.int64):
            return False  # floats could not even hold the columns
        for part in reversed([part for part in self.parts() if part.inputs]):
            in_integers, in_floats = part._attempt(np.int64), part._attempt(float)
            if in_floats is None or agree(in_integers, in_floats):
                continue
            if _flat(in_floats).isin([-np.inf, np.inf]).any():
                return True
            if (unbounded := part._attempt(object)) is not None:
                return not agree(in_integers, unbounded)
            # np.log refuses Python's integers. Of one that wrapped around it may be undefined.
            is_undefined = _count_finite(in_integers) < _count_finite(in_floats)
            return is_undefined or not agree(in_integers, part._attempt(np.int32))
        return False

    def _attempt(self, dtype: type) -> Any:
        """The value with the integer columns as `dtype`; None if that fails."""
        columns = {k: c.astype(dtype) if c.dtype == np.int64 else c for k, c in self.inputs.items()}
        try:
            return replace(self, columns=columns)._labelled()
        except Exception:
            return None

    def _labelled(self) -> Any:
        """The result of `run`; if it is a new Series or that of a lookup, with the rows' labels."""
        value = self.run()
        inner, n = unboxed(value), len(self.index)
        is_table = isinstance(inner, pd.Series | pd.DataFrame) and self.inputs
        if is_table and len(inner) == n and not inner.index.equals(self.index):
            # The rows' own labels in another order would change when the rows get other labels.
            labels = pd.RangeIndex(_UNUSED_LABEL, _UNUSED_LABEL + n)
            columns = {name: values.set_axis(labels) for name, values in self.inputs.items()}
            with suppress(Exception):
                if unboxed(replace(self, columns=columns).run()).index.equals(inner.index):
                    inner.index = self.index
        return value

    def run(self) -> Any:
        """Run the code as it stands. A function gets copies, since it might write to them."""
        nodes = ast.walk(self.tree)
        has_call = any(isinstance(node, ast.Call) and not column_of(node) for node in nodes)
        own = {
            "_column": lambda name: self.columns[name].copy(deep=has_call),
            "_side_by_side": _side_by_side,
            "_cut": pd.cut,
        }
        with np.errstate(all="ignore"):
            return eval(ast.unparse(self.tree), FORMULA_FUNCTIONS | self.variables | own)


def _side_by_side(labels: tuple[Any, ...] | None, *columns: pd.Series) -> Any:
    if labels is None:
        return np.column_stack(columns)
    arrays = {k: column.array for k, column in enumerate(columns)}
    return pd.DataFrame(arrays, columns[0].index).set_axis(list(labels), axis=1)


def agree(first: Any, second: Any, rtol: float = 1e-6, atol: float = 0) -> bool:
    """Whether two values are equal but for rounding. Objects such as a method always are."""
    if not isinstance(unboxed(first), _DATA):
        return first is not None
    a, b = _flat(first), _flat(second)
    if len(a) != len(b):
        return False
    if a.dtype.kind in "iufb" and b.dtype.kind in "iufb":
        return bool(np.allclose(a, b, rtol, atol, equal_nan=True))
    return a.isna().equals(b.isna()) and a.dropna().tolist() == b.dropna().tolist()


def _flat(value: Any) -> pd.Series:
    try:
        return pd.Series(np.asarray(unboxed(value)).ravel()).infer_objects()
    except ValueError:  # arrays of several lengths
        return pd.Series([], dtype=object)


def _count_finite(value: Any) -> int:
    return int(np.isfinite(pd.to_numeric(_flat(value), errors="coerce")).sum())


def call(function: str, *arguments: Any) -> ast.Call:
    """The syntax of a call; arguments that are not syntax already are literals."""
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(function, ast.Load()), nodes, [])


def keep(variables: dict[str, Any], value: Any, prefix: str = "_value") -> ast.Name:
    """Add `value` to `variables`, and return the syntax that reads it."""
    name = f"{prefix}{len(variables)}"
    variables[name] = value
    return ast.Name(name, ast.Load())


def column_of(node: ast.AST) -> str | None:
    """The name of the column, if that is all that `node` is."""
    match node:
        case ast.Call(func=ast.Name(id="_column"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def columns_in(node: ast.AST) -> list[str]:
    """The columns that `node` reads."""
    return list(dict.fromkeys(filter(None, map(column_of, ast.walk(node)))))


def unboxed(value: Any) -> Any:
    """The values inside ``C(...)``, or else `value` itself."""
    return value.data if isinstance(value, type(patsy.builtins.C([]))) else value


def is_stateful(function: Any) -> bool:
    """Whether `function` is a transform that learns from the data, as ``center`` does."""
    return hasattr(function, "__patsy_stateful_transform__")
