"""Look up column names and evaluate per-row options against the user's table."""

from __future__ import annotations

import ast
import difflib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._engine.common import Bools
from .._errors import DataError, listing, name_rows
from ._columns import (
    LABEL_ROLES,
    Column,
    as_column,
    check_units,
    combine,
    is_rounded_single,
    kind_of,
    refuse_labels,
)
from ._expression import Binder, column_of, columns_in, evaluate_on_rows, unboxed
from ._frames import Frame
from ._gaps import Gaps, may_leave_gaps
from ._habits import advice_on_function
from ._labels import check_comparisons

_MOST_LISTED = 10


class Table:
    """The user's data, and the namespace in which expressions about it are evaluated."""

    def __init__(self, data: Any, env: patsy.EvalEnvironment, unit: str | None = None) -> None:
        self.frame = data if isinstance(data, Frame) else Frame(data)
        self.index = self.frame.index
        self.env = env.with_outer_namespace({"np": np, "pd": pd})
        self.unit = unit

    def snapshot(self) -> Table:
        """The same columns, without the caller's variables."""
        return Table(self.frame, patsy.EvalEnvironment([]), self.unit)

    def has(self, name: Any) -> bool:
        """Whether `name` is a column."""
        return isinstance(name, str) and name in self.frame.names

    def get(self, name: str, role: str) -> pd.Series:
        """The column called `name`."""
        if not self.has(name):
            raise self.no_such_column(name, role)
        return self.frame.column(name, role)

    def no_such_column(self, name: str, role: str) -> DataError:
        """The error for a name that is not a column, with the likeliest one meant."""
        names = {str(column).strip().lower(): column for column in self.frame.names}
        close = difflib.get_close_matches(str(name).lower(), list(names), 1)
        advice = f"Did you mean {names[close[0]]!r}? " if close else ""
        meant = str(names[close[0]]) if close else ""
        if meant and not meant.isidentifier() and meant in str(name) and meant != name.strip():
            advice = f"In an expression, write {name.replace(meant, f'Q({meant!r})')}. "
        return DataError(
            f"{role}: the data have no column {name!r}. {advice}"
            f"The columns are {listing(self.frame.names, 12)}."
        )

    @contextmanager
    def explaining(self, expression: str, role: str) -> Iterator[None]:
        """Turn whatever the user's code raises into an error that names it."""
        try:
            yield
        except DataError:
            raise
        except Exception as error:
            name = error.name if isinstance(error, NameError) else None
            if name and f"{name}(" in expression and (advice := advice_on_function(name)):
                raise DataError(f"{role}: there is no {name}(). {advice}") from None
            if name and not self.has(name):
                raise self.no_such_column(name, role) from None
            raise DataError(f"{role}: cannot evaluate {expression!r}: {error}") from error

    def column(self, spec: Any, role: str, rows: Bools | None = None) -> Column:
        """Resolve a column name, an expression, a Series, an array or a scalar, on `rows`."""
        if role in LABEL_ROLES and self._lists_columns(spec):
            column = combine([self.column(part, role) for part in spec], role)
        elif not isinstance(spec, str):
            self.check_labels(spec, role)
            column = as_column(spec, role, self.index)
        elif self.has(spec) or spec.isidentifier():
            # A name is never evaluated, and a mistyped one never finds a variable of the caller's.
            column = Column(role, spec, self.get(spec, role), is_looked_up=True)
        else:
            with self.explaining(spec, role):
                column = _Option(self, spec, role).column(rows)
        column = replace(column, table=self)
        return column if rows is None else column.take(rows)

    def _lists_columns(self, spec: Any) -> bool:
        """Whether `spec` is a list of names or expressions, and not of a label for each row."""
        if not isinstance(spec, list | tuple) or not spec:
            return False
        if len(spec) == len(self.index):
            return all(map(self.has, spec))
        return len(spec) <= _MOST_LISTED and any(isinstance(part, str) for part in spec)

    def check_labels(self, value: Any, name: str) -> None:
        """Refuse a Series or a DataFrame whose labels a table without any cannot match."""
        if not self.frame.has_labels:
            refuse_labels(value, self.index, name)

    def mask(self, spec: Any, role: str) -> Bools:
        """Resolve `spec` to True or False for each row; missing counts as False."""
        column = self.column(spec, role)
        if kind_of(column.values) != "bool":
            raise DataError(f"{column} must be True or False for each row, as in 'age > 50'.")
        return column.numbers(allow_bool=True) == 1


class _Option:
    """An expression with one value a row, such as ``"v - 8"``."""

    def __init__(self, table: Table, text: str, role: str) -> None:
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError:
            raise table.no_such_column(text, role) from None
        binder = Binder(table, None, role)
        self.table, self.text, self.role, self.tree = table, text, role, binder.bind(tree)
        self.inputs = {name: Column(role, name, values) for name, values in binder.columns.items()}
        self.variables = binder.variables

    def column(self, rows: Bools | None) -> Column:
        """Its values on all rows, checked on `rows`."""
        match self.tree:
            case ast.Call(func=ast.Name(id="C"), args=[inner]) | inner if name := column_of(inner):
                return self.inputs[name]
        column, inputs = self._value(self.tree), self.inputs.values()
        if kind_of(column.values) == "number" and not may_leave_gaps(self.tree, self.variables):
            undefined = column.missing() & ~self._lacking(self.inputs)
            if (undefined := undefined if rows is None else undefined & rows).any():
                raise DataError(
                    f"{self.role}: {self.text!r} is undefined (NaN) in "
                    f"{name_rows(self.table.index, undefined)}, where no column is missing. "
                    "Correct the expression, or remove those rows."
                )
        if self.table.unit is None and kind_of(column.values) == "number":
            self._check_mixture()
        gaps, index = Gaps(self.tree, self.variables), self.table.index
        columns = {name: source.values for name, source in self.inputs.items()}
        values, unknown = column.values, gaps.unknown(columns, index, self._value)
        gaps.check_classes(self.text, columns, index, self._value)
        check_comparisons(self.text, self.tree, columns)
        if (unknown & ~column.missing()).any():
            values = (values.astype(object) if values.dtype == bool else values).mask(unknown)
        return replace(
            column,
            name=self.text,
            values=values,
            inputs=tuple(self.inputs),
            from_single=any(is_rounded_single(source.values) for source in inputs),
            from_duration=any(source.is_duration() for source in inputs),
            untransformed=tuple(self._untransformed()) if self.role == "x" else (),
        )

    def _check_mixture(self) -> None:
        """Warn of a sum of timedeltas and plain numbers, whose unit nothing states."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                names = filter(None, map(column_of, (node.left, node.right)))
                check_units([self.inputs[name] for name in names])

    def _value(self, node: ast.expr) -> Column:
        # Timedeltas are tried as they are ("v - width"), then as numbers ("v - 8").
        try:
            return self._value_with(node, ("number",))
        except Exception:
            if not any(source.is_duration() for source in self.inputs.values()):
                for name in columns_in(node):
                    if kind_of(self.inputs[name].values) in ("text", "date"):
                        self.inputs[name].numbers()  # raises for the likeliest cause
                raise
        return self._value_with(node, ("number", "duration"))

    def _value_with(self, node: ast.expr, as_doubles: tuple[str, ...]) -> Column:
        index, columns = self.table.index, {}
        for name in columns_in(node):
            source = self.inputs[name]
            columns[name] = source.values
            if kind_of(source.values) in as_doubles:  # so that no integer wraps around
                columns[name] = pd.Series(
                    source.numbers(self.table.unit, copy=False), index, copy=False
                )
        value = unboxed(evaluate_on_rows(node, columns, self.variables, index))
        return as_column(value, self.role, index)

    def _lacking(self, names: Any) -> Bools:
        lacking = np.zeros(len(self.table.index), bool)
        for name in names:
            lacking |= self.inputs[name].missing()
        return lacking

    def _untransformed(self) -> Iterator[Column]:
        """What the expression is a function of: x for ``np.log(x + 1)``, after ``x + 1``."""
        node: ast.AST = self.tree
        while not column_of(node):
            parts = [part for part in ast.iter_child_nodes(node) if columns_in(part)]
            if len(parts) != 1:
                return
            parent, node = node, parts[0]
            is_method = isinstance(parent, ast.Call) and node is parent.func
            if isinstance(node, ast.Call | ast.BinOp) and not is_method:
                try:
                    inner = self._value(node)
                except Exception:  # a part need not have one value a row
                    continue
                if kind_of(inner.values) in ("number", "duration"):
                    yield replace(inner, name=self._describe(node))

    def _describe(self, node: ast.expr) -> str:
        return column_of(node) or f"the part of it in {', '.join(columns_in(node))}"
