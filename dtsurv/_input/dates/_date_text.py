"""Dates as people type them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? |:| at )"
    r"(?P<clock>\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d{2}(?::?\d{2})?))?))?"
)
_GAP = r" ?[-/., ] ?"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_NAME, _NUMBER = r"(?P<month>[a-z]{3,9})\.?", r"(?P<month>\d{1,2})"
_LAYOUTS = [
    re.compile(_WEEKDAY + layout + r"\.?" + _CLOCK)
    for layout in (
        _YEAR + _GAP + _NUMBER + _GAP + _DAY,
        rf"{_YEAR}(?P<month>\d{{2}})(?P<day>\d{{2}})",
        rf"{_YEAR}(?:{_GAP})?{_NAME}(?:{_GAP})?{_DAY}",
        rf"{_DAY}(?: of |{_GAP})?{_NAME}(?:{_GAP})?{_YEAR}",
        rf"{_NAME}(?:{_GAP})?{_DAY}{_GAP}{_YEAR}",
        rf"(?P<first>\d{{1,2}}){_GAP}(?P<second>\d{{1,2}}){_GAP}{_YEAR}",
    )
]
# A year that was formatted as a number may be 1988.0 or 1,988.
_BARE_YEAR = re.compile(r"(\d)[, ]?(\d{3})(?:[.,]0+|\.)?")
# Not 1988.03, which may be a decimal year, nor 200103, which may be 3 January 2020.
_MONTH_LAYOUTS = [
    re.compile(layout)
    for layout in (
        rf"{_YEAR}(?: ?[-/ ] ?|-?m){_NUMBER}",
        rf"{_NUMBER}{_GAP}{_YEAR}",
        rf"{_YEAR}(?:{_GAP})?{_NAME}",
        rf"{_NAME}(?: of |{_GAP})?{_YEAR}",
    )
]
_TWO_YEARS = re.compile(_YEAR + r" ?[-/] ?(?P<next>\d{2})")
_LAST_MONTH = 12


class TypedDate(NamedTuple):
    """The parts of a date. If `is_ordered` is false, `day` and `month` are merely as they came."""

    year: int
    day: int
    month: int
    clock: str
    is_ordered: bool

    @property
    def shows_dayfirst(self) -> bool | None:
        """Whether the day comes first, if this date could be read either way and shows which."""
        if self.is_ordered or (self.day > _LAST_MONTH) == (self.month > _LAST_MONTH):
            return None
        return self.day > _LAST_MONTH

    @property
    def is_ambiguous(self) -> bool:
        """Whether the two readings are different days."""
        return not self.is_ordered and self.day != self.month and self.shows_dayfirst is None

    def timestamp(self, dayfirst: bool) -> pd.Timestamp | None:
        """The moment, or None if there is no such day or time."""
        day, month = self[1:3] if self.is_ordered or dayfirst else self[2:0:-1]
        if not 1 <= month <= _LAST_MONTH:  # pandas would swap it with the day
            return None
        try:
            return pd.Timestamp(f"{self.year:04}-{month:02}-{day:02} {self.clock.upper()}".strip())
        except ValueError:
            return None


def read_typed_date(text: Any) -> TypedDate | None:
    """The parts of a full date with a year of four digits, or None."""
    tidy = _tidy(text)
    for layout in _LAYOUTS:
        if not (found := layout.fullmatch(tidy)):
            continue
        parts = found.groupdict()
        year, clock = int(parts["year"]), parts["clock"] or ""
        if "first" in parts:
            return TypedDate(year, int(parts["first"]), int(parts["second"]), clock, False)
        if month := _month_number(parts["month"]):
            return TypedDate(year, int(parts["day"]), month, clock, True)
    return None


def read_typed_period(text: str) -> tuple[int, int | None] | None:
    """The year and the month of a year-month, the year and None of a year, or None."""
    tidy = _tidy(text)
    if found := _BARE_YEAR.fullmatch(tidy):
        return int(found[1] + found[2]), None
    for layout in _MONTH_LAYOUTS:
        if found := layout.fullmatch(tidy):
            month = _month_number(found["month"])
            return (int(found["year"]), month) if month and month <= _LAST_MONTH else None
    return None


def may_span_two_years(text: str) -> bool:
    """Whether the text could be a financial or a school year, as ``2003-04`` could."""
    found = _TWO_YEARS.fullmatch(_tidy(text))
    return found is not None and int(found["next"]) == (int(found["year"]) + 1) % 100


def _tidy(text: Any) -> str:
    return " ".join(re.sub("[‐‑‒–—−]", "-", str(text)).lower().split())


def _month_number(month: str) -> int | None:
    if month.isdigit():
        return int(month)
    return next((k + 1 for k, name in enumerate(_MONTHS.split()) if name.startswith(month)), None)
