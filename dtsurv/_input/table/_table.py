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

from ..._engine.common import Bools
from ..._errors import DataError, listing, name_rows
from ..formula._binding import Binder
from ..formula._expression import Expression, column_of, unboxed
from ..formula._habits import advice_on_function
from ..formula._missing_values import check_classes, missing_rows, undefined_rows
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
from ._frames import Frame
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
        if role == "censored_at":
            advice += 'Pass "start", "anywhere" or "end", or a column of those. '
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
                column = self._option(spec, role, rows)
        parts = tuple(replace(part, table=self) for part in column.parts)
        column = replace(column, table=self, parts=parts)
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

    def _option(self, text: str, role: str, rows: Bools | None) -> Column:
        """The values of an expression such as ``"v - 8"`` on all rows, checked on `rows`."""
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError:
            raise self.no_such_column(text, role) from None
        bound = Binder(self, None, role).bind(tree)
        inputs = {name: Column(role, name, values) for name, values in bound.inputs.items()}
        if bound.is_plain():
            return next(iter(inputs.values()))
        term, column = _compute(bound, inputs, role, self.unit)
        if kind_of(column.values) == "number":
            is_nan = column.missing() if rows is None else column.missing() & rows
            if (undefined := undefined_rows(term, is_nan)).any():
                raise DataError(
                    f"{role}: {text!r} is undefined (NaN) in {name_rows(self.index, undefined)}, "
                    "where no column is missing. Correct the expression, or remove those rows."
                )
            if self.unit is None:
                _check_sums(term, inputs)
        check_classes(text, term)
        check_comparisons(text, bound)
        values = column.values
        if (missing := missing_rows(term) & ~column.missing()).any():
            values = (values.astype(object) if values.dtype == bool else values).mask(missing)
        return replace(
            column,
            name=text,
            values=values,
            inputs=tuple(inputs),
            from_single=any(is_rounded_single(source.values) for source in inputs.values()),
            from_duration=any(source.is_duration() for source in inputs.values()),
            untransformed=tuple(_untransformed(term)) if role == "x" else (),
        )


def _compute(
    bound: Expression, inputs: dict[str, Column], role: str, unit: str | None
) -> tuple[Expression, Column]:
    """An option's expression on floats, so that no integer wraps around; and its value."""

    def with_floats(*kinds: str) -> tuple[Expression, Column]:
        floats = {
            name: pd.Series(source.numbers(unit, copy=False), bound.index, copy=False)
            for name, source in inputs.items()
            if kind_of(source.values) in kinds
        }
        term = replace(bound, columns=bound.inputs | floats)
        return term, as_column(unboxed(term.value()), role, term.index)

    try:  # timedeltas are tried as they are ("v - width"), then as numbers ("v - 8")
        return with_floats("number")
    except Exception:
        if not any(source.is_duration() for source in inputs.values()):
            for source in inputs.values():
                if kind_of(source.values) in ("text", "date"):
                    source.numbers()  # raises for the likeliest cause
            raise
    return with_floats("number", "duration")


def _check_sums(term: Expression, inputs: dict[str, Column]) -> None:
    """Warn of a sum of timedeltas and plain numbers, whose unit nothing states."""
    for node in ast.walk(term.tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            names = filter(None, map(column_of, (node.left, node.right)))
            check_units([inputs[name] for name in names])


def _untransformed(term: Expression) -> Iterator[Column]:
    """What the time is a function of: x for ``np.log(x + 1)``, after ``x + 1``."""
    parts = [part for part in map(term.part, ast.iter_child_nodes(term.tree)) if part.inputs]
    if len(parts) != 1:
        return
    (part,) = parts
    inner = part.column() if isinstance(part.tree, ast.Call | ast.BinOp) else None
    if inner is not None and kind_of(inner.values) in ("number", "duration"):
        name = column_of(part.tree) or f"the part of it in {', '.join(part.inputs)}"
        yield replace(inner, role="x", name=name)
    yield from _untransformed(part)
