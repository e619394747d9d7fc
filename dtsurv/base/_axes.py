"""What every plot needs. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones."""
    if ax is not None:
        return cast("Figure", ax.figure), ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")


def draw_panels(draw: Callable[..., Any], kinds: Sequence[str]) -> Figure:
    """A new figure with ``draw(ax, kind=kind)`` for each kind, side by side."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        1, len(kinds), figsize=(4.4 * len(kinds), 4), layout="constrained"
    )
    for ax, kind in zip(axes, kinds, strict=True):
        draw(ax, kind=kind)
    return figure


def literal(label: Any) -> str:
    """A label from the user's data, kept from being read as math or hidden from the legend."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text
