"""Arguments of functions of time: a scalar in gives a scalar out, and an array an array."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import Floats, Ints
from .._input.table._columns import Column, kind_of, timedeltas_in


def read_points(points: Any, name: str, unit: str | None = None) -> Floats:
    """The points at which to evaluate something, as a flat float array."""
    array = np.asarray(points)
    if array.dtype.kind in "iuf":
        return array.astype(float).ravel()
    values = pd.Series(array.ravel())
    if kind_of(values) == "duration":
        return timedeltas_in(values, name, unit)
    return Column(name, name, values).numbers(unit)


def shaped_like(points: Any, flat_points: Floats, values: Floats) -> Any:
    """`values` in the shape of `points`, with NaN where a point is NaN."""
    values = np.where(np.isnan(flat_points), np.nan, values)
    return float(values[0]) if np.ndim(points) == 0 else values.reshape(np.shape(points))


def steps_taken(times: Floats, points: Floats, rounding: float) -> Ints:
    """How many of the ascending `times` are at or, but for rounding, before each point."""
    return np.searchsorted(times, points * (1 + rounding * np.sign(points)), "right")


def normal_quantile(alpha: float) -> float:
    """The critical value of a two-sided interval at level ``1 - alpha``."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}")
    return float(-special.ndtri(alpha / 2))


def logit_interval(prob: Floats, rest: Floats, se: Floats, z: float) -> tuple[Floats, Floats]:
    """``prob ± z se`` on the logit scale, so that it stays in [0, 1]; `rest` is ``1 - prob``."""
    inside = (prob > 0) & (rest > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = np.log(prob) - np.log(rest)
        margin = np.where(inside, z * se / (prob * rest), 0.0)
    return special.expit(centre - margin), special.expit(centre + margin)


def by_row_and_time(index: pd.Index, times: Floats, name: str) -> pd.MultiIndex:
    """Labels for a value at each of `times`, for each row in turn."""
    rows = index.repeat(len(times))
    levels = [rows.get_level_values(k) for k in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays(
        [*levels, np.tile(times, len(index))], names=[*index.names, name]
    )
