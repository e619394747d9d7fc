"""The columns that a formula's terms read, in the same dtypes at fit and at prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError, listing, name_rows
from ..table._columns import Column, kind_of


def plain_column(values: pd.Series, name: str, unit: str | None) -> pd.Series:
    """A column as terms see it: int64, float64, bool or object, or else as it is."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    column, kind = Column("exog", name, values), kind_of(values)
    if values.dtype in (np.int64, np.float64):
        return values
    if kind == "text":
        return values.astype(object).where(values.notna(), np.nan)
    if kind == "bool":
        return values.astype("boolean" if column.missing().any() else bool)
    if values.dtype.kind in "iu" and not column.missing().any() and not (values > 2**62).any():
        return values.astype(np.int64)
    if kind in ("number", "duration"):
        return pd.Series(column.numbers(unit), values.index, name=values.name)
    return values


def describe_dtype(values: pd.Series, is_computed_on: bool) -> Any:
    """What `like_fitted` needs to know of a plain column; little if it is a term by itself."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return (values.dtype.categories, values.dtype.ordered) if is_computed_on else "labels"
    kinds = {"i": "integer", "f": "float", "b": "bool"}
    return kinds.get(values.dtype.kind) if is_computed_on else None


def like_fitted(values: pd.Series, name: str, unit: str | None, dtype: Any) -> pd.Series:
    """A column of new data in the dtype that it had in the fit, wherever its values allow."""
    is_labels = isinstance(values.dtype, pd.CategoricalDtype)
    if dtype == "labels" or (is_labels and dtype is None):
        return values.astype(object)
    if is_labels:
        values = pd.Series(np.asarray(values), values.index, name=values.name)
    if isinstance(dtype, tuple):
        return _as_categories(values, name, *dtype)
    values = plain_column(values, name, unit)
    if dtype is None:
        return values
    numbers = pd.Series(Column("newdata", name, values).numbers(unit, True), values.index)
    if dtype == "bool" and numbers.dropna().isin([0, 1]).all():
        return plain_column(numbers.astype("boolean"), name, unit)
    if dtype == "integer" and (numbers % 1 == 0).all() and (numbers.abs() < 2**62).all():
        return values.astype(np.int64)
    return numbers


def _as_categories(values: pd.Series, name: str, levels: pd.Index, ordered: bool) -> pd.Series:
    unknown = (values.notna() & ~values.isin(levels)).to_numpy()
    if unknown.any():
        if ordered:
            raise unknown_levels(name, values[unknown].unique(), values.index, unknown, levels)
        levels = levels.append(pd.Index(values[unknown].unique()))
    return values.astype(pd.CategoricalDtype(levels, ordered))


def unknown_levels(name: str, found: Any, index: pd.Index, rows: Any, levels: Any) -> DataError:
    """The error for values that are not among the levels of a categorical."""
    return DataError(
        f"{name} is {listing(np.asarray(found, object), 3)} in {name_rows(index, rows)}, which is "
        f"not among the expected levels {listing(list(levels), 10)}. Use one of those."
    )
