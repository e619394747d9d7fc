"""The error for rows whose time is outside their window, with its likeliest cause."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ..._errors import DataError
from ..._observation._grid import Grid
from ._sample import Sample


def outside_window(sample: Sample, names: Mapping[str, str]) -> DataError:
    """`names` says what x, u and v are called."""
    x, u, v = sample.x, sample.u, sample.v
    outside = (x < u) | (x > v)
    if (u > v).any():
        bad, problem = u > v, f"{names['u']} is above {names['v']}"
    else:
        passed = {f"below {names['u']}": x < u, f"above {names['v']}": x > v}
        sides = [side for side, rows in passed.items() if rows.any()]
        bad, problem = outside, f"{names['x']} is outside its window, {' or '.join(sides)},"
    first = np.flatnonzero(bad)[0]
    lower, upper = np.where(v == np.inf, -np.inf, v), np.where(u == -np.inf, np.inf, u)
    if np.average((lower <= x) & (x <= upper) & outside, weights=sample.copies) > 0.5:
        advice = "u and v look swapped: u is the lower limit and v the upper."
    else:
        advice = _advice_on_completed_ages(sample, names) or (
            "Such a row could not have been sampled: correct or remove it, and check that x, u "
            "and v share one origin and scale."
        )
    if u[first] == np.inf or v[first] == -np.inf:
        advice += " No limit is -inf for u and inf for v."
    return DataError(
        f"{problem} in {sample.name_rows(bad)}; the first has u = {u[first]:.15g}, "
        f"x = {x[first]:.15g}, v = {v[first]:.15g}. {advice}"
    )


def _advice_on_completed_ages(sample: Sample, names: Mapping[str, str]) -> str | None:
    """The right call, if the rows outside their windows are all one whole step below u."""
    x, u, v = sample.x, sample.u, sample.v
    step = sample.grid.step or 1.0
    grid, below = Grid("dates", step), x < u
    if (x > v).any() or any(grid.misses(values, 4 * sample.precision).any() for values in (x, u)):
        return None
    if not np.allclose(u[below] - x[below], step):
        return None
    # Half of the first year's events come before the birthday. A lone slip does not look like it.
    if sample.frequency @ below < 0.1 * (sample.frequency @ (x == u)):
        return None
    spelt = re.fullmatch(r"u \('(\d{4})\s*-\s*(\w+)'\)", names["u"])
    born = spelt[2] if spelt else "birth_year"
    earlier = f'u="{int(spelt[1]) - 1} - {born}"' if spelt else "u one step lower"
    return (
        "All of them are one step below u, as when completed ages meet limits in calendar years. "
        "Count the time in calendar years too, with the same limits: "
        f'dtsurv.fit("I(event_year - {born}) ~ ...", data, u=..., v=..., rounding="dates"). '
        f'Without the year of the event, keep the ages and pass {earlier} and rounding="floor".'
    )
