"""Hold a sample against the grid that the caller declared, or notice one that was not declared."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._engine.common import Bools, Floats
from .._errors import DataError, DataWarning, count, number, warn
from ._columns import Column
from ._grid import Grid
from ._sample import Sample

_PILE = 4  # times the rows of the fullest step nearby
_FEWEST_IN_PILE = 20
_NEARBY = 3
_FEWEST_EVENTS = 30  # fewer can lie on a grid by chance
_MOST_PARTS = 12  # of the smallest gap between times, in which to look for a common step


def snap_to_grid(sample: Sample, name: str, values: Floats) -> Floats:
    """`values`, one a row of `sample`, made exact multiples of its step; or an error."""
    grid = sample.grid
    if (off := grid.misses(values, 4 * sample.precision)).any():
        raise DataError(
            f"{name} is not a multiple of resolution={number(grid.step)} in "
            f"{sample.name_rows(off)}; the first is {values[off][0]:.15g}. With "
            f'rounding="{grid.rounding}", x, u and v all count whole steps. Set resolution to the '
            "length of a step in the unit of x, such as 1 / 12 for months when x is in years, or "
            "pass the whole numbers that were recorded."
        )
    return grid.shifted(values)


def settle_floored_limits(sample: Sample, columns: Mapping[str, Column]) -> tuple[Grid, list[str]]:
    """The grid with the limits that cannot have been rounded down, and notes on them."""
    exact, notes = "", []
    for role, side in (("u", 1), ("v", -1)):
        finite = np.isfinite(limit := getattr(sample, role))
        if not finite.any():
            continue
        steps = np.rint(side * limit[finite] / sample.grid.step)
        steps, value = steps - steps.min(), number(limit[finite][steps.argmin()])
        column = columns[role]
        if not steps.any():
            is_origin = role == "u" and value == "0"
            if column.is_scalar or not finite.all() or (is_origin and not column.varies()):
                exact += role
                notes.append(
                    f"{column} is {value} wherever there is one, so it is taken as exact: windows "
                    "hold the whole of that step."
                )
            elif is_origin or not column.varies():
                notes.append(
                    f"{column} is {value} in every row used. It is taken to have been rounded "
                    "down, as in a single cohort, so windows hold half of that step. If it is "
                    f"exact, pass it as a number: {role}={value}."
                )
                warn(notes[-1], DataWarning)
            continue
        near = steps <= _NEARBY
        pile, *others = np.bincount(steps[near].astype(int), sample.frequency[finite][near], 2)
        is_clipped = pile >= max(_PILE * max(others), _FEWEST_IN_PILE) and steps.max() > _NEARBY
        if is_clipped and (sample.x == limit)[finite][steps == 0].any():
            notes.append(
                f"{column} is {value} in {count(pile)}, far more than in the steps beside it, "
                'as if it had been cut off there. rounding="floor" puts a limit inside its step, '
                "and so halves the chance of that step. Pass the limits as they were before, or "
                f"{'-inf' if side > 0 else 'inf'} in those rows."
            )
            warn(notes[-1], DataWarning)
    return replace(sample.grid, exact_limits=exact), notes


def hint_of_grid(sample: Sample, event: Bools) -> str | None:
    """What to say if x, u and v lie on a grid whose step exceeds the sampling error."""
    times, frequency = sample.ranks.times, sample.frequency * event
    if len(times) < 3 or (n_events := frequency.sum()) < _FEWEST_EVENTS:
        return None
    gap = np.diff(times).min()
    if gap * np.sqrt(n_events) < 1e-3 * np.ptp(times):  # spares continuous times all the rest
        return None
    width = sample.v - sample.u
    centred = sample.x - np.average(sample.x, weights=frequency)
    spread = np.sqrt(np.average(centred**2, weights=frequency))
    if np.isfinite(width).all():
        spread = min(spread, np.average(width, weights=frequency) / 2)
    for step in gap / np.arange(1, _MOST_PARTS + 1):
        if step * np.sqrt(n_events) < spread:
            break
        grid = Grid("dates", step)
        columns = times, sample.u, sample.v
        if not any(grid.misses(values, 4 * sample.precision).any() for values in columns):
            return _how_to_choose(sample.name, step)
    return None


def check_default_resolution(sample: Sample) -> list[str]:
    """Warn, and note, if the times lie on a coarser grid than the step of 1 that was assumed."""
    times = sample.ranks.times
    if len(times) < 3 or sample.frequency.sum() < _FEWEST_EVENTS:
        return []
    if (step := int(np.gcd.reduce(np.rint(np.diff(times)).astype(np.int64)))) < 2:
        return []
    note = (
        f"{sample.time_label} moves in steps of {step}, but resolution is 1 by default. If it was "
        f"recorded to that step, this fit does not allow for it: pass resolution={step}. "
        "Otherwise pass resolution=1."
    )
    warn(note, DataWarning)
    return [note]


def _how_to_choose(name: str, step: float) -> str:
    grid, resolution = "whole numbers", ""
    if abs(step - 1) > 1e-6:
        parts = round(4 / step) / 4  # 365.25 days in a year
        is_part = step < 1 and abs(parts * step - 1) < 1e-6
        shown = f"1 / {parts:g}" if is_part else f"{step:.10g}"
        grid, resolution = f"multiples of {shown}", f" Add resolution={shown}."
    return (
        f"{name} and its limits are {grid}, coarse enough to matter if they were rounded. "
        'Pass rounding="dates" if it is the difference of two rounded dates, as year of death '
        'less year of birth is; or "floor" if exact times and limits were rounded down, as '
        f'completed years are.{resolution} If they are exact, pass rounding="none".'
    )


def advice_on_completed_ages(sample: Sample, names: Mapping[str, str]) -> str | None:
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
