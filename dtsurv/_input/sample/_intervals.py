"""Times that are known only to lie in an interval."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._engine.ranks import merge_close
from ..._errors import DataError, name_rows, refuse_unused
from ..._findings import warn
from ..table._columns import Column, as_column, common_index, has_labels
from ._closed import is_left_open, open_on_the_left, read_closed
from ._grid_checks import snap_to_grid
from ._pieces import check_pieces
from ._reading import NO_COVARIATES, Input, read_input
from ._sample import Sample


def read_times(
    endog: Any, right: Any, options: Mapping[str, Any], exog: Any = NO_COVARIATES
) -> Input:
    """`read_input` for a model that takes intervals too: as two columns, or with `right`.

    Their `Input.intervals` has the rows of `settle_intervals`.
    """
    if right is None and not isinstance(endog, Input | Sample) and np.shape(endog)[1:] == (2,):
        both, labelled = pd.DataFrame(endog), isinstance(endog, pd.DataFrame)
        endog, right = (ends if labelled else ends.to_numpy() for _, ends in both.items())
    if right is None:
        return read_input(endog, options, exog)
    status = options.get("status")
    refuse_unused("the right ends already say which rows are censored", status=status)
    read, lower, upper = _read_intervals(endog, right, options, exog)
    from_formula = isinstance(endog, Column) and isinstance(right, Column)
    hint = sum_hint(endog.name, right.name) if from_formula else ""
    return replace(read, intervals=settle_intervals(read.sample, lower, upper, hint))


def _read_intervals(
    left: Any, right: Any, options: Mapping[str, Any], exog: Any
) -> tuple[Input, Floats, Floats]:
    """Apply the input rules to ``(left, right]``, where equal ends mean an exact time.

    The sample's x is some point that each row's interval and window share, or an end of both.
    """
    u, v, unit = (options.get(name) for name in ("u", "v", "unit"))
    closed = read_closed(options)
    others = (options.get(name) for name in ("freq_weights", "survey_weights", "cluster"))
    inputs = left, right, exog, u, v, *others
    index = common_index(*inputs)
    ends = as_column(left, "left", index), as_column(right, "right", index)
    lower, upper = (end.numbers(unit) for end in ends)
    limits = [
        None if at is None else as_column(at, role, index) for at, role in ((u, "u"), (v, "v"))
    ]
    opens, closes = (
        np.full(len(index), far) if limit is None else limit.numbers(unit)
        for limit, far in zip(limits, (-np.inf, np.inf), strict=True)
    )
    inside = np.select([np.isfinite(upper), np.isfinite(lower)], [upper, lower], 0.0)
    inside = np.where(lower < upper, np.clip(inside, opens, closes), inside)
    point = replace(
        ends[0],
        role="x",
        name=f"({ends[0].name}, {ends[1].name}]",
        values=pd.Series(np.nan_to_num(inside, nan=0.0), index),
        from_single=any(end.is_single() for end in ends),
        from_duration=any(end.is_duration() for end in ends),
    )
    # The point may lie on an open limit; `settle_intervals` checks the interval itself.
    aligned = {**options, "u": limits[0], "v": limits[1], "closed": None}
    read = read_input(point, aligned, exog, left=ends[0], right=ends[1])
    sample = read.sample
    sample.has_labels = has_labels(*inputs)
    if (half := np.isnan(lower) != np.isnan(upper)).any():
        warn(
            "one_end_missing",
            f"one end of the interval is missing in {name_rows(index, half)}, which were dropped. "
            "If they are censored, make that end -inf or inf.",
        )
    lower, upper = lower[sample.rows], upper[sample.rows]
    if sample.grid.step:
        lower, upper = (
            snap_to_grid(sample, str(end), values)
            for end, values in zip(ends, (lower, upper), strict=True)
        )
    elif not (lower == upper).any():  # intervals say for themselves how coarse they are
        sample.grid = replace(sample.grid, hint=None)
    if is_left_open(closed, sample.grid):
        sample = open_on_the_left(sample)
    if ((lower == upper) | (upper == np.inf)).all():
        sample.findings += check_pieces(sample, lower == upper, closed)
    return replace(read, sample=sample), lower, upper


def sum_hint(left: str, right: str) -> str:
    """What a formula with two terms on its left was taken to mean."""
    return (
        f"The formula's {left} and {right} were read as the two ends of an interval. For their sum "
        f"write I({left} + {right})."
    )


def settle_intervals(sample: Sample, left: Floats, right: Floats, hint: str = "") -> Floats:
    """Rows of left, right, u and v, with rounding removed.

    An interval that is empty or outside its window is refused, with `hint` ending the message.
    """
    ends = merge_close(np.concatenate([left, right, sample.u, sample.v]), sample.precision)
    left, right, u, v = ends = ends.reshape(4, -1)
    backwards = (left > right) | (left == np.inf) | (right == -np.inf)
    if backwards.any():
        raise DataError(
            f"the interval (left, right] is empty in {sample.name_rows(backwards)}. Put the "
            f"earlier end first; only left may be -inf, and only right inf. {hint}".rstrip()
        )
    apart = (left < right) & ((right < u) | (left >= v))
    if sample.is_left_open:
        apart |= (right <= u) | (v <= u) | ((left == right) & (sample.x == sample.u))
    if apart.any():
        window = "(u, v]" if sample.is_left_open else "[u, v]"
        raise DataError(
            f"the interval (left, right] lies outside the window {window} in "
            f"{sample.name_rows(apart)}. Such a row could not have been sampled: correct "
            f"or remove it. {hint}".rstrip()
        )
    exact = left == right
    u[exact], v[exact] = np.minimum(u, left)[exact], np.maximum(v, left)[exact]
    return ends
