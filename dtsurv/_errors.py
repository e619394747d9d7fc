"""Errors and warnings, and helpers that word them."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._engine.common import Bools


class DataError(ValueError):
    """The data cannot be used as given. The message names the column, the rows and the fix."""

    __module__ = "dtsurv"


class ExistenceError(ValueError):
    """The estimate does not exist for these data, or is not unique.

    Attributes
    ----------
    existence : Existence or None
        The groups into which the windows split the sample; None for interval-censored times.
    """

    __module__ = "dtsurv"

    def __init__(self, message: str, existence: Any) -> None:
        super().__init__(message)
        self.existence = existence

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self.args, self.existence)


class DataWarning(UserWarning):
    """The data can be used, but the result may not mean what it seems to."""

    __module__ = "dtsurv"


class AssumptionWarning(UserWarning):
    """The data speak against an assumption of the fit. The message names a fit without it."""

    __module__ = "dtsurv"


class WeightWarning(UserWarning):
    """A few rows carry most of the weight, so large-sample inference is unreliable."""

    __module__ = "dtsurv"


class ResamplingWarning(UserWarning):
    """Resamples had to be discarded, often enough to matter."""

    __module__ = "dtsurv"


def number(value: float) -> str:
    """A time or a count for a message: whole numbers in full, others to six digits."""
    return f"{value:.0f}" if abs(value) < 1e15 and value == round(value) else f"{value:.6g}"


def count(amount: float, noun: str = "row") -> str:
    """``1 row``, ``1,200 rows``."""
    shown = f"{amount:,.0f}" if amount == round(amount) else f"{amount:,.6g}"
    return f"{shown} {noun}" + ("" if amount == 1 else "s")


def listing(values: Sequence[Any] | pd.Index | np.ndarray, most: int = 5) -> str:
    """The first few of some labels or values."""
    first = pd.Index(values[:most], tupleize_cols=False).tolist()
    return ", ".join(map(repr, first)) + (" and more" if len(values) > most else "")


def name_rows(index: pd.Index, mask: Bools) -> str:
    """``3 rows (labels 4, 17, 20)``."""
    total = int(np.count_nonzero(mask))
    labels = listing(index[np.flatnonzero(mask)[:6]])
    return f"{count(total)} ({'label' if total == 1 else 'labels'} {labels})"


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_whole(name: str, value: Any, least: int) -> int:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_range(name: str, value: Any) -> tuple[float, float]:
    """Read ``(lo, hi)``, where None means no bound."""
    try:
        lo, hi = value
        if isinstance(lo, np.timedelta64) or isinstance(hi, np.timedelta64):
            raise TypeError("float() would take its count, in whatever unit")
        bounds = (-np.inf if lo is None else float(lo), np.inf if hi is None else float(hi))
    except (TypeError, ValueError):
        bounds = (np.nan, np.nan)
    if not bounds[0] <= bounds[1]:
        raise ValueError(f"{name} must be two numbers (lo, hi) with lo <= hi, not {value!r}")
    return bounds


def refuse_unused(reason: str, **options: Any) -> None:
    """Refuse options that were given but would have no effect."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        raise ValueError(f"{', '.join(given)} would have no effect: {reason}")


def removed_data_error(what: str) -> ValueError:
    """The error for anything that needs the rows after `remove_data`."""
    return ValueError(f"{what} needs the rows, which remove_data() has discarded. Fit again.")
