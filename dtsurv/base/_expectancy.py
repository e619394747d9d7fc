"""The arguments and the table of ``life_expectancy``, for every kind of results."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import number
from ._pointwise import logit_interval, normal_quantile, read_points


def read_until(until: Any, unit: str | None) -> float:
    """The time at which to stop counting; infinite for None."""
    if until is None:
        return np.inf
    if np.ndim(until) or np.isnan(end := read_points(until, "until", unit)[0]):
        raise ValueError(f"until must be one time, not {until!r}")
    return float(end)


def read_ages(at: Any, until: Any, unit: str | None) -> tuple[Floats, float]:
    """The times from which the time left is counted, and the one at which that stops."""
    ages, end = read_points(at, "at", unit), read_until(until, unit)
    if len(ages) == 0 or not np.isfinite(ages).all():
        raise ValueError(f"at must be one or more finite times, not {at!r}")
    if ages.max() >= end:
        raise ValueError(f"until ({number(end)}) must come after at ({number(ages.max())})")
    return ages, end


def by_row_and_time(index: pd.Index, times: Floats, name: str) -> pd.MultiIndex:
    """Labels for a value at each of `times`, for each row in turn."""
    rows = index.repeat(len(times))
    levels = [rows.get_level_values(k) for k in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays(
        [*levels, np.tile(times, len(index))], names=[*index.names, name]
    )


def expectancy_frame(
    estimate: Floats,
    variance: Floats,
    labels: pd.Index,
    alpha: float,
    most: Floats | None,
    bounds: Floats | None = None,
) -> pd.DataFrame:
    """Estimates with intervals that stay between 0 and `most`; None is for differences."""
    se, z = np.sqrt(np.maximum(variance, 0)), normal_quantile(alpha)
    lower, upper = estimate - z * se, estimate + z * se
    if most is not None:
        with np.errstate(all="ignore"):
            share = np.clip(estimate / most, 0, 1)
            bounded = most * np.array(logit_interval(share, 1 - share, se / most, z))
            factor = np.exp(z * se / estimate)
            limits = np.where(np.isinf(most), [estimate / factor, estimate * factor], bounded)
        lower, upper = np.where(se > 0, limits, [lower, upper])
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    if bounds is not None:
        columns["lower_bound"], columns["upper_bound"] = bounds.T
    return pd.DataFrame(columns, labels)
