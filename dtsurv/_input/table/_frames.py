"""The user's table, from pandas, Polars or PyArrow, read a column at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._errors import DataError

_NESTED_IN_POLARS = {"Struct", "List", "Array"}
_TOO_WIDE_FOR_NUMPY = {"Int128", "UInt128"}


def library_of(value: Any) -> str:
    """The package that `value` comes from, found without importing it."""
    return type(value).__module__.partition(".")[0]


def is_foreign_table(value: Any) -> bool:
    """Whether `value` is a table of Polars or PyArrow."""
    marker = {"polars": "get_columns", "pyarrow": "column_names"}.get(library_of(value))
    return marker is not None and hasattr(value, marker)


def is_foreign_column(value: Any) -> bool:
    """Whether `value` is one column of Polars or PyArrow."""
    marker = {"polars": "dtype", "pyarrow": "null_count"}.get(library_of(value))
    return marker is not None and hasattr(value, marker)


def from_foreign(column: Any) -> pd.Series:
    """A column of Polars or PyArrow in pandas, with its order of levels and its time zone."""
    if library_of(column) == "pyarrow":
        return column.to_pandas()
    kind, name = type(column.dtype).__name__, column.name or None
    if kind in _NESTED_IN_POLARS:
        return pd.Series(column.to_list(), dtype=object, name=name)
    if kind in _TOO_WIDE_FOR_NUMPY:
        return pd.Series(column.to_list(), name=name)
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True), name=name)
    values = pd.Series(column.to_numpy(), name=name)  # which, unlike to_pandas, needs no Arrow
    zone = getattr(column.dtype, "time_zone", None)
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)


class Frame:
    """A table whose columns are converted to pandas only when they are asked for.

    Attributes
    ----------
    names : list
        The labels of the columns.
    index : Index
        The labels of the rows: their numbers, unless the table is from pandas.
    has_labels : bool
        Whether it is.
    """

    def __init__(self, data: Any) -> None:
        labelled = data.values() if isinstance(data, Mapping) else [data]
        self.has_labels = any(isinstance(part, pd.DataFrame | pd.Series) for part in labelled)
        if isinstance(data, pd.DataFrame):
            data = data.copy(deep=False)  # so that sorting the original in place moves no row
        elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            data = pd.DataFrame(data)
        elif not is_foreign_table(data):
            raise DataError(
                "data must be a DataFrame of pandas or Polars, a PyArrow table or a dict of "
                f"columns, not {type(data).__name__}"
            )
        elif library_of(data) == "polars":
            data = data.clone()
        self._table = data
        self.names = list(data.column_names if library_of(data) == "pyarrow" else data.columns)
        self._is_pandas = isinstance(data, pd.DataFrame)
        self.index = data.index if self._is_pandas else pd.RangeIndex(len(data))

    def column(self, name: Any, role: str) -> pd.Series:
        """One of `names`. It may be the caller's own data: never write to it."""
        if self.names.count(name) > 1:
            raise DataError(f"{role}: several columns are called {name!r}. Rename all but one.")
        if not self._is_pandas:
            return from_foreign(self._table[name]).rename(name)
        values = self._table[name]
        if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):  # Arrow's categorical
            return from_foreign(values.array.__arrow_array__()).set_axis(self.index).rename(name)
        return values

    def whole(self) -> pd.DataFrame:
        """All of it in pandas."""
        if self._is_pandas:
            return self._table
        return pd.DataFrame({name: self.column(name, "data") for name in self.names})


def as_frame(data: Any) -> pd.DataFrame:
    """All of a table in pandas."""
    return Frame(data).whole()
