"""Read ``rounding=`` and hold the sample against it, or notice a grid that was not declared."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.common import Bools, Floats
from ..._errors import DataError, check_choice, count, number, refuse_unused
from ..._findings import Finding, warn
from ..._observation._follow_up import step_hazards
from ..._observation._grid import ROUNDINGS, Grid
from ..table._columns import Column, duration_in, kind_of
from ._pieces import continuing_rows, looks_like_pieces
from ._sample import Sample

_PILE = 4  # times the rows of the fullest step nearby
_FEWEST_IN_PILE = 20
_NEARBY = 3
_FEWEST_EVENTS = 30  # fewer can lie on a grid by chance
_MOST_PARTS = 12  # of the smallest gap between times, in which to look for a common step


def read_grid(options: Mapping[str, Any], unit: str | None) -> Grid:
    """``rounding`` and ``resolution``, checked. `unit` is that of timedeltas among the times."""
    rounding, resolution = options.get("rounding"), options.get("resolution")
    if rounding is not None:
        check_choice("rounding", rounding, ROUNDINGS)
    if rounding in (None, "none"):
        refuse_unused('pass rounding="dates" or "floor"', resolution=resolution)
        return Grid(rounding)
    step = 1.0 if resolution is None else resolution
    if unit is not None and kind_of(given := pd.Series([step])) == "duration":
        step = duration_in(given, unit)[0]
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
        raise ValueError(
            "resolution must be a positive number in the unit of x, such as 1 / 12 for months "
            f"when x is in years, not {resolution!r}"
        )
    return Grid(rounding, float(step))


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


def settle_floored_pieces(sample: Sample, event: Bools, has_covariates: bool) -> list[Finding]:
    """For (start, stop] rows that were rounded down: see to starts of 0, and to lost rows."""
    findings, at_origin = [], sample.u == 0
    if sample.u.min() == 0 and _is_pile(sample.u, sample.frequency, sample, event):
        is_unclear = sample.survey is None or sample.survey.cluster is None
        sample.u = np.where(at_origin & ~continuing_rows(sample), -np.inf, sample.u)
        note = "A subject's start of 0 is taken as the origin, and not as rounded down."
        is_cut_inside = sample.grid.splits_step("u") and (~event & (sample.x == 0)).any()
        if is_unclear and is_cut_inside:
            note += (
                " If follow-up was also cut within the first step, that counts time twice. Pass "
                "each subject's id as cluster=, or -inf for the starts that are the origin."
            )
            findings.append(warn("start_at_origin", note))
        else:
            findings.append(Finding("start_at_origin", note))
    if not (event & (sample.x == sample.u)).any():
        # Exact starts must have events in their step too: at least as many as rounded ones.
        rounded = sample._replace(grid=replace(sample.grid, exact_limits=""))
        hazards = step_hazards(rounded, event)
        events, survivors = hazards.table
        late = np.bincount(hazards.entry, hazards.weight * hazards.enters_late, len(events))
        if not has_covariates:  # a cut then changes nothing, wherever its events are put
            late -= np.bincount(hazards.exit_, hazards.weight * hazards.leaves_early, len(events))
        expected = np.maximum(late, 0) @ (events / np.maximum(events + survivors, 1e-300)) / 2
        if expected > _FEWEST_IN_PILE / 2:
            note = (
                f"No row has its event in the step of its start, where about {expected:,.0f} are "
                'expected. With rounding="floor" a row is at risk for half of that step, so the '
                "hazard is too low after each start. Keep the rows whose start and stop were "
                "rounded to the same value, and cut follow-up before rounding it."
            )
            findings.append(warn("no_event_at_entry", note))
    return findings


def _is_pile(limit: Floats, frequency: Floats, sample: Sample, event: Bools | None) -> bool:
    """Whether far more windows open at the least `limit` than in the steps just after it.

    Given `event`, rows that may only continue a censored one are not counted.
    """
    first, finite = limit[np.isfinite(limit)].min(), np.isfinite(limit)

    def near(values: Floats, weight: Floats) -> Floats:
        steps = np.rint((values - first) / sample.grid.step)
        is_near = (steps >= 0) & (steps <= _NEARBY)
        return np.bincount(steps[is_near].astype(int), weight[is_near], _NEARBY + 1)

    pile, *others = near(limit[finite], frequency[finite]) - (
        0 if event is None else near(sample.x, frequency * ~event)
    )
    return bool(pile >= max(_PILE * max(others), _FEWEST_IN_PILE))


def settle_floored_limits(
    sample: Sample, columns: Mapping[str, Column], event: Bools
) -> tuple[Grid, list[Finding]]:
    """The grid with the limits that cannot have been rounded down, and notes on them."""
    exact, findings = sample.grid.exact_limits, []
    for role, side in (("u", 1), ("v", -1)):
        finite = np.isfinite(limit := getattr(sample, role))
        if role in exact or not finite.any():
            continue
        steps = np.rint(side * limit[finite] / sample.grid.step)
        steps, value = steps - steps.min(), number(limit[finite][steps.argmin()])
        column = columns[role]
        is_in_pieces = role == "u" and looks_like_pieces(sample, event)
        if not steps.any():
            if is_in_pieces and not finite.all():  # a cut, which lies where the piece before ends
                continue
            is_origin = role == "u" and value == "0"
            if column.is_scalar or not finite.all() or (is_origin and not column.varies()):
                exact += role
                rows = "every row"
                if not finite.all():
                    rows += (
                        " that starts after the origin" if role == "u" else " where it is finite"
                    )
                note = (
                    f"{column} is {value} in {rows}, so it is taken as exact: windows hold the "
                    "whole of that step."
                )
                findings.append(Finding("exact_limit", note))
            elif is_origin or not column.varies():
                note = (
                    f"{column} is {value} in every row used. It is taken to have been rounded "
                    "down, as in a single cohort, so windows hold half of that step. If it is "
                    f"exact, pass it as a number: {role}={value}."
                )
                findings.append(warn("constant_limit", note))
            continue
        is_clipped = steps.max() > _NEARBY and _is_pile(
            side * limit, sample.frequency, sample, event if is_in_pieces else None
        )
        if is_clipped and (sample.x == limit)[finite][steps == 0].any():
            pile = sample.frequency[finite] @ (steps == 0)
            note = (
                f"{column} is {value} in {count(pile)}, far more than in the steps beside it, "
                'as if it had been cut off there. rounding="floor" puts a limit inside its step, '
                "and so halves the probability of that step. Pass the limits as they were before, "
                f"or {'-inf' if side > 0 else 'inf'} in those rows."
            )
            findings.append(warn("clipped_limit", note))
    return replace(sample.grid, exact_limits=exact), findings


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


def check_default_resolution(sample: Sample) -> list[Finding]:
    """Warn if the times lie on a coarser grid than the step of 1 that was assumed."""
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
    return [warn("coarser_resolution", note)]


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
