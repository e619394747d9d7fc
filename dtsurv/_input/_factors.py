"""The values of one factor of a formula on some rows: numbers, or codes of levels."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._engine.common import Bools, Floats, Ints
from .._errors import DataError, name_rows
from ._columns import Column, align, as_column, kind_of
from ._expression import column_of, columns_in, is_boxed, unboxed
from ._gaps import Gaps, may_leave_gaps
from ._term_inputs import evaluate_term, unknown_levels


@dataclass(frozen=True, eq=False)
class Numbers:
    """A numeric factor, a column or more, with NaN where it is missing."""

    values: Floats

    def missing(self) -> Bools:
        """Which rows have no value."""
        return np.asarray(np.isnan(self.values).any(axis=1))

    def take(self, rows: Ints | Bools) -> Numbers:
        """Some of the rows."""
        return Numbers(self.values[rows])

    def example(self) -> Any:
        """Enough for patsy to choose a coding."""
        return self.values[:1]

    def first_column(self) -> Any:
        """One value a row."""
        return self.values[:, 0]

    def equals(self, other: Any) -> bool:
        """Whether `other` has the same values, but for rounding."""
        if not isinstance(other, Numbers) or other.values.shape != self.values.shape:
            return False
        return bool(np.allclose(self.values, other.values, 1e-8, 1e-12, equal_nan=True))


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical factor.

    Attributes
    ----------
    values : ndarray
        Each row's position in `distinct`, or -1 where it is missing.
    distinct : array_like
        In a container of the kind that the term gave, from which patsy takes names and order.
    contrast, declared
        As given to ``C``.
    """

    values: Ints
    distinct: Any
    contrast: Any = None
    declared: Any = None

    def missing(self) -> Bools:
        """Which rows have no value."""
        return self.values < 0

    def take(self, rows: Ints | Bools) -> Levels:
        """Some of the rows."""
        return replace(self, values=self.values[rows])

    def occurring(self) -> Any:
        """The levels that some row has."""
        return self.distinct[np.bincount(self.values + 1, minlength=len(self.distinct) + 1)[1:] > 0]

    def example(self) -> Any:
        """Enough for patsy to choose a coding: the levels that occur."""
        seen = self.occurring()
        if isinstance(seen.dtype, pd.CategoricalDtype):
            seen = pd.Categorical(seen).remove_unused_categories()
        elif not isinstance(seen.dtype, np.dtype):  # patsy knows no other dtype of pandas'
            seen = seen.astype(object)
        return patsy.builtins.C(seen, self.contrast, self.declared)

    def first_column(self) -> Any:
        """Each row's level."""
        return self.distinct[self.values]

    def equals(self, other: Any) -> bool:
        """Whether `other` has the same values."""
        return isinstance(other, Levels) and self.labels() == other.labels()

    def labels(self) -> list[Any]:
        """Each row's level, or None."""
        labels = [*self.distinct, None]
        return [labels[code] for code in self.values]

    def codes(self, levels: tuple[Any, ...], name: str, index: pd.Index) -> Ints:
        """Each row's position in `levels`. No row may be missing."""
        position = {level: k for k, level in enumerate(levels)}
        codes = np.array([position.get(value, -1) for value in self.distinct])[self.values]
        if (unknown := codes < 0).any():
            found = np.asarray(self.distinct, object)[np.unique(self.values[unknown])]
            raise unknown_levels(name, found, index, unknown, levels)
        return codes


def evaluate_factor(
    code: str,
    tree: ast.expr,
    columns: Mapping[str, pd.Series],
    variables: Mapping[str, Any],
    index: pd.Index,
    unit: str | None,
    is_categorical: bool | None = None,
) -> Numbers | Levels:
    """Run a bound expression on the rows `index`; by default its dtype says what it is."""
    name = column_of(tree)
    value = columns[name] if name else evaluate_term(tree, columns, variables, index)
    inner = unboxed(value)
    if np.ndim(inner) == 0:
        raise DataError(f"the term {code} must have a value for each row, not be {inner!r}.")
    if is_boxed(value) or np.ndim(inner) == 1 or np.shape(inner)[1] == 1:
        parts = [as_column(inner, f"the term {code}", index).values]
    else:
        table = align(inner, index, code) if isinstance(inner, pd.DataFrame) else None
        table = pd.DataFrame(np.asarray(inner)) if table is None else table
        parts = [
            as_column(part.array, f"the term {code}", index).values for _, part in table.items()
        ]

    first = parts[0]
    unknown = Gaps(tree, variables).unknown(
        columns, index, lambda part: evaluate_term(part, columns, variables, index)
    )
    if is_categorical is None:
        is_labels = isinstance(first.dtype, pd.CategoricalDtype)
        if not (is_boxed(value) or is_labels) and kind_of(first) == "date":
            raise DataError(f"the covariate {name or code!r} holds dates. Convert them to numbers.")
        is_categorical = is_boxed(value) or (len(parts) == 1 and first.dtype.kind not in "iufm")
    if is_categorical:
        if isinstance(first.dtype, pd.CategoricalDtype):
            codes, distinct = (
                first.array.codes,
                pd.CategoricalIndex(first.dtype.categories, dtype=first.dtype),
            )
        else:
            codes, distinct = pd.factorize(first)
        if isinstance(inner, np.ndarray):
            distinct = np.asarray(distinct, inner.dtype)
        options = (value.contrast, value.levels) if is_boxed(value) else ()
        return Levels(np.where(unknown, -1, codes) if unknown.any() else codes, distinct, *options)

    role = f"the term {code}"
    arrays = [Column(role, role, part).numbers(unit, True, copy=False) for part in parts]
    numbers = Numbers(arrays[0][:, None] if len(arrays) == 1 else np.column_stack(arrays))
    undefined = np.zeros(len(index), bool) if may_leave_gaps(tree, variables) else numbers.missing()
    for used in columns_in(tree) if undefined.any() else ():
        undefined &= ~Column("exog", used, columns[used]).missing()
    check_finite(code, undefined | np.isinf(numbers.values).any(axis=1), index)
    return Numbers(np.where(unknown[:, None], np.nan, numbers.values)) if unknown.any() else numbers


def check_finite(name: str, bad: Bools, index: pd.Index) -> None:
    """Refuse a term that is infinite or undefined in the rows `bad`."""
    if bad.any():
        raise DataError(
            f"the term {name} is infinite or undefined in {name_rows(index, bad)}. Change the "
            "term, or remove those rows."
        )
