"""How long each row was at risk, when entry and censoring can fall inside a step."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._engine.common import Bools, Floats, Ints
from .._engine.cox.hazard_layout import HazardLayout
from .._engine.npmle.step_hazards import StepHazards

if TYPE_CHECKING:
    from .._input.sample._sample import Sample

# The halves of its last step that a censored row is known to have survived.
CENSORED_AT = {"start": 0, "anywhere": 1, "end": 2}


def halves_survived(sample: Sample, event: Bools) -> Ints:
    """For each row, how many halves of its last step it is known to have survived."""
    halves = sample.censored_at
    return ~event * (CENSORED_AT[sample.grid.usual_censoring] if halves is None else halves)


def is_censored_inside_steps(sample: Sample, event: Bools) -> bool:
    """Whether any row's follow-up ends in the middle of a step."""
    return bool((halves_survived(sample, event) == 1).any())


def in_whole_steps(sample: Sample, event: Bools) -> bool:
    """Whether every window and every follow-up begins and ends with a step, as exact times do."""
    return not (sample.grid.has_partial_steps or is_censored_inside_steps(sample, event))


def last_survived(sample: Sample, event: Bools) -> Floats:
    """Each event's record, and for a censored row the last one in which it was at risk."""
    misses_last = ~event & (halves_survived(sample, event) == 0)
    if not misses_last.any():
        return sample.x
    return np.where(misses_last, sample.grid.shifted(sample.x, -1), sample.x)


def step_hazards(sample: Sample, event: Bools, backwards: bool = False) -> StepHazards:
    """The risk sets of the rows, in the order of their ranks; `backwards` for an upper limit."""
    ranks, m = sample.ranks, len(sample.ranks.times)
    entry, exit_ = (m - ranks.hi, m - 1 - ranks.rank) if backwards else (ranks.lo, ranks.rank)
    event, halves = event[ranks.order], halves_survived(sample, event)[ranks.order]
    # A row that was not followed into its step of entry was never at risk.
    late = sample.coverage.partial_ends()[backwards] & (event | (halves > 0) | (entry < exit_))
    return StepHazards(entry, exit_, event, late, halves, sample.weight[ranks.order], m)


def hazard_layout(sample: Sample, event: Bools, stratum: Ints) -> HazardLayout:
    """The jumps of a baseline hazard, and the runs of them in each row's likelihood."""
    columns = sample.earliest, sample.v, event, halves_survived(sample, event) > 0, stratum
    rows = (values[sample.ranks.order] for values in columns)
    u, v, event, survives_own, stratum = rows
    return HazardLayout.of(sample.ranks, u, v, event, survives_own, stratum)


def edges_inside_jumps(sample: Sample, event: Bools, layout: HazardLayout) -> Ints | None:
    """`HazardLayout.halfway` for the rows' limits and censoring; None if all are between steps."""
    if in_whole_steps(sample, event):
        return None
    grid, leaves_early = sample.grid, halves_survived(sample, event) == 1
    inside = {"u": grid.splits_step("u"), "x": leaves_early, "v": grid.splits_step("v")}
    values = (np.where(rows, getattr(sample, name), np.nan) for name, rows in inside.items())
    return layout.halfway(*(column[sample.ranks.order] for column in values))


class Spells(NamedTuple):
    """Parts of a sample's `rows`, at risk at the ranks from `entry` to `exit_`, both included."""

    rows: Ints
    entry: Ints
    exit_: Ints
    event: Bools
    weight: Floats


def whole_step_spells(sample: Sample, event: Bools) -> Spells:
    """Spells in which equal hazards give all rows the same odds of an event, for rank tests.

    A step inside which a row entered is left out, which is exact wherever the entry lay. One in
    which it was censored cannot be, since an event does not show when it would have been censored.
    The row counts there as ``(1 - h) / (2 - h)`` of a survivor, as in the score of `StepHazards`.
    """
    ranks = sample.ranks
    halves, event = halves_survived(sample, event)[ranks.order], event[ranks.order]
    misses_last = ~event & (halves == 0)  # and so has survived both halves of the step before
    entry, exit_ = sample.coverage.whole_steps()[0], ranks.rank - misses_last
    halves = np.where(misses_last, 2, halves)
    columns = ranks.order, entry, exit_, event, sample.weight[ranks.order], halves
    rows, entry, exit_, event, weight, halves = (column[entry <= exit_] for column in columns)
    if not (event.any() and (halves == 1).any()):
        return Spells(rows, entry, exit_, event, weight)
    on_time = np.zeros_like(event)
    table = StepHazards(entry, exit_, event, on_time, halves, weight, len(ranks.times)).table
    events, left = (column[exit_] for column in table)
    share = np.divide(left, 2 * left + events, out=np.full(len(rows), 0.5), where=events > 0)
    share[halves != 1] = 1
    # The rest of such a row's weight leaves a step earlier.
    exits, weights = np.r_[exit_, exit_ - 1], np.r_[weight * share, weight * (1 - share)]
    kept = (weights > 0) & (np.tile(entry, 2) <= exits)
    rows, entry, event = (np.tile(column, 2)[kept] for column in (rows, entry, event))
    return Spells(rows, entry, exits[kept], event, weights[kept])
