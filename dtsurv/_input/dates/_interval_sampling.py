"""From a registry's dates to times and windows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._engine.common import Floats
from ..._errors import DataError, check_choice, listing, name_rows
from ..._findings import warn
from ..table._columns import SECONDS_PER_UNIT, duration_in
from ..table._frames import as_frame
from ..table._table import Table
from ._date_columns import DAY, STEPS, Dates, Step, in_own_unit, read_dates


class _Default(str):
    """A default that can be told from the same word passed by the caller."""


_DAYS_UNLESS_COARSER = _Default("days")


def interval_sampling(
    data: Any,
    *,
    origin: Any,
    event: Any,
    start: Any,
    end: Any,
    unit: str = _DAYS_UNLESS_COARSER,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Make `x`, `u` and `v` for a registry that holds the events between two dates.

    Parameters
    ----------
    data : DataFrame
        From pandas, Polars or PyArrow. It is not changed.
    origin, event : str or array_like
        The date from which each row's time is counted, such as birth, and that of its event.
        Both are full dates, both year-months, or both years.
    start, end : date, int, str, Period or array_like
        The first and the last day, month or year of the registry, for all rows or for each. Both
        count in full: ``end=2005`` runs to 31 December, and an event on the afternoon of that day
        is inside. An `end` with a time of day other than midnight is taken as it is. If the
        events are years or year-months, the registry must cover each of them whole.
    unit : {"days", "years", "months", "weeks", "hours", "minutes", "seconds"}, optional
        If it is not given, full dates give days, year-months give months and years give years.
        A year is 365.25 days and a month a twelfth of that.
    dayfirst : bool, optional
        Whether ``01/02/1999`` is 1 February. By default each column must show its own order, by
        a day above 12. Dates that start with the year or name their month need no order.

    Returns
    -------
    DataFrame
        A copy of the data with ``x = event - origin``, ``u = start - origin`` and
        ``v = end - origin``; NaN where a date is missing. For years and year-months these are
        differences of calendar years or months.

    Notes
    -----
    A full date in text has a year of four digits, as in ``2003-12-31``, ``31/12/2003``,
    ``31 Dec 2003`` or ``Dec 31, 2003``, with or without a time of day. Dates with a time zone are
    read on the wall clock of the events' zone, except that hours, minutes and seconds are those
    that elapsed, also when the clocks changed. A year-month is a monthly Period, or text such as
    ``2003-12``, ``12/2003`` or ``Dec 2003``; ``200312`` and ``2003.12`` are ambiguous, and
    refused. A year is an annual Period, or a whole number or text from 1500 to 2200.

    A difference of calendar years or months is not the time that passed, so fit it with
    ``rounding="dates"``. Its `resolution` is the length of one step in `unit`:

    ===========  =========  =======  ========  =======
    Records      no `unit`  "years"  "months"  "days"
    ===========  =========  =======  ========  =======
    years        1          1        12        365.25
    year-months  1          1 / 12   1         30.4375
    ===========  =========  =======  ========  =======

    For weeks and the shorter units, convert the figure for days.

    Examples
    --------
    >>> import dtsurv
    >>> import pandas as pd
    >>> cases = pd.DataFrame({"born": ["1998-12-22"], "diagnosed": ["1999-01-31"]})
    >>> dtsurv.interval_sampling(
    ...     cases, origin="born", event="diagnosed", start="1999-01-01", end="1999-01-31"
    ... )[["x", "u", "v"]]
          x     u     v
    0  40.0  10.0  40.0

    >>> deaths = pd.DataFrame({"born": [1910], "died": [1994]})
    >>> dtsurv.interval_sampling(deaths, origin="born", event="died", start=1988, end=2005)
       born  died     x     u     v
    0  1910  1994  84.0  78.0  95.0
    """
    check_choice("unit", unit, SECONDS_PER_UNIT)
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True, False or None, not {dayfirst!r}")
    frame = as_frame(data)
    by_unit = {k: in_own_unit(v) for k, v in data.items()} if isinstance(data, Mapping) else frame
    table = Table(by_unit, patsy.EvalEnvironment([]))
    if taken := [name for name in "xuv" if table.has(name)]:
        raise DataError(f"the data already have {listing(taken)}. Rename or drop those columns.")

    specs = {"event": event, "origin": origin, "start": start, "end": end}
    dates = {role: read_dates(table, spec, role, dayfirst) for role, spec in specs.items()}
    step = _common_step(dates["origin"], dates["event"])
    unit = step.unit if isinstance(unit, _Default) else unit
    zone = dates["event"].moments.tz
    is_elapsed = step is DAY and SECONDS_PER_UNIT[unit] < SECONDS_PER_UNIT["days"]
    if is_elapsed:
        zone = next(filter(None, (d.moments.tz for d in dates.values())), None)
    events, origins, first, last = (_on_wall_clock(d.moments, zone) for d in dates.values())

    last = _last_day(last, dates["end"].step or DAY)
    if step is not DAY:
        _refuse_partial_step(dates["start"], first, step)
        _refuse_partial_step(dates["end"], last, step)
    if (events > events.normalize()).any():
        rest_of_day = np.timedelta64(1, "D") - np.timedelta64(1, "us")
        last = last.where(last > last.normalize(), last + rest_of_day)
    if is_elapsed and zone is not None:
        on_clock = zip(dates.values(), (events, origins, first, last), strict=True)
        events, origins, first, last = (_in_zone(*pair, zone) for pair in on_clock)
    if (first > last).any():
        raise DataError(f"start is after end in {name_rows(frame.index, first > last)}. Swap them.")
    outside = (events < first) | (events > last)
    if outside.any():
        example = events[outside][0]
        when = f"on {example}" if step is DAY else f"in {example.to_period(step.code)}"
        raise DataError(
            f"the event is not between start and end in {name_rows(frame.index, outside)}; the "
            f"first is {when}. Correct the dates, or remove those rows."
        )
    if (events < origins).any():
        early = name_rows(frame.index, events < origins)
        warn(
            "event_before_origin",
            f"the event is before the origin in {early}, so x is negative there.",
        )
    ends = {"x": events, "u": first, "v": last}
    return frame.assign(**{k: _difference(t, origins, step, unit) for k, t in ends.items()})


def _common_step(origin: Dates, event: Dates) -> Step:
    """How finely both were recorded. One `resolution` cannot describe two steps."""
    if origin.step and event.step and origin.step is not event.step:
        coarse = max(origin.step, event.step, key=STEPS.index)
        finer = event if origin.step is coarse else origin
        raise DataError(
            f"{origin.column} holds {origin.step.plural} and {event.column} holds "
            f"{event.step.plural}, in all rows that have a value. Give both as {coarse.plural}: "
            f'convert {finer.column} with .dt.to_period("{coarse.code}"), after '
            f'pandas.to_datetime if need be, or with .dt.asfreq("{coarse.code}") if it holds '
            "Periods."
        )
    return event.step or origin.step or DAY


def _on_wall_clock(moments: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    if moments.tz is None:
        return moments
    return moments.tz_convert(zone or moments.tz).tz_localize(None)


def _in_zone(dates: Dates, on_clock: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The moments at which the clocks of `zone` show `on_clock`; those of `dates`, if they do."""
    moments = on_clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if dates.moments.tz is not None:
        is_as_given = _on_wall_clock(dates.moments, zone) == on_clock
        moments = moments.where(~is_as_given, dates.moments.tz_convert(zone))
    if (unclear := moments.isna() & on_clock.notna()).any():
        raise DataError(
            f"{dates.column} is a time that the clocks of {zone} show twice or never, in "
            f"{name_rows(dates.column.values.index, unclear)}. Give it with its offset from UTC."
        )
    return moments


def _floor(moments: pd.DatetimeIndex, step: Step) -> np.ndarray:
    """The calendar year or month of each moment."""
    return moments.to_numpy().astype(f"M8[{step.code}]")


def _last_day(moments: pd.DatetimeIndex, step: Step) -> pd.DatetimeIndex:
    """The last day of each moment's year or month. Full dates stay as they are."""
    if step is DAY:
        return moments
    following = (_floor(moments, step) + np.timedelta64(1, step.code)).astype("M8[us]")
    return pd.DatetimeIndex(following - np.timedelta64(1, "D"))


def _refuse_partial_step(limit: Dates, moments: pd.DatetimeIndex, step: Step) -> None:
    """Events of a partly covered step are sampled less often, which no window can express."""
    role = limit.column.role
    if role == "start":
        whole = moments == pd.DatetimeIndex(_floor(moments, step).astype("M8[us]"))
    else:
        day = _last_day(moments, step)
        whole = (moments == day) | (moments >= day + np.timedelta64(86_399, "s"))  # 23:59:59
    partial = moments.notna() & ~whole
    if partial.any():
        values, noun = limit.column.values, step.unit.removesuffix("s")
        cut = _floor(moments[partial], step)[0]
        inner = cut + np.timedelta64(1 if role == "start" else -1, step.code)
        raise DataError(
            f"{limit.column} falls inside a {noun} in {name_rows(values.index, partial)}; the "
            f"first is {values[partial].iloc[0]}. The events are {step.plural}, and the registry "
            f"covers only a part of {cut}. Make that {role} '{inner}' and remove its events of "
            f"{cut}, or give origin and event as full dates."
        )


def _difference(
    moments: pd.DatetimeIndex, origins: pd.DatetimeIndex, step: Step, unit: str
) -> Floats:
    if step is DAY:
        return duration_in(pd.Series(moments - origins), unit)
    steps = (_floor(moments, step) - _floor(origins, step)) / np.timedelta64(1, step.code)
    # The product is exact, so k months are k / 12 years to the last bit.
    return steps * SECONDS_PER_UNIT[step.unit] / SECONDS_PER_UNIT[unit]
