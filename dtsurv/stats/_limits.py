"""Which truncation limits a sample has, and times that lie on them as if rounded down."""

from dataclasses import replace

import numpy as np

from .._findings import Finding, warn
from .._input.sample._sample import Sample
from .._observation._grid import Grid

MANY_ON_A_LIMIT = 0.02  # as a share of the rows
ALPHA = 0.05


def limits_of(sample: Sample) -> str:
    """The limits that some row has: "u", "v", "uv" or ""."""
    return "".join(limit for limit in "uv" if np.isfinite(getattr(sample, limit)).any())


def share_on_a_limit(sample: Sample) -> float:
    """The share of the rows whose time equals u or v."""
    return np.average((sample.x == sample.u) | (sample.x == sample.v), weights=sample.weight)


def check_times_on_limits(grid: Grid, share: float, problem: str, pvalue: float) -> list[Finding]:
    """A note, or on rejection a warning, if no rounding explains a `share` of times on a limit."""
    if grid.is_declared or share <= MANY_ON_A_LIMIT:
        return []
    problem = f"{share:.0%} of the times {problem}"
    advice = grid.hint or (
        'Pass rounding="floor" if they were rounded down, with resolution= for a step other than '
        '1; or rounding="none" if sampling went by the times as they stand.'
    )
    finding = (warn if pvalue < ALPHA else Finding)("times_on_limits", f"{problem} {advice}")
    return [replace(finding, message=problem) if grid.hint else finding]  # summaries have the hint
