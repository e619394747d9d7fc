"""What the tests over risk sets and pairs say of times that look rounded down."""

from __future__ import annotations

from .._errors import DataWarning, warn
from .._observation._grid import Grid

_MANY_ON_A_LIMIT = 0.02  # as a share of the rows
_LEVEL = 0.05


def undeclared_rounding(grid: Grid, share: float, doubt: str, pvalue: float) -> list[str]:
    """A note, and on rejection a warning, if a `share` of the times lie on a limit unexplained.

    `doubt` says what may follow from that. The note leaves the advice to the grid's hint, if any.
    """
    if grid.is_declared or share <= _MANY_ON_A_LIMIT:
        return []
    doubt = f"{share:.0%} of the times {doubt}"
    advice = grid.hint or (
        'Pass rounding="floor" if they were rounded down, with resolution= for a step other than '
        '1; or rounding="none" if sampling went by the times as they stand.'
    )
    if pvalue < _LEVEL:
        warn(f"{doubt} {advice}", DataWarning)
    return [doubt if grid.hint else f"{doubt} {advice}"]
