"""One column of full dates, year-months or years, from whatever holds them."""

from __future__ import annotations

import datetime
import decimal
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..._engine.common import Bools
from ..._errors import DataError, listing, name_rows
from ..table._columns import Column, as_column
from ..table._table import Table
from ._date_text import TypedDate, may_span_two_years, read_typed_date, read_typed_period

_LAST_SERIAL_NUMBER = 80_000  # a spreadsheet's count of days in the year 2119
_YEARS = (1500, 2200)  # which leaves out the codes for "unknown", such as 0, 99 and 9999


class Step(NamedTuple):
    """How finely dates were recorded. `code` is its name in NumPy and pandas."""

    code: Literal["D", "M", "Y"]
    unit: str
    plural: str


DAY = Step("D", "days", "full dates")
MONTH = Step("M", "months", "year-months")
YEAR = Step("Y", "years", "years")
STEPS = (DAY, MONTH, YEAR)  # from fine to coarse
_STEP_OF_PERIOD = {"D": DAY, "M": MONTH, "Y-DEC": YEAR}


class Dates(NamedTuple):
    """A column as moments. A year or a month is its first; `step` is None if all are missing."""

    column: Column
    moments: pd.DatetimeIndex
    step: Step | None


def read_dates(table: Table, spec: Any, role: str, dayfirst: bool | None) -> Dates:
    """Read the name of a column, a value for each row, or one value for all."""
    if not isinstance(spec, str):
        column = as_column(in_own_unit(spec), role, table.index)
    elif table.has(spec) or not (
        spec[:1].isdigit() or read_typed_date(spec) or read_typed_period(spec)
    ):
        column = Column(role, spec, table.get(spec, role))
    else:
        column = Column(role, role, pd.Series(spec, table.index))
    values = column.values
    if values.dtype.kind != "M" or not isinstance(values.dtype, np.dtype | pd.DatetimeTZDtype):
        return _Cells(column).dates(dayfirst)
    # Microseconds, because differences of nanoseconds overflow at 292 years.
    moments = pd.DatetimeIndex(values).as_unit("us")
    return Dates(column, moments, DAY if moments.notna().any() else None)


def in_own_unit(values: Any) -> Any:
    """NumPy's years and months as Periods, since pandas would make them first days."""
    if isinstance(values, list | tuple) and any(isinstance(v, np.datetime64) for v in values):
        return [in_own_unit(value) for value in values]
    if not isinstance(values, np.ndarray | np.datetime64) or values.dtype.kind != "M":
        return values
    unit = np.datetime_data(values.dtype)[0]
    if unit not in ("Y", "M", "W"):
        return values
    periods = pd.DatetimeIndex(np.ravel(values).astype("M8[s]")).to_period(unit)
    return periods.array if np.ndim(values) else periods[0]


def _read_cell(cell: Any, typed: TypedDate | None, dayfirst: bool) -> tuple[Any, Step | None]:
    """The first moment of a cell and its step. The moment is None if it cannot be read."""
    if typed is not None:
        return typed.timestamp(dayfirst), DAY
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell), DAY
    if isinstance(cell, pd.Period) and (step := _STEP_OF_PERIOD.get(cell.freqstr)):
        return pd.Timestamp(np.datetime64(cell.ordinal, step.code).astype("M8[us]")), step
    year, month = 0, None
    if isinstance(cell, str):
        if not cell.strip():
            return pd.NaT, None
        year, month = read_typed_period(cell) or (0, None)
    elif isinstance(cell, int | float | np.integer | np.floating | decimal.Decimal):
        year = int(cell) if float(cell).is_integer() else 0
    if not _YEARS[0] <= year <= _YEARS[1]:
        return None, None
    return pd.Timestamp(datetime.date(year, month or 1, 1)), MONTH if month else YEAR


class _Cells:
    """The distinct cells of a column that is not of a date type: dates, text, or anything else."""

    def __init__(self, column: Column) -> None:
        self.column = column
        values = column.values
        # Making an object of every Period is slow.
        is_period = isinstance(values.dtype, pd.PeriodDtype)
        # From a Series, older pandas would make dates of the distinct years and months.
        cells = values if is_period else values.astype(object).to_numpy()
        self.codes, distinct = pd.factorize(cells)
        self.cells = in_own_unit(list(distinct))
        self.typed = [read_typed_date(c) if isinstance(c, str) else None for c in self.cells]

    def dates(self, dayfirst: bool | None) -> Dates:
        """A date for each row."""
        order = self._order() if dayfirst is None else dayfirst
        read = [_read_cell(*pair, order) for pair in zip(self.cells, self.typed, strict=True)]
        stamps, steps = [stamp for stamp, _ in read], [step for _, step in read]
        if any(bad := [stamp is None for stamp in stamps]):
            raise DataError(
                f"{self.column} is not a full date, a year-month or a year in {self._show(bad)}. "
                f"{self._advice(bad, steps, dayfirst)}"
            )
        step = self._one_step(steps)
        self._refuse_two_years(steps)
        self._refuse_half_converted()
        if len({str(stamp.tz) for stamp in stamps if stamp is not pd.NaT}) > 1:
            raise DataError(
                f"{self.column} mixes time zones. Convert it with pandas.to_datetime(..., "
                "utc=True) and then .dt.tz_convert to the registry's zone."
            )
        zone = next((stamp.tz for stamp in stamps if stamp is not pd.NaT), None)
        dtype = "datetime64[us]" if zone is None else pd.DatetimeTZDtype("us", zone)
        in_microseconds = [stamp if stamp is pd.NaT else stamp.as_unit("us") for stamp in stamps]
        moments = pd.DatetimeIndex([*in_microseconds, pd.NaT], dtype=dtype)[self.codes]
        return Dates(self.column, moments, step)

    def _rows(self, chosen: list[bool]) -> Bools:
        return np.array([*chosen, False])[self.codes]

    def _show(self, chosen: list[bool]) -> str:
        rows = self._rows(chosen)
        cells = [cell for cell, is_chosen in zip(self.cells, chosen, strict=True) if is_chosen]
        return f"{name_rows(self.column.values.index, rows)}: {listing(cells, 3)}"

    def _order(self) -> bool:
        """Whether the column puts the day before the month."""
        shown = [None if typed is None else typed.shows_dayfirst for typed in self.typed]
        if True in shown and False in shown:
            raise DataError(
                f"{self.column} has the day first in {self._show([s is True for s in shown])}, "
                f"and the month first in {self._show([s is False for s in shown])}. Write all "
                "its dates in one order."
            )
        ambiguous = [typed is not None and typed.is_ambiguous for typed in self.typed]
        if True not in shown and False not in shown and any(ambiguous):
            raise DataError(
                f"{self.column} leaves open whether the day or the month comes first, in "
                f"{self._show(ambiguous)}. Pass dayfirst=True or dayfirst=False."
            )
        return True in shown

    def _one_step(self, steps: list[Step | None]) -> Step | None:
        found = [step for step in STEPS if step in steps]
        if len(found) > 1:
            parts = [f"{s.plural} in {self._show([s is step for step in steps])}" for s in found]
            raise DataError(
                f"{self.column} mixes {', and '.join(parts)}. Write them all as "
                f"{found[-1].plural}, or complete the {found[-1].plural}."
            )
        return found[0] if found else None

    def _refuse_two_years(self, steps: list[Step | None]) -> None:
        """One 2003-04 is April, as the standard has it; with only 2004-05 beside it, hardly."""
        spans = [isinstance(cell, str) and may_span_two_years(cell) for cell in self.cells]
        if sum(spans) > 1 and spans == [step is not None for step in steps]:
            raise DataError(
                f"{self.column} may hold financial or school years, in {self._show(spans)}. If "
                "so, write the first year of each, here and in the other dates. If they are "
                'months, convert them with pandas.to_datetime(...).dt.to_period("M").'
            )

    def _refuse_half_converted(self) -> None:
        """A spreadsheet converts what it can read in its own order, and leaves the rest as text."""
        days = [cell.day for cell in self.cells if isinstance(cell, datetime.date)]
        left = [typed is not None and not typed.is_ordered for typed in self.typed]
        ambiguous = any(typed is not None and typed.is_ambiguous for typed in self.typed)
        if days and max(days) <= 12 and any(left) and not ambiguous:
            raise DataError(
                f"{self.column} holds dates, and text in {self._show(left)}. A spreadsheet may "
                "have swapped day and month in all the others. Read the column again as text."
            )

    def _advice(self, bad: list[bool], steps: list[Step | None], dayfirst: bool | None) -> str:
        cells = pd.Series([cell for cell, is_bad in zip(self.cells, bad, strict=True) if is_bad])
        numbers = pd.to_numeric(cells.astype(str), errors="coerce")
        if any(isinstance(cell, pd.Period) for cell in cells):
            return (
                "A Period must be one calendar year, month or day. For financial years, give the "
                "number of the year (.dt.year), here and in the other dates."
            )
        is_whole_year = numbers.between(*_YEARS) & (numbers == numbers.round())
        if (is_whole_year | ((numbers * 1000).between(*_YEARS) & (numbers % 1 > 0))).all():
            return (
                "These look like years with an exponent or a thousands point, which may have "
                "lost digits. Write them as four plain digits."
            )
        if numbers.between(_YEARS[0], _YEARS[1] + 1).all():
            return (
                "A fraction may be a part of the year or a month. Write year-months as 2003-12; "
                "for decimal years, subtract the origin yourself to get x, u and v."
            )
        # Most rows, because some serial numbers look like years.
        for step in (YEAR, MONTH):
            if self._rows([s is step for s in steps]).sum() > self._rows(bad).sum():
                return (
                    f"The other rows hold {step.plural}, which are read from {_YEARS[0]} to "
                    f"{_YEARS[1]}. Correct these, or set them to None if they mean unknown."
                )
        if numbers.between(0, 99).all():
            return "Write years with four digits, and year-months as text such as 2003-12."
        if numbers.between(*(year * 100 for year in _YEARS)).all():
            return (
                "Six digits may be a year and a month, or a date with a short year. For a year "
                'and a month, convert them with pandas.to_datetime(..., format="%Y%m")'
                '.dt.to_period("M").'
            )
        if numbers.between(0, _LAST_SERIAL_NUMBER).all():
            return (
                "These look like a spreadsheet's serial numbers. Convert them with "
                'pandas.to_datetime(pandas.to_numeric(...), unit="D", origin="1899-12-30"); the '
                "origin is 1904-01-01 for old Mac files, 1960-01-01 for SAS and Stata, and "
                "1970-01-01 for R."
            )
        if numbers.between(*(year * 10_000 for year in _YEARS)).all() and cells.dtype != object:
            return (
                "These are numbers. If they spell the date, as 20031231 does, convert them with "
                '.astype("Int64").astype("string").'
            )
        if dayfirst is not None and any(
            typed is not None and typed.shows_dayfirst is (not dayfirst) for typed in self.typed
        ):
            return f"It was read with dayfirst={dayfirst}: check that."
        return (
            "Write a date that exists, with a year of four digits, as in 2003-12-31, 2003-12 or "
            "2003; or convert the column with pandas.to_datetime(..., format=), and then with "
            '.dt.to_period("M") if it holds year-months.'
        )
