"""One per-row input, from whatever the user passed to aligned values and then to numbers."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._engine.common import Bools, Floats, Ints
from ..._errors import DataError, check_choice, listing, name_rows
from ..._findings import Finding, warn
from ._frames import from_foreign, is_foreign_column

_DAY = 86_400.0
SECONDS_PER_UNIT = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 * _DAY / 12,
    "years": 365.25 * _DAY,
}
LABEL_ROLES = ("by", "cluster", "groups", "strata")  # which take several columns
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


@dataclass(frozen=True)
class Column:
    """A per-row input on the sample's index.

    Attributes
    ----------
    role : str
        The argument it was passed as.
    name : str
        Its column name or expression, or else the role.
    values : Series
        Possibly the caller's own data: never write to it.
    from_single, from_duration : bool
        Whether an expression computed it from rounded float32 values, or from timedeltas.
    untransformed : tuple of Column
        What an expression for the time computed it from, such as x for ``np.log(x)``.
    is_scalar : bool
        Whether one value was given for all rows.
    is_looked_up : bool
        Whether it was given by the name of a column.
    whole : Series or None
        The values before some rows were taken.
    inputs : tuple of str
        The columns that an expression reads.
    parts : tuple of Column
        The columns of labels whose combinations the values are, on all rows.
    table : Table or None
        Where it was looked up or aligned, if there is a table.
    """

    role: str
    name: str
    values: pd.Series
    from_single: bool = False
    from_duration: bool = False
    untransformed: tuple[Column, ...] = ()
    is_scalar: bool = False
    is_looked_up: bool = False
    whole: pd.Series | None = None
    inputs: tuple[str, ...] = ()
    parts: tuple[Column, ...] = ()
    table: Any = None

    def __str__(self) -> str:
        return self.role if self.name == self.role else f"{self.role} ({self.name!r})"

    def take(self, rows: Ints | Bools) -> Column:
        """Some of the rows."""
        sources = tuple(source.take(rows) for source in self.untransformed)
        whole = self.values if self.whole is None else self.whole
        return replace(self, values=self.values.iloc[rows], untransformed=sources, whole=whole)

    def varies(self) -> bool:
        """Whether it has two different values, if only among rows that were not taken."""
        return bool((self.values if self.whole is None else self.whole).nunique() > 1)

    def missing(self) -> Bools:
        """Which rows have no value."""
        return is_missing(self.values)

    def comparable(self) -> Floats:
        """Numbers that are equal only where the values are."""
        values = self.values
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.array.codes
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufbmM":
            return values.to_numpy()
        return pd.factorize(values)[0]

    def is_single(self) -> bool:
        """Whether the values have been rounded to float32."""
        return self.from_single or is_rounded_single(self.values)

    def is_duration(self) -> bool:
        """Whether the values are, or came from, timedeltas."""
        return self.from_duration or kind_of(self.values) == "duration"

    def numbers(
        self, unit: str | None = None, allow_bool: bool = False, copy: bool = True
    ) -> Floats:
        """A float array with NaN where missing; timedeltas are counted in `unit`.

        Without `copy` it may be the caller's own.
        """
        values, kind = self.values, kind_of(self.values)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if kind == "duration":
            return duration_in(values, unit)
        if kind == "number" or (kind == "bool" and allow_bool):
            if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
                return values.to_numpy().astype(float, copy=copy)
            return values.to_numpy(dtype=float, na_value=np.nan, copy=copy)
        if kind == "date":
            raise DataError(
                f"{self} holds dates, where a number or a duration belongs. Subtract each row's "
                "origin date, or let dtsurv.interval_sampling make x, u and v from the dates."
            )
        if kind == "text":
            text = values.map(lambda value: isinstance(value, str | bytes)).to_numpy(dtype=bool)
            unreadable = (
                text & pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
            )
            shown = unreadable if unreadable.any() else text
            raise DataError(
                f"{self} holds text, not numbers, in {name_rows(values.index, shown)}: "
                f"{listing(values[shown].to_numpy(), 3)}. "
                + ("Correct these, then convert" if unreadable.any() else "Convert")
                + " the column with pandas.to_numeric."
            )
        raise DataError(
            f"{self} holds {listing(values.dropna().to_numpy(), 3)}, which are not real numbers. "
            "Pass a numeric or timedelta column."
        )


def is_missing(values: pd.Series) -> Bools:
    """Which rows have no value."""
    if values.dtype == np.float64:
        return np.isnan(values.to_numpy())
    absent = values.isna().to_numpy()
    if not isinstance(values.dtype, np.dtype) and types.is_float_dtype(values.dtype):
        # Arrow keeps NaN apart from null.
        return absent | np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return absent


def kind_of(values: pd.Series) -> str:
    """One of number, bool, duration, date, text and other."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return kind_of(pd.Series(values.dtype.categories))
    by_dtype = {"i": "number", "u": "number", "f": "number", "b": "bool", "m": "duration"}
    if values.dtype.kind in by_dtype:
        return by_dtype[values.dtype.kind]
    if values.dtype.kind == "M":
        return "date"
    if values.dtype == object and types.infer_dtype(values) == "string":
        return "text"
    present = values.dropna().astype(object)
    inferred = types.infer_dtype(present)
    if inferred in _NUMBER_KINDS:
        return "number"
    if inferred in ("timedelta", "timedelta64"):
        return "duration"
    if inferred in ("date", "datetime", "datetime64", "period"):
        return "date"
    if inferred == "boolean":
        return "bool"
    return "text" if any(isinstance(value, str | bytes) for value in present) else "other"


def is_rounded_single(values: pd.Series) -> bool:
    """Whether a column is float32 and has fractions, which that type cannot hold exactly."""
    if not (values.dtype.kind == "f" and values.dtype.itemsize < 8):
        return False
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return bool(np.any(np.rint(numbers) < numbers) or np.any(np.rint(numbers) > numbers))


def duration_in(values: pd.Series, unit: str | None) -> Floats:
    """Timedeltas as a number of `unit` (days if None), with NaN where missing."""
    check_choice("unit", unit or "days", SECONDS_PER_UNIT)
    if not isinstance(values.dtype, np.dtype) or values.dtype == object:
        values = pd.to_timedelta(values.astype(object))
    return values.to_numpy() / np.timedelta64(1, "s") / SECONDS_PER_UNIT[unit or "days"]


def in_unit(option: Any, name: str, unit: str | None) -> Any:
    """An option that is a time or a pair of times, with any timedelta counted in the fit's unit."""
    if isinstance(option, datetime.timedelta | np.timedelta64):
        return float(timedeltas_in(pd.Series([option]), name, unit)[0])
    if isinstance(option, tuple | list | np.ndarray | pd.Series | pd.Index) and np.ndim(option):
        parts = tuple(in_unit(part, name, unit) for part in option)
        return option if kind_of(pd.Series(option)) == "number" else parts
    return option


def timedeltas_in(values: pd.Series, name: str, unit: str | None) -> Floats:
    """`duration_in` for an argument, which is refused if the fit's times have no unit."""
    if unit is None:
        raise DataError(f"{name} is a timedelta, but the fit was of plain numbers. Pass numbers.")
    return duration_in(values, unit)


def common_index(*inputs: Any) -> pd.Index:
    """The index of the first input that has one; else positions along the first input."""
    for value in inputs:
        if isinstance(value, Column):
            return value.values.index
        if isinstance(value, pd.Series | pd.DataFrame):
            return value.index
    if np.ndim(inputs[0]) == 0:
        raise DataError(
            f"endog must hold one value a row, not {inputs[0]!r}. To name columns of a "
            "DataFrame, use from_formula."
        )
    return pd.RangeIndex(len(inputs[0]))


def as_column(value: Any, role: str, index: pd.Index) -> Column:
    """Put a Series (by label), an array (by position) or a scalar on `index`."""
    if isinstance(value, Column):
        return value
    if isinstance(value, str):
        raise DataError(
            f"{role}={value!r} is text, and there is no data frame to look it up in. Pass the "
            "values themselves, or use from_formula."
        )
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if role in LABEL_ROLES and (parts := _several_columns(value, len(index))):
        return combine([as_column(part, role, index) for part in parts], role)
    if isinstance(value, pd.Series):
        name = role if value.name is None else str(value.name)
        return Column(role, name, align(value, index, role))

    if is_foreign_column(value):
        value = from_foreign(value)
    if np.ndim(value) == 0:
        value = value[()] if isinstance(value, np.ndarray) else value
        is_plain = isinstance(value, int | float | np.generic | datetime.timedelta)
        values = pd.Series(value, index, dtype=None if is_plain else object)
        return Column(role, role, values, is_scalar=True)
    if np.ndim(value) == 2 and np.shape(value)[1] == 1:
        value = np.asanyarray(value)[:, 0]
    if np.shape(value) != (len(index),):
        raise DataError(
            f"{role} has shape {np.shape(value)}, but there are {len(index):,} rows. "
            "Pass one value a row."
        )
    if isinstance(value, np.ndarray) and not value.dtype.isnative:  # as FITS files give
        value = value.astype(value.dtype.newbyteorder("="))
    return Column(role, role, pd.Series(value, copy=False).set_axis(index))


def _several_columns(value: Any, n_rows: int) -> list[Any]:
    """The columns of a DataFrame or of a list of them; nothing for any other value."""
    if isinstance(value, pd.DataFrame):
        return [part for _, part in value.items()]
    is_list = isinstance(value, list | tuple) and 0 < len(value) != n_rows
    return list(value) if is_list and all(np.ndim(part) == 1 for part in value) else []


def combine(parts: list[Column], role: str) -> Column:
    """The combinations of several columns of labels, as tuples; missing where any part is."""
    if len(parts) == 1:
        return parts[0]
    known = ~np.any([part.missing() for part in parts], axis=0)
    keys = [part.values[known].reset_index(drop=True) for part in parts]
    groups = keys[0].groupby(keys, observed=True)
    codes = np.full(len(known), -1)
    codes[known] = groups.ngroup()
    labels = pd.Index(groups.size().index.tolist(), dtype=object, tupleize_cols=False)
    values = pd.Series(pd.Categorical.from_codes(codes, labels), parts[0].values.index)
    return Column(role, ", ".join(part.name for part in parts), values, parts=tuple(parts))


def has_labels(*inputs: Any) -> bool:
    """Whether `common_index` has the caller's labels, and not just the rows' numbers."""
    for value in inputs:
        if isinstance(value, Column) and value.table is not None:
            return bool(value.table.frame.has_labels)
    return any(isinstance(value, Column | pd.Series | pd.DataFrame) for value in inputs)


def refuse_labels(value: Any, numbers: pd.Index, name: str) -> None:
    """Refuse to match the labels of a Series or a DataFrame with rows that are only numbered."""
    for part in (
        value if isinstance(value, list | tuple) and len(value) != len(numbers) else [value]
    ):
        if isinstance(part, pd.Series | pd.DataFrame) and not part.index.equals(numbers):
            raise DataError(
                f"{name} has an index of its own, and the data have no row labels to align it "
                "with: their rows are only numbered. Pass .to_numpy() to match by position, or "
                "give the model its data in pandas."
            )


def check_units(times: list[Column]) -> list[Finding]:
    """Warn if timedeltas meet plain numbers when no unit was given."""
    durations = [column for column in times if column.is_duration()]
    plain = (
        c for c in times if durations and not c.is_duration() and kind_of(c.values) == "number"
    )
    # Zero and infinity are the same in every unit.
    unitless = [c for c in plain if np.nan_to_num(c.numbers(), posinf=0, neginf=0).any()]
    if not unitless:
        return []
    note = (
        f"{durations[0]} holds timedeltas, which are counted in days, and {unitless[0]} plain "
        'numbers, which are then taken as days too. State their unit, as in unit="weeks" or '
        'unit="days".'
    )
    return [warn("unstated_unit", note)]


def align(values: Any, index: pd.Index, role: str) -> Any:
    """Reorder a Series or DataFrame to `index`, refusing to guess."""
    if values.index.equals(index):
        return values
    if not values.index.is_unique:
        raise DataError(
            f"{role} cannot be aligned with the data: its index differs and has repeated labels. "
            "Give it the same index, or pass .to_numpy() to match by position."
        )
    positions = values.index.get_indexer(index)
    if (positions < 0).any():
        raise DataError(
            f"{role} is aligned by index and has no value for {name_rows(index, positions < 0)}. "
            "Give it the data's index, or pass .to_numpy() to match by position."
        )
    return values.iloc[positions].set_axis(index)
