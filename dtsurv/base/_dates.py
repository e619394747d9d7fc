"""From a registry's dates to times and windows."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ._columns import SECONDS_PER_UNIT, Column, as_column, duration_in, kind_of
from ._errors import DataError, DataWarning, check_choice, listing, name_rows, warn
from ._formula import Table

_FULL_ISO_DATE = r"\d{4}-\d{2}-\d{2}([T ].+)?"


def interval_sampling(
    data: Any, *, origin: Any, event: Any, start: Any, end: Any, unit: str = "days"
) -> pd.DataFrame:
    """Make `x`, `u` and `v` for a registry that holds the events between two dates.

    Parameters
    ----------
    data : DataFrame
        From pandas or Polars. It is not changed.
    origin, event : str or array_like
        The date from which each row's time is counted, such as birth, and that of its event.
    start, end : date, str or array_like
        The first and the last day of the registry, for all rows or for each. Both days count in
        full: an event on the afternoon of `end` is inside. An `end` with a time of day other
        than midnight is taken as it is.
    unit : {"days", "years", "months", "weeks", "hours", "minutes", "seconds"}
        A year is 365.25 days and a month a twelfth of that.

    Returns
    -------
    DataFrame
        A copy of the data with ``x = event - origin``, ``u = start - origin`` and
        ``v = end - origin``; NaN where a date is missing.

    Notes
    -----
    Text must be written year first, as in ``2003-12-31``, since other forms are ambiguous. Dates
    with a time zone are read on the wall clock of the events' zone.

    Examples
    --------
    >>> cases = pd.DataFrame({"born": ["1998-12-22"], "diagnosed": ["1999-01-31"]})
    >>> interval_sampling(
    ...     cases, origin="born", event="diagnosed", start="1999-01-01", end="1999-01-31"
    ... )[["x", "u", "v"]]
          x     u     v
    0  40.0  10.0  40.0
    """
    check_choice("unit", unit, SECONDS_PER_UNIT)
    table = Table(data, patsy.EvalEnvironment([]))
    frame = table.frame
    if taken := [name for name in "xuv" if table.has(name)]:
        raise DataError(f"the data already have {listing(taken)}. Rename or drop those columns.")

    specs = {"event": event, "origin": origin, "start": start, "end": end}
    dates = {role: _read_dates(table, spec, role) for role, spec in specs.items()}
    zone = dates["event"].tz
    for role, values in dates.items():
        if values.tz is not None:
            dates[role] = values.tz_convert(zone or values.tz).tz_localize(None)
    events, origins, first, last = dates.values()

    if (events > events.normalize()).any():
        rest_of_day = pd.Timedelta(days=1) - pd.Timedelta(microseconds=1)
        last = last.where(last > last.normalize(), last + rest_of_day)
    if (first > last).any():
        raise DataError(f"start is after end in {name_rows(frame.index, first > last)}. Swap them.")
    outside = (events < first) | (events > last)
    if outside.any():
        raise DataError(
            f"the event is not between start and end in {name_rows(frame.index, outside)}; the "
            f"first is on {events[outside][0]}. Correct the dates, or remove those rows."
        )
    if (events < origins).any():
        early = name_rows(frame.index, events < origins)
        warn(f"the event is before the origin in {early}, so x is negative there.", DataWarning)
    ends = {"x": events, "u": first, "v": last}
    return frame.assign(**{k: duration_in(pd.Series(t - origins), unit) for k, t in ends.items()})


def _read_dates(table: Table, spec: Any, role: str) -> pd.DatetimeIndex:
    index = table.frame.index
    if not isinstance(spec, str):
        column = as_column(spec, role, index)
    elif table.has(spec) or not spec[:1].isdigit():
        column = Column(role, spec, table.get(spec, role))
    else:
        column = Column(role, role, pd.Series(spec, index))

    values, kind = column.values, kind_of(column.values)
    if values.dtype.kind != "M" or not isinstance(values.dtype, np.dtype | pd.DatetimeTZDtype):
        values = values.astype(object).where(values.notna(), None)
        if kind == "text":
            values = values.map(
                lambda value: value if value is None else str(value).strip() or None
            )
            readable = values.str.fullmatch(_FULL_ISO_DATE, na=False).to_numpy(dtype=bool)
            readable = readable & pd.notna(
                pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True).to_numpy()
            )
        else:
            readable = np.array(
                [isinstance(v, datetime.date | np.datetime64) for v in values], bool
            )
        bad = values.notna().to_numpy() & ~readable
        if bad.any():
            raise DataError(
                f"{column} is not a full date, year first as in 2003-12-31, in "
                f"{name_rows(index, bad)}: {listing(values[bad].to_numpy(), 3)}. Convert it with "
                "pandas.to_datetime(..., format=)."
            )
        values = _parse(values, column)
    # Microseconds, because differences of nanoseconds overflow at 292 years.
    return pd.DatetimeIndex(values).as_unit("us")


def _parse(values: pd.Series, column: Column) -> list[Any]:
    stamps = {value: pd.Timestamp(value) for value in values.dropna().unique()}
    if len({str(stamp.tz) for stamp in stamps.values()}) > 1:
        raise DataError(
            f"{column} mixes time zones. Convert it with pandas.to_datetime(..., utc=True) and "
            "then .dt.tz_convert to the registry's zone."
        )
    return [stamps.get(value, pd.NaT) for value in values]
