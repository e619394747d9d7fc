"""What every plot needs. matplotlib is imported only when one is drawn."""

from __future__ import annotations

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


def literal(label: Any) -> str:
    """A label from the user's data, kept from being read as math or hidden from the legend."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text
