"""Notice when the rows that are dropped for missing values are mostly censored ones, or events."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._engine.common import Bools, Floats
from ..._errors import count
from ..._findings import Finding, warn
from ..table._columns import Column, kind_of

_CHI_SQUARE = 10.83  # which one degree of freedom exceeds with probability 0.001
_FEWEST_DROPPED = 5
_SMALLEST_DIFFERENCE = 0.01  # of the proportions dropped; in a register any is significant


def check_missingness(
    status: Column, time: str, lacking: Mapping[str, Bools], frequency: Floats | None
) -> list[Finding]:
    """Warn if missing values go with the status.

    `lacking` has the input rows without a value, for each column that has any.
    """
    if not lacking or kind_of(status.values) not in ("number", "bool"):
        return []
    values = status.numbers(allow_bool=True)
    event, censored = values == 1, values == 0
    weight = np.ones(len(values)) if frequency is None else np.nan_to_num(frequency).clip(0, 1e15)
    sizes = np.array([weight @ censored, weight @ event])
    findings = []
    if str(status) in lacking and lacking[str(status)].sum() > censored.sum():
        note = (
            f"{status} is missing in {count(lacking[str(status)].sum())}, which are dropped, and "
            f"is 0 in {count(censored.sum())}. If missing means censored, set it to 0 there."
        )
        findings.append(warn("missing_status", note))
    for name, absent in lacking.items() if sizes.all() else ():
        dropped = np.array([weight @ (absent & censored), weight @ (absent & event)])
        if not _differ(dropped, sizes):
            continue
        lost, remedy = dropped / sizes, "Fill those values in if you can."
        if name == time and lost[0] > lost[1]:
            remedy = "A censored row needs the time at which its follow-up ended."
        note = (
            f"{name} is missing in {lost[0]:.1%} of the censored rows and {lost[1]:.1%} of the "
            f"events. Those rows are dropped, which biases the estimates. {remedy}"
        )
        findings.append(warn("missing_with_status", note))
    return findings


def _differ(dropped: Floats, sizes: Floats) -> bool:
    """Whether two groups of rows lose significantly different proportions."""
    pooled, difference = dropped.sum() / sizes.sum(), np.ptp(dropped / sizes)
    if difference == 1:
        return True
    if dropped.sum() < _FEWEST_DROPPED or difference < _SMALLEST_DIFFERENCE:
        return False
    return bool(difference**2 > _CHI_SQUARE * pooled * (1 - pooled) * (1 / sizes).sum())
