"""Step curves with confidence bands, and observation windows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine.common import Floats, Ints
from ..base._axes import literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RESOLUTION = 2000
_MOST_WINDOWS = 400


def _visible_steps(times: Floats, values: Floats) -> Ints:
    """The steps that show at plotting resolution: every large jump, and a fine grid between."""
    if len(times) <= 2 * _RESOLUTION:
        return np.arange(len(times))
    travelled = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
    grids = [
        np.searchsorted(axis, np.linspace(axis[0], axis[-1], _RESOLUTION))
        for axis in (times, travelled)
    ]
    return np.unique(np.clip(np.concatenate([*grids, [len(times) - 1]]), 0, len(times) - 1))


def draw_steps(
    ax: Axes,
    times: Floats,
    values: Floats,
    start: float | None = None,
    band: tuple[Floats, Floats] | None = None,
    band_label: str | None = None,
    **style: Any,
) -> None:
    """Draw a right-continuous step function, rising from `start`, with a shaded band."""
    shown = _visible_steps(times, values)
    x, y = times[shown], values[shown]
    if start is not None:
        x, y = np.r_[x[0], x], np.r_[start, y]
    (line,) = ax.step(x, y, where="post", **style)
    if band is not None:
        ax.fill_between(
            times[shown],
            band[0][shown],
            band[1][shown],
            step="post",
            color=line.get_color(),
            alpha=0.18,
            linewidth=0,
            label=band_label,
        )


def label_axes(ax: Axes, time_label: str, quantity: str, unit_range: bool = True) -> None:
    """Name the axes of a curve over time, and show the legend."""
    ax.set_xlabel(literal(time_label))
    ax.set_ylabel(quantity)
    ax.set_ylim(*((-0.02, 1.02) if unit_range else (0, None)))
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def plot_windows(
    x: Floats, u: Floats, v: Floats, copies: Ints, time_label: str, ax: Axes | None
) -> Figure:
    """Draw each window as a line through its x, in the order of x; a row may represent several."""
    figure, ax = new_axes(ax)
    order = np.lexsort([v, u, x])
    n_rows = copies.sum()
    height = np.unique(np.linspace(0, n_rows - 1, _MOST_WINDOWS).round().astype(int))
    rows = order[np.searchsorted(np.cumsum(copies[order]), height, "right")]
    finite = np.concatenate([values[np.isfinite(values)] for values in (x, u[rows], v[rows])])
    margin = 0.03 * (np.ptp(finite) or 1.0)
    edges = finite.min() - margin, finite.max() + margin  # a missing limit runs off the plot
    opens, closes = np.clip(u[rows], *edges), np.clip(v[rows], *edges)
    ax.hlines(height + 1, opens, closes, "0.7", lw=0.8, label="window")
    ax.plot(x[rows], height + 1, ".", markersize=3, label="observed time")
    ax.set_xlim(edges)
    ax.set_xlabel(literal(time_label))
    thinned = f" ({len(rows)} of {n_rows:,} shown)" if len(rows) < n_rows else ""
    ax.set_ylabel("Rows in order of time" + thinned)
    ax.legend(loc="upper left")
    return figure
