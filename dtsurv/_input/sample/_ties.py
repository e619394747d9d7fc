"""Ties: values that differ by floating-point error alone, and rounding that makes many equal."""

from dataclasses import replace

import numpy as np

from ..._engine.common import Floats
from ..._engine.ranks import _slack, _typical_size, distinct_rows, merge_close
from ..._findings import Finding, warn
from ._sample import Sample

_VISIBLE_STEP = 0.35
_HOW_TO_CHOOSE = (
    "If the times and their limits were all rounded to one step, pass it as resolution, with "
    'rounding="dates" for differences of rounded dates or "floor" for exact values that were '
    'rounded down. If they are exact, pass rounding="none".'
)


def snapped(values: Floats, known: Floats, precision: float) -> Floats:
    """`values`, each moved onto any of the ascending `known` that it misses by rounding error.

    The tolerance is the one that the limits in the data get.
    """
    known = known[np.isfinite(known)]
    if len(known) == 0:
        return values
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, values)
    slack = _slack(known, _typical_size(known), precision)[nearest]
    return np.where(np.abs(values - known[nearest]) <= slack, known[nearest], values)


def describe_rounding(name: str, values: Floats, sample: Sample) -> list[Finding]:
    """A note if `values` are rounded coarsely enough to show beside the sampling error."""
    if sample.grid.is_declared:
        return []
    sizes = distinct_rows([merge_close(values, sample.precision)], sample.weight)[1]
    nobs = sizes.sum()
    # Ties put steps of about this height into a CDF, whose own error is about 1 / sqrt(n).
    if sizes @ (sizes - 1) / nobs**2 <= _VISIBLE_STEP / np.sqrt(nobs):
        return []
    note = (
        f"{name} takes only {len(sizes):,} distinct values, as if rounded, but is modelled as "
        "continuous."
    )
    return [Finding("looks_rounded", note)]


def warn_of_rounding(notes: list[Finding], sample: Sample) -> list[Finding]:
    """Turn the notes of `describe_rounding` into one warning about a test."""
    if not notes:
        return []
    problem = " ".join([*map(str, notes), "The type I error rate of these tests may then be off."])
    finding = warn("test_of_rounded_times", f"{problem} {sample.grid.hint or _HOW_TO_CHOOSE}")
    # Every summary has the hint already.
    return [replace(finding, message=problem) if sample.grid.hint else finding]
