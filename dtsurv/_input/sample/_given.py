"""Read ``given=``, and say what range of times a curve is conditional on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._engine.common import Bools, Floats
from ..._errors import DataError, check_range, number
from ..._findings import Finding


class Range(NamedTuple):
    """A range of times; an end is infinite where there is no bound."""

    lo: float = -np.inf
    hi: float = np.inf


def read_given(given: Any) -> Range:
    """The bounds of ``given=``: None, a lower bound, or ``(lo, hi)``."""
    return Range(*check_range("given", given if np.ndim(given) else (given, None)))


def spell_given(bounds: Range) -> str:
    """The argument that asks for `bounds`, with all its digits."""
    lo, hi = (f"{end:.15g}" if np.isfinite(end) else "None" for end in bounds)
    return f"given={lo}" if bounds.hi == np.inf else f"given=({lo}, {hi})"


def require_rows(inside: Bools, given: Any) -> None:
    """Refuse a condition that no row can meet."""
    if not inside.any():
        raise DataError(f"no row is left by given={given}: check its unit and direction.")


def window_reach(u: Floats, v: Floats) -> Range:
    """From the first start of a window to the last end of one."""
    return Range(float(u.min()), float(v.max()))


def drawn_span(bounds: Range, reach: Range) -> tuple[float, float]:
    """The bounds that were given, cut to the windows' `reach`: how far to draw the curve."""
    return (
        max(bounds.lo, reach.lo) if np.isfinite(bounds.lo) else -np.inf,
        min(bounds.hi, reach.hi) if np.isfinite(bounds.hi) else np.inf,
    )


def condition_notes(
    name: str,
    bounds: tuple[float, float],
    reach: Range,
    reach_left: Range | None = None,
    *,
    closed: bool = False,
    left_open: bool = False,
) -> list[Finding]:
    """The note on the range of the time `name` that a curve is conditional on, if it has any end.

    A bound that lies beyond every window gives way to the last time that could have been sampled.
    `reach` and `reach_left` are the `window_reach` of all rows, and of those that the condition
    leaves. `closed` says that `bounds` include their ends, and `left_open` that windows lack u.
    """
    asked = Range(*bounds)
    sampled = Range(max(asked.lo, reach.lo), min(asked.hi, reach.hi))
    if sampled == Range():
        return []

    def inequality(ends: Range, windows: Range) -> str:
        # An end that is not the user's is a window's.
        holds_lo, holds_hi = (closed or end != own for end, own in zip(ends, asked, strict=True))
        holds_lo = holds_lo and not (left_open and ends.lo == windows.lo)
        return _inequality(name, ends, holds_lo, holds_hi)

    note = f"This result is conditional on {inequality(sampled, reach)}"
    unreached = []
    if sampled.lo > asked.lo:
        unreached.append(f"starts before {number(sampled.lo)}")
    if sampled.hi < asked.hi:
        unreached.append(f"passes {number(sampled.hi)}")
    note += f": no window {' or '.join(unreached)}." if unreached else "."
    if reach_left is not None:
        left = Range(max(sampled.lo, reach_left.lo), min(sampled.hi, reach_left.hi))
        if left != sampled:
            note += (
                f" In effect that is {inequality(left, reach_left)}, as the windows of "
                "the rows used reach no further."
            )
    return [Finding("conditional_range", note)]


def _inequality(name: str, ends: Range, holds_lo: bool, holds_hi: bool) -> str:
    lower, upper = ("=" if holds else "" for holds in (holds_lo, holds_hi))
    if ends.hi == np.inf:
        return f"{name} >{lower} {number(ends.lo)}"
    below = f"{name} <{upper} {number(ends.hi)}"
    return below if ends.lo == -np.inf else f"{number(ends.lo)} <{lower} {below}"
