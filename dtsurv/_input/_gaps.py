"""What an expression does with missing values.

A comparison turns NaN into False, so a value that rests on a gap is missing whatever the
expression gives, unless the expression itself fills that gap or tests for it. A function of the
caller's cannot be looked into, so its result decides.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Bools
from .._errors import DataWarning, name_rows, warn
from ._columns import Column, align, as_column, kind_of
from ._expression import column_of, columns_in, unboxed

_ValueOn = Callable[[ast.expr, Mapping[str, pd.Series]], Any]

_TESTS = {"isna", "notna", "isnull", "notnull", "isnan", "isnat", "isfinite"}
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"}
_SKIPS = {"fmin", "fmax", "nanmin", "nanmax", "nansum", "nanmean", "_side_by_side"}
_CHOOSES = {"where", "mask", "select"}
_RECODES = {"map", "replace"}
_MISSING = {"nan", "NA", "NaT"}
_LEAVES_GAPS = {
    *_CHOOSES, *_RECODES, *_MISSING,
    *("cut", "qcut", "_cut", "reindex", "get", "shift", "diff", "to_numeric", "to_datetime"),
}  # fmt: skip
_LIBRARIES = ("builtins", "numpy", "pandas", "scipy", "patsy")
_MOST_CLASSES = 10


def _looked_up(node: ast.AST, variables: Mapping[str, Any]) -> Any:
    """The value of a variable or of its attribute; None for anything else."""
    if isinstance(node, ast.Attribute):
        return getattr(_looked_up(node.value, variables), node.attr, None)
    return variables.get(node.id) if isinstance(node, ast.Name) else None


def _words(node: ast.AST, variables: Mapping[str, Any]) -> set[str]:
    """The names of a function or a method."""
    if isinstance(node, ast.Attribute):
        return {node.attr}
    if not isinstance(node, ast.Name):
        return set()
    return {node.id, str(getattr(variables.get(node.id), "__name__", ""))}


def _runs_own_code(node: ast.AST, variables: Mapping[str, Any]) -> bool:
    """Whether `node` calls a function of the caller's, or passes one on, as to ``apply``."""

    def is_own(part: ast.AST) -> bool:
        function = _looked_up(part, variables)
        if isinstance(part, ast.Lambda) or isinstance(function, np.vectorize):
            return True
        module = getattr(function, "__module__", None) or "builtins"
        return callable(function) and module.partition(".")[0] not in _LIBRARIES

    if not isinstance(node, ast.Call):
        return False
    return any(map(is_own, [node.func, *node.args, *(k.value for k in node.keywords)]))


def _mentions_missing(node: ast.AST, variables: Mapping[str, Any]) -> bool:
    values = [variables.get(part.id) for part in ast.walk(node) if isinstance(part, ast.Name)]
    keys = [key for value in values if isinstance(value, dict) for key in value]
    return any(isinstance(value, float) and value != value for value in values + keys)


def may_leave_gaps(tree: ast.AST, variables: Mapping[str, Any]) -> bool:
    """Whether a NaN from the expression means "no value", and not failed arithmetic."""
    if _mentions_missing(tree, variables):
        return True
    return any(
        _words(node, variables) & _LEAVES_GAPS or _runs_own_code(node, variables)
        for node in ast.walk(tree)
    )


def _is_self_comparison(node: ast.AST) -> bool:
    match node:
        case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
            return ast.dump(left) == ast.dump(right)
    return False


class Gaps:
    """Which missing values a bound expression can do without."""

    def __init__(self, tree: ast.expr, variables: Mapping[str, Any]) -> None:
        self.tree, self.variables = tree, variables
        tests = (node for node in ast.walk(tree) if self._is_test(node))
        self.tested = {name for node in tests for name in columns_in(node)}

    def _is_test(self, node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Attribute(attr=name)):
                return name in _TESTS
            case ast.Call(ast.Name(id=name)):
                return getattr(self.variables.get(name), "__name__", None) in _TESTS
        return _is_self_comparison(node)

    def _sees_to_gaps(self, node: ast.AST) -> bool:
        """Whether `node` is a call that is missing only where it says so."""
        if not isinstance(node, ast.Call):
            return False
        words = _words(node.func, self.variables)
        if words & (_TESTS | _FILLS | _SKIPS) or _runs_own_code(node, self.variables):
            return True
        if words & _RECODES and any(_mentions_missing(a, self.variables) for a in node.args[:1]):
            return True
        return any(keyword.arg == "na" for keyword in node.keywords)

    def required(self, columns: Mapping[str, pd.Series], value: _ValueOn) -> set[str]:
        """The columns without which a row has no value, whatever its other columns hold.

        `value` computes a part of the expression on some columns.
        """
        return set(self._needed(self.tree, columns, value)) - self.tested

    def _needed(
        self, node: Any, columns: Mapping[str, pd.Series], value: _ValueOn
    ) -> Iterator[str]:
        match node:
            case ast.Call() if name := column_of(node):
                yield name
            case ast.Call() if _runs_own_code(node, self.variables):
                yield from (k for k in columns_in(node) if not _fills(node, k, columns, value))
            case ast.Call(ast.Attribute(attr=method), [condition, *_]) if method in _CHOOSES:
                yield from self._needed(condition, columns, value)
            case _ if not self._sees_to_gaps(node):
                for child in ast.iter_child_nodes(node):
                    yield from self._needed(child, columns, value)

    def unknown(
        self, columns: Mapping[str, pd.Series], index: pd.Index, value: Callable[[ast.expr], Any]
    ) -> Bools:
        """The rows whose value rests on a missing one; `value` computes a part."""
        return _Trace(self, _missing(self.tree, columns), index, value).unknown(self.tree)

    def check_classes(
        self,
        text: str,
        columns: Mapping[str, pd.Series],
        index: pd.Index,
        value: Callable[[ast.expr], Any],
    ) -> None:
        """Warn if a function of the caller's puts rows with a gap into a class, as ``>`` does."""
        calls: Any = (node for node in ast.walk(self.tree) if _runs_own_code(node, self.variables))
        for node in calls:
            missing = {k: at for k, at in _missing(node, columns).items() if k not in self.tested}
            if not missing or (result := _value_of(node, value, index)) is None:
                continue
            for name, absent in missing.items():
                if (kept := _classed_with_others(result, columns[name], absent)).any():
                    warn(
                        f"{text} puts {name_rows(index, kept)}, where {name} is missing, into a "
                        "class with other rows, as a comparison with NaN does. They are kept. To "
                        "drop them, return NaN there; if it is meant, compute it as a column.",
                        DataWarning,
                    )


def _value_of(node: Any, value: Callable[[ast.expr], Any], index: pd.Index) -> Column | None:
    try:
        return as_column(unboxed(value(node)), "a part", index)
    except Exception:  # a part need not have one value a row, nor any outside its lambda
        return None


def _fills(call: ast.expr, name: str, columns: Mapping[str, pd.Series], value: _ValueOn) -> bool:
    """Whether `call` gives a value to any row that lacks the column `name`."""
    values = columns[name]
    absent = Column(name, name, values).missing()
    if not absent.any():  # new data may have gaps, so make one
        absent = np.arange(len(values)) == 0
        values = values.mask(absent)
    try:
        result = unboxed(value(call, {**columns, name: values}))
        if isinstance(result, pd.Series | pd.DataFrame):
            result = align(result, values.index, name)
        return not np.asarray(pd.isna(result)).reshape(len(values), -1)[absent].any(axis=1).all()
    except Exception:  # it takes no gaps, or has no value a row
        return False


def _classed_with_others(result: Column, source: pd.Series, absent: Bools) -> Bools:
    """Which `absent` rows share a class with others, if `result` makes classes of `source`."""
    classes, others = result.values, ~absent & ~result.missing()
    is_class = kind_of(classes) != "number" or classes[others].nunique() <= _MOST_CLASSES
    if not is_class or classes[others].tolist() == source[others].tolist():  # the latter imputes
        return np.zeros(len(absent), bool)
    return absent & classes.isin(classes[others]).to_numpy()


def _missing(node: ast.AST, columns: Mapping[str, pd.Series]) -> dict[str, Bools]:
    """The columns with gaps that `node` reads, and where those are."""
    masks = {name: Column(name, name, columns[name]).missing() for name in columns_in(node)}
    return {name: absent for name, absent in masks.items() if absent.any()}


class _Trace:
    """Follows the gaps up through an expression, row by row."""

    def __init__(
        self,
        gaps: Gaps,
        missing: dict[str, Bools],
        index: pd.Index,
        value: Callable[[ast.expr], Any],
    ) -> None:
        self.gaps, self.index, self.value = gaps, index, value
        self.missing = {name: absent for name, absent in missing.items() if name not in gaps.tested}
        self.none = np.zeros(len(index), bool)

    def unknown(self, node: ast.AST) -> Bools:
        if name := column_of(node):
            return self.missing.get(name, self.none)
        if self.gaps._is_test(node):
            return self.none
        has_gaps = any(name in self.missing for name in columns_in(node))
        match node:
            case ast.Call() if self.gaps._sees_to_gaps(node):
                return self._lacks(node) if has_gaps and node is not self.gaps.tree else self.none
            case ast.Call(ast.Attribute(attr=method)) if method in _CHOOSES and has_gaps:
                if (chosen := self._of_choice(node, method)) is not None:
                    return chosen
            case ast.BinOp(left, ast.BitOr() | ast.BitAnd() as op, right):
                return self._of_logic(left, right, decisive=isinstance(op, ast.BitOr))
        unknown = self.none
        for child in ast.iter_child_nodes(node):
            unknown = self._either(unknown, self.unknown(child))
            if isinstance(node, ast.Compare) and may_leave_gaps(child, self.gaps.variables):
                unknown = unknown | self._lacks(child)
        return unknown

    def _either(self, a: Bools, b: Bools) -> Bools:
        return b if a is self.none else a if b is self.none else a | b

    def _column(self, node: Any) -> Column | None:
        return _value_of(node, self.value, self.index)

    def _lacks(self, node: ast.AST) -> Bools:
        column = self._column(node)
        return self.none if column is None else column.missing()

    def _holds(self, node: ast.expr) -> Bools | None:
        column = self._column(node)
        return None if column is None else column.numbers(allow_bool=True) != 0

    def _of_logic(self, left: ast.expr, right: ast.expr, decisive: bool) -> Bools:
        """True or unknown is true, and false and unknown is false."""
        doubts = self.unknown(left), self.unknown(right)
        unknown = self._either(*doubts)
        for side, doubt in zip((left, right), doubts, strict=True):
            if unknown.any() and (holds := self._holds(side)) is not None:
                unknown = unknown & (doubt | (holds != decisive))
        return unknown

    def _of_choice(self, node: Any, method: str) -> Bools | None:
        """Only the value chosen counts. None if the call is not in a form that is understood."""
        owner, given = node.func.value, [*node.args, *(k.value for k in node.keywords)]
        other: Any = ast.Constant(None)
        match method, given:
            case "select", [ast.List(conditions), ast.List(choices), *rest]:
                other = rest[0] if rest else other
            case "where", [condition, choice, other] if not columns_in(owner):
                conditions, choices = [condition], [choice]
            case "where" | "mask", [condition, *rest] if len(rest) < 2:
                pair = [owner, rest[0] if rest else other]
                choice, other = pair if method == "where" else pair[::-1]
                conditions, choices = [condition], [choice]
            case _:
                return None
        unknown = self.unknown(other)
        for condition, choice in reversed(list(zip(conditions, choices, strict=False))):
            if (holds := self._holds(condition)) is None:
                return None
            unknown = self.unknown(condition) | np.where(holds, self.unknown(choice), unknown)
        return unknown
