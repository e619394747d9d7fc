"""The values of one factor of a formula on some rows: numbers, or levels."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._engine.common import Bools, Floats, Ints
from ..._errors import DataError, name_rows
from ..table._columns import Column, align, as_column, kind_of
from ._expression import Expression, agree, column_of, unboxed
from ._learning import learn
from ._missing_values import missing_rows, undefined_rows
from ._term_inputs import unknown_levels

_MOST_REPEATED_ROWS = 10_000_000
_PROBED_ROWS = 8


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression and its values.

    Attributes
    ----------
    term : Expression
    values : ndarray
        A column or more, with NaN where missing: numbers, or positions in `levels`.
    levels : array_like or None
        In a container of the kind that the term gave, from which patsy takes names and order.
    contrast, declared
        As given to ``C``.
    fitted_to : int or None
        The `fingerprint` of the rows, if a row's value depends on the others.
    """

    term: Expression
    values: Floats
    levels: Any = None
    contrast: Any = None
    declared: Any = None
    fitted_to: int | None = None

    def missing(self) -> Bools:
        """Which rows have no value."""
        return np.asarray(np.isnan(self.values).any(axis=1))

    def take(self, rows: Ints | Bools) -> Factor:
        """The values of some of the rows."""
        return replace(self, values=self.values[rows])

    def first_column(self) -> Any:
        """Each row's number or level. No row may be missing."""
        first = self.values[:, 0]
        return first if self.levels is None else self.levels[first.astype(int)]

    def labels(self) -> list[Any]:
        """Each row's level, or None."""
        labels = [*self.levels, None]
        return [labels[k] for k in np.nan_to_num(self.values[:, 0], nan=-1).astype(int)]

    def occurring(self) -> Any:
        """The levels that some row has."""
        codes = pd.unique(self.values[:, 0])
        return self.levels[np.sort(codes[~np.isnan(codes)]).astype(int)]

    def example(self) -> Any:
        """Enough for patsy to choose a coding: a row of numbers, or the levels that occur."""
        if self.levels is None:
            return self.values[:1]
        levels = self.occurring()
        if isinstance(levels.dtype, pd.CategoricalDtype):
            levels = pd.Categorical(levels).remove_unused_categories()
        elif not isinstance(levels.dtype, np.dtype):  # patsy knows no other dtype of pandas'
            levels = levels.astype(object)
        return patsy.builtins.C(levels, self.contrast, self.declared)

    def numbered(self, fitted: tuple[Any, ...], name: str, index: pd.Index) -> pd.Categorical:
        """Each row's position among the `fitted` levels. No row may be missing."""
        position, own = {level: k for k, level in enumerate(fitted)}, self.values[:, 0].astype(int)
        codes = np.array([position.get(level, -1) for level in self.levels])[own]
        if (unknown := codes < 0).any():
            found = np.asarray(self.levels, object)[np.unique(own[unknown])]
            raise unknown_levels(name, found, index, unknown, fitted)
        return pd.Categorical.from_codes(codes, range(len(fitted)))


def evaluate_factor(
    code: str, term: Expression, unit: str | None, is_categorical: bool | None = None
) -> Factor:
    """The factor that is written as `code`; by default its dtype says if it is categorical."""
    name, role, index = column_of(term.tree), f"the term {code}", term.index
    value = term.columns[name] if name else term.value()
    inner = unboxed(value)
    coding = () if inner is value else (value.contrast, value.levels)
    if np.ndim(inner) == 0:
        raise DataError(f"{role} must have a value for each row, not be {inner!r}.")
    arrays = [inner]
    if not coding and np.ndim(inner) > 1 and np.shape(inner)[1] > 1:
        table = align(inner, index, code) if isinstance(inner, pd.DataFrame) else np.asarray(inner)
        arrays = [part.array for _, part in pd.DataFrame(table).items()]
    parts = [Column(role, role, as_column(array, role, index).values) for array in arrays]

    first, missing = parts[0].values, missing_rows(term)
    if is_categorical is None:
        has_categories = isinstance(first.dtype, pd.CategoricalDtype)
        if not (coding or has_categories) and kind_of(first) == "date":
            raise DataError(f"the covariate {name or code!r} holds dates. Convert them to numbers.")
        is_categorical = bool(coding) or (len(parts) == 1 and first.dtype.kind not in "iufm")
    if is_categorical:
        codes, levels = _number_levels(first, inner)
        return Factor(
            term, np.where(missing | (codes < 0), np.nan, codes)[:, None], levels, *coding
        )
    arrays = [part.numbers(unit, True, copy=False) for part in parts]
    numbers = arrays[0][:, None] if len(arrays) == 1 else np.column_stack(arrays)
    undefined = undefined_rows(term, np.isnan(numbers).any(axis=1))
    check_finite(code, undefined | np.isinf(numbers).any(axis=1), index)
    return Factor(term, np.where(missing[:, None], np.nan, numbers) if missing.any() else numbers)


def _number_levels(values: pd.Series, given: Any) -> tuple[Ints, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.codes, pd.CategoricalIndex(values.cat.categories, dtype=values.dtype)
    codes, levels = pd.factorize(values)
    return codes, np.asarray(levels, given.dtype) if isinstance(given, np.ndarray) else levels


def fit_factor(code: str, term: Expression, unit: str | None, weight: Floats | None) -> Factor:
    """A factor on the rows of a fit, each of which represents `weight` rows."""
    factor = evaluate_factor(code, learn(term), unit)
    is_row_wise, n = term.is_plain() or _is_row_wise(code, factor, unit), len(term.index)
    uses_other_rows = not is_row_wise or ast.dump(factor.term.tree) != ast.dump(term.tree)
    n_counted = 0 if weight is None or (weight % 1).any() else weight.sum()
    if weight is not None and uses_other_rows and n < n_counted <= _MOST_REPEATED_ROWS:
        rows = np.repeat(np.arange(n), weight.astype(int))  # knots must be those of these rows
        repeated = evaluate_factor(code, learn(term.take(rows)), unit)
        first = repeated.take(np.searchsorted(rows, np.arange(n)))
        factor = replace(first, term=term.part(repeated.term.tree))
    return factor if is_row_wise else replace(factor, fitted_to=fingerprint(factor.term))


def _is_row_wise(code: str, factor: Factor, unit: str | None) -> bool:
    """Whether the rows at either extreme, and some with a missing value, get the same alone."""
    key, size = factor.values[:, 0], min(_PROBED_ROWS, len(factor.values) // 2)
    low, high = (np.argpartition(extreme, size)[:size] for extreme in (key, -key))
    absent = (np.flatnonzero(values.isna())[:1] for values in factor.term.inputs.values())
    for rows in filter(len, [low, high, *(np.union1d(row, low) for row in absent if len(row))]):
        try:
            alone, together = evaluate_factor(code, factor.term.take(rows), unit), factor.take(rows)
            if factor.levels is None:
                is_same = alone.levels is None and agree(together.values, alone.values, 1e-8, 1e-12)
            else:
                is_same = together.labels() == alone.labels()
        except Exception:
            return False
        if not is_same:
            return False
    return True


def fingerprint(term: Expression) -> int:
    """A number that changes with the set of rows that `term` reads, but not with their order."""
    used = pd.DataFrame({name: values.array for name, values in term.inputs.items()})
    return int(pd.util.hash_pandas_object(used, index=False).sum()) if used.size else 0


def check_finite(name: str, bad: Bools, index: pd.Index) -> None:
    """Refuse a term that is infinite or undefined in the rows `bad`."""
    if bad.any():
        raise DataError(
            f"the term {name} is infinite or undefined in {name_rows(index, bad)}. Change the "
            "term, or remove those rows."
        )
