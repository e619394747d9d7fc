"""Read ``closed=``, which says whether a window holds its lower limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..._engine.ranks import locate
from ..._errors import DataError, check_choice, refuse_unused
from ..._findings import Finding
from ..._observation._grid import Grid
from ._sample import LeftOpenSample, Sample

_NOTE = Finding("left_open", "Windows are (u, v]: a row is not at risk at the time of its entry.")


def read_closed(options: Mapping[str, Any]) -> str | None:
    """The option, checked; None if it was not given."""
    closed = options.get("closed")
    if closed is not None:
        check_choice("closed", closed, ("both", "right"))
    if options.get("u") is None:
        refuse_unused("it says whether a window holds u, and there is no u", closed=closed)
    return closed


def is_left_open(closed: str | None, grid: Grid) -> bool:
    """Whether windows leave out their recorded u. Exact ones that were rounded down hold part."""
    return closed == "right" and not grid.is_floor


def open_on_the_left(sample: Sample) -> LeftOpenSample:
    """The same rows with the windows ``(u, v]``. Limits must have been snapped to the times."""
    opened = LeftOpenSample(**sample._fields())
    opened.findings = [*sample.findings, _NOTE]
    ranks = sample.ranks
    vars(opened)["ranks"] = replace(ranks, lo=locate(ranks.times, sample.u[ranks.order], "right"))
    return opened


def refuse_times_at_entry(sample: Sample, x_name: str, u_name: str) -> None:
    """Refuse rows whose time is the lower limit that their window leaves out."""
    if (at_entry := sample.x == sample.u).any():
        raise DataError(
            f"{x_name} equals {u_name} in {sample.name_rows(at_entry)}, and with "
            'closed="right" the window (u, v] leaves u out. Pass closed="both" if a time equal to '
            "u could have been sampled. Otherwise remove these rows, which have no follow-up. If "
            "one is a later piece that holds the subject's event, move the event to the previous "
            "piece first: dropping it would bias the fit."
        )


def refuse_left_open(sample: Sample, model: str) -> None:
    """Refuse ``closed="right"`` for a model in which entry follows a continuous distribution."""
    if sample.is_left_open:
        raise ValueError(
            f'closed="right" has no meaning for {model}, which takes each u as one subject\'s '
            "entry, drawn from a continuous distribution. Leave it out, and join any "
            "(start, stop] pieces into one row a subject."
        )
